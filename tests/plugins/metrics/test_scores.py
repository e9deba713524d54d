"""The propensity score, and the estimators built on it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import matchwork as mw
import oracles
from helpers import matched, numbers, run, scored_study, tied_tables
from matchwork_plugins.matchers import _line_usage


@pytest.fixture
def data():
    return scored_study(400, np.random.default_rng(0), intercept=-1)


@pytest.mark.invariant("propensity.1")
@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("formula", [None, "x * group + I(z**2)"])
def test_the_score_agrees_with_statsmodels(table, link, formula):
    theirs = getattr(smf, link)(f"w ~ {formula or 'x + z + group'}", table).fit(disp=False, tol=1e-12)
    matcher = f"nearest(metric=propensity({link}, index, {formula!r}))"
    space = matched(table, covariates=["x", "z", "group"], matcher=matcher).space
    ours, z = space.score_model, theirs.model.exog
    assert space.score == pytest.approx(theirs.predict())
    assert space.coordinates[:, 0] == pytest.approx(theirs.fittedvalues.values)
    assert ours.regressors @ ours.covariance @ ours.regressors.T == pytest.approx(
        z @ theirs.cov_params().values @ z.T, abs=1e-8
    )


def test_no_overlap_is_named(table):
    with pytest.warns(mw.MatchworkWarning, match="No overlap.*'x'"):
        matched(table.assign(x=table.x + 100 * table.w))
    with pytest.raises(mw.DataError, match=r"No overlap.*infinite"):
        matched(table.assign(p=np.where(table.x > 1, 1, 0.5)), matcher="ipw(score(p))")


@pytest.mark.invariant("ipw.1")
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
@pytest.mark.parametrize("normalised", [True, False])
def test_ipw_and_its_adjusted_form(data, estimand, normalised):
    w, y, p = data.w.values, data.y.values, data.p.values
    target = oracles.targets_of(estimand, w)
    tilt = {"att": p, "atc": 1 - p, "ate": 1}[estimand]
    weights = [tilt * (1 - w) / (1 - p), tilt * w / p]
    weights = [v / (v.sum() if normalised else target.sum()) for v in weights]
    mu = [oracles.least_squares(data[["x0", "x1"]], y, v) for v in weights]
    options = {"estimand": estimand, "matcher": f"ipw(score(p), normalised={normalised})"}
    assert run(data, **options).estimate.item() == pytest.approx((weights[1] - weights[0]) @ y)
    assert run(data, outcome_model="linear", **options).estimate.item() == pytest.approx(
        (mu[1] - mu[0])[target].mean()
    )


def test_the_sandwich_for_known_weights_is_that_of_weighted_least_squares(data):
    theirs = smf.wls("y ~ w", data, weights=np.where(data.w, 1 / data.p, 1 / (1 - data.p))).fit(
        cov_type="HC0"
    )
    assert numbers(run(data, estimand="ate", matcher="ipw(score(p))")) == pytest.approx(
        [theirs.params.w, theirs.bse.w]
    )


@pytest.mark.invariant("subclass.1")
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_subclassification_averages_block_differences(data, estimand):
    target = oracles.targets_of(estimand, data.w)
    block = pd.Series(np.digitize(data.p, data.p[target].quantile([0.25, 0.5, 0.75])))
    differences = data.groupby([block, "w"]).y.mean().unstack().diff(axis=1)[1]
    result = run(data, estimand=estimand, matcher="subclass(4, score(p))")
    assert result.estimate.item() == pytest.approx(block[target].map(differences).mean())


def test_a_common_score_does_not_merge_the_blocks(data):
    data["x"] = data.x1 > 0.45
    differences = data.groupby(["x", "w"]).y.mean().unstack().diff(axis=1)[1]
    result = run(data, covariates=["x"], estimand="ate", matcher="subclass", inference=[])
    assert result.estimate.item() == pytest.approx(data.x.map(differences).mean())


@pytest.mark.invariant("no_matching.1")
@pytest.mark.parametrize(
    ("name", "model", "printed"),
    [("nsw", "linear", 1.72), ("nsw_psid", "linear", 0.84), ("nsw_psid", "series(2)", 3.26)],
)
def test_no_matching_with_a_model_is_table_2s_regression_imputation(name, model, printed):
    result = mw.estimate(
        mw.datasets.load(name),
        outcome="re78",
        treatment="treat",
        covariates=mw.datasets.NSW_COVARIATES,
        matcher="none",
        outcome_model=model,
    )
    assert round(result.estimate.item(), 2) == printed


@pytest.mark.invariant("abadie_imbens_2016.2")
@pytest.mark.parametrize("model", ["none", "linear"])
def test_the_2016_variance_of_the_atc_mirrors_the_att(data, model):
    options = {"matcher": "nearest(2, propensity)", "inference": "abadie_imbens_2016", "outcome_model": model}
    mirrored = run(data.assign(w=1 - data.w, y=-data.y), **options)
    assert numbers(run(data, estimand="atc", **options)) == pytest.approx(numbers(mirrored))


@pytest.mark.invariant("abadie_imbens_2016.3")
def test_a_negative_2016_variance_is_explained_and_has_a_remedy():
    results = [
        run(
            data.assign(y=30 * (2 * data.x0 - data.x1)),
            estimand="ate",
            matcher="nearest(metric=propensity)",
            inference="abadie_imbens_2016",
        )
        for data in (scored_study(60, np.random.default_rng(seed)) for seed in range(30))
    ]
    undefined = [result for result in results if np.isnan(result.std_error.item())]
    assert undefined
    assert all("negative" in result.record and mw.remedy(result) for result in undefined)


@given(tied_tables(dimensions=(1, 1)), st.sampled_from(["att", "atc", "ate"]), st.sampled_from([1, 2, 5, 99]))
def test_the_shortcut_for_usage_equals_brute_force(data, estimand, m):
    design = matched(data, estimand=estimand, matcher=f"nearest(m={m})")
    lines = np.array([data.x0, 7 - 3 * data.x0, data.y])
    for line, usage in zip(lines, design.quick_usage(lines), strict=True):
        expected = oracles.match_weights(np.abs(line[:, None] - line), data.w.values, estimand, m)
        assert usage == pytest.approx(expected.sum(axis=0), abs=1e-12)


@pytest.mark.invariant("naive_bootstrap.1")
def test_the_naive_bootstrap_approaches_the_sandwich_for_a_smooth_estimator(data):
    result = run(
        data, matcher="none", outcome_model="linear", inference=["sandwich", "naive_bootstrap(1500)"]
    )
    sandwich, bootstrap = result.std_error.values.ravel()
    assert bootstrap == pytest.approx(sandwich, rel=4 / np.sqrt(2 * 1500))


@pytest.mark.parametrize("m", [1, 3, 90])
def test_usage_on_lines_is_the_same_with_and_without_the_compiler(m):
    rng = np.random.default_rng(0)
    lines = np.where(rng.random((40, 120)) < 0.1, np.inf, 0.1 * rng.integers(-40, 40, (40, 120)))
    lines[20:] += rng.normal(size=(20, 120))
    found = np.zeros((2, *lines.shape))
    for add, usage in zip((_line_usage._add_usage, _line_usage._add_usage_in_numpy), found, strict=True):
        add(lines, np.argsort(lines, axis=1), np.arange(120) % 3 == 0, m, 1 + 1e-9, 1e-12, usage)
    assert found[0].any()
    assert np.array_equal(*found)
