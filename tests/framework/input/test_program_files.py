"""Dates, spans and other awkward contents of the files that statistical programs and spreadsheets write."""

import gzip
import shutil
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import matchwork as mw
from helpers import REFERENCE, easy_study, matched, run

FROM_R = REFERENCE / "formats"
DAY, MOMENT, STAY = pd.Timestamp("1978-10-01"), pd.Timestamp("1978-10-01 04:31:17"), pd.Timedelta(hours=27)
# 1 October 1978 is day 6,848 since 1960, and PSPP's manual gives its SPSS number.
DAYS, IN_SPSS, CLOCK = 6848, 12_495_427_200, 4 * 3600 + 31 * 60 + 17
SAS_DAYS = """DATE9. DAY2. DDMMYYP10. DOWNAME9. E8601DA10. EURDFDD8. JULIAN7. MINGUO9. MMDDYYN8. MMYYS7. MONNAME3.
MONYY7. NENGO10. NLDATEW20. QTRR3. WEEKDATX29. WEEKV11. WORDDATE18. YEAR4. YYMMDD10. YYMON7. YYQ6."""
SAS_MOMENTS = "B8601DN8. DATEAMPM19. DATETIME20. DTDATE9. DTMONYY7. E8601DZ26. MDYAMPM19. NLDATM30."
FORMATS = [
    *(
        ("sav", form, IN_SPSS, DAY)
        for form in ["DATE11", "ADATE10", "EDATE10", "JDATE7", "SDATE10", "QYR8", "MOYR8", "WKYR10"]
    ),
    *(("sav", form, IN_SPSS + CLOCK, MOMENT) for form in ("DATETIME20", "YMDHMS19")),
    *(("sav", form, 27 * 3600, STAY) for form in ("TIME8", "DTIME11", "MTIME8")),
    *(("sav", form, 3, 3) for form in ("WKDAY9", "MONTH3", "DOLLAR8.2")),
    *(("xpt", form, DAYS, DAY) for form in SAS_DAYS.split()),
    *(("xpt", form, DAYS * 86_400 + CLOCK, MOMENT) for form in SAS_MOMENTS.split()),
    *(("xpt", form, 27 * 3600, STAY) for form in ("TIME8.", "HHMM5.", "HOUR4.1", "MMSS7.", "E8601TM8.")),
    *(("xpt", form, 3, 3) for form in ("BEST12.", "COMMA9.2", "Z5.")),
    *(("dta", form, DAYS, DAY) for form in ("%td", "%tdnn/dd/CCYY", "%-tdMon_YY", "%d", "%dCY-N-D")),
    *(
        ("dta", form, (DAYS * 86_400 + CLOCK) * 1000, MOMENT)
        for form in ("%tc", "%tcCCYY-NN-DD_HH:MM:SS", "%tcHH:MM")
    ),
    # Seven leap seconds had passed by then.
    ("dta", "%tC", (DAYS * 86_400 + CLOCK + 7) * 1000, MOMENT),
    ("dta", "%tcHH:MM:SS", 27 * 3_600_000, STAY),
    ("dta", "%tmCCYY!mNN", 18 * 12 + 9, DAY),
    ("dta", "%tq", 18 * 4 + 3, DAY),
    ("dta", "%tw", 18 * 52 + 39, DAY),
    *(("dta", form, 1978, 1978) for form in ("%ty", "%9.0gc", "%tg")),
]


def written(path, values, form):
    write = {".sav": pyreadstat.write_sav, ".xpt": pyreadstat.write_xport, ".dta": pyreadstat.write_dta}
    table = pd.DataFrame({"t": np.array(values, dtype=float), "n": 1.0})
    write[path.suffix](table, str(path), variable_format={"t": form})
    return path


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "form", "number", "expected"), FORMATS)
def test_each_family_of_formats(suffix, form, number, expected, tmp_path):
    first, second = mw.read(written(tmp_path / f"a.{suffix}", [number, np.nan], form)).t
    assert (first, pd.isna(second)) == (expected, True)


def test_a_stay_of_over_a_day_gives_the_right_effect(tmp_path):
    table = easy_study(300).assign(y=lambda d: 0.6 + 0.41 * d.w)
    stays = table.assign(y=table.y * 86_400)
    pyreadstat.write_sav(stays, str(tmp_path / "a.sav"), variable_format={"y": "TIME8"})
    assert run(mw.read(tmp_path / "a.sav")).estimate.item() == pytest.approx(0.41)


def test_one_cell_out_of_range_and_an_unknown_format_are_warnings(tmp_path):
    with pytest.warns(mw.MatchworkWarning, match="outside the years 1 to 9999, first 1e.12 in row 2"):
        assert mw.read(written(tmp_path / "a.dta", [DAYS, 1e12], "%td")).t.tolist() == [DAY, pd.NaT]
    for suffix, form in (("dta", "%tbnyse"), ("xpt", "MYDATE9.")):
        with pytest.warns(mw.MatchworkWarning, match="are not understood"):
            assert mw.read(written(tmp_path / f"b.{suffix}", [5], form)).t.tolist() == [5]


@pytest.mark.parametrize(("suffix", "form", "number"), [("sav", "MOYR8", IN_SPSS), ("xpt", "TIME8.", 97_200)])
def test_a_time_is_exported_under_its_own_format(suffix, form, number, tmp_path):
    read = mw.read(written(tmp_path / f"a.{suffix}", [number] * 40, form))
    table = read.assign(**easy_study(40))
    mw.matched_data(matched(table), path=tmp_path / f"m.{suffix}")
    reader = pyreadstat.read_sav if suffix == "sav" else pyreadstat.read_xport
    back, about = reader(str(tmp_path / f"m.{suffix}"), disable_datetime_conversion=True)
    assert (set(back.t), about.original_variable_types["t"]) == ({number}, form)


def test_two_digit_years_are_reported_and_can_be_placed(tmp_path, command):
    (path := tmp_path / "a.csv").write_text("born,seen,n\n15/03/55,15-Mar-55,1\n02/01/99,2-Jan-05,2\n")
    with pytest.warns(
        mw.MatchworkWarning, match=r"'born' has two-digit years, which were read as 1999 to 2055"
    ):
        mw.read(path, dayfirst=True)
    placed = mw.read(path, dayfirst=True, century=1930)
    assert placed.born.tolist() == [pd.Timestamp("1955-03-15"), pd.Timestamp("1999-01-02")]
    assert placed.seen.dt.year.tolist() == [1955, 2005]


def test_an_r_frame_with_awkward_columns():
    with pytest.warns(mw.MatchworkWarning, match="read as Windows-1252"):
        table = mw.read(FROM_R / "odd.rds")
    assert table["a"].to_numpy().tolist() == [[1, 4], [2, 5], [3, 6]]
    assert str(table.midnight[0]) == "2020-01-31 00:00:00+01:00"
    assert list(map(str, table.parts)) == ["2020-01-31 14:30:00+01:00", "2020-07-01 00:00:00+02:00", "NaT"]
    assert (table.town[0], table.place[0], table.answer.tolist()) == (
        "Zürich",
        "Zürich",
        ["yes", "<NA>", "no"],
    )
    assert (table["follow.time"].tolist(), table["follow.status"].tolist()) == ([5, 8, 2], [1, 0, 1])
    assert table.clock[0] == STAY


def test_midnight_in_berlin_is_exported_on_its_own_day(tmp_path):
    midnight = mw.read(FROM_R / "odd.rds", columns="midnight").midnight[0]
    with pytest.warns(mw.MatchworkWarning, match="only their local clock times"):
        mw.matched_data(matched(easy_study(40).assign(t=midnight)), path=tmp_path / "m.dta")
    assert set(pd.read_stata(tmp_path / "m.dta").t) == {pd.Timestamp("2020-01-31")}


@pytest.mark.parametrize("name", ["workspace.RData", "ascii.rds"])
def test_an_r_frame_among_other_objects_or_as_text(name):
    assert mw.read(FROM_R / name).fillna(-1).to_dict("list") == {"w": [1, 0, 1], "y": [2.5, 1, -1]}


def test_an_r_object_that_is_no_frame_is_named():
    with pytest.raises(mw.DataError, match="object of class 'lm', not a data frame"):
        mw.read(FROM_R / "model.rds")


@pytest.mark.parametrize("packed", ["study.sas7bdat.gz", "study.zip"])
def test_the_catalogue_of_a_compressed_sas_file_is_found(packed, tmp_path, monkeypatch):
    """No free program writes a catalogue, so its reader is replaced, and so is the file's link to it."""
    original = pyreadstat.read_sas7bdat

    def with_a_format(*arguments, **options):
        values, about = original(*arguments, **options)
        about.variable_to_label = {"y": "SIZE"}
        return values, about

    labels = SimpleNamespace(value_labels={"SIZE": {1.5: "small", -2: "none", 4: "large"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", with_a_format)
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, labels))
    if packed.endswith("zip"):
        with zipfile.ZipFile(tmp_path / packed, "w") as archive:
            archive.write(FROM_R / "table.sas7bdat", "study.sas7bdat")
            archive.writestr("study.sas7bcat", "labels")
    else:
        with (FROM_R / "table.sas7bdat").open("rb") as plain, gzip.open(tmp_path / packed, "wb") as small:
            shutil.copyfileobj(plain, small)
        (tmp_path / "study.sas7bcat").write_text("labels")
    assert mw.read(tmp_path / packed).y.dropna().tolist() == ["small", "none", "large"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("columns", [None, ["y", "w"]])
def test_a_sheet_of_notes_is_passed_over(columns, tmp_path):
    notes, data = [["About these data"], ["y", "The outcome"]], [["w", "y"], [1, 2], [0, 3]]
    path = workbook(tmp_path / "a.xlsx", **{"Read me": notes, "Data": data})
    with pytest.warns(mw.MatchworkWarning, match="only 'Data' has"):
        assert mw.read(path, columns=columns).to_dict("list") == {"w": [1, 0], "y": [2, 3]}
    with pytest.raises(mw.DataError, match="several sheets"):
        mw.read(workbook(path, first=data, second=data), columns=columns)


def test_formulas_that_were_never_calculated_are_the_cause(tmp_path, command):
    rows = [["w", "x", "y"], *([at % 2, at, f"=B{at + 2}*2"] for at in range(20))]
    roles = ["--outcome", "y", "--treatment", "w", "--covariates", "x"]
    code, _, error = command("estimate", workbook(tmp_path / "a.xlsx", data=rows), *roles)
    assert (code, "never calculated" in error.partition("Error:")[2]) == (2, True)
