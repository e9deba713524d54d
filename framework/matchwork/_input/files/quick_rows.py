"""Splitting the middle of a large, regular text file with Arrow. Titles and notes lie at its ends."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs

from matchwork._core.threads import thread_count
from matchwork._errors import DataError
from matchwork._input.files.grid import IrregularError
from matchwork._input.files.rows import SAMPLE_ROWS, Rows

_END_LINES = SAMPLE_ROWS + 50
_BLOCK_BYTES = 2**22


def split_ends(
    data: bytes, delimiter: str, split: Callable[[str, str], Iterable[tuple[int, list[str]]]]
) -> "tuple[Rows, _Middle]":
    """The first and last rows by `split`, and the rest."""
    start, end = 0, len(data)
    for _ in range(_END_LINES):
        start, end = data.find(b"\n", start) + 1 or len(data), data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    has_quotes = b'"' in data
    # The careful path lets spaces come before an opening quote, and Arrow does not.
    is_padded = (
        has_quotes and b' "' in data and re.search(rb'[\r\n%s] +"' % re.escape(delimiter.encode()), data)
    )
    if start >= end or delimiter == " " or not delimiter.isascii() or is_padded:
        raise IrregularError
    try:
        head, tail = (list(split(part.decode(), delimiter)) for part in (data[:start], data[end:]))
    except DataError:
        raise IrregularError from None
    if min(len(head), len(tail)) < SAMPLE_ROWS or tail[0][0] != 1:
        raise IrregularError
    above = data.count(b"\n", 0, end)
    view = memoryview(data)[start : data.find(b"\n", end)]
    return [*head, *((above + line, row) for line, row in tail)], _Middle(
        len(head), view, delimiter, has_quotes, tail[0][1]
    )


@attrs.frozen(eq=False)
class _Middle:
    """`data` goes on to hold `next_row`. If both splitters agree on that, the cut was not inside a quote."""

    place: int
    data: memoryview
    delimiter: str
    has_quotes: bool
    next_row: Sequence[str]

    def columns(self, width: int, wanted: list[int]) -> list[Any]:
        import pyarrow
        from pyarrow import compute, csv

        names = [str(at) for at in range(width)]
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(pyarrow.py_buffer(self.data)),
                csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=thread_count() > 1),
                csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=self.has_quotes),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pyarrow.string()),
                    include_columns=[names[at] for at in wanted],
                ),
            )
        except pyarrow.ArrowException:
            raise IrregularError from None
        last = [column[-1].as_py().lstrip(" ") for column in table.columns] if len(table) else None
        if len(self.next_row) != width or last != [self.next_row[at].lstrip(" ") for at in wanted]:
            raise IrregularError
        table, is_blank = table[:-1], None
        for column in table.columns:
            here = compute.equal(compute.utf8_trim_whitespace(column), "")
            is_blank = here if is_blank is None else compute.and_(is_blank, here)
            if not compute.any(is_blank).as_py():
                return list(table.columns)
        if len(wanted) == width:
            return list(table.filter(compute.invert(is_blank)).columns)
        # Only the other columns can tell an empty row from one with missing values.
        whole = self.columns(width, list(range(width)))
        return [whole[at] for at in wanted]
