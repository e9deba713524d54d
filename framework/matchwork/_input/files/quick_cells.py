"""Typing a whole column of plain numbers or plain words at once, just as cells.py would."""

import re
from typing import Any

import numpy as np

from matchwork._input.files.numbers import distinct, whole_or_not, with_gaps
from matchwork._input.files.request import Request
from matchwork._input.files.typed import Typed
from matchwork._input.frames import EXACT_IN_A_FLOAT

_NOT_WORDS = ["na", "n.a.", "nan", "null", "none", "missing", "inf", "infinity"]
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}([eE].*)?")
_LONGEST_NUMBER = 40
_DIGITS_IN_A_FLOAT = 15
# Under this share of the cells, picking out their numbers is quicker than sorting them all.
_FEW = 0.2


def quickly_typed(column: Any, request: Request) -> Typed | None:
    """`column` holds Arrow strings."""
    import pyarrow
    from pyarrow import compute

    cells = column.combine_chunks()
    if cells.type == pyarrow.binary(1):
        digits = np.frombuffer(cells.buffers()[1], np.uint8, len(cells), cells.offset)
        if request.missing_words is None and _are_digits(digits).all():
            return Typed((digits - ord("0")).astype(np.int64))
        cells = cells.cast(pyarrow.string())
    starts, data = _bytes(cells)
    if not len(data) or data.min() < ord(" ") or data.max() > ord("~"):
        return None
    if data.min() == ord(" "):
        cells = compute.ascii_trim_whitespace(cells)
        starts, data = _bytes(cells)
    gaps = np.diff(starts) <= max(map(len, request.missing))
    short = cells.filter(pyarrow.array(gaps))
    gaps[gaps] = np.asarray(compute.is_in(short, pyarrow.array(sorted(request.missing))))
    is_missing, present, blanks = pyarrow.array(gaps), cells, []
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
    if data[0] > ord("9"):
        return None
    letters = np.flatnonzero(data[: -1 if data.max() > ord("9") else 0] > ord("9"))
    after, below = data[letters + 1], data[data < ord("-")] if data.min() < ord("-") else data[:0]
    # An exponent must have a sign, and a plus may stand nowhere else.
    if not (((data[letters] | 32) == ord("e")) & ((after == ord("+")) | (after == ord("-")))).all():
        return None
    commas = np.count_nonzero(below == ord(","))
    if data[-1] > ord("9") or len(below) != commas + np.count_nonzero(after == ord("+")):
        return None
    marks = [mark for mark, count in ((".", (data == ord(".")).any()), (",", commas)) if count]
    are_fractions = bool(marks or len(letters))
    if len(marks) > 1 or np.diff(starts).max() > _LONGEST_NUMBER:
        return None
    mark = marks[0] if marks else None
    if mark and (decimal not in (None, mark) or not _proves(cells, mark)):
        return None
    if are_fractions:
        written = compute.replace_substring(cells, ",", ".") if mark == "," else cells
        numbers = written.cast(pyarrow.float64()).to_numpy(writable=True, zero_copy_only=False)
        if not np.isfinite(numbers).all():
            return None
    else:
        numbers = cells.cast(pyarrow.int64()).to_numpy(writable=True, zero_copy_only=False)
    first = starts[:-1] + np.signbit(numbers)
    if not are_fractions and (data[starts[:-1][numbers == 0]] == ord("-")).any():
        return None
    leading = data.take(first)
    zeros = first[(leading == ord("0")) & (first + 1 < starts[1:])]
    if _are_digits(data.take(zeros + 1)).any():
        return None, mark
    if are_fractions and _has_two_spellings(cells, numbers, leading, letters):
        return (None, mark) if mark else None
    return numbers, mark


def _has_two_spellings(cells: Any, numbers: np.ndarray, leading: np.ndarray, letters: np.ndarray) -> bool:
    """Whether some number is written in two ways. `leading` has each one's first byte after any sign, and `letters` the
    places of any e.

    Comparing text is slow. But one of two such cells has a needless zero, a bare mark, an exponent or more digits
    than a float holds, so only the numbers of those cells need it.
    """
    starts, data = _bytes(cells)
    if len(data) > _DIGITS_IN_A_FLOAT * len(cells):
        # Most cells are that long, so there is nothing to gain by picking them out.
        return _counts_differ(cells, numbers)
    ends, lengths = starts[1:], np.diff(starts)
    is_odd = (lengths > _DIGITS_IN_A_FLOAT) | (leading < ord("0"))
    is_odd[np.searchsorted(ends, letters, "right")] = True
    decimals = len(cells[0].as_py().replace(",", ".").partition(".")[2])

    def have_those_decimals(rows: slice) -> bool:
        marks = data.take(ends[rows] - decimals - 1, mode="clip")
        return bool((((marks == ord(".")) | (marks == ord(","))) & (lengths[rows] > decimals)).all())

    # With one number of decimals throughout, no zero at the end is needless.
    if not (decimals and have_those_decimals(slice(100)) and have_those_decimals(slice(None))):
        is_odd |= data.take(ends - 1) <= ord("0")
    if not is_odd.any():
        return False
    if is_odd.mean() < _FEW:
        rows = np.flatnonzero(np.isin(numbers, np.unique(numbers[is_odd])))
        cells, numbers = cells.take(rows), numbers[rows]
    return _counts_differ(cells, numbers)


def _counts_differ(cells: Any, numbers: np.ndarray) -> bool:
    from pyarrow import compute

    return bool((count := distinct(numbers)) < len(cells) and count < compute.count_distinct(cells).as_py())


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
