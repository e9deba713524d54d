"""Surveys with strata and nested sampling units, against R's survey."""

import json

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from helpers import REFERENCE, assert_covers, details, numbers
from incomplete import EFFECT, ROLES, two_stage

DATA = pd.read_csv(REFERENCE / "survey_data.csv")
IN_R = pd.read_csv(REFERENCE / "survey_results.csv", index_col=0)
DESIGN = {"weights": "s", "strata": "stratum", "psu": "psu"}
UNMATCHED = {"outcome": "y", "treatment": "w", "covariates": ["x"], "matcher": "none"}
CASES = {
    "whole": ({}, {}),
    "regression": ({}, {"estimand": "regression('w + x')"}),
    "log_risk_ratio": ({}, {"estimand": "risk_ratio", "outcome": "b"}),
    "subpopulation": ({"subpopulation": "inside"}, {}),
    "zero_weights": ({"weights": "zero"}, {}),
    "strata_only": ({"psu": None}, {}),
    "weights_only": ({"psu": None, "strata": None}, {}),
    "lonely": ({"psu": "lonely"}, {}),
}


@pytest.mark.invariant("samples.12")
@pytest.mark.parametrize("case", CASES)
def test_without_matching_it_is_r_s_survey(case):
    design, call = CASES[case]
    result = mw.estimate(mw.survey(DATA, **DESIGN | design), **UNMATCHED | call)
    one = result.sel(term="w") if case == "regression" else result
    estimate, error = one.estimate.item(), one.std_error.item()
    found = [np.log(estimate), error / estimate] if case == "log_risk_ratio" else [estimate, error]
    assert [*found, details(result)["degrees_of_freedom"]] == pytest.approx(IN_R.loc[case].tolist(), rel=1e-7)


def test_dropped_rows_stay_in_the_design_as_a_subpopulation_does():
    gaps = DATA.assign(x=DATA.x.where(DATA.inside == 1))
    result = mw.estimate(mw.survey(gaps, **DESIGN), **UNMATCHED, missing="drop")
    assert numbers(result) == pytest.approx(IN_R.loc["subpopulation"].tolist()[:2])


def test_a_stratum_with_one_unit_is_noted():
    with pytest.warns(mw.MatchworkWarning, match="1 of the strata have a single sampling unit"):
        mw.estimate(mw.survey(DATA, **DESIGN | {"psu": "lonely"}), **UNMATCHED)


def test_several_cluster_columns_are_one_key():
    keyed = DATA.assign(key=10 * DATA.stratum + DATA.psu)
    by_both, by_key = (mw.estimate(keyed, **UNMATCHED, cluster=one) for one in (["stratum", "psu"], "key"))
    assert numbers(by_both) == pytest.approx(numbers(by_key))
    assert details(by_both)["clusters"] == 24


@pytest.mark.parametrize(
    ("design", "call", "message"),
    [
        ({"subpopulation": "x"}, {}, "must be 1 or yes"),
        ({"psu": "stratum"}, {}, "No stratum has two sampling units"),
        ({"weights": "x"}, {}, "negative|positive"),
        ({}, {"cluster": "psu"}, "has its own weights and sampling units"),
    ],
)
def test_a_wrong_design_names_its_cause(design, call, message):
    with pytest.raises(mw.MatchworkError, match=message):
        mw.estimate(mw.survey(DATA, **DESIGN | design), **UNMATCHED | call)


def test_zero_weights_in_a_plain_table_point_to_a_survey():
    with pytest.raises(mw.DataError, match=r"mw\.survey"):
        mw.estimate(DATA, **UNMATCHED, weights="zero")


def test_the_flags_declare_the_same_survey(command):
    roles = [
        "--outcome",
        "y",
        "--treatment",
        "w",
        "--covariates",
        "x",
        "--matcher",
        "none",
        "--format",
        "json",
    ]
    for case, flags in {
        "subpopulation": "--weights s --strata stratum --psu psu --subpopulation inside",
        "weights_only": "--weights s --survey",
    }.items():
        _, printed, _ = command("estimate", REFERENCE / "survey_data.csv", *roles, *flags.split())
        assert json.loads(printed)["results"][0]["std_error"] == pytest.approx(IN_R.loc[case, "std_error"])
    code, _, error = command("estimate", REFERENCE / "survey_data.csv", *roles, "--strata", "stratum")
    assert (code, "Give --weights" in error) == (2, True)
    _, printed, _ = command("estimate", REFERENCE / "survey_data.csv", *roles, "--cluster", "stratum,psu")
    assert json.loads(printed)["cluster"] == ["stratum", "psu"]


@pytest.mark.long
@pytest.mark.parametrize("preset", [None, "pairs"])
@pytest.mark.parametrize("subpopulation", [None, "adult"])
def test_with_matching_it_covers_on_two_stage_samples(preset, subpopulation):
    design = {"weights": "weight", "strata": "stratum", "psu": "psu", "subpopulation": subpopulation}
    results = (
        mw.estimate(mw.survey(two_stage(seed), **design), **ROLES, preset=preset) for seed in range(300)
    )
    assert_covers(results, EFFECT)
