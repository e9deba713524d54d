"""Data frames saved by R."""

import warnings
import zoneinfo
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matchwork._errors import DataError
from matchwork._input.files.labelled import with_labels
from matchwork._input.files.request import NOT_UTF8, Request
from matchwork._optional import require_extra

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]
    title: str


def read_r(file: Path, kind: str, request: Request) -> pd.DataFrame:
    """Only the frame's own columns are converted, so the functions and models of a workspace do no harm."""
    require_extra("rdata", "files", "Reading R's files")
    import rdata

    with warnings.catch_warnings():
        # They concern classes, such as a tibble's, that add nothing to the values.
        warnings.simplefilter("ignore", UserWarning)
        try:
            top = rdata.parser.parse_file(file, extension=".rds" if kind == "rds" else ".rda").object
        except NotImplementedError as error:
            raise DataError(
                f"it holds a kind of object that cannot be read outside R ({error}). Save the data frame alone."
            ) from error
        convert = _Converter(request)
        frame = request.one_of(_frames(top, convert), "data frame")
        columns = list(_columns(frame, convert))
    columns = [columns[at] for at in request.wanted([name for name, _ in columns])]
    table = pd.DataFrame({at: _plain(values, name) for at, (name, values) in enumerate(columns)})
    table.columns = pd.Index([name for name, _ in columns])
    repeated = set(table.columns[table.columns.duplicated()])
    labelled = {
        name: values for name, values in columns if isinstance(values, _Labelled) and name not in repeated
    }
    labels, titles = (
        {name: getattr(one, part) for name, one in labelled.items()} for part in ("labels", "title")
    )
    return with_labels(table, labels, titles, set(), request)


class _Converter:
    """From a node of the parsed file to its values. Text with no stated encoding is UTF-8, or else Windows-1252."""

    def __init__(self, request: Request) -> None:
        self._request, self._encoding = request, request.encoding or "utf-8"

    def __call__(self, node: Any) -> Any:
        from rdata import conversion

        classes: Any = {**conversion.DEFAULT_CLASS_MAP, **_CLASSES}
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Exception while decoding")
            try:
                return conversion.SimpleConverter(classes, default_encoding=self._encoding).convert(node)
            except UserWarning:
                if self._request.encoding or self._encoding != "utf-8":
                    raise DataError(
                        f"its text is not valid {self._encoding}. Give the right encoding."
                    ) from None
        self._encoding = "cp1252"
        self._request.notes.append(NOT_UTF8)
        return self(node)


def _entries(pairs: Any, convert: _Converter) -> dict[str, Any]:
    """The nodes of a list of pairs, such as a workspace or an object's attributes, by name."""
    found = {}
    while pairs is not None and pairs.info.type.name == "LIST":
        found[str(convert(pairs.tag))], pairs = pairs.value
    return found


def _words(node: Any, attribute: str, convert: _Converter) -> list[str]:
    found = _entries(node.attributes, convert).get(attribute)
    return [] if found is None else [str(word) for word in convert(found)]


def _frames(top: Any, convert: _Converter) -> dict[str, Any]:
    """The file's one frame, or those in its workspace or plain list."""
    classes = _words(top, "class", convert)
    if "data.frame" in classes:
        return {"": top}
    if classes:
        raise DataError(f"it holds an object of class {classes[0]!r}, not a data frame. Save the data frame.")
    is_list = top.info.type.name == "VEC"
    parts = (
        dict(zip(_words(top, "names", convert), top.value, strict=False))
        if is_list
        else _entries(top, convert)
    )
    return {name: node for name, node in parts.items() if "data.frame" in _words(node, "class", convert)}


def _columns(frame: Any, convert: _Converter) -> Iterator[tuple[str, Any]]:
    """A matrix, such as a Surv, gives a column for each of its own, named as R's write.csv names them."""
    row_names = _entries(frame.attributes, convert).get("row.names")
    if row_names is not None and row_names.info.type.name == "STR":
        yield "row.names", convert(row_names)
    for name, node in zip(_words(frame, "names", convert), frame.value, strict=True):
        if node.info.type.name == "VEC" and "POSIXlt" not in _words(node, "class", convert):
            yield name, []
            continue
        values = convert(node)
        if getattr(values, "ndim", 1) != 2 or values.shape[1] == 1:
            yield name, values
            continue
        parts = values[values.dims[1]].values if hasattr(values, "dims") else range(1, values.shape[1] + 1)
        yield from ((f"{name}.{part}", values[:, at]) for at, part in enumerate(parts))


def _factor(codes: Any, about: Mapping[str, Any]) -> Any:
    """addNA makes a level of the missing values, which R prints as <NA>."""
    levels = ["<NA>" if level is None else str(level) for level in about["levels"]]
    return pd.Categorical.from_codes(
        np.ma.filled(codes, 0) - 1, pd.Index(levels), "ordered" in about["class"]
    )


@cache
def _known_zones() -> set[str]:
    """Listing them opens every file of the zone database."""
    return zoneinfo.available_timezones()


def _zone(about: Mapping[str, Any]) -> str:
    """R leaves it empty for the zone of whoever reads the file."""
    zone = str(next(iter(about.get("tzone", ())), ""))
    return zone if zone in _known_zones() else "UTC"


def _moments(seconds: Any, about: Mapping[str, Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(_times(seconds, 1, "M8[us]"), tz="UTC").tz_convert(_zone(about))


def _from_fields(fields: Mapping[str, Any], about: Mapping[str, Any]) -> pd.DatetimeIndex:
    """A POSIXlt has a vector for each part of the clock time."""
    year, month, day, hour, minute, second = (
        _floats(fields[n]) for n in ("year", "mon", "mday", "hour", "min", "sec")
    )
    months = np.nan_to_num(12 * (year - 70) + month).astype("m8[M]")
    since = _times(((day - 1) * 24 + hour) * 3600 + 60 * minute + second, 1, "m8[us]")
    clock = pd.DatetimeIndex((np.datetime64("1970-01") + months).astype("M8[us]") + since)
    return clock.tz_localize(
        _zone(about), ambiguous=_floats(fields["isdst"]) > 0, nonexistent="shift_forward"
    )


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
    if isinstance(values, list | dict):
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


_CLASSES = {
    "factor": _factor,
    "ordered": _factor,
    "Date": lambda days, _: _times(days, 86_400, "M8[us]"),
    "POSIXct": _moments,
    "POSIXlt": _from_fields,
    "difftime": lambda spans, about: _times(spans, _SECONDS[str(about["units"][0])], "m8[us]"),
    "integer64": _long_integers,
    "haven_labelled": _labelled,
}
