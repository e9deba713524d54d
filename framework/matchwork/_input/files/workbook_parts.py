"""What a workbook's zipped parts say about it, before a library expands them."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path

from matchwork._core.memory import require_memory
from matchwork._errors import TooLargeError
from matchwork._input.files.request import WAY_OUT

MAX_UNPACKED_BYTES = 10**9
# The libraries hold every cell of the rectangle around a sheet's content, and each takes about 40 bytes.
MAX_CELLS = 50_000_000
_BYTES_PER_CELL = 40

_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^>]*)?/?>")
_ODS_REPEATS = re.compile(rb'number-(?:rows|columns)-repeated="(\d+)"')
# The record BrtWsDim, with the first and last row and then column.
_XLSB_EXTENT = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)
# The value that follows a formula. Text, which is rightly empty at times, is left out.
_XLSX_RESULT = re.compile(rb'<c (?![^>]*t="str")[^>]*>\s*<f[^>]*?(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*))?')


def check_extent(file: Path, kind: str) -> None:
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise TooLargeError(
                f"{file} unpacks to {unpacked / 1e9:.1f} GB and the limit is 1 GB. Save it as CSV."
            )
        require_memory(3 * unpacked, f"Reading {file}", WAY_OUT)
        extents = _of_ods(archive) if kind == "ods" else _of_xlsb(archive) if kind == "xlsb" else ()
        for rows, columns in extents:
            check_cells(rows, columns, file)


def check_cells(rows: int, columns: int, file: Path) -> None:
    extent = f"{file.name} has a sheet whose cells span {rows:,} rows and {columns:,} columns"
    way_out = "Delete any stray cell far from the table, or save the table as CSV."
    if rows * columns > MAX_CELLS:
        raise TooLargeError(f"{extent}, and the limit is {MAX_CELLS:,} cells. {way_out}")
    require_memory(_BYTES_PER_CELL * rows * columns, f"{extent}. Reading it", way_out)


def _of_ods(archive: zipfile.ZipFile) -> Iterator[tuple[int, int]]:
    """The last row and column with content, in each sheet. One tag can stand for any number of like rows or cells."""
    row = column = last_row = last_column = 0
    for tag in _ODS_TAG.finditer(archive.read("content.xml")):
        about = tag[2] or b""
        count = int(repeats[1]) if (repeats := _ODS_REPEATS.search(about)) else 1
        if tag[1] == b"table":
            yield last_row, last_column
            row = last_row = last_column = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in about:
                last_row, last_column = row, max(last_column, column)
    yield last_row, last_column


def _of_xlsb(archive: zipfile.ZipFile) -> Iterator[tuple[int, int]]:
    for name in _sheets_in(archive, ".bin"):
        with archive.open(name) as sheet:
            if found := _XLSB_EXTENT.search(sheet.read(1024)):
                _, last_row, _, last_column = struct.unpack("<4I", found[1])
                yield last_row + 1, last_column + 1


def _sheets_in(archive: zipfile.ZipFile, suffix: str) -> list[str]:
    return [
        name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(suffix)
    ]


def has_uncalculated_formulas(file: Path) -> bool:
    """Whether no formula of an .xlsx has a value; or each has 0, and the file asks for a full calculation."""
    with zipfile.ZipFile(file) as archive:
        sheets = (archive.read(name) for name in _sheets_in(archive, ".xml"))
        results = {result for sheet in sheets if b"</f>" in sheet for result in _XLSX_RESULT.findall(sheet)}
        is_put_off = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    return bool(results) and results <= ({b"", b"0"} if is_put_off else {b""})
