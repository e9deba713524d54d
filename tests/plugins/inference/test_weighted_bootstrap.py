import numpy as np
import pandas as pd
import pytest

import matchwork as mw
import oracles
from helpers import fit_of, long, matched, run
from matchwork_plugins import WeightedBootstrap

EXACT = WeightedBootstrap(draws=None)


def simulated(alpha, mean, models, replications):
    """N times the bootstrap variance, and whether it was flagged, in Walsh, Jentsch and Hossain's design."""
    rng, size = np.random.default_rng(0), 2000
    variances, flagged = np.empty((2, len(models), replications))
    for replication in range(replications):
        x, w = rng.random(size), rng.random(size) < alpha / (1 + alpha)
        y = np.where(w, 1, mean(x) + rng.normal(size=size))
        design = matched(pd.DataFrame({"x": x, "w": w}), estimand="ate")
        for row, model in enumerate(models):
            fit = fit_of(design, y, "ate", model)
            variances[row, replication] = size * EXACT.infer(fit, rng).covariance[0, 0]
            flagged[row, replication] = EXACT.verdict(fit).status == "caveat"
    return variances.mean(axis=1), variances.std(axis=1) / np.sqrt(replications), flagged.mean(axis=1)


def proposition_1(alpha):
    return 1 + alpha / (1 + alpha) * (2 + 1.5 * alpha)


@pytest.mark.invariant("weighted_bootstrap.2")
@pytest.mark.parametrize("alpha", [long(2), 1, long(0.2)])
def test_it_reaches_the_right_limit_only_with_bias_correction(alpha):
    means, errors, _ = simulated(alpha, np.zeros_like, ["linear(fit_on=arm)", "none"], 200)
    theorem_1 = proposition_1(alpha) + (2 + 1.5 / alpha) / (1 + alpha)
    assert (np.abs(means - [proposition_1(alpha), theorem_1]) < 4 * errors).all()


@pytest.mark.invariant("weighted_bootstrap.3")
@pytest.mark.parametrize("alpha", [long(2), 0.1])
def test_a_series_repairs_the_quadratic_design_and_a_line_is_flagged(alpha):
    models = ["series(degree='cv')", "linear(fit_on=arm)"]
    means, _, flagged = simulated(alpha, lambda x: -3 + 8 * (x - 0.5) ** 2, models, 200)
    assert means[0] == pytest.approx(proposition_1(alpha) + 16 / 45, rel=0.03)
    assert means[1] > means[0]
    assert flagged[0] <= 0.05
    assert flagged[1] >= 0.8


def test_the_att_centres_only_the_treated(table):
    result = run(table, matcher="nearest(m=2)", outcome_model="linear(fit_on=arm)", inference=EXACT)
    w, residual = (
        table.w.values,
        table.y.values - oracles.least_squares(table[["x", "z"]], table.y.values, table.w.values == 0),
    )
    centred = w * (residual - result.estimate.item()) - (1 - w) * result.match_usage.values * residual
    assert result.std_error.item() == pytest.approx(np.linalg.norm(centred) / w.sum())


def uniform_weights(rng, size):
    return rng.uniform(0, np.sqrt(12), size)


@pytest.mark.invariant("weighted_bootstrap.1")
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize(
    ("weights", "skewness"),
    [
        ("multinomial", 1),
        ("mammen", 1),
        ("rademacher", 0),
        ("normal", 0),
        ("bayesian", 2),
        (uniform_weights, 0),
    ],
)
def test_each_law_of_weights_has_its_moments(table, estimand, weights, skewness):
    draws = 40_000
    result = run(
        table.assign(y=np.exp(table.y / 2)),
        estimand=estimand,
        inference=[EXACT, WeightedBootstrap(draws, weights)],
    )
    exact, drawn = result.std_error.values.ravel()
    errors = (result.draws[1] - result.estimate).values / exact
    is_target = oracles.targets_of(estimand, table.w.values)
    centred = (result.contribution.values - is_target * result.estimate.item() / is_target.sum()) / exact
    assert drawn**2 / exact**2 == pytest.approx(1, abs=4 * (errors**2).std() / np.sqrt(draws))
    assert (errors**3).mean() == pytest.approx(
        skewness * (centred**3).sum(), abs=4 * (errors**3).std() / np.sqrt(draws)
    )


@pytest.mark.parametrize("weights", [lambda rng, n: rng.random(n), lambda rng, n: rng.normal(size=3)])
def test_unusable_weights_are_refused(table, weights):
    with pytest.raises(mw.SpecError, match="weighted_bootstrap"):
        run(table, inference=WeightedBootstrap(weights=weights))


def test_draws_depend_on_the_seed_and_not_on_other_methods(table):
    alone = run(table, inference="weighted_bootstrap").draws[0]
    assert run(table, inference=["abadie_imbens", "weighted_bootstrap"]).draws[1].equals(alone)
    assert not run(table, inference="weighted_bootstrap", seed=1).draws[0].equals(alone)
