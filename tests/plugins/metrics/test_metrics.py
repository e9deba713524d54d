import numpy as np
import pandas as pd
import pytest

import matchwork as mw
import oracles
from helpers import matched, pair_set
from matchwork_plugins import Nearest, QuadraticForm


@pytest.mark.invariant("covariate_metrics.1")
@pytest.mark.parametrize("metric", ["mahalanobis", "inverse_variance", "euclidean"])
def test_pair_distances_are_the_metric(table, metric):
    pairs = mw.pairs(matched(table, matcher=f"nearest(m=2, metric={metric})"))
    assert pairs.distance.values == pytest.approx(
        oracles.distances(table[["x", "z"]], metric)[pairs.unit, pairs.match]
    )


@pytest.mark.invariant("covariate_metrics.2")
def test_quadratic_form_of_the_inverse_covariance_is_mahalanobis(table):
    table["z"] *= 1e9
    inverse = np.linalg.inv(table[["x", "z"]].cov())
    ours = mw.pairs(matched(table, matcher=Nearest(metric=QuadraticForm(inverse))))
    pd.testing.assert_frame_equal(ours, mw.pairs(matched(table)))


@pytest.mark.parametrize("matrix", ["[[1, 2], [2, 1]]", "[[1, 0], [1, 1]]", "[1, 1]", "[[1]]", "'a'"])
def test_bad_quadratic_forms_are_refused(table, matrix):
    with pytest.raises(mw.SpecError, match="quadratic_form"):
        matched(table, matcher=f"nearest(metric=quadratic_form({matrix}))")


@pytest.mark.invariant("score.1")
def test_a_known_score_is_matched_on_alone(table):
    table["p"] = 1 / (1 + np.exp(-table.x))
    by_score = matched(table, matcher="nearest(metric=score(p))")
    assert pair_set(by_score) == pair_set(matched(table, covariates=["p"]))


@pytest.mark.invariant("nearest.4")
def test_the_standard_caliper_is_a_fifth_of_the_index_sd(table):
    table["p"] = 1 / (1 + np.exp(-table.x))
    named = matched(table, matcher="nearest(m=30, metric=score(p), caliper='standard')")
    spelt_out = matched(
        table, matcher=f"nearest(m=30, metric=score(p), caliper={{'x': {0.2 * table.x.std()}}})"
    )
    assert (
        pair_set(named)
        == pair_set(spelt_out)
        != pair_set(matched(table, matcher="nearest(m=30, metric=score(p))"))
    )
