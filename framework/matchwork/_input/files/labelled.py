"""Stata, SPSS and SAS files, and the value labels that these and R's carry."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._errors import listing
from matchwork._input import marks
from matchwork._input.files import program_times
from matchwork._input.files.request import WAY_OUT, Request
from matchwork._optional import require_extra


def read_labelled(file: Path, kind: str, request: Request) -> pd.DataFrame:
    """Each program's codes for missing values become missing."""
    require_extra("pyreadstat", "files", f"Reading .{kind}")
    import pyreadstat

    reader = getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")
    options: dict[str, Any] = {} if request.encoding is None else {"encoding": request.encoding}
    outline = reader(str(file), metadataonly=True, **options)[1]
    wanted = [outline.column_names[at] for at in request.wanted(outline.column_names)]
    require_memory(32 * (outline.number_rows or 0) * len(wanted), f"Reading {file}", WAY_OUT)
    values, metadata = reader(str(file), usecols=wanted, disable_datetime_conversion=True, **options)
    table = pd.DataFrame(values)
    for name in table.columns:
        # All three programs write missing text as the empty string.
        is_text = metadata.readstat_variable_types[name] == "string"
        table[name] = table[name].mask(table[name] == "") if is_text else table[name].infer_objects()
    labels = _sas_labels(file, metadata, request) if kind == "sas7bdat" else metadata.variable_value_labels
    ordinal = {name for name, measure in metadata.variable_measure.items() if measure == "ordinal"}
    formats = {
        name: metadata.original_variable_types.get(name) or ""
        for name in table.columns
        if metadata.readstat_variable_types[name] != "string"
    }
    _convert_times(table, formats, program_times.PROGRAMS[kind], labels, request)
    timed = {name: form for name, form in formats.items() if table[name].dtype.kind in "mM"}
    table.attrs[marks.PERIODS] = timed
    labels = {name: own for name, own in labels.items() if name not in timed}
    return with_labels(table, labels, metadata.column_names_to_labels, ordinal, request)


def _convert_times(
    table: pd.DataFrame, formats: Mapping[str, str], program: str, labels: Mapping[str, Any], request: Request
) -> None:
    unknown = []
    for name, form in formats.items():
        try:
            count = program_times.count_of(program, form)
        except program_times.UnknownFormatError:
            # In SAS, value labels are a format too.
            unknown += [] if name in labels or not request.value_labels else [f"{name} ({form})"]
            continue
        if count is None or (program_times.is_period(count) and not request.value_labels):
            continue
        numbers = table[name].to_numpy(np.float64)
        table[name] = times = program_times.as_times(numbers, count, form)
        if (lost := np.flatnonzero(np.isnat(times) & ~np.isnan(numbers))).size:
            request.notes.append(
                f"{name!r} has {len(lost):,} value(s) outside the years 1 to 9999, first {numbers[lost[0]]:g} in row "
                f"{lost[0] + 1:,}. They are read as missing."
            )
    if unknown:
        request.notes.append(
            f"the formats of {listing(unknown)} are not understood, so those columns stay plain numbers. If they are "
            "dates or categories, convert them."
        )


def _sas_labels(file: Path, metadata: Any, request: Request) -> dict[str, Any]:
    """SAS keeps labels in a catalogue beside the data, or beside the compressed file that they came from."""
    import pyreadstat

    for place in (file, request.origin or file):
        # Of study.v2.sas7bdat.gz, the catalogue is study.v2.sas7bcat.
        stem = place.name.partition(".sas7bdat")[0] if ".sas7bdat" in place.name else place.stem
        for catalogue in (place.with_name(f"{stem}.sas7bcat"), place.with_name("formats.sas7bcat")):
            if catalogue.is_file() and request.value_labels:
                formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
                request.notes.append(f"its value labels are those of {catalogue.name}.")
                return {
                    name: formats[form]
                    for name, form in metadata.variable_to_label.items()
                    if form in formats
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
