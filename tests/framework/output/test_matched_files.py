"""The matched rows come out of every format as they went in."""

import json
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import matchwork as mw
from helpers import easy_study, matched, run

FORMATS = ["csv", "parquet", "dta", "sav", "xlsx"]
HOSTILE = ["<script>", "=1+1", "50%_a&b", "@x"]


@pytest.fixture
def untidy():
    data, at = easy_study(80), np.arange(80)
    return data.assign(
        household=1_234_567_890_123_456_789 + at,
        gappy=pd.array(np.where(at % 7, at, None), dtype="Int64"),
        code=[f"{n:05d}" for n in at],
        day=pd.Timestamp("2020-01-31") + pd.to_timedelta(at, "D"),
        moment=(pd.Timestamp("2020-01-31 14:30") + pd.to_timedelta(at, "h")).where(at % 9 > 0),
        note=np.resize(HOSTILE, 80),
        grade=pd.Categorical.from_codes(at % 3, ["low", "middle", "high"], ordered=True),
        flag=at % 2 == 0,
    )


@pytest.mark.parametrize("suffix", FORMATS)
def test_keys_dates_and_text_survive(untidy, suffix, tmp_path):
    rows = mw.matched_data(matched(untidy, matcher="greedy"), path=tmp_path / f"m.{suffix}")
    back = mw.read(tmp_path / f"m.{suffix}")
    assert list(back) == list(rows)
    for name in ("household", "code", "grade"):
        assert back[name].astype(str).tolist() == rows[name].astype(str).tolist()
    for name in ("day", "moment"):
        assert back[name].astype("M8[s]").tolist() == rows[name].astype("M8[s]").tolist()
    for name in ("y", "weight", "matched_set", "gappy"):
        assert back[name].astype(float).values == pytest.approx(rows[name].astype(float).values, nan_ok=True)
    guarded = [f"'{text}" if suffix == "csv" and text[0] in "=@" else text for text in rows.note]
    assert back.note.tolist() == guarded
    if suffix == "xlsx":
        assert all(
            cell.data_type != "f"
            for row in openpyxl.load_workbook(tmp_path / "m.xlsx").active
            for cell in row
        )


@pytest.mark.parametrize("suffix", FORMATS)
def test_odd_names_and_types_are_written(suffix, tmp_path):
    at = np.arange(40)
    odd = {
        "=bad name": at,
        "bad_name": at + 1,
        "if": pd.period_range("2020-01", periods=40, freq="M"),
        "zoned": pd.date_range("2020-01-01 09:00", periods=40, tz="Europe/Paris"),
        "span": pd.to_timedelta(at, "h"),
        "mixed": np.array([1, "a"] * 20, dtype=object),
        "empty": None,
        "arrow": pd.array(at, dtype="int64[pyarrow]"),
    }
    data = easy_study(40).assign(**odd).set_index(pd.Index([f"u{n}" for n in at], name="unit"))
    mw.matched_data(matched(data, matcher="none"), path=tmp_path / f"m.{suffix}")
    back = mw.read(tmp_path / f"m.{suffix}")
    assert (back.shape, back.unit.tolist()) == ((40, data.shape[1] + 3), data.index.tolist())
    assert (back.bad_name.tolist(), back.arrow.tolist()) == ((at + 1).tolist(), at.tolist())


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_labels_and_codes_come_out_as_they_went_in(suffix, tmp_path, command):
    data = easy_study(90).assign(
        region=np.resize([10, 30, 20], 90), weight=70.0, month=pd.Timestamp("2020-03-01")
    )
    labels = {"w": {0: "No", 1: "Yes"}, "region": {10: "North", 20: "=East", 30: "South", 40: "Unused"}}
    data.to_stata(
        tmp_path / "in.dta",
        write_index=False,
        value_labels=labels,
        variable_labels={"region": "Where"},
        convert_dates={"month": "tm"},
    )
    roles = ("--treatment", "w", "--covariates", "x0,region", "--matcher", "none")
    code, _, warned = command(
        "balance", tmp_path / "in.dta", *roles, "--matched-data", tmp_path / f"m.{suffix}"
    )
    back, about = getattr(pyreadstat, f"read_{suffix}")(str(tmp_path / f"m.{suffix}"))
    assert (code, "new_weight" in warned, about.column_names_to_labels["region"]) == (0, True, "Where")
    assert (about.variable_value_labels, back.region.tolist()) == (labels, data.region.tolist())
    assert (back.weight == 70).all()
    assert suffix == "sav" or about.original_variable_types["month"] == "%tm"


def test_a_failed_write_loses_nothing_and_the_input_is_safe(untidy, tmp_path, command):
    (path := tmp_path / "m.xlsx").write_text("precious")
    with pytest.raises(mw.DataError, match="control character"):
        mw.matched_data(matched(untidy.assign(note="a\0b")), path=path)
    assert (path.read_text(), len(list(tmp_path.iterdir()))) == ("precious", 1)
    untidy.to_csv(source := tmp_path / "in.csv")
    (tmp_path / "link.csv").hardlink_to(source)
    for name, words in (("in.csv", "input file"), ("link.csv", "input file"), ("m.json", "must end in")):
        roles = ("--treatment", "w", "--covariates", "x0", "--matched-data", tmp_path / name)
        code, _, error = command("balance", source, *roles)
        assert (code, words in error) == (2, True)


@pytest.mark.parametrize("matcher", ["nearest(3)", "full", "entropy"])
def test_the_file_gives_the_uncorrected_estimate_in_r(matcher, tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    design = matched(easy_study(300), matcher=matcher)
    mw.matched_data(design, path=tmp_path / "m.csv")
    script = "cat(format(coef(lm(y ~ w, read.csv('m.csv'), weights = weight))[2], digits = 15))"
    found = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True).stdout
    assert float(found) == pytest.approx(run(design).uncorrected_estimate.item())


def test_a_stata_file_goes_to_a_paper_in_one_command(public_data, command, tmp_path):
    options = (
        "--outcome lbweight --treatment mbsmoke --covariates mage,medu,mmarried,fbaby --estimand risk_ratio"
    )
    files = ("--matched-data", tmp_path / "m.dta", "--report", tmp_path / "r.html")
    printed = command(
        "estimate",
        public_data / "cattaneo2.dta",
        *options.split(),
        "--by",
        "fbaby",
        *files,
        "--format",
        "json",
    )[1]
    assert [row["subgroup"] for row in json.loads(printed)["results"]] == ["fbaby=No", "fbaby=Yes"]
    assert "<h2>Table 1</h2>" in (tmp_path / "r.html").read_text()
    before, after = (pd.read_stata(path) for path in (public_data / "cattaneo2.dta", tmp_path / "m.dta"))
    smokers = (
        rows[rows.mbsmoke == "Smoker"].reset_index(drop=True)[list(before)] for rows in (before, after)
    )
    pd.testing.assert_frame_equal(*smokers, check_dtype=False)
