import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import matchwork as mw
import potential_errors_oracle as oracle
from helpers import details, fit_of, long, matched, run, scored_study
from matchwork_plugins import PotentialErrors, Series, Spline


def assert_same_draws(
    data, estimand, matcher, draws=12, *, link="logit", m=1, usage=None, degree=3, has_rare=False, **options
):
    fit = fit_of(matched(data, estimand=estimand, matcher=matcher), data.y, estimand)
    ours = PotentialErrors(draws, regression=f"series({degree})", **options).infer(
        fit, np.random.default_rng(5)
    )
    theirs = oracle.bootstrap(
        data.filter(like="x").values,
        data.w.values,
        data.y.values,
        estimand,
        np.random.default_rng(5),
        draws,
        m=m,
        link=link,
        usage=usage,
        degree=degree,
        has_rare=has_rare,
        **options,
    )
    assert ours.draws[:, 0] - fit.estimate == pytest.approx(theirs, abs=1e-8)


@pytest.mark.invariant("potential_errors.1")
@pytest.mark.parametrize("estimand", ["ate", "att", "atc"])
@pytest.mark.parametrize(
    ("m", "link", "ties"), [(1, "logit", False), (3, "probit", False), (2, "logit", True)]
)
def test_the_fast_path_gives_the_plain_versions_draws(estimand, m, link, ties):
    data = scored_study(250, np.random.default_rng(1))
    if ties:
        data[["x0", "x1"]] = data[["x0", "x1"]].round(1)
    assert_same_draws(data, estimand, f"nearest({m}, propensity({link}))", m=m, link=link, imputations=2)


@pytest.mark.invariant("potential_errors.1")
@pytest.mark.parametrize("link", ["logit", "probit"])
def test_a_wide_score_gives_the_plain_versions_draws(link):
    rng = np.random.default_rng(1)
    data = scored_study(400, rng).assign(**{f"x{number}": rng.normal(size=400) for number in range(2, 20)})
    assert_same_draws(data, "att", f"nearest(1, propensity({link}))", 40, link=link)


@pytest.mark.invariant("potential_errors.5")
@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.parametrize("matcher", [long("nearest(1, propensity)"), "nearest(1, propensity, caliper=1)"])
@pytest.mark.parametrize(("width", "is_hidden"), [(2, False), (15, False), (2, True)])
def test_units_separated_in_a_draw_take_no_part_in_it(estimand, matcher, width, is_hidden):
    rng = np.random.default_rng(2)
    data = scored_study(200, rng).assign(**{f"x{number}": rng.normal(size=200) for number in range(2, width)})
    rare = data.index.isin([*data.index[data.w == 1][:2], *data.index[data.w == 0][:4]])
    data["x_rare"] = rare + is_hidden * data.x0
    assert_same_draws(data, estimand, matcher, 30, has_rare=True)


@pytest.mark.parametrize("degree", [1, 5])
def test_blocks_that_lack_an_arm_borrow_across_many_batches(degree):
    data = scored_study(400, np.random.default_rng(2), slope=9)
    assert data.w[data.p < data.p.quantile(1 / 16)].sum() == 0
    assert_same_draws(data, "ate", "nearest(metric=propensity)", draws=200, blocks=16, degree=degree)


@pytest.mark.parametrize("model", [Series(3), Spline()])
@pytest.mark.parametrize("levels", [2, 1000])
def test_batched_regressions_equal_one_fit_at_a_time(model, levels):
    class OneAtATime:
        fit = model.fit

    data = scored_study(300, np.random.default_rng(2)).assign(x0=lambda d: np.floor(levels * d.x0))
    fit = fit_of(matched(data, covariates=["x0"], matcher="nearest(metric=propensity)"), data.y, "att")
    fast, plain = (
        PotentialErrors(20, regression=m).infer(fit, np.random.default_rng(0)) for m in (model, OneAtATime())
    )
    assert fast.draws == pytest.approx(plain.draws, abs=1e-8)


def test_optimal_matching_is_redone_in_each_draw():
    def usage(p, w, arms):
        used = np.flatnonzero(w == 0)[linear_sum_assignment(np.abs(p[w == 1, None] - p[w == 0]))[1]]
        return np.bincount(used, minlength=len(w)).astype(float)

    data = scored_study(250, np.random.default_rng(3), intercept=-1.5)
    assert_same_draws(data, "att", "optimal(metric=propensity)", usage=usage)


@pytest.mark.invariant("potential_errors.2")
def test_it_serves_a_strangers_matcher():
    class Closest:
        metric = "propensity"

        def match(self, problem, rng):
            score, treated = problem.space.score, problem.sample.treated
            units = np.flatnonzero(problem.wanted)
            gaps = np.where(treated[units, None] != treated, np.abs(score[units, None] - score), np.inf)
            return mw.Design(
                problem, mw.Links.from_pairs(len(score), units, gaps.argmin(axis=1)), "with_replacement"
            )

    assert_same_draws(scored_study(150, np.random.default_rng(4)), "ate", Closest())


@pytest.mark.invariant("potential_errors.3")
@pytest.mark.parametrize("estimand", ["att", long("ate")])
@pytest.mark.parametrize(
    ("matcher", "model"),
    [
        long("ipw", "none"),
        long("ipw(normalised=False)", "none"),
        long("ipw", "linear"),
        long("subclass(8)", "none"),
        ("nearest(metric=propensity)", "linear"),
    ],
)
def test_its_variance_matches_the_sampling_variance(matcher, model, estimand):
    rng, options = (
        np.random.default_rng(6),
        {"estimand": estimand, "matcher": matcher, "outcome_model": model},
    )

    def fit():
        data = scored_study(800, rng)
        # A large mean is what sets the Horvitz-Thompson variance apart.
        return fit_of(matched(data, estimand=estimand, matcher=matcher), data.y + 30, estimand, model)

    estimates = np.array([fit().estimate[0] for _ in range(500)])
    variances = np.array([PotentialErrors(60).infer(fit(), rng).covariance[0, 0] for _ in range(15)])
    squares = (estimates - estimates.mean()) ** 2
    error = np.sqrt(squares.var() / len(squares) + variances.var() / len(variances))
    assert variances.mean() == pytest.approx(squares.mean(), abs=4 * error), options


def test_options_threads_and_the_reported_interval(monkeypatch):
    data = scored_study(900, np.random.default_rng(7))
    inference = "potential_errors(draws=133, imputations=3)"
    result = run(data, matcher="nearest(metric=propensity)", inference=inference)
    errors = np.sort(result.draws.values.ravel() - result.estimate.item())
    assert len(errors) == 399
    assert [result.ci_low.item(), result.ci_high.item()] == pytest.approx(
        result.estimate.item() - errors[[-10, 9]]
    )
    assert result.p_value.item() == 2 / 400
    monkeypatch.setenv("MATCHWORK_THREADS", "1")
    assert run(data, matcher="nearest(metric=propensity)", inference=inference).identical(result)
    for options in ("regression=spline", "secondary_metric=score(p)", "blocks=2"):
        other = run(
            data,
            matcher="greedy(metric=propensity, caliper=0.1)",
            inference=f"potential_errors(20, {options})",
        )
        assert other.std_error.item() > 0


@pytest.mark.invariant("potential_errors.4")
def test_draws_with_too_small_an_arm_are_counted():
    data = scored_study(80, np.random.default_rng(8)).assign(w=lambda d: d.index < 6)
    with pytest.warns(mw.MatchworkWarning, match="with too small an arm"):
        result = run(data, matcher="nearest(3, propensity)", inference="potential_errors(300)")
    assert sum(details(result).values()) == 300 - result.sizes["draw"]


def test_wild_extrapolation_is_reported():
    data = scored_study(300, np.random.default_rng(9))
    data["w"] = (data.x0.abs() < 0.03) & (data.index % 3 > 0)
    with pytest.warns(mw.MatchworkWarning, match="predicts far outside"):
        run(data, covariates=["x0"], matcher="nearest(metric=propensity)", inference="potential_errors(20)")


def test_a_column_named_only_in_the_scores_formula_counts_as_a_covariate():
    data = scored_study(300, np.random.default_rng(10))
    options = {
        "matcher": "nearest(metric=propensity(formula='x0 + x1'))",
        "inference": ["potential_errors(20)", "abadie_imbens_2016"],
    }
    some, both = (run(data, covariates=names, **options).std_error.values for names in (["x0"], ["x0", "x1"]))
    assert some == pytest.approx(both)
