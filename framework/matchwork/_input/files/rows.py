"""Rows of cells: which is the header, and which of the others are not data."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from matchwork._errors import DataError
from matchwork._input.files.request import USUAL_MISSING
from matchwork._input.oddities import is_number, names_a_summary

Rows: TypeAlias = Sequence[tuple[int, Sequence[Any]]]
"""Each row's line number and its cells, which are text, or typed values from a spreadsheet."""

SAMPLE_ROWS = 200
_MOST_ROWS_OF_UNITS = 2
_MOST_NOTES = 20
_MOST_SUMMARIES = 6
_RULE = re.compile(r"[(\[]?[-=_\u2013\u2014]+[)\]]?")


def filled(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell is not None and str(cell).strip()]


def header_position(rows: Rows) -> int:
    """The first row about as full as the data, unless an all-text row just below it is fuller still."""
    contents = [filled(row) for _, row in rows[:SAMPLE_ROWS]]
    counts = Counter(map(len, contents[len(contents) // 2 :]))
    usual = max(counts, key=lambda count: (counts[count], count))
    first = next(at for at, cells in enumerate(contents) if len(cells) > usual / 2)
    for at in range(first + 1, len(rows[:SAMPLE_ROWS])):
        if any(map(is_number, contents[at])) and len(contents[at]) >= usual:
            break
        # A header can be shorter than the data only by leaving its index column unnamed.
        starts_blank = not filled(rows[first][1][:1])
        if len(contents[at]) > len(contents[first]) + starts_blank and not any(map(is_number, contents[at])):
            first = at
    if sum(map(is_number, contents[first])) > 0.8 * len(contents[first]):
        raise DataError(
            f"line {rows[first][0]} holds numbers where the column names should be. Add a header."
        )
    return first


def _is_word(cell: object) -> bool:
    """Text with a letter in it, or a unit such as %, that is neither a number nor a usual word for missing."""
    text = cell.strip() if isinstance(cell, str) else ""
    return text not in USUAL_MISSING and not is_number(text) and (any(map(str.isalpha, text)) or text in "%$")


def _numeric_columns(body: Rows) -> set[int]:
    """Those that hold numbers in most of the first rows."""
    some = [row for _, row in body[: SAMPLE_ROWS // 4]]
    counts = Counter(at for row in some for at, cell in enumerate(row) if is_number(cell))
    return {at for at, count in counts.items() if count > max(len(some) / 2, 1)}


def _has_words_for_numbers(row: Sequence[Any], numeric: set[int]) -> bool:
    return not any(map(is_number, row)) and any(_is_word(row[at]) for at in numeric if at < len(row))


def _is_rule(row: Sequence[Any]) -> bool:
    """Dashes in every cell: a line under the header, or "no unit" for each column."""
    return len(cells := filled(row)) > 1 and all(_RULE.fullmatch(str(cell).strip()) for cell in cells)


def rows_of_units(body: Rows) -> int:
    """How many rows below the header hold units of measurement, longer names or a rule."""
    count = 0
    while count < min(_MOST_ROWS_OF_UNITS, len(body)) and (
        _is_rule(body[count][1])
        or _has_words_for_numbers(body[count][1], _numeric_columns(body[count + 1 :][:SAMPLE_ROWS]))
    ):
        count += 1
    return count


def rows_of_notes(body: Rows, width: int) -> int:
    """How many of the last rows are notes: lone text, words in place of numbers, or a sparse block after a gap."""
    numeric, end = _numeric_columns(body), len(body)
    last = [line for line, _ in body[-2 * _MOST_NOTES :]]
    is_double_spaced = (np.diff(last) > 1).sum() > len(last) / 2
    for at in range(end - 1, end if is_double_spaced else max(end - _MOST_NOTES, 0), -1):
        cells = filled(body[at][1])
        is_sparse = len(cells) <= min(max(2, width // 2), width - 1)
        if not (is_sparse and _is_word(cells[0]) and sum(map(is_number, cells)) < min(len(numeric), 2)):
            break
        if body[at][0] > body[at - 1][0] + 1:
            end = at
    while end > 1 and _is_note(body[end - 1][1], width, numeric):
        end -= 1
    return len(body) - end


def _is_note(row: Sequence[Any], width: int, numeric: set[int]) -> bool:
    cells = filled(row)
    is_alone = width > 2 and len(cells) == 1 and cells[0] == row[0] and not is_number(cells[0])
    return is_alone or (len(cells) <= max(2, width // 2) and _has_words_for_numbers(row, numeric))


def rows_of_totals(last_rows: Rows, columns: Sequence[Any]) -> int:
    """How many of the last rows sum up the others. A name such as "Total" is not enough: a firm can have it."""
    named = 0
    while named < min(_MOST_SUMMARIES, len(last_rows)) and names_a_summary(last_rows[-1 - named][1]):
        named += 1
    count, agree, stands_out = named or 1, [], False
    for values in columns:
        if len(values) < count + 3 or not (named or values.dtype.kind in "iuf"):
            continue
        numbers = np.asarray(pd.to_numeric(pd.Series(values), errors="coerce"), dtype=np.float64)
        above, below = numbers[:-count], numbers[-count:]
        if not (below := below[np.isfinite(below)]).size or not np.isfinite(above).any():
            continue
        with np.errstate(all="ignore"):
            figures = [np.nansum(above), *([np.nanmean(above)] if named else [])]
            agree.append(np.isclose(below[:, None], figures, rtol=2e-3, atol=5e-3).any())
        if not (named or agree[-1]):
            return 0
        stands_out |= bool(np.abs(below).max() > 2 * np.nanmax(np.abs(above)))
    is_summary = 2 * sum(agree) >= len(agree) > 0 if named else len(agree) > 1 and stands_out
    return count * bool(is_summary)


def squared(body: Rows, width: int, header_line: int, notes: list[str]) -> list[Sequence[Any]]:
    rows, short = [], []
    for line, row in body:
        if len(row) != width:
            if filled(row[width:]):
                raise DataError(
                    f"line {line:,} has {len(row)} cells, and the header on line {header_line} has {width}. Put "
                    "quotes around any value that contains the delimiter, and give every column a name."
                )
            if len(row) < width:
                short.append(line)
            row = [*row[:width], *[None] * (width - len(row))]
        rows.append(row)
    if short:
        notes.append(
            f"{len(short):,} line(s) end early, first line {short[0]:,}; their last cells are missing values."
        )
    return rows
