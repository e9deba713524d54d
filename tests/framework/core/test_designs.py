"""What a Design can say: weights on links and targets, sets with several targets, first stages; and its claims."""

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import matchwork as mw
from helpers import easy_study, failed, matched, numbers, run
from matchwork_plugins import IPW, Nearest
from matchwork_plugins.studies.coverage.outsiders import OwnLogit, Reweighted, Stars, Tapered, Tilting

DATA = easy_study(400)


class Made:
    def __init__(self, make):
        self.make = make

    def match(self, problem, rng):
        return self.make(problem, Nearest().match(problem, rng).links)


def everyone(problem):
    return mw.Links.from_groups(np.zeros(len(problem.sample)), problem.sample.treated, problem.wanted)


def own_arm(problem):
    treated = np.flatnonzero(problem.sample.treated)
    unit, match, _ = Nearest().match(problem, None).links.pairs()
    return mw.Links.from_pairs(len(problem.sample), unit, np.where(unit == treated[0], treated[1], match))


FALSE = {
    "more than one": lambda p, links, **o: mw.Design(p, links, "disjoint", **o),
    "in its set": lambda p, _, **o: mw.Design(p, Nearest(3).match(p, None).links, "partition", **o),
    "in the sample": lambda p, links, **o: mw.Design(p, links, "unmatched", **o),
    "normalised": lambda p, _, **o: mw.Design(p, everyone(p), "weighted", share=np.full(400, 0.01), **o),
    "own arm": lambda p, _, **o: mw.Design(p, own_arm(p), "with_replacement", **o),
    "exact strata": lambda p, links, **o: mw.Design(
        p, links, "with_replacement", strata=np.arange(400) % 2, **o
    ),
    "did not ask": lambda p, _, **o: mw.Design(
        p, everyone(attrs.evolve(p, targets="both")), "unmatched", **o
    ),
}


@pytest.mark.invariant("verdicts.2")
@pytest.mark.parametrize("claim", FALSE)
def test_a_false_claim_is_a_caveat_or_with_stated_features_an_error(claim):
    with pytest.warns(mw.MatchworkWarning, match=f"false claim.*{claim}"):
        design = matched(DATA, matcher=Made(FALSE[claim]))
    assert "false_claim" in failed(run(design))
    with pytest.raises(mw.PluginError, match=claim):
        matched(DATA, matcher=Made(lambda problem, links: FALSE[claim](problem, links, features=())))


def test_an_altered_copy_of_a_built_in_design_states_nothing():
    def clipped(problem, _):
        design = IPW().match(problem, None)
        return attrs.evolve(design, share=np.minimum(design.share, np.median(design.share)))

    matcher = Made(clipped)
    matcher.metric = "score(p)"
    assert {"false_claim", "unstated_weights"} <= set(failed(run(DATA, matcher=matcher)))
    assert not failed(run(DATA, matcher="ipw(score(p))"))


def test_weights_on_links_reach_the_estimate_the_pairs_and_the_file(tmp_path):
    result = run(
        DATA, matcher=Tapered(), outcome_model="none", inference="abadie_imbens(variance=conditional)"
    )
    mw.save(result, tmp_path / "result.nc")
    pairs = mw.pairs(mw.load(tmp_path / "result.nc"))
    raw = 1 / (0.1 + pairs.distance)
    assert pairs.weight.values == pytest.approx((raw / raw.groupby(pairs.unit).transform("sum")).values)
    imputed = (pairs.weight * DATA.y[pairs.match].values).groupby(pairs.unit).sum()
    assert result.estimate.item() == pytest.approx((DATA.y[imputed.index] - imputed).mean())
    design = matched(DATA, matcher=Tapered())
    assert design.squared_usage == pytest.approx(np.bincount(pairs.match, pairs.weight**2, minlength=400))


@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_weights_on_targets_give_the_weighted_mean_of_effects(estimand):
    design = matched(DATA, matcher=Reweighted("nearest(m=2)"), estimand=estimand)
    pairs, sign = mw.pairs(design), 2 * DATA.w - 1
    effects = (sign * (DATA.y - DATA.y[pairs.match].groupby(pairs.unit.values).mean())).dropna()
    expected = np.average(effects, weights=design.target_weights[effects.index])
    assert run(design, outcome_model="none").estimate.item() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("matcher", "inference"),
    [
        ("nearest", "abadie_imbens"),
        ("nearest", "weighted_bootstrap(None)"),
        ("greedy", "cluster"),
        ("none", "sandwich"),
    ],
)
def test_equal_weights_on_targets_change_nothing(matcher, inference):
    def scaled(problem, _):
        design = mw.toolkit.resolve("matcher", matcher).match(problem, np.random.default_rng(0))
        return attrs.evolve(design, target_weights=np.full(400, 7.0))

    options = {"inference": inference, "outcome_model": "linear"}
    assert numbers(run(DATA, matcher=Made(scaled), **options)) == pytest.approx(
        numbers(run(DATA, matcher=matcher, **options))
    )


@pytest.mark.parametrize("estimand", ["att", "ate", "regression(w)"])
def test_sets_with_several_targets_are_clustered_as_in_a_weighted_regression(estimand):
    design = matched(DATA, matcher=Stars(True), estimand=estimand)
    rows = mw.matched_data(design)
    assert rows.groupby("matched_set").w.sum().max() > 1
    theirs = sm.WLS(rows.y, sm.add_constant(rows.w), rows.weight).fit(
        cov_type="cluster", cov_kwds={"groups": rows.matched_set, "use_correction": False}
    )
    result = run(design, outcome_model="none", inference=["cluster", "matched_bootstrap(4000)"]).isel(term=-1)
    assert [result.estimate.item(), result.std_error[0].item()] == pytest.approx(
        [theirs.params.w, theirs.bse.w]
    )
    assert result.std_error[1].item() == pytest.approx(theirs.bse.w, rel=4 / np.sqrt(2 * 4000))
    assert run(design).inference.item() == ("cluster" if result.term.item() == "w" else "abadie_imbens")


@pytest.mark.parametrize("estimand", ["att", "regression('w + x0')"])
@pytest.mark.parametrize(
    "matcher", [Tilting(True), IPW(OwnLogit(True)), IPW(OwnLogit(True), normalised=False)]
)
def test_with_a_first_stage_the_influence_is_that_of_one_more_copy_of_a_unit(matcher, estimand):
    data = easy_study(3000)
    design = matched(data, matcher=matcher, estimand=estimand)
    resolve = mw.toolkit.resolve
    fit = mw.Fit.of(design, data.y, resolve("estimand", estimand), resolve("outcome_model", "none"), None)
    everyone = np.arange(len(data))
    # A central difference, between one copy more and one fewer.
    moved = [
        fit.resample(np.append(everyone, unit), None).estimate
        - fit.resample(np.delete(everyone, unit), None).estimate
        for unit in range(12)
    ]
    assert np.array(moved) / 2 == pytest.approx(fit.stacked_influence[:12], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("matcher", "estimand", "published"),
    [
        (Tilting(True), "att", [1273.261814, 789.7448]),
        (IPW(OwnLogit(True)), "att", [1214.071221, 798.1546271]),
        (IPW(OwnLogit(True)), "ate", [224.6763083, 876.1931855]),
    ],
)
def test_a_first_stage_gives_the_m_estimation_error_of_weightit(public_data, matcher, estimand, published):
    data = pd.read_csv(public_data / "peers" / "matchit_lalonde.csv")
    data = data.join(pd.get_dummies(data.race, drop_first=True))
    covariates = ["age", "educ", "hispan", "white", "married", "nodegree", "re74", "re75"]
    result = mw.estimate(
        data, outcome="re78", treatment="treat", covariates=covariates, matcher=matcher, estimand=estimand
    )
    assert numbers(result) == pytest.approx(published, rel=1e-6)
