"""From rows of cells to a table."""

import unicodedata
from collections.abc import Sequence
from typing import Any, Protocol

import attrs
import numpy as np
import pandas as pd

from matchwork._errors import DataError, TooLargeError, listing
from matchwork._input import marks
from matchwork._input.files import rows as layout
from matchwork._input.files.cells import as_strings, typed_columns
from matchwork._input.files.request import Request
from matchwork._input.files.rows import Rows, filled
from matchwork._input.files.typed import Typed

MAX_COLUMNS = 20_000
_DIGITS = frozenset("0123456789")


class IrregularError(Exception):
    """The middle of the file needs the careful path."""


class Middle(Protocol):
    """Rows that were not split into cells. They belong before row `place` of the others."""

    @property
    def place(self) -> int: ...

    def columns(self, width: int, wanted: list[int], narrow: set[int]) -> list[Any]:
        """Arrow strings, or an IrregularError. The `narrow` ones are single bytes, if they all allow that."""


@attrs.frozen
class Grid:
    """`is_text` says that every cell is a string. `may_name_rows` allows R's header, which is one cell short."""

    rows: Rows
    point_is_usual: bool = True
    is_text: bool = False
    may_name_rows: bool = False
    may_hold_commas: bool = True
    middle: Middle | None = None


def to_table(grid: Grid, request: Request) -> pd.DataFrame:
    rows, notes = grid.rows, list[str]()
    if not rows:
        raise DataError("it is empty.")
    if max(len(row) for _, row in rows) > MAX_COLUMNS:
        raise TooLargeError(f"The file has more than {MAX_COLUMNS:,} columns. Save only the ones you need.")
    first = layout.header_position(rows)
    header_line, header = rows[first]
    _note_skipped(notes, "above the header", rows[:first])
    if grid.may_name_rows and _names_rows(header, rows[first + 1 : layout.SAMPLE_ROWS]):
        header = ["row.names", *header]
        notes.append(
            "its header is one name short, as R writes it, so the first column is called 'row.names'."
        )
    start = first + 1 + layout.rows_of_units(rows[first + 1 :])
    _note_skipped(notes, "of units or descriptions below the header", rows[first + 1 : start])
    end = len(rows) - layout.rows_of_notes(rows[start:], len(filled(header)))
    _note_skipped(notes, "of notes below the data", rows[end:])
    if start >= end:
        raise DataError(f"it has no rows below the header on line {header_line}.")
    if grid.middle and not start < grid.middle.place < end - layout.SAMPLE_ROWS // 8:
        raise IrregularError

    body = layout.squared(rows[start:end], len(header), header_line, notes)
    names = [_name(cell) or f"column_{at}" for at, cell in enumerate(header, 1)]
    wanted, as_text = request.wanted(names), request.as_text(names)

    def typed(positions: list[int]) -> tuple[dict[int, Any], dict[int, Typed]]:
        cells = dict(zip(positions, _columns(grid, body, start, positions), strict=True))
        cells = {at: column for at, column in cells.items() if _name(header[at]) or _has_content(column)}
        return cells, typed_columns(cells, as_text, request, grid.point_is_usual)

    cells, found = typed(wanted)
    if len(wanted) < len(names) and grid.may_hold_commas and any(one.is_unproven for one in found.values()):
        # The other columns may prove which the decimal mark is.
        cells, found = typed(list(range(len(names))))
    if totals := layout.rows_of_totals(rows[start:end][-10:], [one.values for one in found.values()]):
        _note_skipped(notes, "of totals below the data", rows[end - totals : end])
        found = typed_columns(
            {at: c[: len(c) - totals] for at, c in cells.items()}, as_text, request, grid.point_is_usual
        )
    request.notes.extend(notes)
    for at in (at for at in wanted if at in found and found[at].has_short_years):
        request.note_short_years(names[at], found[at].values)
    return _frame([(names[at], found[at]) for at in wanted if at in found], request.notes)


def _note_skipped(notes: list[str], what: str, skipped: Rows) -> None:
    if skipped:
        notes.append(f"skipped {len(skipped)} line(s) {what}, starting with {filled(skipped[0][1])[0]!r}.")


def _names_rows(header: Sequence[Any], body: Rows) -> bool:
    is_wider = all(len(row) == len(header) + 1 for _, row in body) and any(
        filled(row[-1:]) for _, row in body
    )
    return is_wider and len({row[0] for _, row in body}) == len(body)


def _name(cell: object) -> str:
    return "" if cell is None else unicodedata.normalize("NFC", str(cell).strip())


def _has_content(column: Any) -> bool:
    return bool(filled(column.unique().to_pylist() if hasattr(column, "to_pylist") else column))


def _columns(grid: Grid, body: list[Sequence[Any]], start: int, wanted: list[int]) -> list[Any]:
    if not grid.is_text:
        return [np.fromiter((row[at] for row in body), object, len(body)) for at in wanted]
    import pyarrow

    columns = [as_strings([row[at] for row in body]) for at in wanted]
    if grid.middle is None:
        return columns
    cut = grid.middle.place - start
    # Indicators are most of a typical table, and fixed width makes them five times smaller.
    narrow = {at for at in wanted if all(row[at] in _DIGITS for row in body)}
    return [
        pyarrow.chunked_array(
            [*ends[:cut].cast(middle.type).chunks, *middle.chunks, *ends[cut:].cast(middle.type).chunks]
        )
        for ends, middle in zip(columns, grid.middle.columns(len(body[0]), wanted, narrow), strict=True)
    ]


def _frame(columns: list[tuple[str, Typed]], notes: list[str]) -> pd.DataFrame:
    table = pd.DataFrame({at: one.values for at, (_, one) in enumerate(columns)}, copy=False)
    table.columns = pd.Index([name for name, _ in columns])
    fields = {
        marks.AMBIGUOUS: "doubtful",
        marks.MISSING_WORDS: "missing_words",
        marks.DECIMAL_COMMAS: "has_commas",
    }
    for mark, field in fields.items():
        if found := {name: getattr(one, field) for name, one in columns if getattr(one, field)}:
            table.attrs[mark] = found
    if doubts := table.attrs.get(marks.AMBIGUOUS):
        notes.append(
            f"{listing(doubts)} stay text, as their numbers have two readings. Give the decimal mark."
        )
    return table
