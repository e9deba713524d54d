"""linear(within_strata=True) against a regression with an indicator for each stratum."""

import json

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from helpers import matched, numbers, run
from matchwork_plugins import Linear


def study(size, strata, seed=0, noise=1):
    rng = np.random.default_rng(seed)
    s = rng.integers(strata, size=size)
    level = rng.normal(size=strata)[s]
    x0, x1, w = level + rng.normal(size=size), rng.normal(size=size), rng.random(size) < 0.35
    return pd.DataFrame(
        {"s": s, "x0": x0, "x1": x1, "w": w, "y": 5 * level + x0 - x1 + w + noise * rng.normal(size=size)}
    )


@pytest.mark.invariant("linear.4")
@pytest.mark.parametrize("fit_on", ["matched", "arm"])
@pytest.mark.parametrize(("matcher", "estimand"), [("nearest", "att"), ("nearest", "ate"), ("greedy", "att")])
def test_it_equals_the_regression_on_indicators(matcher, estimand, fit_on):
    data = study(300, 6).assign(s=lambda table: table.s.astype("category"))
    inference = ["abadie_imbens(correction_error=True)", "weighted_bootstrap(None)", "cluster"]
    design = matched(data, matcher=f"{matcher}(exact=s)", estimand=estimand)
    within, indicators = (
        run(design, outcome_model=model, inference=inference, allow_invalid=True)
        for model in (Linear(None, fit_on, True), Linear(["x0", "x1", "s"], fit_on))
    )
    assert numbers(within) == pytest.approx(numbers(indicators))


def test_auto_fits_within_strata_and_an_explicit_linear_does_not():
    design = matched(study(400, 20, noise=0), matcher="nearest(exact=s)")
    automatic = run(design)
    assert automatic.estimate.item() == pytest.approx(1)
    assert "within_strata=True" in json.loads(automatic.attrs["record"])["outcome_model"]
    assert run(design, outcome_model="linear").estimate.item() != pytest.approx(1)


def test_without_strata_the_arm_is_one_stratum():
    data = study(200, 5)
    assert numbers(run(data, outcome_model="linear(within_strata=True)")) == pytest.approx(numbers(run(data)))


def test_with_one_match_in_each_stratum_the_slopes_come_from_the_whole_arm():
    data = study(600, 100, noise=0).sort_values("s")
    data["y"] -= data.w
    data["w"] = ~data.s.duplicated()
    assert run(data.assign(y=data.y + data.w), matcher="nearest(exact=s)").estimate.item() == pytest.approx(1)


def test_with_one_control_in_each_stratum_the_slopes_are_pooled():
    data = study(200, 5).assign(s=np.arange(200) // 2, w=np.arange(200) % 2)
    within, pooled = (run(data, matcher="nearest(exact=s)", outcome_model=m) for m in ("auto", "linear"))
    assert within.estimate.item() == pytest.approx(pooled.estimate.item())


def test_sensitivity_is_the_derivative_even_for_mixed_sources_of_slopes():
    rng = np.random.default_rng(0)
    strata, weights = np.repeat(np.arange(8), 4), np.tile([2.0, 1, 0, 0], 8) * (np.arange(32) >= 4)
    columns = {
        "a": rng.normal(size=32),
        "b": np.repeat(rng.normal(size=16), 2),
        "c": rng.normal(size=8)[strata],
    }
    sample = mw.Sample(np.zeros(32), columns, tuple(columns), exact_strata=strata)
    others = mw.Sample(
        np.ones(10), {n: rng.normal(size=10) for n in columns}, tuple(columns), exact_strata=np.arange(10)
    )
    loadings = rng.normal(size=10)

    def fitted(outcome):
        return Linear(within_strata=True).fit(mw.Arm(sample, outcome, weights), rng)

    derivative = [loadings @ fitted(unit).predict(others) for unit in np.eye(32)]
    assert fitted(np.zeros(32)).sensitivity(others, loadings) == pytest.approx(derivative, abs=1e-9)


def test_a_hundred_thousand_strata_need_no_indicators():
    assert run(study(300_000, 100_000, noise=0), matcher="nearest(exact=s)").estimate.item() == pytest.approx(
        1
    )


@pytest.mark.long
def test_auto_covers_where_strata_explain_a_covariate():
    def industries(rng):
        industry, within = rng.integers(10, size=600), 0.4 * rng.normal(size=600)
        w = rng.random(600) < 1 / (1 + np.exp(1 - 3 * within))
        y = 5 * industry + 0.5 * rng.normal(size=600)
        return {"industry": industry, "size": industry + within, "w": w, "y": y}, 0.0

    variants = {
        name: {"matcher": "nearest(exact=[industry])", "outcome_model": name} for name in ("auto", "linear")
    }
    runs = mw.simulate(industries, variants, covariates=["size"], replications=400, workers=1)
    figures = mw.performance(runs).squeeze()
    low, high = (figures["value"] + sign * 3 * figures["mc_error"] for sign in (-1, 1))
    assert (
        high.sel(estimator="auto", statistic="coverage")
        > 0.92
        > high.sel(estimator="linear", statistic="coverage")
    )
    assert (low.sel(statistic="false_assurance") < 0.07).all()
