"""Several columns of times, on one clock."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.follow_up import DECIMALS
from matchwork._errors import DataError, listing
from matchwork._input import dates
from matchwork._input.columns import as_column, as_outcome, is_missing
from matchwork._input.names import column_named


def on_one_clock(table: pd.DataFrame, names: Iterable[str]) -> tuple[dict[str, Floats], bool]:
    """Each column as numbers, with NaN for no value; and whether they were dates, which become days since 1970."""
    times, of_dates = {}, []
    for name in names:
        series = column_named(table, name)
        if (moments := _as_dates(series)) is not None:
            of_dates.append(name)
            elapsed = moments - pd.Timestamp(0, tz=moments.tz and "UTC")
            values = np.asarray(elapsed / pd.Timedelta(days=1), dtype=np.float64)
        elif isinstance(column := as_column(series, name), pd.Categorical):
            raise DataError(f"{name!r} must hold numbers or dates, and holds {listing(column.categories)}.")
        else:
            values = column
        times[name] = np.round(values, DECIMALS)
    of_numbers = [
        name for name, values in times.items() if name not in of_dates and not np.isnan(values).all()
    ]
    if of_dates and of_numbers:
        raise DataError(
            f"The times must be on one clock, but {listing(of_dates)} holds dates and {listing(of_numbers)} does not. "
            "Give them all as dates, or all as the time since entry."
        )
    return times, bool(of_dates)


def _as_dates(series: "pd.Series[Any]") -> pd.DatetimeIndex | None:
    if series.dtype.kind in "biufm":
        return None
    codes, found = pd.factorize(series)
    levels: Any = pd.Index(found)
    if not isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
        listed = levels.astype(object).tolist()
        is_text = all(isinstance(level, str) for level in listed)
        levels = listed and (dates.from_text(listed) if is_text else dates.from_objects(listed))
    if isinstance(levels, pd.PeriodIndex):
        levels = levels.to_timestamp()
    return (
        pd.DatetimeIndex(dates.spread_over_rows(levels, codes))
        if isinstance(levels, pd.DatetimeIndex)
        else None
    )


def as_yes_or_no(series: "pd.Series[Any]", name: str) -> Floats | None:
    """The column as 0 and 1, if it has no other value and no gap."""
    try:
        column = as_column(series, name)
        values = as_outcome(column, name)
    except DataError:
        return None
    is_flag = _as_dates(series) is None and not is_missing(column).any() and np.isin(values, (0, 1)).all()
    return values if is_flag else None
