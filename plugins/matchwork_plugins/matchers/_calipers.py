"""Calipers on columns: a largest difference, or a window about the target's value, in units or per cent."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from matchwork import SpecError
from matchwork.neighbors import with_tolerance
from matchwork.toolkit import Bools, Floats, Ints

End: TypeAlias = float | str
Width: TypeAlias = End | tuple[End, End]
Caliper: TypeAlias = float | str | Mapping[str, Width] | None
Rule: TypeAlias = Callable[[Ints, Ints], Bools]

STANDARD_CALIPER = "standard"


class Window(NamedTuple):
    """A match's value less its target's lies from `low` to `high`, times the target's size if `is_relative`."""

    low: float
    high: float
    is_relative: bool

    def as_box(self, values: Floats, is_target: Bools) -> tuple[Floats, float] | None:
        """A column and a largest difference in it that say the same, if there are any. A tree can search those."""
        low, high = self.low, self.high
        if self.is_relative:
            if low <= -1 or values.min() <= 0:
                return None
            values, low, high = np.log(values), np.log1p(low), np.log1p(high)
        if low == -high and high < np.inf:
            return values, high
        if is_target.all():
            return None
        reach = float(np.ptp(values))
        low, high = (
            (min(-reach, high) if low == -np.inf else low),
            (max(reach, low) if high == np.inf else high),
        )
        return values + is_target * (low + high) / 2, (high - low) / 2

    def as_rule(self, values: Floats) -> Rule:
        size = np.abs(values) if self.is_relative else np.ones(len(values))
        low, high = (values + (end * size if np.isfinite(end) else end) for end in (self.low, self.high))
        slack = with_tolerance(0.0, np.abs(values).max())
        return lambda units, others: (
            (values[others] >= low[units, None] - slack) & (values[others] <= high[units, None] + slack)
        )


def as_caliper(caliper: Any) -> Caliper:
    if caliper is None or (isinstance(caliper, str) and caliper == STANDARD_CALIPER):
        return caliper
    if not isinstance(caliper, Mapping):
        return as_distance(caliper)
    return {str(column): _as_width(width) for column, width in caliper.items()} or None


def as_distance(width: Any) -> float:
    if isinstance(width, bool) or not isinstance(width, Real) or not 0 <= float(width) < np.inf:
        raise _refusal(width)
    return float(width)


def _as_width(width: Any) -> Width:
    window_of(width)
    if isinstance(width, list | tuple):
        return width[0], width[1]
    return width if isinstance(width, str) else float(width)


def window_of(width: Any) -> Window:
    is_pair = isinstance(width, list | tuple)
    ends = list(width) if is_pair else [width]
    is_relative = any(isinstance(end, str) for end in ends)
    numbers = [_number(end, is_relative) for end in ends]
    low, high = (
        numbers
        if is_pair and len(numbers) == 2
        else (np.nan, np.nan)
        if is_pair
        else (-numbers[0], numbers[0])
    )
    if not low <= high or low == np.inf or high == -np.inf or (low, high) == (-np.inf, np.inf):
        raise _refusal(width)
    return Window(low, high, is_relative)


def _number(end: object, is_relative: bool) -> float:
    """NaN for what is no end of such a window."""
    if isinstance(end, str):
        try:
            return float(end.removesuffix("%")) / 100 if end.endswith("%") else np.nan
        except ValueError:
            return np.nan
    if isinstance(end, bool) or not isinstance(end, Real):
        return np.nan
    return float(end) if not is_relative or abs(float(end)) in (0, np.inf) else np.nan


def _refusal(width: object) -> SpecError:
    return SpecError(
        f"A caliper cannot be {width!r}. Give a distance of 0 or more, or {STANDARD_CALIPER!r} for 0.2 standard "
        "deviations of the score's index. By column, give a largest difference, a share or a window, as in "
        "{'age': 2, 'size': '30%', 'day': [0, 10], 'sales': [0, '30%']}."
    )
