import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import matchwork as mw
from helpers import (
    details,
    failed,
    fit_of,
    long,
    long_except,
    matched,
    numbers,
    run,
    scored_study,
    tied_tables,
)
from matchwork_plugins import MatchedBootstrap

FAMILIES = {
    "gaussian": sm.families.Gaussian,
    "binomial": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}


def study(family="gaussian", size=900):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(
        {"x": rng.normal(size=size), "z": rng.normal(size=size), "g": rng.choice(list("abc"), size)}
    )
    data["w"] = (rng.random(size) < 1 / (1 + np.exp(1.6 - 0.5 * data.x))).astype(int)
    index = 0.5 * data.x + 0.3 * data.z**2 + 0.4 * data.w - 0.5
    outcomes = {
        "gaussian": index + rng.normal(size=size),
        "binomial": (index + rng.logistic(size=size) > 0).astype(int),
        "poisson": rng.poisson(np.exp(index)),
    }
    return data.assign(y=outcomes[family])


@pytest.mark.invariant("cluster.2")
@given(tied_tables(controls=(12, 30)))
def test_the_clustered_variance_of_pairs_is_its_closed_form(data):
    design = matched(data, matcher="optimal")
    pairs = mw.pairs(design)
    differences = data.y[pairs["unit"]].values - data.y[pairs["match"]].values
    expected = ((differences - differences.mean()) ** 2).sum() / len(differences) ** 2
    assert run(design).covariance.item() == pytest.approx(expected, rel=1e-12)
    assert run(design, estimand="regression(w)").covariance[0, 1, 1].item() == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.invariant("regression.2")
@given(tied_tables(controls=(6, 30)), st.sampled_from(["att", "atc"]))
def test_an_average_effect_is_the_regression_on_treatment_even_with_unequal_sets(data, estimand):
    assume(data.groupby("s").w.nunique().eq(2).sum() > 1)
    data = data if estimand == "att" else data.assign(w=1 - data.w)
    design = matched(data, estimand=estimand, matcher="greedy(m=3, exact=s)")
    inference = ["cluster", "sandwich", "matched_bootstrap(draws=20, guard=inf)"]
    slope = run(design, estimand=f"regression(w, targets={design.problem.targets})", inference=inference).sel(
        term="w"
    )
    average = run(design, inference=inference).sel(term=estimand)
    assert average.estimate.item() == pytest.approx(slope.estimate.item())
    assert average.std_error.values == pytest.approx(slope.std_error.values)


@pytest.mark.invariant("regression.2")
@pytest.mark.parametrize(("estimand", "targets"), [("att", "treated"), ("atc", "control"), ("ate", "both")])
@pytest.mark.parametrize("matcher", ["subclass(10, score(p))", "ipw(score(p))"])
def test_a_regression_in_blocks_has_the_average_effects_standard_error(matcher, estimand, targets):
    design = matched(scored_study(400, np.random.default_rng(0)), estimand=estimand, matcher=matcher)
    slope = run(design, estimand=f"regression(w, targets={targets})").sel(term="w")
    assert slope.std_error.item() == pytest.approx(run(design).std_error.item())


@pytest.mark.long
def test_a_regression_in_blocks_has_its_sampling_variance():
    rng = np.random.default_rng(0)
    options = {"matcher": "subclass(10, score(p))", "estimand": "regression('w * x0')"}
    results = [run(scored_study(600, rng).eval("y = y + 20 * p"), **options) for _ in range(300)]
    estimates = np.array([result.estimate for result in results])
    variances = np.array([result.std_error[0] ** 2 for result in results])
    gaps = (estimates - estimates.mean(axis=0)) ** 2 - variances
    assert (np.abs(gaps.mean(axis=0)) < 4 * gaps.std(axis=0) / len(gaps) ** 0.5).all()


@pytest.mark.invariant("cluster.3", "sandwich.2")
@pytest.mark.parametrize("example", [1, 2])
@settings(max_examples=15)
@given(var_x=st.floats(0.1, 10), var_e=st.floats(0.1, 10), effect=st.floats(-10, 10))
def test_the_papers_examples_reach_their_limits(example, var_x, var_e, effect):
    rng, pairs = np.random.default_rng(example), 5000
    w = np.repeat([1, 0], [pairs, 3 * pairs])
    x = np.sqrt(var_x) * rng.choice([-1.0, 1.0], len(w))
    y = effect * w + x - 2 * (example - 1) * w * x + np.sqrt(var_e) * rng.normal(size=len(w))
    design = matched(pd.DataFrame({"x": x, "w": w, "y": y}), matcher="optimal")
    assert design.details["total_distance"] == 0
    scaled = 2 * pairs * run(design, inference=["cluster", "sandwich"]).covariance.values.ravel()
    limits = [4 * var_e + 8 * var_x * (example - 1), 4 * var_x + 4 * var_e]
    # Each is a mean of `pairs` squares whose kurtosis is at most the normal's.
    assert scaled == pytest.approx(limits, rel=4 * np.sqrt(2 / pairs))


@pytest.mark.invariant("regression.1", "sandwich.1", "cluster.1")
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("small_sample", [False, True])
def test_sandwich_and_cluster_agree_with_statsmodels(family, small_sample):
    design = matched(study(family), matcher="optimal(m=2)")
    result = run(
        design,
        estimand=f"regression('w * center(x) + g + I(z**2)', {family})",
        inference=[f"{name}(small_sample={small_sample})" for name in ("sandwich", "cluster")],
    )
    rows = mw.matched_data(design)
    model = smf.glm("y ~ w * center(x) + g + I(z**2)", rows, family=FAMILIES[family]())
    plain = model.fit(cov_type="HC0", tol=1e-13)
    clustered = model.fit(
        cov_type="cluster", cov_kwds={"groups": rows.matched_set, "use_correction": small_sample}, tol=1e-13
    )
    ours = result.sel(term=list(plain.params.index))
    factor = np.sqrt(len(rows) / plain.df_resid) if small_sample else 1
    assert ours.estimate.values == pytest.approx(plain.params.values, rel=1e-8)
    assert ours.std_error.values == pytest.approx(np.array([factor * plain.bse, clustered.bse]), rel=1e-7)
    assert result.contribution.sum("unit").values == pytest.approx(result.estimate.values)


@pytest.mark.invariant("matched_bootstrap.1")
@pytest.mark.parametrize("family", FAMILIES)
def test_each_bootstrap_draw_is_a_refit_on_resampled_sets(family):
    design = matched(study(family), matcher="optimal(m=2)")
    fit = fit_of(design, study(family).y, f"regression('w + x', {family})")
    draws = MatchedBootstrap(4).infer(fit, np.random.default_rng(0)).draws
    sets = [rows for _, rows in mw.matched_data(design).groupby("matched_set")]
    for draw, chosen in zip(
        draws, np.random.default_rng(0).integers(len(sets), size=(4, len(sets))), strict=True
    ):
        resample = pd.concat([sets[s] for s in chosen])
        assert draw == pytest.approx(
            smf.glm("y ~ w + x", resample, family=FAMILIES[family]()).fit(tol=1e-13).params.values
        )


@pytest.mark.invariant("matched_bootstrap.2")
@pytest.mark.parametrize("model", ["none", "linear", "linear(fit_on=arm)"])
def test_the_matched_bootstrap_approaches_the_clustered_error(model):
    result = run(
        study(), matcher="optimal", outcome_model=model, inference=["cluster", "matched_bootstrap(8000)"]
    )
    cluster, bootstrap = result.std_error.values.ravel()
    assert bootstrap == pytest.approx(cluster, rel=4 / np.sqrt(2 * 8000))


@pytest.mark.invariant("matched_bootstrap.3")
def test_the_guard_replaces_ill_conditioned_draws():
    data = study()
    data["rare"] = data.index.isin(data.index[data.w == 1][:2])
    with pytest.warns(mw.MatchworkWarning, match="draws were ill-conditioned"):
        result = run(
            data, matcher="optimal", estimand="regression('w + rare')", inference="matched_bootstrap"
        )
    guarded = details(result)["guarded_draws"]
    assert (result.draws == result.estimate).all("term").sum() == guarded
    # Both sets with the rare regressor are missed with probability about exp(-2).
    assert guarded == pytest.approx(999 * np.exp(-2), abs=4 * np.sqrt(999 * 0.12))
    strict = run(
        data, matcher="optimal", estimand="regression('w + x')", inference="matched_bootstrap(guard=0.01)"
    )
    assert np.isnan(strict.std_error).all()


@pytest.mark.invariant("average_effects.3")
@pytest.mark.parametrize(
    ("matcher", "estimand", "fit_on"),
    [
        ("optimal(m=2)", "att", "matched"),
        ("optimal", "att", "arm"),
        ("none", "ate", "arm"),
        ("none", "atc", "arm"),
    ],
)
def test_the_variance_includes_the_bias_correction(matcher, estimand, fit_on):
    """Against the delta method done numerically: perturb each independent group's weight, and refit."""
    data = study(size=160)
    design = matched(data, matcher=matcher, estimand=estimand)
    z, y, w = np.c_[np.ones(160), data.x, data.z], data.y.values, data.w.values

    def reweighted(v):
        potential = []
        for arm in (0, 1):
            own = v * (w == arm) * design.weight
            root = np.sqrt(own if fit_on == "matched" else v * (w == arm))
            mu = z @ np.linalg.lstsq(z * root[:, None], y * root, rcond=None)[0]
            potential.append(np.average(mu, weights=v * design.is_target) + np.average(y - mu, weights=own))
        return potential[1] - potential[0]

    group = (
        np.where(design.sets >= 0, design.sets, 1000 + np.arange(160))
        if matcher != "none"
        else np.arange(160)
    )
    slopes = [
        (reweighted(1 + 1e-5 * (group == g)) - reweighted(1 - 1e-5 * (group == g))) / 2e-5 for g in set(group)
    ]
    result = run(design, outcome_model=f"linear(fit_on={fit_on})")
    assert numbers(result) == pytest.approx([reweighted(np.ones(160)), np.linalg.norm(slopes)], rel=1e-6)
    assert not {"method", "extrapolation"} & set(failed(result))


def test_a_model_without_an_influence_gets_a_caveat():
    class Opaque:
        def fit(self, arm, rng):
            return self

        def predict(self, sample):
            return sample.covariates[:, 0]

    with pytest.warns(mw.MatchworkWarning, match="leaves out the estimation error of the outcome model"):
        assert run(study(), matcher="optimal", outcome_model=Opaque()).validity.item() == "caveat"


def test_formulas_take_quoted_names():
    data = study().rename(columns={"g": "a group", "z": "z-1"})
    result = run(data, matcher="none", estimand="regression('w + C(`a group`) + center(`z-1`)')")
    assert numbers(result) == pytest.approx(
        numbers(run(study(), matcher="none", estimand="regression('w + g + center(z)')"))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimand": "regression('y ~ w')"}, "right-hand side"),
        ({"estimand": "regression('w +* x')"}, "Cannot read the formula"),
        ({"estimand": "regression('w + center(xx)')"}, "Did you mean 'x'"),
        ({"estimand": "regression('w + nope(x)')"}, "Cannot evaluate"),
        ({"estimand": "regression('w + log(x)')"}, "missing or infinite"),
        ({"estimand": "regression('w + x + I(2 * x)')"}, r"I\(2 \* x\).*collinear"),
        ({"estimand": "regression(w, poisson)"}, "needs outcomes from 0"),
        ({"estimand": "regression(w)", "outcome_model": "linear"}, "takes no outcome model"),
        ({"estimand": "regression('w + x', binomial)", "outcome": "sign"}, "Separation.*by 'x'"),
        ({"estimand": "regression('w + x', poisson)", "outcome": "if_treated"}, "Separation.*by 'w'"),
    ],
)
def test_bad_regressions_name_their_cause(options, message):
    data = study().assign(sign=lambda d: d.x > 0, if_treated=lambda d: d.w * (d.y > 0))
    with pytest.raises(mw.MatchworkError, match=message):
        run(data, matcher="optimal", **options)


# Abadie and Spiess (2021), Table 3: for each term, OLS (estimate, sandwich) and post-matching (.., cluster).
TABLE_3 = {
    "smoke": {"smoke": ((0.711, 0.099), (-0.066, 0.132, 0.095))},
    "smoke + age + male": {"smoke": ((-0.154, 0.104), (-0.077, 0.104, 0.096))},
    "smoke * (center(age) + center(male))": {
        "smoke": ((0.495, 0.187), (-0.077, 0.102, 0.093)),
        "smoke:center(age)": ((-0.182, 0.036), (-0.092, 0.054, 0.038)),
        "smoke:center(male)": ((0.461, 0.193), (-0.021, 0.249, 0.212)),
    },
}


def smokers(fev, matcher):
    return mw.match(
        fev.assign(male=fev.sex == "M"), treatment="smoke", covariates=["age", "male"], matcher=matcher
    )


@pytest.mark.invariant("regression.3")
@pytest.mark.parametrize("formula", long_except(TABLE_3, "smoke"))
def test_table_3(fev, formula):
    options = {"outcome": "fev", "estimand": f"regression({formula!r})"}
    ols = mw.estimate(smokers(fev, "none"), **options)
    spread = mw.tie_spread(
        smokers(fev, "optimal(solver=compiled)"), seeds=400, inference=["sandwich", "cluster"], **options
    )
    for term, (unmatched, after) in TABLE_3[formula].items():
        assert tuple(numbers(ols.sel(term=[term])).round(3)) == unmatched
        ours = np.column_stack([spread.estimate.sel(term=term), spread.std_error.sel(term=term)])
        assert (ours.min(axis=0) <= after).all()
        assert (ours.max(axis=0) >= after).all()


@pytest.mark.invariant("optimal.3")
@pytest.mark.parametrize(
    ("matcher", "seeds"), [long("optimal", 10), long("optimal(solver=compiled)", 400), ("greedy", 200)]
)
def test_row_order_does_not_break_ties(fev, matcher, seeds):
    given, backwards = (
        mw.tie_spread(smokers(rows, matcher), outcome="fev", seeds=seeds).estimate
        for rows in (fev, fev[::-1])
    )
    assert abs(given.mean() - backwards.mean()) < 4 * np.sqrt((given.var() + backwards.var()) / seeds)
    assert given.std() > 0.02
