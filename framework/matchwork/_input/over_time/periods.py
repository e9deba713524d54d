"""A column of times as regular periods, numbered from 0."""

import re
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats, Ints
from matchwork._errors import DataError, listing
from matchwork._input import dates

# Such as 2020Q1, 2020-03 or 2020m3.
_PERIOD = re.compile(r"(\d{4})[- ]?(Q[1-4]|[-M](?:0?[1-9]|1[0-2]))", re.IGNORECASE)
# In steps. Times such as 0.1, 0.2 and 0.3 are not exactly a step apart in floating point.
_ROUNDING = 1e-6
# With more empty periods than this for each one that has rows, the step is an accident of irregular times.
_MOST_EMPTY = 1
_SECONDS_PER_DAY = 86_400


@attrs.frozen(eq=False)
class Periods:
    """`of_row` has each row's period, and `labels` each period's name. `_position` puts times on the line of steps."""

    of_row: Ints
    labels: list[str]
    _position: Callable[["pd.Index[Any]"], Floats]

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def of(cls, series: "pd.Series[Any]", name: str) -> "Periods":
        codes, found = pd.factorize(series)
        if (codes < 0).any():
            raise DataError(
                f"The time {name!r} is missing in {(codes < 0).sum():,} row(s). Drop or mend them."
            )
        times = _as_times(pd.Index(found), name)
        on_a_line = _line_for(times)
        values = on_a_line(times)
        if len(distinct := np.unique(values)) < 2 or not np.isfinite(distinct).all():
            raise DataError(f"A panel needs two or more finite periods, and {name!r} has {listing(found)}.")
        first, step = distinct[0], np.diff(distinct).min()
        steps = (values - first) / step
        period = np.round(steps).astype(np.int64)
        if np.abs(steps - period).max() > _ROUNDING or period.max() >= (1 + _MOST_EMPTY) * len(distinct):
            raise DataError(
                f"The times in {name!r} are not a regular step apart: {listing(map(_label, times.sort_values()))}. "
                "Give a column that numbers the waves 1, 2, 3 and so on."
            )
        labels = dict(zip(period.tolist(), map(_label, times), strict=True))
        return cls(
            period[codes],
            [labels.get(at, "(no rows)") for at in range(period.max() + 1)],
            lambda others: (on_a_line(others) - first) / step,
        )

    def first_at_or_after(self, series: "pd.Series[Any]", name: str, time: "pd.Series[Any]") -> Floats:
        """The period of each of these starts, or infinity for never: a missing value, or 0 beside later times."""
        codes, found = pd.factorize(series)
        given = pd.Index(found)
        if _is_ordered_text(time) and not pd.api.types.is_numeric_dtype(given):
            given = pd.CategoricalIndex(given.astype(object), dtype=time.dtype)
        is_never = np.zeros(len(given), dtype=bool)
        if not (pd.api.types.is_numeric_dtype(time) and time.min() < 0):
            is_never = np.asarray(given.astype(str).isin(["0", "0.0"]))
        periods = np.full(len(given) + 1, np.inf)
        if not is_never.all():
            try:
                positions = self._position(_as_times(given[~is_never], name))
            except (TypeError, ValueError, AttributeError):
                raise DataError(
                    f"The starts in {name!r} must be times of the same kind as the panel's."
                ) from None
            periods[:-1][~is_never] = np.ceil(positions - _ROUNDING)
        return periods[codes]


def _is_ordered_text(series: "pd.Series[Any] | pd.Index[Any]") -> bool:
    dtype = series.dtype
    return (
        isinstance(dtype, pd.CategoricalDtype)
        and bool(dtype.ordered)
        and dtype.categories.dtype.kind not in "iufM"
    )


def _as_times(values: "pd.Index[Any]", name: str) -> "pd.Index[Any]":
    """As numbers, dates, periods, or ordered categories."""
    if _is_ordered_text(values) or isinstance(values, pd.PeriodIndex | pd.DatetimeIndex):
        return values
    listed = values.tolist()
    if all(isinstance(value, pd.Period) for value in listed):
        return pd.PeriodIndex(listed)
    if all(isinstance(value, str) for value in listed):
        if all(parts := [_PERIOD.fullmatch(value) for value in listed]):
            written = (f"{part[1]}-{part[2].upper().lstrip('-M')}" for part in parts if part)
            return pd.PeriodIndex([pd.Period(one) for one in written])
        found = dates.from_text(listed)
    else:
        found = dates.from_objects(listed)
    if isinstance(found, pd.DatetimeIndex):
        return found
    try:
        return pd.Index(np.array(listed, dtype=np.float64))
    except (TypeError, ValueError):
        raise DataError(
            f"{name!r} must hold numbers, dates, periods or ordered categories, and holds {listing(listed)}."
        ) from None


def _line_for(times: "pd.Index[Any]") -> Callable[[Any], Floats]:
    """Months differ in length, so dates that are a month or more apart are counted in months."""
    if isinstance(times, pd.CategoricalIndex):
        return lambda some: np.where(some.codes < 0, np.nan, some.codes)
    if isinstance(times, pd.PeriodIndex):
        return lambda some: np.asarray(pd.PeriodIndex(some, freq=times.freq).asi8, dtype=np.float64)
    if not isinstance(times, pd.DatetimeIndex):
        return lambda some: np.asarray(some.to_numpy() + 0.0, dtype=np.float64)
    if times.day.nunique() == 1 or times.is_month_end.all():
        return lambda some: np.asarray(12.0 * some.year + some.month)
    # By the wall clock, so that a change to summer time does not shorten a day.
    return lambda some: np.asarray(
        (some.tz_localize(None) - pd.Timestamp(0)).total_seconds() / _SECONDS_PER_DAY
    )


def _label(time: Any) -> str:
    if isinstance(time, float):
        return f"{time:.12g}"
    is_a_day = isinstance(time, pd.Timestamp) and time == time.normalize()
    return str(time.date() if is_a_day else time)
