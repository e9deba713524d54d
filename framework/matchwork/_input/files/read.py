"""mw.read: recognising a file's format, and the options that apply to it."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._errors import (
    DataError,
    MatchworkError,
    MatchworkWarning,
    SpecError,
    TooLargeError,
    suggestion,
)
from matchwork._input.files import binary, delimited
from matchwork._input.files.grid import to_table
from matchwork._input.source import as_names

MAX_BYTES = 2 * 10**9
_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"PAR1": "parquet",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as a plain .xlsx or as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}
_OPTIONS = {
    "text": {"encoding", "delimiter", "decimal"},
    "xlsx": {"sheet", "decimal"},
    "dta": {"value_labels"},
    "sav": {"value_labels"},
    "parquet": set(),
}


def read(
    path: str | os.PathLike[str],
    *,
    categorical: str | Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, .xlsx, .dta, .sav or .parquet file. Anything skipped or assumed is a warning.

    Args:
        path: The file. Its format is recognised from its content.
        categorical: Columns to keep as categories even if they look like numbers.
        sheet: The worksheet, if a workbook has several.
        encoding: The text encoding, if it is not Unicode or Windows-1252.
        delimiter: The character between cells, if it is not a comma, semicolon, tab or bar.
        decimal: The decimal mark, if the file does not settle it.
        value_labels: False gives Stata's or SPSS's numeric codes in place of their labels.
    """
    if not isinstance(path, str | os.PathLike):
        raise SpecError(f"read needs the path of a file, not a {type(path).__name__}.")
    file, names = Path(path).expanduser(), as_names(categorical)
    if decimal not in (None, ".", ","):
        raise SpecError(f"decimal must be '.' or ',', not {decimal!r}.")
    notes: list[str] = []
    try:
        kind = _format(file)
        given = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "decimal": decimal}
        used = {name for name, value in given.items() if value is not None} | (
            set() if value_labels else {"value_labels"}
        )
        if unusable := sorted(used - _OPTIONS[kind]):
            raise SpecError(f"{' and '.join(unusable)} cannot apply to {path}, which is a {kind} file.")
        if kind == "text":
            rows, separator = delimited.read_rows(file, encoding, delimiter, notes)
            table = to_table(rows, names, decimal, separator != ";", notes)
        elif kind == "xlsx":
            table = to_table(binary.workbook_rows(file, sheet), names, decimal, True, notes)
        else:
            table = (
                binary.read_parquet(file)
                if kind == "parquet"
                else binary.read_labelled(file, kind, value_labels)
            )
    except DataError as error:
        raise DataError(f"Cannot read {path}: {error}") from None
    except MatchworkError:
        raise
    except Exception as error:
        # The format libraries have no common error type for a damaged file.
        cause = getattr(error, "strerror", None) or f"it seems damaged ({type(error).__name__}: {error})"
        raise DataError(f"Cannot read {path}: {cause}.") from error
    for name in names:
        if name not in table.columns:
            raise DataError(f"{path} has no column {name!r}. {suggestion(name, map(str, table.columns))}")
        table[name] = table[name].astype("category")
    for note in notes:
        warnings.warn(f"{file.name}: {note}", MatchworkWarning, stacklevel=2)
    return table


def _format(file: Path) -> str:
    size = file.stat().st_size
    if not file.is_file():
        raise DataError("it is not a regular file.")
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{file} has {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB. Save only the columns you "
            "need, or load it yourself and pass the table."
        )
    with file.open("rb") as stream:
        start = stream.read(16)
    for signature, problem in _UNSUPPORTED.items():
        if start.startswith(signature):
            raise DataError(f"it is {problem}.")
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
    # Stata's formats before version 13 have no signature but a version byte and a byte order.
    if len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1 and not start[3]:
        kind = "dta"
    require_memory((20 if kind == "text" else 8) * size, f"Reading {file}", "Save only the columns you need.")
    return kind
