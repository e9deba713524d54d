"""Any kind of data frame as a pandas one, with no digit lost."""

from collections.abc import Callable
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._errors import DataError

EXACT_IN_A_FLOAT = 2**53
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_table(data: Any) -> pd.DataFrame:
    """A pandas DataFrame that later changes to `data` cannot reach."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    try:
        if isinstance(data, dict):
            return _with_long_integers(pd.DataFrame(data), lambda name: list(data[name]))
        if hasattr(data, "to_pandas") and isinstance(table := data.to_pandas(), pd.DataFrame):
            return _with_long_integers(table, lambda name: _as_list(data[name]))
    except ValueError as error:
        raise DataError(f"Cannot make a table of these columns: {error}.") from error
    raise DataError(
        f"The data must be a pandas, polars or Arrow table or a dict of columns, not {type(data).__name__}. "
        "matchwork.read makes one from a file."
    )


def _as_list(column: Any) -> list[Any]:
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column)


def _with_long_integers(table: pd.DataFrame, original: Callable[[Any], list[Any]]) -> pd.DataFrame:
    """pandas makes floats of integers that have gaps. Those too long for a float are fetched again."""
    for name, column in table.items() if table.columns.is_unique else ():
        if (
            column.dtype == np.float64
            and np.fmax.reduce(np.abs(column.to_numpy()), initial=0) >= EXACT_IN_A_FLOAT
        ):
            values = np.array(original(name), dtype=object)
            if len(values) == len(table) and all(isinstance(x, Integral) for x in values[~pd.isna(values)]):
                table[name] = pd.Series(values, table.index, dtype=object)
    return table


def plain_floats(data: Any) -> tuple[pd.DataFrame, Floats | None]:
    """`as_table`, and its columns if all are floats or booleans: pandas is slow beside a small estimate."""
    arrays = list(data.values()) if type(data) is dict else []
    are_plain = all(type(a) is np.ndarray and a.ndim == 1 and a.dtype.kind in "bf" for a in arrays)
    if not (are_plain and len(set(map(len, arrays))) == 1):
        return as_table(data), None
    floats = np.array(arrays, dtype=np.float64)
    return pd.DataFrame(floats.T, columns=_header(*data), copy=False), floats


@lru_cache(16, typed=True)
def _header(*names: Any) -> pd.Index:
    header: pd.Index = pd.Index(list(names), dtype=object)
    return header
