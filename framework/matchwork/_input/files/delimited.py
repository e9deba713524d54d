"""From the bytes of a delimited text file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from matchwork._errors import DataError, SpecError
from matchwork._input.files.grid import Rows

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


def read_rows(file: Path, encoding: str | None, delimiter: str | None, notes: list[str]) -> tuple[Rows, str]:
    """The rows that are not empty, each with its line number, and the delimiter."""
    text = _decode(file.read_bytes(), encoding, notes).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError("it is not text, nor an .xlsx, .dta, .sav or .parquet file.")
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text):
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    if delimiter is not None:
        delimiter = {"tab": "\t", r"\t": "\t"}.get(delimiter, delimiter)
        if len(delimiter) != 1 or delimiter in '"\r\n':
            raise SpecError(f"delimiter must be one character or 'tab', not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(text[:1_000_000])
    return list(_rows(text, delimiter)), delimiter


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
    notes.append(
        "it is not UTF-8, so it was read as Windows-1252. If its letters look wrong, give the encoding."
    )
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
