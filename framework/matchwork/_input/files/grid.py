"""From rows of cells to a table: finding the header, and what lies above and below the data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd

from matchwork._errors import DataError, TooLargeError, listing
from matchwork._input.columns import AMBIGUOUS
from matchwork._input.files.cells import typed_columns

Rows: TypeAlias = Sequence[tuple[int, Sequence[Any]]]
"""Each row's line number and its cells, which are text, or typed values from a spreadsheet."""

MAX_COLUMNS = 20_000
_SAMPLE_ROWS = 200


def to_table(
    rows: Rows, as_text: Sequence[str], decimal: str | None, point_is_usual: bool, notes: list[str]
) -> pd.DataFrame:
    if not rows:
        raise DataError("it is empty.")
    if max(len(row) for _, row in rows) > MAX_COLUMNS:
        raise TooLargeError(f"The file has more than {MAX_COLUMNS:,} columns. Save only the ones you need.")
    first = _header_position(rows)
    (header_line, header), end = rows[first], len(rows)
    while end > first + 1 and _is_footnote(rows[end - 1][1], len(_filled(header))):
        end -= 1
    for place, skipped in (("above the header", rows[:first]), ("below the data", rows[end:])):
        if skipped:
            notes.append(
                f"skipped {len(skipped)} line(s) {place}, starting with {_filled(skipped[0][1])[0]!r}."
            )
    body = rows[first + 1 : end]
    if not body:
        raise DataError(f"it has no rows below the header on line {header_line}.")
    names = [_name(cell) for cell in header]
    columns = zip(names, zip(*_squared(body, len(header), header_line, notes), strict=True), strict=True)
    kept = [
        (name or f"column_{at}", cells)
        for at, (name, cells) in enumerate(columns, 1)
        if name or _filled(cells)
    ]
    values, doubts = typed_columns(kept, as_text, decimal, point_is_usual)
    table = pd.DataFrame(dict(enumerate(values))).set_axis([name for name, _ in kept], axis="columns")
    if doubts:
        table.attrs[AMBIGUOUS] = doubts
        notes.append(
            f"{listing(doubts)} stay text, as their numbers have two readings. Give the decimal mark."
        )
    return table


def _filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell is not None and str(cell).strip()]


def _is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", str(cell).strip(), re.IGNORECASE))


def _name(cell: object) -> str:
    return "" if cell is None else unicodedata.normalize("NFC", str(cell).strip())


def _header_position(rows: Rows) -> int:
    """The first row about as full as the data, unless an all-text row just below it is fuller still."""
    filled = [_filled(row) for _, row in rows[:_SAMPLE_ROWS]]
    counts = Counter(map(len, filled[len(filled) // 2 :]))
    usual = max(counts, key=lambda count: (counts[count], count))
    first = next(at for at, cells in enumerate(filled) if len(cells) > usual / 2)
    for at in range(first + 1, len(rows[:_SAMPLE_ROWS])):
        if any(map(_is_number, filled[at])) and len(filled[at]) >= usual:
            break
        # A header can be shorter than the data only by leaving its index column unnamed.
        starts_blank = not _filled(rows[first][1][:1])
        if len(filled[at]) > len(filled[first]) + starts_blank and not any(map(_is_number, filled[at])):
            first = at
    if sum(map(_is_number, filled[first])) > 0.8 * len(filled[first]):
        raise DataError(
            f"line {rows[first][0]} holds numbers where the column names should be. Add a header."
        )
    return first


def _is_footnote(row: Sequence[Any], width: int) -> bool:
    cells = _filled(row)
    return width > 2 and len(cells) == 1 and cells[0] == row[0] and not _is_number(cells[0])


def _squared(body: Rows, width: int, header_line: int, notes: list[str]) -> list[Sequence[Any]]:
    squared, short = [], []
    for line, row in body:
        if len(row) != width:
            if _filled(row[width:]):
                raise DataError(
                    f"line {line:,} has {len(row)} cells, and the header on line {header_line} has {width}. Put "
                    "quotes around any value that contains the delimiter, and give every column a name."
                )
            if len(row) < width:
                short.append(line)
            row = [*row[:width], *[None] * (width - len(row))]
        squared.append(row)
    if short:
        notes.append(
            f"{len(short):,} line(s) end early, first line {short[0]:,}; their last cells are missing values."
        )
    return squared
