"""Recognising a file's format from its content."""

import re
import zipfile
from pathlib import Path

from matchwork._errors import DataError

COMPRESSED = ("gzip", "bzip2", "xz", "zstd", "zip")
_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1\0\0": "feather",
    b"FEA1": "feather",
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xpt",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"\xd0\xcf\x11\xe0": "xls",
    b"X\n\0\0\0": "rds",
    **{b"RD%s%d\n" % (form, version): "rdata" for form in (b"X", b"A") for version in (2, 3)},
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY&SY" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_OTHERS = {
    b"%PDF-": "a PDF document",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"SQLite format 3": "an SQLite database",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"**COMPRESSED**": "a SAS CPORT file",
}
_IN_ZIP = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}


def format_of(file: Path) -> str:
    with file.open("rb") as stream:
        start = stream.read(512)
    other = next((name for signature, name in _OTHERS.items() if start.startswith(signature)), None)
    if other or start[257:263] in (b"ustar\0", b"ustar "):
        raise DataError(f"it is {other or 'a tar archive'}. Take the table out of it, and save that as CSV.")
    if start.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file) as archive:
            return next((kind for member, kind in _IN_ZIP.items() if member in archive.namelist()), "zip")
    if (
        start.replace(b"\r", b"").replace(b"\n", b"")[456:464] == b"SPSSPORT"
        or b" SPSS PORT FILE" in start[40:80]
    ):
        return "por"
    # R's text form starts with the version of the format and two of R itself.
    if re.match(rb"A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n", start):
        return "rds"
    # Stata's formats before version 13 have no signature but a version byte and a byte order.
    if len(start) > 3 and 102 <= start[0] <= 115 and start[1] in (0, 1, 2) and start[2] == 1 and not start[3]:
        return "dta"
    return next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), "text")
