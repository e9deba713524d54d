"""Any text as LaTeX that compiles under pdfLaTeX with no package."""

import unicodedata
from functools import cache

from matchwork._display.formats.layout import printable

_GREEK = """alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi
psi omega"""
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = {
    "LESS-THAN OR EQUAL TO": r"\le",
    "GREATER-THAN OR EQUAL TO": r"\ge",
    "NOT EQUAL TO": r"\ne",
    "ALMOST EQUAL TO": r"\approx",
    "MINUS SIGN": "-",
    "INCREMENT": r"\Delta",
    "INFINITY": r"\infty",
    "SQUARE ROOT": r"\surd",
    "N-ARY SUMMATION": r"\Sigma",
    "RIGHTWARDS ARROW": r"\rightarrow",
    "LEFTWARDS ARROW": r"\leftarrow",
    **{f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}": rf"\{name}" for name in _GREEK.split()},
    **{
        f"GREEK CAPITAL LETTER {name.replace('Lambda', 'Lamda')}": rf"\{name}"
        for name in _GREEK_CAPITALS.split()
    },
}
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2003": r"\quad{}",
    **{unicodedata.lookup(name): f"${command}$" for name, command in _SIGNS.items()},
}
# What LaTeX's default fonts have beyond ASCII: these, and the letters of European alphabets under these accents.
_IN_THE_FONTS = "ßæÆøØœŒłŁ£¥€§©°±÷µ¹²³¼½¾·…“”\u00d7\u2013\u2014\u2018\u2019"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_LAST_EUROPEAN = "\u017f"


def escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", printable(text))))


@cache
def _letter(letter: str) -> str:
    if letter in _SPECIAL or letter.isascii() or letter in _IN_THE_FONTS:
        return _SPECIAL.get(letter, letter)
    accents = unicodedata.normalize("NFD", letter)[1:]
    if letter <= _LAST_EUROPEAN and accents and accents[0] in _ACCENTS:
        return letter
    parts = unicodedata.normalize("NFKD", letter)
    if "<sub>" in (kind := unicodedata.decomposition(letter)) or "<super>" in kind:
        return rf"\text{'sub' if '<sub>' in kind else 'super'}script{{{escaped(parts)}}}"
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    if plain != letter and plain and all(part.isascii() or part in _SPECIAL for part in plain):
        fallback = escaped(plain)
    else:
        fallback = f"(U+{ord(letter):04X})"
    # XeLaTeX and LuaLaTeX take any letter. pdfLaTeX would stop at it, and gets the nearest that it has.
    return rf"\ifdefined\Umathcode{{}}{letter}\else{{}}{fallback}\fi{{}}"
