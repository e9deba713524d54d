"""CSV and Excel files in which text stays text."""

import datetime
import io
import math
import re
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import pandas as pd

from matchwork._errors import DataError, MatchworkError, MatchworkWarning, listing
from matchwork._optional import require_extra

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS, _MOST_DIGITS = 2**20, 2**14, 2**15 - 1, 15
_FIGURE = r"-?[\d,]*\.?\d+(e[-+]?\d+)?"
# A figure, perhaps with its spread in brackets, as a table has it. No spreadsheet takes that for a formula.
_NUMBER = re.compile(rf"{_FIGURE}( \(({_FIGURE}|n/a)\)| \[{_FIGURE}, {_FIGURE}\])?")
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def _is_formula(cell: object) -> bool:
    return (
        isinstance(cell, str)
        and cell.lstrip().startswith(("=", "+", "-", "@"))
        and not _NUMBER.fullmatch(cell)
    )


def defused(cell: Any) -> Any:
    """With a leading apostrophe, if a spreadsheet would run it as a formula."""
    return f"'{cell}" if _is_formula(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe, changed = table.copy(deep=False), [name for name in table.columns if _is_formula(name)]
    for at, (name, column) in enumerate(table.items()):
        if column.dtype.kind not in "biufcmM" and any(map(_is_formula, column.astype(object))):
            safe.isetitem(at, column.astype(object).map(defused).array)
            changed.append(str(name))
    safe.to_csv(path, index=False, header=[str(defused(name)) for name in table.columns])
    if changed:
        warnings.warn(
            f"In {listing(dict.fromkeys(changed))}, text that a spreadsheet would run as a formula has a leading "
            "apostrophe. Other formats keep it as it is.",
            MatchworkWarning,
            stacklevel=2,
        )


def check_fits_a_sheet(rows: int, columns: int) -> None:
    if rows >= _MOST_ROWS or columns > _MOST_COLUMNS:
        raise DataError(
            f"A worksheet holds {_MOST_ROWS - 1:,} rows and {_MOST_COLUMNS:,} columns, and this table has {rows:,} and "
            f"{columns:,}. Write Parquet or CSV."
        )


def write_sheet(rows: Iterable[Sequence[Any]], path: Path, widths: Sequence[float] = ()) -> None:
    require_extra("openpyxl", "files", "Writing .xlsx")
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    content = io.BytesIO()
    try:
        try:
            for row in rows:
                sheet.append([_cell(sheet, value) for value in row])
        finally:
            # Only saving releases the sheet's temporary file.
            book.save(content)
    except (MatchworkError, MemoryError, OSError):
        raise
    except Exception as error:
        # lxml has errors of its own for a failed write.
        raise OSError(f"its temporary file could not be written ({error})") from error
    path.write_bytes(content.getbuffer())


def _cell(sheet: Any, value: Any) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if pd.isna(value) is True or value == "":
        return None
    if isinstance(value, Real) and math.isfinite(value):
        if not (isinstance(value, Integral) and abs(int(value)) >= 10**_MOST_DIGITS):
            return value
    elif isinstance(value, datetime.time) or (isinstance(value, datetime.date) and value.year > 1900):
        return value
    text = value.isoformat(" ") if isinstance(value, datetime.datetime) else str(value)
    if _CONTROL.search(text) or len(text) > _MOST_CHARACTERS:
        raise DataError(f"A worksheet cannot hold {text[:30]!r}: it is too long, or has a control character.")
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "s"
    return cell
