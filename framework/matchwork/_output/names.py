"""Names of variables that Stata, SPSS and SAS all accept."""

import warnings

from matchwork._errors import MatchworkWarning, listing

_LONGEST_NAME = 32
# With those of its matrix language, which pandas would otherwise rename without the labels.
_STATA_RESERVED = """aggregate array boolean break byte case catch class colvector complex const continue default
delegate delete do double else eltypedef end enum explicit export external float for friend function global goto if in
inline int local long NULL pragma protected quad rowvector short strL typedef typename using virtual with"""
_STATA_WORDS = frozenset(_STATA_RESERVED.split())
_SPSS_WORDS = frozenset(["ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH"])


def _legal(name: str, is_ascii: bool) -> str:
    def is_allowed(letter: str) -> bool:
        # Python counts \u00b5 and \u00b2 as letters or digits, and Stata takes nothing between ASCII and \u00c0.
        return (
            letter.isalnum() if letter.isascii() else not is_ascii and letter.isalpha() and letter >= "\u00c0"
        )

    plain = "".join(letter if is_allowed(letter) else "_" for letter in name)
    is_free = plain[:1].isalpha() and plain not in _STATA_WORDS and plain.upper() not in _SPSS_WORDS
    return (plain if is_free else f"v_{plain}").encode()[:_LONGEST_NAME].decode(errors="ignore")


def legal_names(names: list[str], is_ascii: bool) -> dict[str, str]:
    """The name in the file for each of these. One that needs no change is never displaced by one that does."""
    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: _legal(name, is_ascii) != name):
        candidate = legal = _legal(name, is_ascii)
        number = 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{legal[: _LONGEST_NAME - 6]}_{number}"
        chosen[name] = candidate
        taken.add(candidate.casefold())
    if changed := [f"{old} as {new}" for old, new in chosen.items() if old != new]:
        warnings.warn(f"This format restricts names, so it has {listing(changed)}.", MatchworkWarning, 2)
    return {name: chosen[name] for name in names}
