"""Excel, Stata, SPSS and Parquet files."""

import warnings
import zipfile
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._errors import DataError, TooLargeError, listing, suggestion
from matchwork._input.columns import VALUE_LABELS
from matchwork._input.files.grid import Rows
from matchwork._optional import require_extra

MAX_UNPACKED_BYTES = 10**9
_WAY_OUT = "Save only the columns you need."


def workbook_rows(file: Path, sheet: str | None) -> Rows:
    require_extra("openpyxl", "files", "Reading .xlsx")
    import openpyxl

    with zipfile.ZipFile(file) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(
                "it is a zip archive but not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV."
            )
        unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise TooLargeError(
            f"{file} unpacks to {unpacked / 1e9:.1f} GB and the limit is 1 GB. Save it as CSV."
        )
    require_memory(3 * unpacked, f"Reading {file}", _WAY_OUT)
    with file.open("rb") as stream, warnings.catch_warnings():
        # They concern styles and extensions, never values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            sheets = {page.title: page for page in book.worksheets}
            if sheet is not None and sheet not in sheets:
                raise DataError(f"it has no sheet {sheet!r}. {suggestion(sheet, sheets)}")
            found = {
                name: rows
                for name, page in sheets.items()
                if sheet in (None, name) and (rows := _cells(page))
            }
    if len(found) > 1:
        raise DataError(f"it has several sheets: {listing(found)}. Choose one with sheet= (--sheet).")
    rows = next(iter(found.values()), [])
    width = max((len(row) for _, row in rows), default=0)
    return [(line, [*row, *[None] * (width - len(row))]) for line, row in rows]


def _cells(page: Any) -> Rows:
    # A sheet's declared size is often wrong.
    page.reset_dimensions()
    numbered = enumerate(page.iter_rows(values_only=True), 1)
    return [
        (line, row) for line, row in numbered if any(cell is not None and str(cell).strip() for cell in row)
    ]


def read_parquet(file: Path) -> pd.DataFrame:
    require_extra("pyarrow", "files", "Reading .parquet")
    from pyarrow import parquet

    with file.open("rb") as stream:
        stored = parquet.ParquetFile(stream)
        require_memory(
            16 * stored.metadata.num_rows * stored.metadata.num_columns, f"Reading {file}", _WAY_OUT
        )
        table: pd.DataFrame = stored.read().to_pandas()
    return table if table.index.names == [None] else table.reset_index(allow_duplicates=True)


def read_labelled(file: Path, kind: str, value_labels: bool) -> pd.DataFrame:
    """A 0/1 variable keeps its codes, as in Stata. Any other whose values all have labels becomes categories."""
    require_extra("pyreadstat", "files", f"Reading .{kind}")
    import pyreadstat

    reader: Any = pyreadstat.read_dta if kind == "dta" else pyreadstat.read_sav
    values, metadata = reader(str(file))
    table = pd.DataFrame(values)
    for name, kind_of_value in metadata.readstat_variable_types.items():
        # Both programs write missing text as the empty string.
        table[name] = (
            table[name].replace("", None) if kind_of_value == "string" else table[name].infer_objects()
        )
    indicators = {}
    labelled: Mapping[str, Mapping[Any, str]] = metadata.variable_value_labels if value_labels else {}
    for name, labels in labelled.items():
        present = set(table[name].dropna())
        if present <= {0, 1}:
            indicators[name] = {label: code for code, label in labels.items()}
        elif present <= set(labels) and len({labels[code] for code in present}) == len(present):
            table[name] = pd.Categorical(table[name].map(labels), [labels[code] for code in sorted(present)])
    table.attrs[VALUE_LABELS] = indicators
    return table
