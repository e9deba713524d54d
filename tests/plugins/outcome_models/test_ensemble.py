"""The ensemble, its score, and the thorough preset."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special

import matchwork as mw
from helpers import easy_study, failed, fit_of, long, matched, numbers, run
from matchwork.toolkit import resolve
from matchwork_plugins._numerics.ensemble import ridge, stack
from matchwork_plugins._numerics.ensemble.terms import LEVEL, Group, Term, Terms

MATCHER = "ipw(ensemble_propensity, cap=auto)"


def confounded(shape, size=1000, seed=0, noise=0.5):
    """The effect is 1."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (size, 6))).add_prefix("x")
    curve = {
        "wave": np.sin(14 * data.x0),
        "product": 2 * data.x0 * data.x1,
        "corner": 2.0 * ((data.x0 > 0) & (data.x1 > 0)),
    }[shape]
    data["w"] = rng.random(size) < special.expit(1.2 * curve - 0.5)
    return data.assign(y=2 * curve + data.x2 + data.w + noise * rng.normal(size=size))


def test_the_preset_is_what_one_could_have_typed():
    data, typed = (
        easy_study(200),
        {"matcher": MATCHER, "outcome_model": "ensemble", "inference": "doubly_robust"},
    )
    preset = run(data, preset="thorough", seed=3)
    assert (numbers(preset) == numbers(run(data, **typed, seed=3))).all()
    assert preset.validity.item() == "valid"


def test_a_constraint_on_pairs_makes_it_match():
    data = easy_study(200).assign(site=np.arange(200) % 2)
    design = matched(data, preset="thorough(exact=[site])")
    unit, match, _ = design.links.pairs()
    assert design.scheme == "with_replacement"
    assert (unit % 2 == match % 2).all()


@pytest.mark.invariant("ensemble.1")
def test_the_ridge_is_the_posterior_mean_and_its_folds_are_refits():
    rng = np.random.default_rng(0)
    values, weights = np.vstack([np.ones(60), rng.normal(size=(8, 60))]), rng.uniform(0.5, 2, 60)
    y = values[1] + rng.normal(size=60)
    terms = Terms((Group(LEVEL, [Term(())], 0), *[Group("line", [Term(())] * 2, 0.1)] * 4))
    found = ridge.fit_mean(terms, values, y, weights, 1, None)
    prior = values.T * found.variances[terms.group]

    def by_kernel(rows):
        covariance = (prior @ values)[np.ix_(rows, rows)] + np.diag(found.noise / weights[rows])
        return prior[rows].T @ np.linalg.solve(covariance, y[rows])

    assert found.coefficients == pytest.approx(by_kernel(np.arange(60)))
    assert found.without(values, np.arange(20)) == pytest.approx(by_kernel(np.arange(20, 60)))
    hat = prior @ values @ np.linalg.inv(prior @ values + np.diag(found.noise / weights))
    assert found.leverages(values) == pytest.approx(hat.diagonal())
    assert found.variances[1:].argmax() == 0


@pytest.mark.invariant("ensemble.2")
@pytest.mark.parametrize("shape", ["wave", long("product"), long("corner")])
def test_it_removes_a_bias_that_a_plane_leaves(shape):
    data = confounded(shape)
    result = run(data, preset="thorough", estimand="ate")
    assert abs(result.estimate.item() - 1) < 3 * result.std_error.item() < 0.2
    assert run(data, matcher="ipw", outcome_model="linear", inference=[]).estimate.item() > 1.5


@pytest.mark.invariant("ensemble.3")
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_its_weights_on_the_outcomes_give_the_estimate(estimand):
    # With under 40 rows there are no trees, and the estimate is linear in the outcomes.
    data = easy_study(39)
    design = matched(data, estimand=estimand, matcher="ipw")
    fit = mw.Fit.of(
        design,
        data.y,
        resolve("estimand", estimand),
        resolve("outcome_model", "ensemble"),
        np.random.default_rng(0),
    )
    weights = (2 * data.w - 1) * design.weight + fit.imputation.through_model()
    assert weights @ (data.y - data.y.mean()) / design.as_target.sum() == pytest.approx(fit.estimate[0])


@pytest.mark.invariant("ensemble.4")
def test_it_follows_the_units_of_the_table_and_not_the_threads(monkeypatch):
    data = confounded("corner", 200)
    expected = numbers(run(data, preset="thorough"))
    monkeypatch.setenv("MATCHWORK_THREADS", "1")
    rescaled = run(data.assign(y=1024 * data.y, x0=data.x0 / 1024), preset="thorough")
    assert numbers(rescaled) == pytest.approx(1024 * expected, rel=1e-6)


@pytest.mark.invariant("ensemble.5")
def test_it_counts_each_unit_by_its_sampling_weight():
    rng = np.random.default_rng(0)
    data = easy_study(3000)
    unseen = rng.uniform(-1, 1, 3000)
    chance = special.expit(2 * unseen - 0.3)
    data = data.assign(y=data.x0 + data.w * (1 + 2 * unseen) + 0.3 * rng.normal(size=3000), weight=1 / chance)
    sampled = data[rng.random(3000) < chance]
    result = run(sampled, preset="thorough", estimand="ate", weights="weight")
    assert abs(result.estimate.item() - 1) < 3 * result.std_error.item() < 0.4


def test_a_table_past_the_fitted_rows_keeps_the_score_calibrated(monkeypatch):
    monkeypatch.setattr(stack, "_MOST_ROWS", 1000)
    data = easy_study(6000)
    result = run(data, preset="thorough")
    assert result.propensity_score.mean() == pytest.approx(data.w.mean(), abs=0.02)
    assert abs(result.estimate.item() - 1) < 3 * result.std_error.item() < 0.15


@pytest.mark.parametrize(
    "change", [{"y": 1.0}, {"x0": 0.0, "x1": 0.0}, {"y": lambda table: table.x0 + table.w}]
)
def test_a_table_with_nothing_to_learn_gives_a_finite_estimate(change):
    assert np.isfinite(run(easy_study(60).assign(**change), preset="thorough").estimate.item())


def test_another_inference_does_not_claim_to_count_its_error():
    assert "joint_model" in failed(
        run(easy_study(100), outcome_model="ensemble", inference="weighted_bootstrap(99)")
    )


@pytest.mark.invariant("doubly_robust.4")
@pytest.mark.parametrize("preset", ["robust", "thorough"])
def test_the_samples_own_effect_has_only_the_noise(preset):
    data = easy_study(1000)
    data["y"] += 10 * data.w * data.x1
    own, usual = (run(data, preset=spec) for spec in (f"{preset}(variance=conditional)", preset))
    # The noise has a standard deviation of 1.
    expected = np.linalg.norm(own.weight) / data.w.sum()
    assert own.estimate.item() == usual.estimate.item()
    assert own.std_error.item() == pytest.approx(expected, rel=0.15)
    assert usual.std_error.item() > 4 * expected


@pytest.mark.invariant("ipw.2")
@pytest.mark.parametrize("cap", [0.4, "'90%'", "auto"])
def test_a_cap_cuts_the_weights_before_they_are_scaled(cap):
    data = easy_study(300).assign(p=lambda table: special.expit(3 * table.x0))
    odds = (data.p / (1 - data.p))[data.w == 0]
    most = {0.4: 0.4, "'90%'": odds.quantile(0.9), "auto": data.w.sum() ** 0.25 / 2}[cap]
    design = matched(data, matcher=f"ipw(score(p), cap={cap})")
    assert design.weight[data.w == 0] == pytest.approx(
        odds.clip(upper=most) / odds.clip(upper=most).sum() * data.w.sum()
    )
    assert (
        fit_of(design, data.y, "att").estimate
        != fit_of(matched(data, matcher="ipw(score(p))"), data.y, "att").estimate
    )


@pytest.mark.parametrize("cap", ["0", "'120%'", "high", "True"])
def test_a_cap_that_means_nothing_is_refused(cap):
    with pytest.raises(mw.SpecError, match="cap is a positive number"):
        resolve("matcher", f"ipw(cap={cap})")


@pytest.mark.long
@pytest.mark.parametrize("name", ["nsw", "nsw_psid", "nsw_cps"])
def test_the_seed_hardly_moves_it(name):
    roles = {"outcome": "re78", "treatment": "treat", "covariates": mw.datasets.NSW_COVARIATES}
    table = getattr(mw.datasets, name)()
    found = np.array(
        [numbers(mw.estimate(table, **roles, preset="thorough", seed=seed)) for seed in range(10)]
    )
    assert found[:, 0].std(ddof=1) <= 0.15 * found[:, 1].mean()


@pytest.mark.long
def test_the_benchmarks_print_beside_the_published_entries(command, public_data):
    options = ("--table", "acic2019_low", "--replications", 24, "--workers", 1, "--format", "json")
    cells = json.loads(command("replicate", "benchmarks", "--data", public_data, *options)[1])["cells"]
    assert {"thorough, odd sets", "thorough, even sets", "BART"} <= {cell["row"] for cell in cells}
    assert all(cell["status"] == "agrees" for cell in cells)
