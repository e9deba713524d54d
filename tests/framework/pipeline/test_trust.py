"""Each way in which a release called a wrong number valid: now it is right, or it is seldom called valid."""

import json
from functools import partial

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hard_processes as hard
import matchwork as mw
from helpers import checks, details, easy_study, failed, numbers, run
from matchwork_plugins import Nearest

FALSE_ASSURANCE = 0.07
# A sound method fails each of these tests about once in a thousand seeds.
SIZE_OF_TEST = 0.001
WEIGHTED_LEARNERS = {
    "matcher": "ipw(flexible_propensity(weighted=True))",
    "outcome_model": "flexible(weighted=True)",
}


class Coarse:
    def place(self, sample):
        return mw.Space(sample.covariates > 0, features=())


def results(process, count, null=None, term=None, **options):
    for replication in range(count):
        table, truth = process(np.random.default_rng([1, replication]))
        result = run(table, seed=replication, **options)
        yield result if term is None else result.sel(term=[term]), null if truth is None else truth


def covers(result, truth):
    return result.ci_low.item() <= truth <= result.ci_high.item()


def assert_seldom(misses, count, rate):
    assert stats.binom.sf(misses - 1, count, rate) > SIZE_OF_TEST, f"{misses} of {count}"


# The process, the call, and the check that catches it.
CAUGHT = {
    "a strong plane, entropy": (hard.strong_plane, {"matcher": "entropy"}, "bias"),
    "a strong plane, kernel": (
        hard.strong_plane,
        {"matcher": "kernel", "inference": "naive_bootstrap(30)"},
        "bias",
    ),
    "a zero weight": (
        hard.confounded,
        {"matcher": "nearest(metric=quadratic_form([[1, 0], [0, 0]]))", "outcome_model": "none"},
        "bias",
    ),
    "a coarse metric": (
        hard.confounded,
        {"matcher": Nearest(metric=Coarse()), "outcome_model": "none"},
        "bias",
    ),
    "one curve drives both": (hard.one_curve_drives_both, {"preset": "robust"}, "unsupported_targets"),
    "sampled by the unseen, ate": (
        hard.sampled_by_the_unseen,
        {"weights": "s", "estimand": "ate"},
        "ignored_weights",
    ),
    "sampled by the unseen, the preset": (
        hard.sampled_by_the_unseen,
        {"weights": "s", "estimand": "atc", "preset": "robust"},
        "ignored_weights",
    ),
    "cases and controls": (
        hard.cases_and_controls,
        {"weights": "s", "estimand": "risk_ratio"},
        "ignored_weights",
    ),
    "a score without the weights": (
        hard.a_tenth_of_the_controls,
        {"weights": "s", "matcher": "overlap(flexible_propensity)"},
        "unweighted_score",
    ),
    "dropout, hazard ratio": (hard.dropout, {"estimand": "hazard_ratio(event)", "null": 1}, "method"),
    "dropout, rmst": (hard.dropout, {"estimand": "rmst(event, 1.5)", "null": 0}, "method"),
    "skewed clusters": (hard.skewed_clusters, {"cluster": "c", "matcher": "entropy"}, "skewed_clusters"),
    "whole numbers": (hard.whole_numbers, {"matcher": "entropy", "estimand": "quantile(0.5)"}, "method"),
    "stacked imputations": (hard.stacked_imputations, {}, "copied_rows"),
    "stacked imputations of an event": (partial(hard.stacked_imputations, is_binary=True), {}, "copied_rows"),
}
# The process, and a call that is right on it.
RIGHT = {
    "sampled by the unseen": (
        hard.sampled_by_the_unseen,
        {"weights": "s", "estimand": "ate", "matcher": "entropy"},
    ),
    "sampled by the unseen, att": (hard.sampled_by_the_unseen, {"weights": "s"}),
    "cases and controls": (
        hard.cases_and_controls,
        {"weights": "s", "estimand": "risk_ratio", "matcher": "entropy"},
    ),
    "cases and controls, flexibly": (
        hard.cases_and_controls,
        {"weights": "s", "estimand": "risk_ratio", **WEIGHTED_LEARNERS},
    ),
    "a score with the weights": (
        hard.a_tenth_of_the_controls,
        {"weights": "s", "matcher": "overlap(flexible_propensity(weighted=True))"},
    ),
    "independent dropout": (
        partial(hard.dropout, is_informative=False),
        {"estimand": "rmst(event, 1)", "null": 0},
    ),
    "sets that join clusters": (
        hard.firms,
        {
            "matcher": "optimal(exact=[year], solver=compiled)",
            "cluster": "firm",
            "estimand": "regression('w * post')",
            "term": "w:post",
        },
    ),
    "an estimated population": (hard.effects_vary_with_the_score, {"preset": "robust", "estimand": "ato"}),
    "a learned population": (
        hard.effects_vary_with_the_score,
        {"matcher": "overlap(flexible_propensity)", "estimand": "ato"},
    ),
}


@pytest.mark.invariant("verdicts.9")
@pytest.mark.parametrize("name", CAUGHT)
def test_the_check_that_catches_it(name):
    process, options, check = CAUGHT[name]
    assert any(check in failed(result) for result, _ in results(process, 3, **options))


@pytest.mark.long
@pytest.mark.parametrize("name", CAUGHT)
def test_false_assurance(name):
    process, options, _ = CAUGHT[name]
    count = 300 if name == "skewed clusters" else 60
    found = results(process, count, **options)
    assert_seldom(
        sum(r.validity.item() == "valid" and not covers(r, truth) for r, truth in found), count, 0.07
    )


@pytest.mark.parametrize("count", [2, pytest.param(100, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", RIGHT)
def test_the_right_answer(name, count):
    """The errors have a mean of 0 and a spread of one standard error, and most runs are valid."""
    process, options = RIGHT[name]
    found = list(results(process, count, **options))
    errors = np.array([(result.estimate.item() - truth) / result.std_error.item() for result, truth in found])
    # A spread of 0.85 to 1.1 standard errors is a coverage of 98% to 93%.
    low, high = stats.chi2.ppf([SIZE_OF_TEST, 1 - SIZE_OF_TEST], count) * [0.85**2, 1.1**2]
    assert low < errors @ errors < high
    assert_seldom(sum(result.validity.item() != "valid" for result, _ in found), count, 0.25)


def test_sets_that_join_clusters_have_the_variance_of_its_definition():
    table, _ = hard.firms(np.random.default_rng(0))
    result = run(table, matcher="greedy(exact=[year])", cluster="firm", outcome_model="none")
    rows = table.assign(set=result.matched_set.values).query("set >= 0")
    pairs = rows.pivot(index="set", columns="w", values=["y", "firm"])
    gaps, firms = (pairs.y[1] - pairs.y[0]).to_numpy(), pairs.firm.to_numpy()
    is_linked = (firms[:, None, :, None] == firms[None, :, None, :]).any(axis=(2, 3))
    parts = (gaps - gaps.mean()) / len(gaps)
    assert result.std_error.item() ** 2 == pytest.approx(parts @ is_linked @ parts / (1 - is_linked.mean()))
    assert details(result)["degrees_of_freedom"] == pytest.approx(1 / is_linked.mean() - 1, abs=0.05)


def test_sets_that_link_most_clusters_get_the_variance_of_the_clusters_alone():
    table = easy_study(900).assign(c=lambda data: data.index % 12)
    options = {"matcher": "greedy", "cluster": "c", "outcome_model": "none", "allow_invalid": True}
    assert numbers(run(table, **options)) == pytest.approx(
        numbers(run(table, **options, inference="sandwich"))
    )


@pytest.mark.parametrize("inference", ["abadie_imbens_2016", "potential_errors(199)"])
def test_correlations_between_outcomes_count_the_fitted_score(inference):
    """Matching removes all that the outcomes share. The influence alone would give 0.9."""
    table, _ = hard.six_outcomes(np.random.default_rng(0))
    names = list(table.filter(regex="^y"))
    result = run(table, outcome=names, matcher="nearest(metric=propensity)", inference=inference)
    errors = result.std_error.values[0]
    correlations = (result.covariance.values[0] / np.outer(errors, errors))[np.triu_indices(6, 1)]
    assert abs(correlations.mean()) < 0.3


def test_the_covariance_of_two_outcomes_gives_the_variance_of_their_sum():
    table = hard.six_outcomes(np.random.default_rng(1))[0].eval("y = y0 + y1")
    options = {"matcher": "nearest(metric=propensity)", "inference": "abadie_imbens_2016"}
    both, total = run(table, outcome=["y0", "y1"], **options), run(table, **options)
    assert both.covariance.sum().item() == pytest.approx(total.std_error.item() ** 2)


@pytest.mark.parametrize("count", [1, pytest.param(200, marks=pytest.mark.long)])
def test_the_test_of_many_subgroups_in_few_clusters_is_hotelling_s(count):
    found = [
        r for r, _ in results(hard.subgroups_in_few_clusters, count, by="g", cluster="c", matcher="entropy")
    ]
    assert_seldom(sum(result.subgroups_p_value.item() < 0.05 for result in found), count, FALSE_ASSURANCE)
    first, contrasts = found[0], np.diff(np.eye(10), axis=0)
    gaps, degrees = contrasts @ first.estimate.values, details(first)["degrees_of_freedom"]
    wald = gaps @ np.linalg.solve(contrasts @ first.covariance.values[0] @ contrasts.T, gaps)
    expected = stats.f.sf(wald * (degrees - 8) / (9 * degrees), 9, degrees - 8)
    assert first.subgroups_p_value.item() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("outcome", ["y", "event"])
def test_discrete_columns_are_not_taken_for_copies(outcome):
    rng = np.random.default_rng(0)
    x = rng.integers(3, size=(4, 3000))
    y = np.round(x.sum(axis=0) + rng.normal(size=3000))
    table = pd.DataFrame({f"x{at}": column for at, column in enumerate(x)})
    table = table.assign(w=rng.random(3000) < 0.4, y=y, event=y > 4)
    assert "copied_rows" not in checks(run(table, outcome=outcome))


@pytest.mark.long
def test_a_result_that_the_seed_moves_says_so(public_data):
    """The experiment found 1,794 dollars."""
    parts = [pd.read_csv(public_data / name) for name in ("nswre74_treated.csv", "cps_controls.csv")]
    table = pd.concat(parts, ignore_index=True)
    roles = {
        "outcome": "re78",
        "treatment": "treat",
        "covariates": list(table.drop(columns=["treat", "re78"])),
    }
    for seed in range(10):
        result = mw.estimate(table, **roles, preset="robust", seed=seed)
        assert "The seed matters here: over 5 seeds, att runs from" in result.attrs["record"]
        assert covers(result, 1794)
    assert "The seed matters" not in run(easy_study(300), preset="robust").attrs["record"]


def test_the_null_of_an_e_value_is_in_the_outcome_s_units():
    result = run(easy_study().eval("y = 40 * y"))
    assert mw.e_value(result, null=result.estimate.item())["estimate"].item() == pytest.approx(1)


def test_a_ratio_under_overlap_weights_names_its_population():
    table = easy_study().eval("y = y > 0")
    record = json.loads(run(table, matcher="overlap", estimand="risk_ratio(targets=control)").attrs["record"])
    assert record["targets"] == "ato"
    assert (
        "the ato, so every term is for that population, whatever the estimand's targets" in record["notes"][0]
    )


def test_pooling_keeps_the_degrees_of_freedom_of_a_clustered_bootstrap():
    table = easy_study(600).assign(c=lambda data: data.index % 10)
    options = {"matcher": "ipw", "cluster": "c", "inference": "naive_bootstrap(20)"}
    pooled = mw.pool([run(table.assign(y=table.y + 1e-3 * at * table.w), **options) for at in range(3)])
    assert 6 < pooled.degrees_of_freedom.item() <= 9


def test_subgroups_whose_imbalances_cancel_are_shown_apart():
    rng = np.random.default_rng(0)
    group, x = rng.integers(2, size=4000), rng.normal(size=4000)
    table = pd.DataFrame(
        {"g": group, "x": x, "w": rng.random(4000) < 0.5 + 0.12 * np.tanh(x) * (2 * group - 1)}
    )
    design = mw.match(table, treatment="w", covariates="x", by="g", matcher="none")
    gaps = mw.balance(design)["normalised_difference"].sel(sample="after", covariate="x").values
    assert gaps[0] < -0.2 < 0.2 < gaps[1]


@pytest.mark.invariant("samples.2")
@pytest.mark.parametrize("matcher", ["nearest(2)", "subclass", "kernel"])
def test_a_design_that_counts_rows_weights_its_estimate_as_specified(matcher):
    """Here a weight is not so many copies. The design is that of the rows, and each target counts by its weight."""
    table = easy_study(300).assign(s=np.arange(300) % 3 + 1)
    result = run(table, weights="s", matcher=matcher, outcome_model="none", inference=[])
    pairs = mw.pairs(result)
    imputed = (pairs.weight * table.y[pairs.match].to_numpy()).groupby(pairs.unit).sum()
    targets = table.loc[imputed.index]
    assert result.estimate.item() == pytest.approx(np.average(targets.y - imputed, weights=targets.s))


def test_weighted_learners_fit_the_population():
    """In the sample half have the event, and in the population a tenth."""
    rng = np.random.default_rng(0)
    event = 1.0 * (np.arange(2000) % 2)
    sample = mw.Sample(event, {"x": rng.normal(size=2000)}, ("x",), weights=np.where(event, 1, 9))
    arm = mw.Arm(attrs.evolve(sample, treated=np.zeros(2000)), event, np.ones(2000))
    for option, share in (("", 0.5), ("(weighted=True)", 0.1)):
        predictor = mw.toolkit.resolve("outcome_model", f"flexible{option}").fit(arm, rng)
        space = mw.toolkit.resolve("metric", f"flexible_propensity{option}").place(sample, rng)
        assert [predictor.predict(sample).mean(), space.score.mean()] == pytest.approx([share] * 2, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"matcher": "greedy", "cluster": "c"}])
def test_a_curve_that_outcomes_share_and_matches_remove_does_not_correlate_them(options):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 3000)
    outcomes = {name: 15 * x**2 + rng.normal(size=3000) for name in "ab"}
    table = pd.DataFrame({"x": x, "w": rng.random(3000) < 0.2, "c": rng.integers(600, size=3000), **outcomes})
    result = run(table, outcome=["a", "b"], **options)
    assert abs(result.covariance.values[0, 0, 1] / result.std_error.prod().item()) < 0.3


def test_a_term_without_an_error_leaves_the_others_their_correlation():
    roles = {"outcome": "re78", "treatment": "treat", "covariates": "age", "outcome_model": "none"}
    three, two = (
        mw.estimate(mw.datasets.nsw(), **roles, estimand=f"quantile({levels})").covariance.values[0]
        for levels in ([0.05, 0.5, 0.75], [0.5, 0.75])
    )
    assert not three[0].any()
    assert three[1:, 1:] == pytest.approx(two)


def test_independent_dropout_at_whole_times_gets_no_caveat():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=20_000), rng.random(20_000) < 0.5
    life, end = rng.geometric(expit(x - 1.2 - 0.8 * w)), np.minimum(rng.geometric(0.2, 20_000), 6)
    table = pd.DataFrame({"x": x, "w": w, "y": np.minimum(life, end), "event": life <= end})
    assert (
        "Follow-up ends sooner" not in run(table, estimand="rmst(event, 6)", matcher="none").attrs["record"]
    )


@pytest.mark.parametrize("covariates", [["mrace", "mmarried"], ["mrace", "mage", "medu"]])
def test_an_outcome_that_a_category_nearly_fixes_is_not_taken_for_copies(cattaneo, covariates):
    result = mw.estimate(cattaneo, outcome="frace", treatment="mbsmoke", covariates=covariates)
    assert "copied_rows" not in checks(result)


def test_a_quantile_s_made_up_outcome_is_not_taken_for_copies():
    table = easy_study(1000).eval("x0 = x0 * 10 // 1").eval("y = y + x0").drop(columns="x1")
    assert "copied_rows" not in checks(run(table, estimand="quantile"))


def test_weights_that_are_equal_within_a_subgroup_do_not_fault_its_score():
    table = easy_study(600).assign(g=lambda data: data.index % 2).eval("s = 1.3 + 1.6 * g")
    assert "unweighted_score" not in failed(
        run(table, weights="s", by="g", matcher="ipw(flexible_propensity(2))")
    )


def test_one_known_score_for_several_arms_is_a_caveat():
    table = easy_study(600).assign(w=lambda data: data.index % 3)
    assert "shared_score" in failed(run(table, reference=0, matcher="ipw(score(p))"))


def test_copies_are_found_in_a_table_that_is_too_large_to_search_whole():
    stacked = pd.concat([easy_study(30_000)] * 2, ignore_index=True)
    assert "copied_rows" in failed(run(stacked))
