"""A data frame for R's readRDS, with its factors, dates, zones and spans."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._input import marks
from matchwork._output.labelled import are_days

# R's integers have 32 bits, and the least of them means missing.
_LARGEST_INTEGER = 2**31 - 1


@attrs.frozen
class _Vector:
    values: Any
    attributes: dict[str, Any]


def write_r(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    import rdata

    columns = []
    for name, column in table.items():
        vector = _vector(column)
        if title := about.get(marks.TITLES, {}).get(name):
            vector.attributes["label"] = title
        columns.append(vector)
    # R's short form for the row names 1 to n.
    rows = np.ma.masked_array([0, -len(table)], [True, False], np.int32)
    frame = _Vector(
        columns, {"names": np.array(list(table.columns)), "class": "data.frame", "row.names": rows}
    )
    constructors: Any = {_Vector: _as_r_object}
    rdata.write_rds(path, frame, constructor_dict=constructors)


def _as_r_object(vector: _Vector, converter: Any) -> Any:
    found = converter.convert_to_r_object(vector.values)
    if vector.attributes:
        found.attributes = converter.convert_to_r_attributes(vector.attributes)
        found.info.attributes, found.info.object = True, "class" in vector.attributes
    return found


def _numbers(column: "pd.Series[Any]", kind: type) -> Any:
    from rdata.missing import R_FLOAT_NA

    values = column.astype(object).where(column.notna(), 0).to_numpy(kind)
    # Among floats, R's NA is one particular NaN.
    return (
        np.where(column.isna(), R_FLOAT_NA, values)
        if kind is float
        else np.ma.masked_array(values, column.isna())
    )


def _vector(column: "pd.Series[Any]") -> _Vector:
    kind = column.dtype.kind
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.int32) + 1
        classes = np.array(["ordered", "factor"] if column.cat.ordered else ["factor"])
        levels = np.array([str(level) for level in column.cat.categories], dtype=str)
        return _Vector(np.ma.masked_equal(codes, 0), {"levels": levels, "class": classes})
    if kind == "m":
        return _Vector(_numbers(column.dt.total_seconds(), float), {"class": "difftime", "units": "secs"})
    if kind == "M":
        return _of_dates(column)
    if kind == "b":
        return _Vector(_numbers(column, bool), {})
    if kind in "iu" and not (column.abs() > _LARGEST_INTEGER).any():
        return _Vector(_numbers(column, np.int32), {})
    if kind == "f" or (kind in "iu" and not (column.abs() > 2**53).any()):
        return _Vector(_numbers(column, float), {})
    text = column.astype(object).map(str, na_action="ignore").astype(object)
    return _Vector(text.where(column.notna(), None).to_numpy(), {})


def _of_dates(column: "pd.Series[Any]") -> _Vector:
    zone = column.dt.tz
    moments = (column if zone is None else column.dt.tz_convert(None)).to_numpy("M8[us]")
    seconds = pd.Series((moments - np.datetime64("1970-01-01", "us")) / np.timedelta64(1, "s"))
    if zone is None and are_days(column):
        return _Vector(_numbers(seconds / 86_400, float), {"class": "Date"})
    # A fixed offset has no name that R knows.
    name = getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"
    return _Vector(_numbers(seconds, float), {"class": np.array(["POSIXct", "POSIXt"]), "tzone": name})
