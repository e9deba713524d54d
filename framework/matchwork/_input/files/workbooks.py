"""Spreadsheets, as rows of cells."""

import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from matchwork._core.memory import require_memory
from matchwork._errors import DataError, TooLargeError
from matchwork._input.files.request import WAY_OUT, Request
from matchwork._input.files.rows import Rows, filled
from matchwork._optional import require_extra

MAX_UNPACKED_BYTES = 10**9


def workbook_rows(file: Path, kind: str, request: Request) -> Rows:
    if kind != "xls":
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise TooLargeError(
                f"{file} unpacks to {unpacked / 1e9:.1f} GB and the limit is 1 GB. Save it as CSV."
            )
        require_memory(3 * unpacked, f"Reading {file}", WAY_OUT)
    sheets = _xlsx_sheets(file, request.sheet) if kind == "xlsx" else _other_sheets(file, kind, request.sheet)
    rows = request.one_of({name: rows for name, rows in sheets.items() if rows or request.sheet}, "sheet")
    width = max((len(row) for _, row in rows), default=0)
    return [(line, [*row, *[None] * (width - len(row))]) for line, row in rows]


def _numbered(rows: Iterable[Sequence[Any]]) -> Rows:
    return [(line, row) for line, row in enumerate(rows, 1) if filled(row)]


def _xlsx_sheets(file: Path, only: str | None) -> dict[str, Rows]:
    require_extra("openpyxl", "files", "Reading .xlsx")
    import openpyxl

    with file.open("rb") as stream, warnings.catch_warnings():
        # They concern styles and extensions, never values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            for page in book.worksheets:
                # A sheet's declared size is often wrong.
                page.reset_dimensions()
            return {
                page.title: _numbered(page.iter_rows(values_only=True) if only in (None, page.title) else ())
                for page in book.worksheets
            }


def _other_sheets(file: Path, kind: str, only: str | None) -> dict[str, Rows]:
    require_extra("python_calamine", "files", f"Reading .{kind}")
    from python_calamine import CalamineError, CalamineWorkbook

    def cells(name: str) -> Iterable[Sequence[Any]]:
        for row in (
            book.get_sheet_by_name(name).to_python(skip_empty_area=False) if only in (None, name) else ()
        ):
            # These formats store every number as a float.
            yield [int(x) if isinstance(x, float) and x.is_integer() and abs(x) < 1e15 else x for x in row]

    try:
        with file.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        return {name: _numbered(cells(name)) for name in book.sheet_names}
    except CalamineError as error:
        raise DataError(
            f"it is an encrypted or damaged workbook, or no workbook ({error}). Save it as a plain .xlsx or as CSV."
        ) from error
