"""Words for missing, identifiers, rows that are not units, and names in another case."""

import json

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from helpers import easy_study, failed, matched, numbers, run

DATA = easy_study(120).round(3)
NAMED = DATA.assign(name=[f"firm {row}" for row in DATA.index])[["name", *DATA]]


@pytest.mark.parametrize(
    ("word", "others"), [("NA", ["EU", "AS"]), ("null", ["a", "b"]), ("None", ["1", "2"])]
)
def test_a_word_read_as_missing_is_named_and_can_be_kept(tmp_path, command, word, others):
    table = DATA.assign(x2=np.resize([word, *others], 120))
    table.to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.raises(mw.DataError, match=f"'{word}' in 'x2', read as missing.*missing_words"):
        run(mw.read(path))
    with pytest.warns(mw.MatchworkWarning, match=f"Dropped 40 .*'{word}' in 'x2'"):
        run(mw.read(path), missing="drop")
    assert run(mw.read(path, missing_words=[])).equals(run(table))
    assert mw.read(path, missing_words=others[0]).x2.isna().tolist() == (table.x2 == others[0]).tolist()
    roles = ("--treatment", "w", "--covariates", "x2")
    assert [command("balance", path, *roles, *flags)[0] for flags in ((), ("--missing-words", ""))] == [2, 0]


def test_a_number_can_mean_missing(tmp_path):
    DATA.assign(x2=[-99, *range(119)]).to_csv(tmp_path / "a.csv")
    assert mw.read(tmp_path / "a.csv", missing_words="-99").x2.isna().sum() == 1


def test_the_public_words(public_data):
    path = public_data / "awkward" / "na_none.csv"
    for name, word in (("region", "NA"), ("doses", "None"), ("doses2", "none")):
        with pytest.raises(mw.DataError, match=f"'{word}' in '{name}'"):
            matched(mw.read(path), covariates=name)
        assert (
            f"{name}={word}"
            in mw.balance(matched(mw.read(path, missing_words=[]), covariates=name)).covariate
        )


@pytest.mark.parametrize(
    ("name", "values", "is_flagged"),
    [
        ("who", NAMED.name, True),
        ("subject", np.random.default_rng(0).permutation(120) + 1, True),
        ("PatientID", 1000 + 7 * np.arange(120), True),
        ("income", 1000 + 7 * np.arange(120), False),
        ("site_id", np.arange(120) % 30, False),
    ],
)
def test_an_identifier_among_the_covariates(name, values, is_flagged):
    result = run(DATA.assign(**{name: values}), covariates=["x0", name])
    assert ("identifier" in failed(result)) == is_flagged
    assert (
        any(note.startswith(f"{name!r} looks like an id") for note in json.loads(result.record)["notes"])
        == is_flagged
    )


def test_the_public_identifier(public_data):
    with pytest.warns(mw.MatchworkWarning, match="'id' looks like an identifier"):
        result = run(mw.read(public_data / "awkward" / "text_id.csv"), covariates=["id", "x"])
    assert result.validity.item() == "caveat"


def with_rows(above=(), below=()):
    rows = [[*row, *[None] * (6 - len(row))] for row in [*above, *NAMED.to_numpy().tolist(), *below]]
    return pd.DataFrame(rows, columns=NAMED.columns, dtype=object)


MARGINS = {
    "total": (with_rows(below=[["Total", *DATA.sum().round(3)]]), "1 line.* of totals"),
    "total of one column": (with_rows(below=[["TOTAL:", None, None, None, DATA.y.sum()]]), "of totals"),
    "unnamed total": (with_rows(below=[[None, *DATA.sum()]]), "of totals"),
    "mean and SD": (with_rows(below=[[], ["Mean", *DATA.mean()], ["SD", *DATA.std()]]), "2 line.* of totals"),
    "rule": (with_rows(above=[["-", "---", "[-]", "-", "-"]]), "of units"),
    "units": (with_rows(above=[[None, "kg", "(years)", None, "%"]]), "of units.*'kg'"),
    "descriptions": (
        with_rows(above=[["Firm", "Size", "Age", "Treated?", "Profit", "Chance"]]),
        "descriptions",
    ),
    "note in two cells": (with_rows(below=[["Source:", "a survey"]]), "of notes.*'Source:'"),
    "indented note": (with_rows(below=[[], [None, "Figures are provisional"]]), "of notes"),
    "note with a number": (with_rows(below=[[], ["Exported", 2020], ["by the office"]]), "2 line.* of notes"),
}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(("table", "message"), MARGINS.values(), ids=MARGINS)
def test_rows_that_are_not_units_are_named_and_skipped(tmp_path, table, message, suffix):
    (table.to_csv if suffix == "csv" else table.to_excel)(path := tmp_path / f"a.{suffix}", index=False)
    with pytest.warns(mw.MatchworkWarning, match=message):
        pd.testing.assert_frame_equal(mw.read(path), NAMED)


def test_real_rows_that_resemble_them_stay(tmp_path, recwarn):
    table = with_rows(above=[["first", "NA", "NA"]], below=[["Total", 0.5, 0.25, 1, 3.5, 0.4]])
    table.to_csv(tmp_path / "a.csv", index=False)
    assert (len(mw.read(tmp_path / "a.csv")), recwarn.list) == (122, [])


@pytest.mark.parametrize(("kind", "message"), [("total", "row of totals"), ("units", "units of measurement")])
def test_in_a_frame_the_error_names_them(kind, message):
    with pytest.raises(mw.DataError, match=message):
        run(MARGINS[kind][0])


def test_a_name_in_another_case_is_found_with_a_note():
    shouting = DATA.rename(columns={"x0": "X0", "y": " Y", "w": "W", "p": "P"})
    options = {"covariates": ["x0", "x1"], "matcher": "nearest(caliper={p: 0.1})"}
    with pytest.warns(mw.MatchworkWarning, match="There is no column") as caught:
        assert numbers(run(shouting, **options)).tolist() == numbers(run(DATA, **options)).tolist()
    assert sum("was used" in str(warning.message) for warning in caught) == 4
    with pytest.raises(mw.DataError, match="could mean any of 'Age', 'AGE'"):
        run(DATA.assign(Age=1, AGE=2), covariates="age")
    for covariates, message in ((["Y"], "must not see it"), (["W"], "twice"), (["x0", "X0"], "twice")):
        with pytest.raises(mw.SpecError, match=message):
            run(DATA, covariates=covariates)
