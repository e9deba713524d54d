"""preset="pairs" and its standard error."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import matchwork as mw
from helpers import long, numbers, run

MATCHER = "greedy(metric='propensity(scale=index)', caliper=standard, order=closest)"


def study(seed, level=-0.7, size=1000):
    """The treatment does nothing. At a level of -2 nearly every target finds a match, and at 0 seven in ten do."""
    rng = np.random.default_rng([seed, 77])
    x, stratum, school = rng.normal(size=(3, size)), rng.integers(3, size=size), rng.integers(100, size=size)
    w = rng.random(size) < special.expit(level + 0.6 * x[0] + 0.3 * x[1] + 0.2 * (stratum - 1))
    risk = 0.5 * (x[0] + x[2])
    life, end = rng.exponential(np.exp(-risk)), rng.exponential(2, size)
    y = x[0] + 0.5 * x[1] + x[2] + 0.3 * stratum + rng.normal(size=size)
    return (
        pd.DataFrame(x.T)
        .add_prefix("x")
        .assign(
            x3=stratum,
            school=school,
            w=w,
            y=y,
            in_school=y + 0.6 * rng.normal(size=100)[school],
            event=rng.random(size) < special.expit(risk - 1),
            time=np.minimum(life, end),
            died=life <= end,
        )
    )


def test_the_preset_is_what_one_could_have_typed():
    typed = run(study(0), matcher=MATCHER, outcome_model="none", inference="score_adjusted")
    assert (numbers(run(study(0), preset="pairs")) == numbers(typed)).all()


def test_no_pair_is_further_apart_than_a_fifth_of_a_standard_deviation():
    result = run(study(0, level=0), preset="pairs(exact=[x3])")
    index, pairs = special.logit(result.propensity_score.values), mw.pairs(result)
    first, second = pairs.iloc[:, 0], pairs.iloc[:, 1]
    assert np.abs(index[first] - index[second]).max() <= 0.2 * index.std(ddof=1)
    assert (study(0).x3[first].to_numpy() == study(0).x3[second].to_numpy()).all()
    assert second.is_unique


@pytest.mark.invariant("score_adjusted.1")
def test_it_is_the_paired_variance_less_what_the_regressors_explain():
    """With scores near a constant, fitting the score balances the covariates as a regression on their gaps does."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40_000, 2))).add_prefix("x")
    data["w"] = rng.random(len(data)) < special.expit(-3 + 0.2 * data.x0)
    data["y"] = 2 * data.x1 + rng.normal(size=len(data))
    result = run(data, preset="pairs", inference=["cluster", "score_adjusted"])
    # A pair's gap has a variance of 2 (4 + 1). The score takes out the target's part of x1, up to its share 1 - p.
    share = data.w.mean()
    expected = np.sqrt(np.array([10, 10 - 4 / (1 - share)]) / data.w.sum())
    assert result.std_error.values.ravel() == pytest.approx(expected, rel=0.05)


@pytest.mark.invariant("score_adjusted.2")
@pytest.mark.parametrize(
    ("level", "call", "replications"),
    [
        (-0.7, {}, 30),
        *(long(level, {}, 400) for level in (-2, -1, 0)),
        long(-0.7, {"preset": "pairs(exact=[x3])"}, 400),
        long(-0.7, {"outcome": "in_school", "cluster": "school"}, 400),
        long(-0.7, {"outcome": "event", "estimand": "risk_ratio"}, 400),
        long(-0.7, {"outcome": "time", "estimand": "hazard_ratio(died)"}, 400),
    ],
)
def test_it_covers_and_is_called_valid(level, call, replications):
    results = [run(study(seed, level), **{"preset": "pairs", **call}) for seed in range(replications)]
    covers = np.mean([result.p_value.item() > 0.05 for result in results])
    is_valid = np.mean([result.validity.item() == "valid" for result in results])
    assert abs(covers - 0.95) <= 3 * np.sqrt(0.95 * 0.05 / replications)
    assert is_valid >= 0.9 - 2 * np.sqrt(0.9 * 0.1 / replications)


def test_it_needs_a_fitted_score():
    with pytest.raises(mw.InvalidInferenceError, match="estimates none"):
        run(study(0), matcher="greedy", inference="score_adjusted")


def test_on_real_tables_it_leads_to_a_valid_result(catheter):
    import causaldata

    smokers = causaldata.nhefs_complete.load_pandas().data
    covariates = [
        "sex",
        "race",
        "age",
        "education",
        "smokeintensity",
        "smokeyrs",
        "exercise",
        "active",
        "wt71",
    ]
    for table, roles in (
        catheter,
        (smokers, {"outcome": "wt82_71", "treatment": "qsmk", "covariates": covariates}),
    ):
        result = mw.estimate(table, **roles, preset="pairs")
        assert result.validity.item() == "valid"
        assert json.loads(result.record)["preset"] == "pairs"
