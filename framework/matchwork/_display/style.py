"""How a reader wants numbers and names shown."""

import math
import re
from collections.abc import Mapping

import attrs

from matchwork._errors import SpecError

_MOST_DIGITS = 12


@attrs.frozen
class Style:
    digits: int | None = None
    labels: Mapping[str, str] | None = None

    def __attrs_post_init__(self) -> None:
        if self.digits is not None and (type(self.digits) is not int or not 0 <= self.digits <= _MOST_DIGITS):
            raise SpecError(f"digits must be a whole number from 0 to {_MOST_DIGITS}, not {self.digits!r}.")
        if not isinstance(self.labels, Mapping | None):
            raise SpecError("labels must be a dict from names to the words that should stand for them.")

    def name(self, name: object) -> str:
        """The label of a name, or of each part of one such as "att | sex=female"."""
        text, labels = str(name), self.labels or {}
        if text in labels:
            return str(labels[text])
        return "".join(str(labels.get(part, part)) for part in re.split(r"( \| | vs |=|:|, )", text))

    def number(self, value: float, otherwise: str) -> str:
        return otherwise if self.digits is None or not math.isfinite(value) else f"{value:z.{self.digits}f}"


def decimals_for(scale: float, digits: int = 2, fewest: int = 2) -> int:
    """Enough to show `digits` of `scale`."""
    return max(fewest, digits - 1 - math.floor(math.log10(scale))) if 0 < scale < math.inf else fewest
