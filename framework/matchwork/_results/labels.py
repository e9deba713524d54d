"""Index labels as netCDF can hold them: numbers as they are, anything else as JSON text."""

import datetime
import decimal
import json
import re
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._errors import DataError

# Tag: (type, to JSON values, from them). A subclass must come before its base.
_TAGGED: dict[str, tuple[type, Callable[[Any], list[Any]], Callable[..., Any]]] = {
    "tuple": (tuple, list, lambda *items: items),
    "na": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "nat": (type(pd.NaT), lambda _: [], lambda: pd.NaT),
    "timestamp": (datetime.datetime, lambda time: [time.isoformat()], pd.Timestamp),
    "date": (datetime.date, lambda date: [date.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda time: [time.isoformat()], datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda span: [str(pd.Timedelta(span))], pd.Timedelta),
    "period": (pd.Period, lambda period: [str(period), period.freqstr], pd.Period),
    "interval": (pd.Interval, lambda span: [span.left, span.right, span.closed], pd.Interval),
    "decimal": (decimal.Decimal, lambda number: [str(number)], decimal.Decimal),
    "uuid": (uuid.UUID, lambda identifier: [str(identifier)], uuid.UUID),
    "bytes": (bytes, lambda data: [data.hex()], bytes.fromhex),
}


def encode(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """The labels of one level as an array, and what `decode` needs besides. What would not come back is refused."""
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf":
        return index.to_numpy(), {}
    form: dict[str, Any]
    if isinstance(index.dtype, pd.CategoricalDtype):
        texts, inner = encode(index.dtype.categories)
        categories = list(map(json.loads, texts)) if inner else texts.tolist()
        form = {
            "categories": categories,
            "ordered": bool(index.dtype.ordered),
            "of": str(index.dtype.categories.dtype),
        }
        return np.asarray(pd.Categorical(index).codes), form
    values, form = (
        np.array([json.dumps(_to_json(label)) for label in index], dtype=object),
        {"dtype": str(index.dtype)},
    )
    if index.inferred_type != "string" and not _comes_back(index, values, form):
        raise DataError(f"Cannot save these index labels of type {index.dtype}. Convert the index to text.")
    return values, form


def _comes_back(index: pd.Index, values: np.ndarray, form: dict[str, Any]) -> bool:
    try:
        return decode(values, form).astype(object).equals(index.astype(object))
    except (TypeError, ValueError, OverflowError):
        return False


def decode(values: np.ndarray, form: dict[str, Any]) -> pd.Index:
    if "categories" in form:
        categories = _index([_from_json(label) for label in form["categories"]], form.get("of"))
        return pd.CategoricalIndex(pd.Categorical.from_codes(values, categories, form["ordered"]))
    if "dtype" not in form:
        numbers: pd.Index = pd.Index(values)
        return numbers
    return _index([_from_json(json.loads(text)) for text in values], form["dtype"])


def _index(labels: list[Any], dtype: str | None) -> pd.Index:
    """The labels matter more than their type, so one that cannot be rebuilt from its name gives way to objects."""
    index: pd.Index
    try:
        index = pd.Index(labels, dtype=dtype and _dtype(dtype), tupleize_cols=False)
    except (TypeError, ValueError, NotImplementedError, ImportError):
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
    return index


def _dtype(name: str) -> Any:
    """pandas cannot parse all the names that it prints."""
    if found := re.fullmatch(r"datetime64\[(\w+), (tz\w+)\((.*)\)\]", name):
        from dateutil import tz

        unit, kind, inside = found.groups()
        if kind == "tzoffset":
            return pd.DatetimeTZDtype(unit, tz.tzoffset(None, float(inside.rpartition(",")[2])))  # type: ignore[arg-type]
        # Only the zone's name counts, since its file may lie elsewhere on this machine.
        zone = inside.strip("'").rpartition("zoneinfo/")[2] if kind == "tzfile" else ""
        if zone and pd.__version__ < "3":
            # It cannot use the zones of newer dateutil releases.
            return pd.DatetimeTZDtype(unit, zone)  # type: ignore[arg-type]
        known = (
            tz.gettz(zone)
            if re.fullmatch(r"\w[\w+/-]*", zone)
            else tz.tzlocal()
            if kind == "tzlocal"
            else None
        )
        return pd.DatetimeTZDtype(unit, known or tz.tzutc())  # type: ignore[arg-type]
    if found := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)\[pyarrow\]", name):
        import pyarrow

        return pd.ArrowDtype(getattr(pyarrow, found[1])(int(found[2]), int(found[3])))
    return name


def _to_json(label: object) -> object:
    if isinstance(label, np.datetime64 | np.timedelta64):
        label = pd.Index([label])[0]
    if isinstance(label, np.integer | np.floating | np.bool_):
        return label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    for tag, (kind, parts, _) in _TAGGED.items():
        if isinstance(label, kind):
            return [tag, *map(_to_json, parts(label))]
    raise DataError(f"Cannot save index labels of type {type(label).__name__}. Convert the index to text.")


def _from_json(value: Any) -> Any:
    return _TAGGED[value[0]][2](*map(_from_json, value[1:])) if isinstance(value, list) else value
