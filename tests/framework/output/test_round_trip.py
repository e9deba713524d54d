"""A random typed table comes back from every format, or a warning says what the format could not hold."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import matchwork as mw
from helpers import easy_study, matched
from matchwork._output.rows import write_rows

FORMATS = ["csv", "parquet", "dta", "sav", "xpt", "rds", "xlsx"]
ROWS = 6
WORDS = ["north", "Zürich", "Łódź", "a, b", 'say "so"', "NA", "=1+1", "x" * 130]
MOMENTS = st.integers(-(2 * 10**9), 4 * 10**9).map(lambda seconds: np.datetime64(seconds, "s"))


def column(values, convert):
    """The first row is never a gap, so that a format with no types has something to go by."""
    rest = st.lists(st.none() | values, min_size=ROWS - 1, max_size=ROWS - 1)
    return st.tuples(values, rest).map(lambda drawn: convert(pd.Series([drawn[0], *drawn[1]], dtype=object)))


COLUMNS = st.one_of(
    column(st.floats(-1e12, 1e12).map(lambda x: round(x, 3)) | st.just(np.inf), lambda x: x.astype(float)),
    column(st.integers(-(10**12), 10**12), lambda x: x.astype("Int64")),
    column(st.sampled_from(WORDS), lambda x: x),
    column(st.sampled_from(WORDS), lambda x: x.astype("string[pyarrow]")),
    column(st.sampled_from(WORDS), lambda x: x.astype("category")),
    column(st.sampled_from(WORDS), lambda x: x.astype(pd.CategoricalDtype(WORDS, ordered=True))),
    column(MOMENTS, lambda x: x.astype("M8[s]")),
    column(MOMENTS, lambda x: x.astype("M8[s]").dt.normalize()),
    column(
        MOMENTS.filter(lambda at: at > np.datetime64("1950")),
        lambda x: x.astype("M8[s]").dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin"),
    ),
    column(st.integers(-(10**7), 10**7).map(lambda s: pd.Timedelta(seconds=s)), lambda x: x.astype("m8[s]")),
)


def plainly(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("suffix", FORMATS)
@given(st.lists(COLUMNS, min_size=1, max_size=5))
def test_a_table_comes_back_or_a_warning_names_the_column(tmp_path_factory, suffix, columns):
    table = pd.DataFrame({"row": np.arange(ROWS), "one": 1} | {f"c{at}": x for at, x in enumerate(columns)})
    path = tmp_path_factory.getbasetemp() / f"trip.{suffix}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        write_rows(table, path)
    back, said = mw.read(path), " ".join(str(warning.message) for warning in caught)
    assert list(back) == list(table)
    for name in (name for name in table if repr(name) not in said):
        assert plainly(back[name]) == plainly(table[name]), name


@pytest.mark.parametrize("suffix", ["csv", "parquet", "rds"])
@pytest.mark.filterwarnings("error")
def test_the_formats_that_hold_zones_and_spans_do_not_warn(suffix, tmp_path):
    table = pd.DataFrame(
        {"at": pd.date_range("2020", periods=3, tz="Asia/Tokyo"), "stay": pd.Timedelta(hours=27)}
    )
    write_rows(table, tmp_path / f"a.{suffix}")
    assert (mw.read(tmp_path / f"a.{suffix}") == table).all(axis=None)


@pytest.mark.parametrize("dtype", ["string[pyarrow]", "large_string[pyarrow]", "string", "category", object])
def test_a_formula_is_defused_whatever_its_type(dtype, tmp_path):
    write_rows(pd.DataFrame({"note": pd.Series(["=1+1", "b"], dtype=dtype)}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["note", "'=1+1", "b"]


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_long_labels_and_odd_names_are_warned_of(suffix, tmp_path):
    table = pd.DataFrame({"m²": [1.0], "µg": [2.0], "größe": [3.0]})
    table.attrs["variable_labels"] = {"größe": "ä" * 200}
    with pytest.warns(mw.MatchworkWarning) as caught:
        write_rows(table, tmp_path / f"a.{suffix}")
    said = " ".join(str(warning.message) for warning in caught)
    assert ("'m² as m_', 'µg as v__g'" in said, "'größe' have labels that are too long" in said) == (
        True,
        True,
    )
    about = getattr(pyreadstat, f"read_{suffix}")(str(tmp_path / f"a.{suffix}"))[1]
    assert about.column_names_to_labels == {
        "m_": "m²",
        "v__g": "µg",
        "größe": "ä" * (80 if suffix == "dta" else 127),
    }


def test_the_command_exports_every_row_with_labelled_numbers_and_its_words(tmp_path, command):
    data = easy_study(90).assign(site=np.resize([10, 2, 3], 90), region=np.resize(["NA", "EU", ""], 90))
    data.to_csv(tmp_path / "in.csv", index=False)
    roles = ["--treatment", "w", "--covariates", "x0,site", "--categorical", "site", "--preset", "pairs"]
    assert (
        command("balance", tmp_path / "in.csv", *roles, "--matched-data", tmp_path / "m.dta", "--all-rows")[0]
        == 0
    )
    back, about = pyreadstat.read_dta(str(tmp_path / "m.dta"))
    assert (back.site.tolist(), about.variable_value_labels["site"]) == (
        data.site.tolist(),
        {2: "2", 3: "3", 10: "10"},
    )
    assert back.region.tolist() == data.region.tolist()
    assert ((back.weight == 0) == back.matched_set.isna()).all()
    assert (back.weight.eq(0).any(), back.score.between(0, 1).all()) == (True, True)


def test_r_reads_the_types(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    added = {
        "day": pd.Timestamp("2020-01-31"),
        "at": pd.Timestamp("2020-01-31", tz="Europe/Berlin"),
        "stay": pd.Timedelta(hours=27),
        "region": pd.Categorical(["NA"] * 40),
    }
    mw.matched_data(matched(easy_study(40).assign(**added), matcher="none"), path=tmp_path / "m.rds")
    script = "d <- readRDS('m.rds'); cat(nrow(d), format(d$day[1]), format(d$at[1], '%d%H%Z'), "
    script += "as.numeric(d$stay[1], units = 'hours'), levels(d$region), anyNA(d$region), all(is.na(d$matched_set)))"
    found = subprocess.run(
        ["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True, text=True
    )
    assert found.stdout == "40 2020-01-31 3100CET 27 NA FALSE TRUE"
