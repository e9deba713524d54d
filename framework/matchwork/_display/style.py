"""How a reader wants numbers and names shown."""

import math
from collections.abc import Iterable, Mapping

import attrs

from matchwork._errors import SpecError
from matchwork._results.words import method_in_words, relabelled, term_in_words

_MOST_DIGITS = 12


@attrs.frozen
class Style:
    digits: int | None = None
    labels: Mapping[str, str] | None = None

    def __attrs_post_init__(self) -> None:
        if self.digits is not None and (type(self.digits) is not int or not 0 <= self.digits <= _MOST_DIGITS):
            raise SpecError(f"digits must be a whole number from 0 to {_MOST_DIGITS}, not {self.digits!r}.")
        # This refuses labels that are no dict, before any work is done.
        self.name("")

    def name(self, name: object) -> str:
        return relabelled(name, self.labels)

    def term(self, term: object) -> str:
        return term_in_words(term, self.labels)

    def method(self, spec: str) -> str:
        return method_in_words(spec, self.labels)

    def series(self, names: Iterable[object]) -> str:
        """Such as "age, sex and income"."""
        *first, last = [*map(self.name, names)] or [""]
        return f"{', '.join(first)} and {last}" if first else last

    def number(self, value: float, otherwise: str) -> str:
        return otherwise if self.digits is None or not math.isfinite(value) else f"{value:z.{self.digits}f}"


def decimals_for(scale: float, digits: int = 2, fewest: int = 2) -> int:
    """Enough to show `digits` of `scale`."""
    return max(fewest, digits - 1 - math.floor(math.log10(scale))) if 0 < scale < math.inf else fewest
