"""Two ways to split regular lines into columns of Arrow strings. `narrow` columns may come as single bytes."""

import mmap
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from matchwork._core.compile import kernel
from matchwork._core.threads import thread_count, thread_map
from matchwork._input.files.grid import IrregularError

Bytes: TypeAlias = bytes | mmap.mmap

_BLOCK_BYTES = 2**20
_WORTH_COMPILING = 2**26
_IRREGULAR, _TOO_WIDE = 1, 2
_NEWLINE, _RETURN, _QUOTE = b'\n\r"'


def split_lines(
    data: Bytes, start: int, end: int, delimiter: str, width: int, wanted: list[int], narrow: set[int]
) -> list[Any]:
    """`data[start:end]` is whole lines, each with its newline."""
    if end - start > _WORTH_COMPILING:
        with suppress(IrregularError):
            return _by_kernel(data, start, end, ord(delimiter), width, wanted, narrow)
    return _by_arrow(memoryview(data)[start:end], delimiter, width, wanted)


def _by_kernel(
    data: Bytes, start: int, end: int, delimiter: int, width: int, wanted: list[int], narrow: set[int]
) -> list[Any]:
    """For lines with no quote, in a third of Arrow's time."""
    import pyarrow

    cuts = [start]
    while cuts[-1] < end:
        cuts.append(data.find(b"\n", cuts[-1] + _BLOCK_BYTES, end) + 1 or end)
    single, other = sorted(narrow), [at for at in wanted if at not in narrow]
    slots = np.zeros(width, dtype=np.int64)
    slots[other], slots[single] = 1 + np.arange(len(other)), -1 - np.arange(len(single))
    split_block = kernel(_split_block)

    def split(number: int) -> tuple[int, np.ndarray, list[Any]]:
        block = np.frombuffer(data, np.uint8, cuts[number + 1] - cuts[number], cuts[number])
        lines = int(np.count_nonzero(block == _NEWLINE))
        if lines * width > len(block):
            raise IrregularError
        digits, text = np.empty((len(single), lines), np.uint8), np.empty(len(block), np.uint8)
        offsets, firsts = np.empty((2, len(other), lines + 1), np.int32)
        status = split_block(block, delimiter, slots, digits, offsets, firsts, text)
        if status == _IRREGULAR:
            raise IrregularError
        kept = pyarrow.py_buffer(text[: offsets[-1, -1] if other and not status else 0].copy())
        buffers = ([None, pyarrow.py_buffer(row), kept] for row in (() if status else offsets.copy()))
        return (
            status,
            digits,
            [pyarrow.Array.from_buffers(pyarrow.string(), lines, parts) for parts in buffers],
        )

    statuses, digits, strings = zip(*thread_map(split, range(len(cuts) - 1)), strict=True)
    if _TOO_WIDE in statuses:
        return _by_kernel(data, start, end, delimiter, width, wanted, set())
    columns = dict(zip(other, map(pyarrow.chunked_array, zip(*strings, strict=True)), strict=True))
    for at, row in zip(single, np.hstack(digits), strict=True):
        cells = pyarrow.Array.from_buffers(pyarrow.binary(1), len(row), [None, pyarrow.py_buffer(row)])
        columns[at] = pyarrow.chunked_array([cells])
    return [columns[at] for at in wanted]


def _split_block(
    block: np.ndarray,
    delimiter: int,
    slots: np.ndarray,
    digits: np.ndarray,
    offsets: np.ndarray,
    firsts: np.ndarray,
    text: np.ndarray,
) -> int:
    """A column with slot -k fills row k - 1 of `digits`. One with slot k fills `text`, at row k - 1 of `offsets`."""
    at, lines, one = np.uint64(0), digits.shape[1], np.uint64(1)
    for line in range(lines):
        for column, slot in enumerate(slots):
            first = at
            while block[at] != delimiter and (
                block[at] > _QUOTE or block[at] not in (_NEWLINE, _RETURN, _QUOTE)
            ):
                at += one
            if slot > 0:
                firsts[slot - 1, line], offsets[slot - 1, line + 1] = first, at
            elif slot and at != first + one:
                return _TOO_WIDE
            elif slot:
                digits[-slot - 1, line] = block[first]
            is_last = column == len(slots) - 1
            if is_last and block[at] == _RETURN:
                at += one
            if block[at] != (_NEWLINE if is_last else delimiter):
                return _IRREGULAR
            at += one
    filled = np.uint64(0)
    for row in range(len(offsets)):
        offsets[row, 0] = filled
        for line in range(lines):
            first, size = np.uint64(firsts[row, line]), np.uint64(offsets[row, line + 1] - firsts[row, line])
            for step in range(size):
                text[filled + step] = block[first + step]
            filled += size
            offsets[row, line + 1] = filled
    return 0


def _by_arrow(data: memoryview, delimiter: str, width: int, wanted: list[int]) -> list[Any]:
    import pyarrow
    from pyarrow import csv

    names = [str(at) for at in range(width)]
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(data)),
            csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=thread_count() > 1),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pyarrow.string()),
                include_columns=[names[at] for at in wanted],
            ),
        )
    except pyarrow.ArrowException:
        raise IrregularError from None
    return list(table.columns)
