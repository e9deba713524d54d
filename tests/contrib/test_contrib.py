"""The contrib plugins against independent calculations."""

import runpy

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from helpers import ROOT, run, scored_study


def load(name, attribute):
    (file,) = (ROOT / "contrib" / name).glob("*.py")
    return runpy.run_path(file)[attribute]


def test_cem_averages_differences_within_bins(table):
    cells = [pd.cut(table.x, 3, right=False), table.z >= 0, table.group]
    control_mean = table.y.where(table.w == 0).groupby(cells, observed=True).transform("mean")
    matcher = load("cem", "CEM")(3, {"z": [0]})
    result = run(table, covariates=["x", "z", "group"], matcher=matcher, outcome_model="none")
    assert result.estimate.item() == pytest.approx((table.y - control_mean)[table.w == 1].mean())


def test_a_cross_fitted_prediction_never_uses_its_own_outcome():
    outcome = np.arange(10.0) ** 2
    sample = mw.Sample(np.arange(12) >= 10, {"x": np.arange(12.0)}, ("x",))
    arm = mw.Arm(sample.take(~sample.treated), outcome, np.ones(10))
    model = load("sklearn", "CrossFitted")("DummyRegressor", folds=10)
    predicted = model.fit(arm, np.random.default_rng(0)).predict(sample)
    assert predicted == pytest.approx([*((outcome.sum() - outcome) / 9), outcome.mean(), outcome.mean()])


@pytest.mark.parametrize("replace", [True, False])
def test_m_out_of_n_rescales_to_the_error_of_a_difference_in_means(replace):
    inference = ["sandwich", load("m-out-of-n", "MOutOfN")(1500, 300, replace)]
    exact, resampled = run(
        scored_study(800, np.random.default_rng(0)), matcher="none", inference=inference
    ).std_error
    assert resampled.item() == pytest.approx(exact.item(), rel=4 / np.sqrt(2 * 1500))


def test_genetic_matching_at_fixed_weights_is_that_of_r(lalonde):
    data = lalonde[0].join(pd.get_dummies(lalonde[0].race))
    covariates = ["age", "educ", "hispan", "white", "married", "nodegree", "re74", "re75"]
    options = {"outcome_model": "none", "inference": "abadie_imbens(homoskedastic=True)"}
    matcher = load("genetic", "Genetic")(generations=0, weights=[1, 2, 1, 3, 1, 1, 2, 1])
    result = mw.estimate(
        data, outcome="re78", treatment="treat", covariates=covariates, matcher=matcher, **options
    )
    assert [result.estimate.item(), result.std_error.item()] == pytest.approx([719.0173302, 1267.083605])


def test_genetic_fitness_never_falls(lalonde):
    genetic, fitness = load("genetic", "Genetic"), load("genetic", "fitness")
    scores = [fitness(mw.match(lalonde[0], **lalonde[1], matcher=genetic(1, 8, count))) for count in range(5)]
    assert scores == sorted(scores)
    assert scores[-1] > scores[0]
