"""Typing a whole column of plain numbers or plain words at once, just as cells.py would."""

import re
from typing import Any

import numpy as np

from matchwork._input.files.numbers import distinct, whole_or_not, with_gaps
from matchwork._input.files.request import Request
from matchwork._input.files.typed import Typed
from matchwork._input.frames import EXACT_IN_A_FLOAT

_DIGITS = b"0123456789"
_PRINTABLE = bytes(range(32, 127))
_NOT_WORDS = ["na", "n.a.", "nan", "null", "none", "missing", "inf", "infinity"]
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}([eE].*)?")
_LONGEST_NUMBER = 40


def quickly_typed(column: Any, request: Request) -> Typed | None:
    """`column` holds Arrow strings."""
    import pyarrow
    from pyarrow import compute

    cells = column.combine_chunks()
    starts, data = _bytes(cells)
    is_one_byte = len(data) == len(cells) > 0 and (np.diff(starts) == 1).all()
    if is_one_byte and request.missing_words is None and _are_digits(data).all():
        return Typed((data - ord("0")).astype(np.int64))
    signs = data.tobytes().translate(None, _DIGITS)
    if signs.translate(None, _PRINTABLE):
        return None
    if b" " in signs:
        cells = compute.ascii_trim_whitespace(cells)
    is_missing = compute.is_in(cells, pyarrow.array(sorted(request.missing)))
    gaps, present, blanks = is_missing.to_numpy(zero_copy_only=False), cells, []
    if gaps.all():
        return None
    if gaps.any():
        blanks = sorted(set(cells.filter(is_missing).unique().to_pylist()) - {""})
        present = cells.filter(compute.invert(is_missing))
    try:
        found = _numbers(present, request.decimal) or _words(present)
    except pyarrow.ArrowInvalid:
        return None
    if found is None:
        return None
    numbers, mark = found
    if numbers is None:
        text = compute.if_else(is_missing, None, cells).to_pandas()
        return Typed(text, mark, missing_words=blanks, has_commas=mark == ",")
    is_long = numbers.dtype.kind == "i" and max(numbers.max(), -int(numbers.min())) >= EXACT_IN_A_FLOAT
    if gaps.any():
        numbers, known = np.full(len(gaps), 0 if is_long else np.nan), numbers
        numbers[~gaps] = known
    values = (
        with_gaps(numbers, gaps)
        if is_long
        else numbers
        if numbers.dtype.kind == "i"
        else whole_or_not(numbers)
    )
    return Typed(values, mark, missing_words=blanks)


def _bytes(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """Where each cell starts, with the end of the last; and their bytes."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
    return starts - starts[0], np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]


def _are_digits(data: np.ndarray) -> np.ndarray:
    return (data >= ord("0")) & (data <= ord("9"))


def _numbers(cells: Any, decimal: str | None) -> tuple[np.ndarray | None, str | None] | None:
    """The numbers, or None for codes that must stay text; and the decimal mark that they prove."""
    import pyarrow
    from pyarrow import compute

    starts, data = _bytes(cells)
    text = data.tobytes()
    signs = text.translate(None, _DIGITS + b"-")
    marks = [mark for mark in ".," if mark.encode() in signs]
    if others := signs.translate(None, b".,"):
        signed = [text.count(pair) for pair in (b"e+", b"E+", b"e-", b"E-")]
        if others.translate(None, b"eE+") or len(others) != sum(signed) + sum(signed[:2]):
            return None
    if len(marks) > 1 or np.diff(starts).max() > _LONGEST_NUMBER:
        return None
    mark = marks[0] if marks else None
    if mark and (decimal not in (None, mark) or not _proves(cells, mark)):
        return None
    if signs:
        written = compute.replace_substring(cells, ",", ".") if mark == "," else cells
        numbers = written.cast(pyarrow.float64()).to_numpy(writable=True, zero_copy_only=False)
        if not np.isfinite(numbers).all():
            return None
    else:
        numbers = cells.cast(pyarrow.int64()).to_numpy(writable=True, zero_copy_only=False)
    first = starts[:-1] + (data[starts[:-1]] == ord("-"))
    zeros = first[(data[first] == ord("0")) & (first + 1 < starts[1:])]
    if not signs and (data[starts[:-1][numbers == 0]] == ord("-")).any():
        return None
    if _are_digits(data[zeros + 1]).any():
        return None, mark
    if signs and (count := distinct(numbers)) < len(cells) and count < compute.count_distinct(cells).as_py():
        return (None, mark) if mark else None
    return numbers, mark


def _proves(cells: Any, mark: str) -> bool:
    some = cells[:: len(cells) // 500 + 1].to_pylist()
    return any(mark in cell and not _MAY_BE_THOUSANDS.fullmatch(cell) for cell in some)


def _words(cells: Any) -> tuple[None, None] | None:
    """Text, if every cell starts with a letter and they are not dates, or words that may stand for numbers."""
    import pyarrow
    from pyarrow import compute

    starts, data = _bytes(cells)
    lower = data[starts[:-1]] | 32
    if not ((lower >= ord("a")) & (lower <= ord("z"))).all() or re.search(r" \d{4}", cells[0].as_py()):
        return None
    is_doubtful = compute.is_in(compute.ascii_lower(cells), pyarrow.array(_NOT_WORDS))
    return None if compute.all(is_doubtful).as_py() else (None, None)
