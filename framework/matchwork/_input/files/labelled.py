"""Stata, SPSS and SAS files, and the value labels that these and R's carry."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._input import marks
from matchwork._input.files.request import WAY_OUT, Request
from matchwork._optional import require_extra

_MONTHS_IN = {"m": 1, "q": 3, "h": 6}


def read_labelled(file: Path, kind: str, request: Request) -> pd.DataFrame:
    """Each program's codes for missing values become missing."""
    require_extra("pyreadstat", "files", f"Reading .{kind}")
    import pyreadstat

    reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    options: dict[str, Any] = {} if request.encoding is None else {"encoding": request.encoding}
    outline = reader(str(file), metadataonly=True, **options)[1]
    wanted = [outline.column_names[at] for at in request.wanted(outline.column_names)]
    require_memory(32 * (outline.number_rows or 0) * len(wanted), f"Reading {file}", WAY_OUT)
    values, metadata = reader(str(file), usecols=wanted, **options)
    table = pd.DataFrame(values)
    for name in table.columns:
        # All three programs write missing text as the empty string.
        is_text = metadata.readstat_variable_types[name] == "string"
        table[name] = table[name].mask(table[name] == "") if is_text else table[name].infer_objects()
        period = re.match(r"%-?t([wmqh])", metadata.original_variable_types.get(name) or "")
        if kind == "dta" and period and request.value_labels:
            table[name] = _stata_periods(table[name].to_numpy(np.float64), period[1])
    labels = _sas_labels(file, metadata, request) if kind == "sas7bdat" else metadata.variable_value_labels
    ordinal = {name for name, measure in metadata.variable_measure.items() if measure == "ordinal"}
    formats = metadata.original_variable_types
    table.attrs[marks.PERIODS] = {name: formats[name] for name in table if table[name].dtype.kind == "M"}
    return with_labels(table, labels, metadata.column_names_to_labels, ordinal, request)


def _stata_periods(counts: np.ndarray, unit: str) -> np.ndarray:
    """The first day of each. They count from 1960, and every year has 52 weeks."""
    months, days = (
        (counts // 52 * 12, counts % 52 * 7) if unit == "w" else (counts * _MONTHS_IN[unit], 0 * counts)
    )
    with np.errstate(invalid="ignore"):
        starts = np.datetime64("1960-01") + np.nan_to_num(months).astype("m8[M]")
        dates = starts.astype("M8[us]") + np.nan_to_num(days).astype("m8[D]")
    return np.where(np.isnan(counts), np.datetime64("NaT", "us"), dates)


def _sas_labels(file: Path, metadata: Any, request: Request) -> dict[str, Any]:
    """SAS keeps labels in a catalogue beside the data."""
    import pyreadstat

    for catalogue in (file.with_suffix(".sas7bcat"), file.with_name("formats.sas7bcat")):
        if catalogue.is_file() and request.value_labels:
            formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            request.notes.append(f"its value labels are those of {catalogue.name}.")
            return {
                name: formats[form] for name, form in metadata.variable_to_label.items() if form in formats
            }
    return {}


def _usable(labels: Mapping[Any, str], column: "pd.Series[Any]") -> list[list[Any]]:
    """The codes that occur come first. Stata's labels of missing values, under letters, are left out."""
    present, is_text = set(column.dropna()), column.dtype.kind == "O"
    codes = (code for code in labels if isinstance(code, str) == is_text and code == code)
    return [[code, labels[code]] for code in sorted(codes, key=lambda code: code not in present)]


def with_labels(
    table: pd.DataFrame,
    labelled: Mapping[str, Mapping[Any, str]],
    titles: Mapping[str, str | None],
    ordinal: set[str],
    request: Request,
) -> pd.DataFrame:
    """A 0/1 variable keeps its codes, as in Stata. Any other whose values have a label each becomes categories."""
    indicators, unclear = {}, {}
    chosen = {table.columns[at] for at in request.as_text(list(table.columns))}
    table.attrs[marks.TITLES] = marks.Shared(
        {name: titles[name] for name in table.columns if titles.get(name)}
    )
    table.attrs[marks.CODES] = marks.Shared(
        {name: _usable(labelled[name], table[name]) for name in table.columns if name in labelled}
    )
    for name in filter(labelled.__contains__, table.columns if request.value_labels else ()):
        labels, present = labelled[name], sorted(set(table[name].dropna()))
        names = [labels[code] for code in present if code in labels]
        if set(present) <= {0, 1}:
            indicators[name] = {label: code for code, label in labels.items()}
        elif len(set(names)) == len(present):
            table[name] = pd.Categorical(table[name].map(labels), names, ordered=name in ordinal)
        elif names and name not in chosen and not isinstance(present[0], str):
            bare = next((code for code in present if code not in labels), None)
            unclear[name] = (
                f"two of its codes share the label {max(names, key=names.count)!r}"
                if bare is None
                else f"it has labels such as {names[0]!r}, and none for {bare:g}"
            )
    table.attrs[marks.VALUE_LABELS] = indicators
    if unclear:
        table.attrs[marks.UNCLEAR_CODES] = unclear
    return table
