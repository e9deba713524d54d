"""Splitting the middle of a large, regular text file in bulk. Titles and notes lie at its ends."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

from matchwork._errors import DataError
from matchwork._input.files.grid import IrregularError
from matchwork._input.files.rows import SAMPLE_ROWS, Rows
from matchwork._input.files.splitters import Bytes, split_lines

_END_LINES = SAMPLE_ROWS + 50


def split_ends(
    data: Bytes,
    delimiter: str,
    has_quotes: bool,
    split: Callable[[str, str], Iterable[tuple[int, list[str]]]],
) -> "tuple[Rows, _Middle]":
    """The first and last rows by `split`, and the rest."""
    start, end = 0, len(data)
    for _ in range(_END_LINES):
        start, end = data.find(b"\n", start) + 1 or len(data), data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    if start >= end or delimiter == " " or not delimiter.isascii():
        raise IrregularError
    # The careful path lets spaces come before an opening quote, and Arrow does not.
    padded = re.compile(rb'[\r\n%s] +"' % re.escape(delimiter.encode()))
    if has_quotes and data.find(b'"', start, end) >= 0 and data.find(b' "', 0) >= 0 and padded.search(data):
        raise IrregularError
    try:
        head, tail = (list(split(part.decode(), delimiter)) for part in (data[:start], data[end:]))
    except DataError:
        raise IrregularError from None
    if min(len(head), len(tail)) < SAMPLE_ROWS or tail[0][0] != 1:
        raise IrregularError
    # Counting lines takes time, and only a message about an irregular row needs their true numbers.
    above = head[-1][0] if {len(row) for _, row in tail} == {len(head[-1][1])} else data[:end].count(b"\n")
    middle = _Middle(len(head), data, start, data.find(b"\n", end) + 1, delimiter, tail[0][1])
    return [*head, *((above + line, row) for line, row in tail)], middle


@attrs.frozen(eq=False)
class _Middle:
    """`data[start:end]` goes on to hold `next_row`. If both splitters agree on that, the cut was not inside a quote."""

    place: int
    data: Bytes
    start: int
    end: int
    delimiter: str
    next_row: Sequence[str]

    def columns(self, width: int, wanted: list[int], narrow: set[int]) -> list[Any]:
        from pyarrow import compute

        columns = split_lines(self.data, self.start, self.end, self.delimiter, width, wanted, narrow)
        last = [cell.lstrip(" ") for column in columns for cell in column[-1:].cast("string").to_pylist()]
        if len(self.next_row) != width or last != [self.next_row[at].lstrip(" ") for at in wanted]:
            raise IrregularError
        columns, is_blank = [column[:-1] for column in columns], None
        for column in columns:
            here = compute.equal(compute.utf8_trim_whitespace(column.cast("string")), "")
            is_blank = here if is_blank is None else compute.and_(is_blank, here)
            if not compute.any(is_blank).as_py():
                return columns
        if len(wanted) == width:
            return [column.filter(compute.invert(is_blank)) for column in columns]
        # Only the other columns can tell an empty row from one with missing values.
        whole = self.columns(width, list(range(width)), set())
        return [whole[at] for at in wanted]
