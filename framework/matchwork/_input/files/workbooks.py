"""Spreadsheets, as rows of cells."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from matchwork._errors import DataError
from matchwork._input import marks
from matchwork._input.files.request import Request
from matchwork._input.files.rows import SAMPLE_ROWS, Rows, filled
from matchwork._input.files.workbook_parts import check_cells, check_extent, has_uncalculated_formulas
from matchwork._input.oddities import is_number
from matchwork._optional import require_extra


def workbook_rows(file: Path, kind: str, request: Request) -> Rows:
    if kind != "xls":
        check_extent(file, kind)
    sheets = _xlsx_sheets(file, request.sheet) if kind == "xlsx" else _other_sheets(file, kind, request.sheet)
    sheets = {name: rows for name, rows in sheets.items() if rows or request.sheet}
    rows = request.one_of(sheets if request.sheet else _narrowed(sheets, request), "sheet")
    if count := sum(row.count(marks.UNCALCULATED) for _, row in rows):
        request.notes.append(
            f"{count:,} cell(s) hold formulas that were never calculated, and are read as missing. "
            + marks.HOW_TO_CALCULATE
        )
    width = max((len(row) for _, row in rows), default=0)
    check_cells(len(rows), width, file)
    return [(line, [*row, *[None] * (width - len(row))]) for line, row in rows]


def _narrowed(sheets: dict[str, Rows], request: Request) -> dict[str, Rows]:
    """The one sheet that has the columns, or else the one that has numbers, if the others are only notes."""
    wanted = {name.casefold() for name in request.columns or ()}

    def fits(rows: Rows) -> bool:
        some = [row for _, row in rows[:SAMPLE_ROWS]]
        if wanted:
            return any(wanted <= {str(cell).strip().casefold() for cell in row} for row in some)
        return 2 * sum(any(map(is_number, row)) for row in some) >= len(some)

    found = [name for name, rows in sheets.items() if fits(rows)]
    if len(sheets) == 1 or len(found) != 1:
        return sheets
    request.notes.append(
        f"of its sheets only {found[0]!r} has {'the columns' if wanted else 'a table of numbers'}, so that was read. "
        "Choose another with sheet= (--sheet)."
    )
    return {found[0]: sheets[found[0]]}


def _numbered(rows: Iterable[Sequence[Any]]) -> Rows:
    trimmed = ((line, _trimmed(row)) for line, row in enumerate(rows, 1))
    return [(line, row) for line, row in trimmed if filled(row)]


def _trimmed(row: Sequence[Any]) -> Sequence[Any]:
    """Without the empty cells at its end, of which formatting alone can make thousands."""
    if not row or row[-1] is not None:
        return row
    end = count = len(row) - row.count(None)
    while (lacking := count - (end - row[:end].count(None))) > 0:
        end += max(lacking, end // 8)
    return row[:end]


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
            sheets = {
                page.title: _numbered(page.iter_rows(values_only=True) if only in (None, page.title) else ())
                for page in book.worksheets
            }
    if has_uncalculated_formulas(file):
        _mark_formulas(file, sheets)
    return sheets


def _mark_formulas(file: Path, sheets: dict[str, Rows]) -> None:
    """Some programs write a formula with no value, or with 0 for one, and leave the rest to Excel."""
    import openpyxl

    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(stream, read_only=True)) as book:
            for page in (page for page in book.worksheets if sheets[page.title]):
                page.reset_dimensions()
                rows = {line: list(row) for line, row in sheets[page.title]}
                for cell in (cell for cells in page.iter_rows() for cell in cells if cell.data_type == "f"):
                    row = rows.setdefault(cell.row, [])
                    row += [None] * (cell.column - len(row))
                    row[cell.column - 1] = row[cell.column - 1] or marks.UNCALCULATED
                sheets[page.title] = sorted(rows.items())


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
