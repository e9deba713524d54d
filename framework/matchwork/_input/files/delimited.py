"""From the bytes of a delimited text file to a table."""

import codecs
import csv
import io
import itertools
import mmap
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._core.threads import thread_map
from matchwork._errors import DataError, SpecError
from matchwork._input.files.grid import Grid, IrregularError, to_table
from matchwork._input.files.quick_rows import split_ends
from matchwork._input.files.request import NOT_UTF8, WAY_OUT, Request
from matchwork._input.files.splitters import Bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# In order of preference when two split the rows equally well: commas may be decimal marks.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200
_PIECE = 2**20
_WORTH_MAPPING = 2**24


def read_delimited(file: Path, request: Request) -> pd.DataFrame:
    data, has_quotes = _as_utf8(file, request)
    delimiter = request.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[,;]*(?=[\r\n])', data):
        data, delimiter = data[declared.end() :], delimiter or declared[1].decode()
    if delimiter is not None:
        delimiter = {"tab": "\t", r"\t": "\t"}.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n\0':
            raise SpecError(f"delimiter must be one character or 'tab', not {delimiter!r}.")
    sample = data[:1_000_000].decode(errors="ignore")
    delimiter = delimiter or _find_delimiter(sample)
    grid = Grid(
        (),
        point_is_usual=delimiter != ";",
        is_text=True,
        # Between commas, an unquoted extra cell is more likely a decimal comma.
        may_name_rows=delimiter != "," or '\n"' in sample[:20_000],
        may_hold_commas=delimiter != "," or has_quotes,
    )
    with suppress(IrregularError):
        rows, middle = split_ends(data, delimiter, has_quotes, _rows)
        return to_table(attrs.evolve(grid, rows=rows, middle=middle), request)
    require_memory(20 * len(data), f"Reading {file}, whose rows are irregular,", WAY_OUT)
    return to_table(attrs.evolve(grid, rows=list(_rows(str(data, "utf-8"), delimiter))), request)


def _as_utf8(file: Path, request: Request) -> tuple[Bytes, bool]:
    """The content, and whether it has a quote. A large file of plain ASCII is mapped into memory, not copied."""
    if request.encoding is None and file.stat().st_size > _WORTH_MAPPING:
        with file.open("rb") as stream:
            mapped = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)

        def survey(at: int) -> tuple[bool, bool]:
            # As signed bytes, those beyond ASCII are negative.
            piece = np.frombuffer(mapped, np.int8)[at : at + _PIECE]
            return bool(piece.min() > 0), bool((piece == ord('"')).any())

        are_plain, have_quotes = zip(*thread_map(survey, range(0, len(mapped), _PIECE)), strict=True)
        if all(are_plain) and mapped[-1:] != b"\x1a":
            return mapped, any(have_quotes)
    text = _decode(file.read_bytes(), request.encoding, request.notes).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"it is not text, nor a file of any format that matchwork reads: line {line:,} has a NUL byte."
        )
    return text.encode(errors="backslashreplace"), '"' in text


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
        if max(even, odd) > len(data[:2000]) / 4 and min(even, odd) < max(even, odd) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise SpecError(f"There is no text encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise DataError(
                f"byte {error.start:,} is not valid {encoding}. Give the right encoding."
            ) from None
    notes.append(NOT_UTF8)
    # Byte by byte, since a file edited in two programs can be partly UTF-8.
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)}
    return data.decode("utf-8", "surrogateescape").translate(strays)


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # The sentinel survives as a row of its own only if every quote was closed.
    lines = itertools.chain(io.StringIO(text, newline=""), ["\0"])
    reader = csv.reader(
        map(str.strip, lines) if delimiter == " " else lines, delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    try:
        for row in reader:
            if row == ["\0"]:
                return
            if row and row[-1].endswith("\0"):
                break
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        pass
    raise DataError(
        f"line {line:,} opens a quote that is never closed, or has a cell of over 131,072 characters."
    )


def _find_delimiter(sample: str) -> str:
    """The delimiter that gives the most rows the same number of cells."""

    def agreement(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        # The sample may end inside a quote.
        with suppress(DataError):
            widths.update(len(row) for _, row in itertools.islice(_rows(sample, delimiter), _SAMPLE_ROWS))
        return max((count for width, count in widths.items() if width > 1), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) or agreement(" ") < 2 else " "
