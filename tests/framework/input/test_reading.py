"""Files as people really save them."""

import codecs
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import matchwork as mw
from helpers import numbers, run
from matchwork._input.files import read, workbook_parts

CLEAN = pd.DataFrame(
    {"city": ["Köln", "São Paulo", None], "pay": [1234.5, np.nan, -0.25], "n": [1000, 20, 3]}
)
TEXT = "city,pay,n\nKöln,1234.5,1000\nSão Paulo,,20\n,-0.25,3\n"
SPELLINGS = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "UTF-16 unmarked": TEXT.encode("utf-16-le"),
    "Windows-1252": TEXT.encode("cp1252"),
    "partly Windows-1252": TEXT.encode().replace("ã".encode(), "ã".encode("cp1252")),
    "decomposed accents": TEXT.replace("ö", "o\u0308"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "no last newline": TEXT.rstrip(),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "title": "Survey of pay, 2020\n\n" + TEXT,
    "padded title": "Survey,,\nWave 2,,\n,,\n" + TEXT,
    "title with a value": "Exported,2020\n" + TEXT,
    "footnote": TEXT + "\nSource: a survey,,\n",
    "empty rows": "\n" + TEXT.replace("\n", "\n,,\n \n"),
    "trailing delimiters": TEXT.replace("\n", ",\n"),
    "padded cells": TEXT.replace(",", " ,  ").replace("20", "\u00a020 "),
    "all quoted": '"city","pay","n"\n"Köln","1234.5","1000"\n"São Paulo","","20"\n"","-0.25","3"\n',
    "thousands": 'city,pay,n\nKöln,"1,234.50","1,000"\nSão Paulo,,20\n,-0.25,3\n',
    "German thousands": "city;pay;n\nKöln;1.234,50;1.000\nSão Paulo;;20\n;-0,25;3\n",
    "French thousands": "city;pay;n\nKöln;1\u202f234,5;1 000\nSão Paulo;;20\n;\u22120,25;3\n",
    "accounting": 'city,pay,n\nKöln,"$1,234.50",1E3\nSão Paulo,-,+20\n,($0.25),3\n',
    **{
        f"missing as {word}": TEXT.replace(",,", f",{word},").replace("\n,", f"\n{word},")
        for word in ("NA", ".", "#N/A")
    },
}


@pytest.fixture
def written(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(written, content):
    pd.testing.assert_frame_equal(mw.read(written(content)), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SPELLINGS["Windows-1252"], "read as Windows-1252"),
        (SPELLINGS["title"], "skipped 1 line.*above the header"),
        (SPELLINGS["footnote"], "below the data.*Source"),
        (TEXT + "Bonn,1\n", "end early, first line 5"),
    ],
)
def test_nothing_is_assumed_or_skipped_in_silence(written, content, message):
    with pytest.warns(mw.MatchworkWarning, match=message):
        mw.read(written(content))


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [("w;y;x\n0;1;1.234\n1;2;5.678\n", 1.234, 1234), ('w,y,x\n0,1,"1,234"\n1,2,"5,678"\n', 1234, 1.234)],
)
def test_an_ambiguous_number_is_never_guessed(written, text, point, comma):
    with (
        pytest.warns(mw.MatchworkWarning, match="two readings"),
        pytest.raises(mw.DataError, match="decimal mark"),
    ):
        run(mw.read(written(text)))
    assert [mw.read(written(text), decimal=mark).x[0] for mark in ".,"] == [point, comma]


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=5))
def test_numbers_survive_to_the_last_bit(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    pd.DataFrame({"a": values, "b": 1}).to_csv(path)
    assert mw.read(path).a.tolist() == values


def test_codes_dates_and_text(written):
    path = written(
        'id,zip,day,local,kind,note\n1,007,2020-01-31,01/02/2020,None,"a, ""b""\nc"\n2,7,2020-02-01,03/02/2020,Some,x\n'
    )
    table = mw.read(path, categorical="zip")
    assert table.zip.tolist() == ["007", "7"]
    assert table.day.diff()[1] == pd.Timedelta(days=1)
    assert (table.kind[0], table.note[0]) == ("None", 'a, "b"\nc')
    with pytest.raises(mw.DataError, match="looks like dates"):
        mw.match(table, treatment="id", treated=2, covariates="local")


@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d%b%Y"])
def test_unambiguous_dates(written, form):
    days = pd.to_datetime(["2020-01-02", "2020-01-31"])
    assert (
        mw.read(written(pd.DataFrame({"day": days.strftime(form), "n": 1}).to_csv())).day.tolist()
        == days.tolist()
    )


def test_a_stray_word_names_its_row_only_if_the_column_is_used(table, written, command):
    table["z"] = table.z.astype(object)
    table.loc[16, "z"] = "refused"
    path = written(table.to_csv(index=False, sep=";").replace(".", ","))
    arguments = ("estimate", path, "--outcome", "y", "--treatment", "w", "--covariates")
    code, _, error = command(*arguments, "x,z")
    assert (code, "'refused' in row 17" in error) == (2, True)
    assert command(*arguments, "x")[0] == 0


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "old.dta", "sav", "parquet"])
def test_binary_formats_give_the_same_result(table, tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    {
        "xlsx": lambda: table.to_excel(path, index=False, startrow=2, startcol=1),
        "dta": lambda: table.to_stata(path, write_index=False, version=118),
        "old.dta": lambda: table.to_stata(path, write_index=False, version=114),
        "sav": lambda: pyreadstat.write_sav(table, str(path)),
        "parquet": lambda: table.to_parquet(path),
    }[suffix]()
    options = {"covariates": ["x", "z", "group"]}
    assert numbers(run(mw.read(path), **options)) == pytest.approx(numbers(run(table, **options)))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(mw.DataError, match="Cannot read"):
        mw.read(path)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels(table, tmp_path, write):
    coded = table.assign(group=table.group.map({"a": 1, "b": 2, "c": 3}), x=table.x.round().astype(int))
    labels = {"w": {0: "Smoker", 1: "Quit"}, "group": {1: "a", 2: "b", 3: "c"}, "x": {0: "average"}}
    write(coded, str(tmp_path / "data"), variable_value_labels=labels)
    found, options = mw.read(tmp_path / "data"), {"covariates": ["x", "group"]}
    expected = numbers(run(table.assign(x=coded.x), **options))
    assert numbers(run(found, **options)) == pytest.approx(expected)
    assert numbers(run(found, treated="quit", **options)) == pytest.approx(expected)
    assert run(found, treated="Smoker").treated.sum() == (table.w == 0).sum()
    assert mw.read(tmp_path / "data", value_labels=False).group.tolist() == coded.group.tolist()


def test_a_workbook_with_several_sheets_asks_which(tmp_path):
    book = openpyxl.Workbook()
    for name in ("2019", "2020"):
        for row in (["Title"], [], ["a", "b", "c"], [int(name), " 2.5 ", True]):
            (book[name] if name in book else book.create_sheet(name)).append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(mw.DataError, match="several sheets: '2019', '2020'"):
        mw.read(tmp_path / "book.xlsx")
    assert mw.read(tmp_path / "book.xlsx", sheet="2020").values.tolist() == [[2020, 2.5, 1]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", (), "empty"),
        ("w,y,x\n", (), "no rows"),
        ("1,2,3\n0,5,6\n", (), "Add a header"),
        ("w,y,x\n1,2,3\n0,1,5,6\n1,1,1\n0,0,0\n", (), "line 3 has 4 cells"),
        ('w,y,x\n1,2,3\n0,"1,5\n1,1,1\n', (), "line 3 opens a quote"),
        (bytes(range(256)) * 4, (), "not text"),
        (b"\xd0\xcf\x11\xe0" + bytes(50), (), "Save it as"),
        (b"\x1f\x8b" + bytes(50), (), "Unpack"),
        (TEXT, ("--sheet", "a"), "cannot apply"),
        (TEXT, ("--encoding", "klingon"), "no text encoding"),
        (TEXT, ("--encoding", "ascii"), "not valid ascii"),
        (TEXT, ("--delimiter", "ab"), "one character"),
        (TEXT, ("--decimal", ";"), "decimal must be"),
        (TEXT, ("--id", "cty"), "Did you mean 'city'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_exits_2_with_its_cause(written, command, content, options, message):
    code, printed, error = command(
        "balance", written(content), "--treatment", "w", "--covariates", "x", *options
    )
    assert (code, printed) == (2, "")
    assert message in error.splitlines()[-1]


def test_size_limits(written, tmp_path, monkeypatch):
    with pytest.raises(mw.TooLargeError, match="20,000 columns"):
        mw.read(written("a," * 30_000 + "\n" + "1," * 30_000))
    monkeypatch.setattr(workbook_parts, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    with pytest.raises(mw.TooLargeError, match="unpacks to"):
        mw.read(tmp_path / "big.xlsx")
    monkeypatch.setattr(read, "MAX_BYTES", 10)
    with pytest.raises(mw.TooLargeError, match="the limit is"):
        mw.read(written(TEXT))


def test_exported_labels_stay_text(table, written, command, tmp_path):
    path = written(
        table.assign(name=[f"{'=+-@'[row % 4]}1+{row}" for row in table.index]).to_csv(index=False)
    )
    columns = ("--outcome", "y", "--treatment", "w", "--covariates", "x", "--id", "name")
    assert command("estimate", path, *columns, "--pairs", tmp_path / "pairs.csv")[0] == 0
    assert set(pd.read_csv(tmp_path / "pairs.csv")[["unit", "match"]].stack().str[:2]) == {
        "'=",
        "'+",
        "'-",
        "'@",
    }


def test_the_balance_command(table, written, command, tmp_path):
    arguments = ("balance", written(table.to_csv(index=False)), "--treatment", "w", "--covariates", "x,group")
    code, printed, _ = command(*arguments, "--format", "json", "--plot", tmp_path / "love.png")
    assert json.loads(printed)["mean"]["x"]["before"]["treated"] == pytest.approx(
        table.x[table.w == 1].mean()
    )
    assert (code, (tmp_path / "love.png").read_bytes()[1:4]) == (0, b"PNG")
    assert r"\begin{tabular}" in command(*arguments, "--format", "latex")[1]
