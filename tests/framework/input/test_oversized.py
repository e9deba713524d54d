"""Small inputs that would expand past the memory are read or refused, under a cap of 2 GB."""

import gzip
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import matchwork as mw
from helpers import easy_study, run

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 2**30, 2 * 2**30))
import matchwork as mw
for path in sys.argv[1:]:
    try:
        print(mw.read(path).shape)
    except mw.TooLargeError as error:
        print(error)
"""
ODS = """<office:document-content xmlns:office="urn:oasis:names:tc:opendocument:xmlns:office:1.0"
xmlns:table="urn:oasis:names:tc:opendocument:xmlns:table:1.0">
<office:body><office:spreadsheet><table:table table:name="a">
<table:table-row><table:table-cell office:value-type="float" office:value="1"/></table:table-row>
<table:table-row table:number-rows-repeated="89998">
<table:table-cell table:number-columns-repeated="1000"/></table:table-row>
<table:table-row><table:table-cell table:number-columns-repeated="999"/>
<table:table-cell office:value-type="string" office:string-value="note"/></table:table-row>
</table:table></office:spreadsheet></office:body></office:document-content>"""


def with_a_far_cell(path, rows, value):
    book = openpyxl.Workbook()
    book.active.append(["w", "y"])
    for at in range(rows):
        book.active.append([at % 2, at])
    book.active["XFD5"].number_format, book.active["XFD5"] = "0.00", value
    book.save(path)
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to a limit on addresses")
def test_files_that_expand(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", ODS)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22, 1) * 100)
    files = [
        with_a_far_cell(tmp_path / "empty.xlsx", 8000, None),
        with_a_far_cell(tmp_path / "note.xlsx", 8000, "note"),
        tmp_path / "a.ods",
        tmp_path / "a.csv.gz",
    ]
    ended = subprocess.run([sys.executable, "-c", CAPPED, *files], capture_output=True, text=True, check=True)
    empty, note, ods, packed = ended.stdout.splitlines()
    assert empty == "(8000, 2)"
    assert "span 8,001 rows and 16,384 columns" in note
    assert "span 90,000 rows and 1,000 columns" in ods
    assert "once it is expanded" in packed


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(g)", "about 20,001 columns"),
        ("C(g + 1)", "about 20,000 columns"),
        ("C(a):C(b)", "about 22,501 columns"),
        ("poly(x0, 50000)", "about 50,001 columns"),
        ("*".join(f"v{at}" for at in range(20)), "limit of 10,000 terms"),
        (f"({'+'.join(f'v{at}' for at in range(20))})**20", "limit of 10,000 terms"),
    ],
)
def test_formulas_that_expand(formula, message):
    at = np.arange(20_000)
    table = easy_study(20_000).assign(
        g=at, a=at % 150, b=at // 7 % 150, **{f"v{n}": at % 3 for n in range(20)}
    )
    with pytest.raises(mw.TooLargeError, match=message):
        run(table, matcher=f"ipw(propensity(formula='{formula}'))")
