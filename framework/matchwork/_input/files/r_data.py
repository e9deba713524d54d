"""Data frames saved by R."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matchwork._errors import DataError
from matchwork._input.files.labelled import with_labels
from matchwork._input.files.request import Request
from matchwork._optional import require_extra

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]
    title: str


class _Frame(NamedTuple):
    columns: Mapping[str, Any]
    row_names: Any


def read_r(file: Path, kind: str, request: Request) -> pd.DataFrame:
    require_extra("rdata", "files", "Reading R's files")
    import rdata

    with warnings.catch_warnings():
        # They concern classes, such as a tibble's, that add nothing to the values.
        warnings.simplefilter("ignore", UserWarning)
        parsed = rdata.parser.parse_file(file, extension=".rds" if kind == "rds" else ".rda")
        found = _converter(rdata, request.encoding or "utf-8").convert(parsed)
    parts = {"": found} if isinstance(found, _Frame) else found if isinstance(found, dict) else {}
    frame = request.one_of({str(k): v for k, v in parts.items() if isinstance(v, _Frame)}, "data frame")
    columns = {str(name): values for name, values in frame.columns.items()}
    if np.asarray(frame.row_names).dtype.kind in "UO":
        columns = {"row.names": frame.row_names, **columns}
    names = [list(columns)[at] for at in request.wanted(list(columns))]
    table = pd.DataFrame({name: _plain(columns[name], name) for name in names})
    labels = {name: values.labels for name, values in columns.items() if isinstance(values, _Labelled)}
    titles = {name: values.title for name, values in columns.items() if isinstance(values, _Labelled)}
    return with_labels(table, labels, titles, set(), request)


def _converter(rdata: Any, encoding: str) -> Any:
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": lambda columns, about: _Frame(columns, about["row.names"]),
        "Date": lambda days, _: _times(days, 86_400, "M8[us]"),
        "POSIXct": lambda seconds, _: pd.DatetimeIndex(_times(seconds, 1, "M8[us]"), tz="UTC"),
        "difftime": lambda spans, about: _times(spans, _SECONDS[str(about["units"][0])], "m8[us]"),
        "integer64": _long_integers,
        "haven_labelled": _labelled,
    }
    return rdata.conversion.SimpleConverter(classes, default_encoding=encoding)


def _floats(values: Any) -> np.ndarray:
    numbers = np.asarray(np.ma.filled(np.ma.asanyarray(values).astype(np.float64), np.nan))
    # R's NA is a NaN that signals, and so would warn in any arithmetic.
    return np.where(np.isnan(numbers), np.nan, numbers)


def _times(values: Any, seconds: int, dtype: str) -> np.ndarray:
    counts = np.rint(_floats(values) * seconds * 1e6)
    times = np.where(np.isfinite(counts), counts, 0).astype(np.int64).view(dtype)
    times[~np.isfinite(counts)] = "NaT"
    return times


def _long_integers(doubles: Any, about: Mapping[str, Any]) -> Any:
    """bit64 keeps each integer in the bytes of a double, and the least one means missing."""
    values = np.ascontiguousarray(np.ma.getdata(doubles), dtype=np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _labelled(values: Any, about: Mapping[str, Any]) -> _Labelled:
    codes = about.get("labels")
    names = codes[codes.dims[0]].values if hasattr(codes, "dims") else ()  # type: ignore[index, union-attr]
    if np.asarray(values).dtype.kind in "if":
        low, high = about.get("na_range", (np.inf, np.inf))
        values = _floats(values)
        values = np.where(
            np.isin(values, about.get("na_values", ())) | (low <= values) & (values <= high), np.nan, values
        )
    labels = dict(zip(np.asarray(codes).tolist() if len(names) else (), map(str, names), strict=True))
    return _Labelled(values, labels, "".join(map(str, about.get("label", ()))))


def _plain(values: Any, name: str) -> Any:
    values = values.values if isinstance(values, _Labelled) or hasattr(values, "dims") else values
    if isinstance(values, list | dict | _Frame):
        raise DataError(f"its column {name!r} holds lists or a table. Leave it out with columns=.")
    if not isinstance(values, np.ndarray):
        return values
    # scale() gives a matrix of one column.
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.dtype.kind in "biuf":
        return _floats(values) if np.ma.is_masked(values) or values.dtype.kind == "f" else np.array(values)
    return (
        np.ma.filled(np.ma.asanyarray(values).astype(object), None) if values.dtype.kind in "UO" else values
    )
