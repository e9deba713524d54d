"""The flexible outcome model and score, which share one learner."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import matchwork as mw
from helpers import long, matched
from matchwork_plugins import Flexible
from matchwork_plugins._numerics.learner import cross_fit
from matchwork_plugins._numerics.learner.smooth import _relevant_slopes

SHAPES = {
    "curve": lambda x: np.sin(2 * x[0]) + x[1] ** 2,
    "product": lambda x: 1.5 * x[0] * x[1],
    "corner": lambda x: 4 * (x[0] > 0.3) * (x[1] < 0) * x[20],
}


def mixed(size, rng):
    return np.vstack([rng.normal(size=(20, size)), rng.random((20, size)) < 0.4])


def sample_of(x, treated=False, rows=None):
    columns = {f"x{number}": values for number, values in enumerate(x)}
    rows = np.arange(x.shape[1]) if rows is None else rows
    return mw.Sample(np.full(x.shape[1], treated), columns, tuple(columns), rows=rows)


def fitted(x, y, seed=0, rows=None):
    return Flexible().fit(mw.Arm(sample_of(x, rows=rows), y, np.ones(len(y))), np.random.default_rng(seed))


@pytest.mark.invariant("flexible.1")
@pytest.mark.parametrize("shape", SHAPES)
def test_it_finds_most_of_what_a_linear_fit_misses_among_forty_columns(shape):
    rng = np.random.default_rng(0)
    x, new = mixed(3000, rng), mixed(3000, rng)
    y, truth = SHAPES[shape](x) + rng.normal(size=3000), SHAPES[shape](new)
    error = fitted(x, y).predict(sample_of(new, True, 3000 + np.arange(3000))) - truth
    linear = np.c_[np.ones(3000), new.T] @ np.linalg.lstsq(np.c_[np.ones(3000), x.T], y)[0] - truth
    assert np.mean(error**2) < np.mean(linear**2) / 4


@pytest.mark.invariant("flexible.2")
@pytest.mark.parametrize("copies", [long(1), 3])
@pytest.mark.parametrize("is_binary", [long(False), True])
def test_own_noise_does_not_reach_a_units_prediction(copies, is_binary):
    rng, products = np.random.default_rng(1), []
    for seed in range(12):
        x, rows = mixed(250, rng), np.repeat(np.arange(250), copies)
        mean = special.expit(SHAPES["product"](x)) if is_binary else SHAPES["corner"](x)
        y = 1.0 * (rng.random(250) < mean) if is_binary else mean + rng.normal(size=250)
        prediction = fitted(x[:, rows], y[rows], seed, rows).predict(sample_of(x))
        products.append(np.mean((prediction - mean) * (y - mean)))
    assert abs(np.mean(products)) < 4 * stats.sem(products)


@pytest.mark.invariant("flexible.3")
def test_the_result_follows_the_seed_and_not_the_threads(monkeypatch):
    rng = np.random.default_rng(2)
    x = mixed(1500, rng)
    y, answers = SHAPES["corner"](x) + rng.normal(size=1500), []
    for threads, seed in (("1", 0), ("3", 0), ("3", 1)):
        monkeypatch.setenv("MATCHWORK_THREADS", threads)
        answers.append(fitted(x, y, seed).predict(sample_of(x)))
    assert (answers[0] == answers[1]).all()
    assert (answers[0] != answers[2]).any()


def test_the_penalty_of_one_group_maximises_the_marginal_likelihood():
    rng = np.random.default_rng(3)
    x = rng.normal(size=(60, 8))
    y = x @ rng.normal(size=8) / 3 + rng.normal(size=60)
    priors = np.logspace(-3, 1, 2000)
    best = priors[
        np.argmax([stats.multivariate_normal(cov=np.eye(60) + v * x @ x.T).logpdf(y) for v in priors])
    ]
    found = _relevant_slopes(np.c_[x, y].T @ np.c_[x, y], 60, np.zeros(8, int), np.ones(8, bool), True)
    assert found == pytest.approx(np.linalg.solve(x.T @ x + np.eye(8) / best, x.T @ y), rel=1e-2)


def test_two_values_stay_within_them_and_units_do_not_matter():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(3, 600))
    y = np.where(rng.random(600) < special.expit(3 * x[0]), 7.0, 5.0)
    prediction = fitted(x, y).predict(sample_of(x))
    assert 5 < prediction.min() < 5.1 < 6.9 < prediction.max() < 7
    rescaled = 1e-40 * (x + 5)
    assert fitted(rescaled, 1e9 * y).predict(sample_of(rescaled)) == pytest.approx(1e9 * prediction)


def test_a_far_outlier_spoils_no_other_prediction():
    rng = np.random.default_rng(5)
    x = rng.normal(size=(2, 1000))
    mean = 2 * x[0]
    x[0, 0] = 1e15
    assert np.median(np.abs(fitted(x, mean + rng.normal(size=1000)).predict(sample_of(x)) - mean)) < 0.3


def test_rows_beyond_the_limits_are_predicted_too(monkeypatch):
    for name, limit in (("_MOST_ROWS", 900), ("_MOST_SMOOTH_ROWS", 400), ("_MOST_AVERAGED", 100)):
        monkeypatch.setattr(cross_fit, name, limit)
    x = np.random.default_rng(6).normal(size=(2, 2000))
    assert fitted(x, x[0] * x[1]).predict(sample_of(x)) == pytest.approx(x[0] * x[1], abs=1e-3)


@pytest.mark.invariant("flexible.4")
@pytest.mark.parametrize("shape", SHAPES)
def test_the_score_is_calibrated_and_sees_what_a_logit_misses(shape):
    rng = np.random.default_rng(7)
    x = mixed(4000, rng)
    truth = special.expit(SHAPES[shape](x) - 1)
    table = pd.DataFrame(x.T).add_prefix("x").assign(w=rng.random(4000) < truth)
    score, logit = (
        matched(table, matcher=f"ipw({name})").space.score for name in ("flexible_propensity", "propensity")
    )
    assert np.mean((score - truth) ** 2) < np.mean((logit - truth) ** 2) / 2
    sums = (
        pd.DataFrame({"gap": table.w - score, "variance": score * (1 - score)})
        .groupby(pd.qcut(score, 5))
        .sum()
    )
    assert (sums.gap.abs() < 4 * np.sqrt(sums.variance)).all()


def test_the_learner_prints_nothing_from_any_thread(table, capfd, monkeypatch):
    """Its warnings would land in the command line's JSON."""
    monkeypatch.setenv("MATCHWORK_THREADS", "2")
    mw.estimate(table, outcome="y", treatment="w", covariates=["x", "z"], preset="robust")
    assert capfd.readouterr() == ("", "")
