import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import matchwork as mw
import oracles
from helpers import numbers, run, tied_tables

estimands = st.sampled_from(["att", "ate", "atc"])
matches = st.sampled_from([1, 2, 4, 100])
scaled_metrics = st.sampled_from(["mahalanobis", "inverse_variance"])
models = st.sampled_from(["none", "constant", "linear", "series(degree=2)", "series", "spline"])


@pytest.mark.invariant("abadie_imbens.1")
@given(
    tied_tables(),
    estimands,
    matches,
    st.sampled_from(["mahalanobis", "inverse_variance", "euclidean"]),
    st.booleans(),
)
def test_estimate_and_variance_equal_the_naive_formulas(data, estimand, m, metric, exact):
    x, w, y = data.filter(like="x").values, data.w.values, data.y.values
    distance = oracles.distances(x, metric)
    same_stratum = (data.s.values[:, None] == data.s.values) | (not exact)
    weights = oracles.match_weights(distance, w, estimand, m, same_stratum)
    assume((weights.sum(axis=1) > 0).sum() > 1)
    effects = oracles.imputed_effects(weights, w, y, np.zeros((2, len(y))))
    variance = oracles.abadie_imbens_variance(weights, distance, w, y, effects, 2, same_stratum)
    matcher = f"nearest(m={m}, metric={metric}, exact={['s'] if exact else []})"
    result = run(data, estimand=estimand, matcher=matcher, outcome_model="none")
    assert numbers(result) == pytest.approx([effects.mean(), np.sqrt(variance)])
    assert result.match_usage.values == pytest.approx(weights.sum(axis=0))


@pytest.mark.invariant("average_effects.1")
@given(tied_tables(treated=(5, 12), controls=(5, 25)), estimands, matches)
def test_imputation_weighting_and_contribution_forms_agree(data, estimand, m):
    x, w, y = data.filter(like="x").values, data.w.values, data.y.values
    assume(all(np.linalg.matrix_rank(np.c_[np.ones(len(y)), x][w == arm]) > x.shape[1] for arm in (0, 1)))
    mu = [oracles.least_squares(x, y, w == arm) for arm in (0, 1)]
    by_imputation = oracles.imputed_effects(
        oracles.match_weights(oracles.distances(x), w, estimand, m), w, y, mu
    )
    result = run(data, estimand=estimand, matcher=f"nearest(m={m})", outcome_model="linear(fit_on='arm')")
    by_weighting = ((2 * w - 1) * result.weight.values * y).sum() / len(by_imputation)
    assert result.estimate.item() == pytest.approx(by_imputation.mean())
    assert result.contribution.sum().item() == pytest.approx(by_imputation.mean())
    assert by_weighting - result.bias.item() == pytest.approx(by_imputation.mean())
    assert result.uncorrected_estimate.item() == pytest.approx(by_weighting)


@pytest.mark.invariant("linear.2")
@given(tied_tables(treated=(5, 12), controls=(5, 25)), estimands, matches, st.floats(-5, 5))
def test_linear_correction_is_exact_for_noiseless_linear_outcomes(data, estimand, m, slope):
    x = data.filter(like="x").values
    effect = 1 + slope * x[:, 0]
    data = data.assign(y=3 + x @ np.arange(1, x.shape[1] + 1) + data.w * effect)
    result = run(data, estimand=estimand, matcher=f"nearest(m={m})", outcome_model="linear")
    for arm in (0, 1):
        used = np.c_[np.ones(len(x)), x][(result.match_usage.values > 0) & (data.w == arm)]
        assume(not len(used) or np.linalg.matrix_rank(used) == used.shape[1])
    assert result.estimate.item() == pytest.approx(
        effect[oracles.targets_of(estimand, data.w)].mean(), abs=1e-7
    )


@pytest.mark.invariant("average_effects.2")
@given(tied_tables(), estimands, matches, scaled_metrics, models, st.integers(0, 1000))
def test_row_order_and_units_change_nothing(data, estimand, m, metric, model, seed):
    rng = np.random.default_rng(seed)
    changed = data.sample(frac=1, random_state=rng)
    for name in data.filter(like="x"):
        changed[name] = (changed[name] + rng.uniform(-20, 20)) * 10 ** rng.uniform(-8, 8)
    options = {"estimand": estimand, "matcher": f"nearest(m={m}, metric={metric})", "outcome_model": model}
    before, after = run(data, **options), run(changed, **options)
    assert after.match_usage.sortby("unit").values == pytest.approx(before.match_usage.values)
    assert numbers(after) == pytest.approx(numbers(before), rel=1e-6, abs=1e-8)


@pytest.mark.invariant("abadie_imbens.4")
def test_the_corrections_own_error_is_flagged_or_included():
    def poor_overlap(rng):
        w = np.arange(400) < 100
        x = rng.normal(size=(10, 400)) + 0.7 * w
        return {**{f"x{k}": column for k, column in enumerate(x)}, "w": w, "y": w + rng.normal(size=400)}, 1.0

    with pytest.warns(mw.MatchworkWarning, match="correction_error=True"):
        assert run(pd.DataFrame(poor_overlap(np.random.default_rng(0))[0])).validity.item() == "caveat"
    variants = {"default": {}, "included": {"inference": "abadie_imbens(correction_error=True)"}}
    runs = mw.simulate(poor_overlap, variants, replications=300, workers=1).squeeze()
    squares = ((runs.estimate - runs.truth) / runs.std_error) ** 2
    excess = (squares.mean("replication") - 1) / squares.std("replication") * np.sqrt(300)
    assert excess.sel(estimator="default") > 4 > abs(excess.sel(estimator="included"))
