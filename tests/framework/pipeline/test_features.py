"""Verdicts are closed by default."""

import attrs
import numpy as np
import pytest

import matchwork as mw
from helpers import easy_study, failed, run
from matchwork_plugins import ATT, IPW, AbadieImbens, Mahalanobis, Nearest
from matchwork_plugins.studies.coverage.outsiders import Reweighted
from released_calls import plugin

DATA = easy_study()


class Stating:
    """Ordinary matching, in which one kind of value states a word of its own."""

    targets = "treated"

    def __init__(self, where):
        self.words = {where: ["spillovers"]}
        self.metric = self

    def place(self, sample):
        return mw.Space(Mahalanobis().place(sample).coordinates, features=self.words.get("space", ()))

    def match(self, problem, rng):
        sample = attrs.evolve(problem.sample, features=self.words.get("sample", ()))
        design = Nearest().match(attrs.evolve(problem, sample=sample), rng)
        return attrs.evolve(design, features=self.words.get("design"))

    def fit(self, design, outcome, model, rng):
        return attrs.evolve(ATT().fit(design, outcome, model, rng), features=self.words.get("fit", ()))


class Handling:
    handles = ("spillovers",)
    verdict, infer = AbadieImbens().verdict, AbadieImbens().infer


@pytest.mark.invariant("verdicts.1")
@pytest.mark.parametrize("where", ["sample", "space", "design", "fit"])
def test_an_unknown_feature_is_a_caveat_unless_the_inference_handles_it(where):
    options = {"matcher": Stating(where), "estimand": Stating(where)}
    assert failed(run(DATA, **options)) == ["spillovers"]
    assert run(DATA, **options, inference=Handling()).validity.item() == "valid"


@pytest.mark.invariant("verdicts.1")
@pytest.mark.parametrize(
    ("matcher", "check"),
    [
        (lambda: plugin("outside_designs", "Entropy")(), "unstated_weights"),
        (lambda: IPW(plugin("outside_designs", "LearnedScore")()), "unstated_score"),
        (lambda: Nearest(metric=plugin("outside_designs", "LearnedScore")()), "unstated_score"),
        (lambda: plugin("outside_designs", "Full")(), "unstated_weights"),
        (lambda: plugin("outside_designs", "Full")("disjoint"), "false_claim"),
        (lambda: plugin("outside_designs", "Full")("unmatched"), "false_claim"),
    ],
)
def test_a_released_outside_design_is_not_valid_under_an_error_that_ignores_it(matcher, check):
    result = run(DATA.assign(w=1 - DATA.w), matcher=matcher())
    assert (result.validity.item(), check in failed(result)) == ("caveat", True)


def test_a_line_made_of_several_covariates_counts_as_a_score():
    class Index:
        def place(self, sample):
            return mw.Space(sample.covariates @ np.ones((2, 1)))

    assert "unstated_score" in failed(run(DATA, matcher=Nearest(metric=Index())))


def test_a_released_inference_is_not_valid_for_what_it_never_knew():
    wild = plugin("guide_inference", "WildSets")(30)
    assert failed(run(DATA, matcher="greedy", outcome_model="linear", inference=wild)) == []
    assert failed(run(DATA, matcher=Reweighted("greedy"), outcome_model="linear", inference=wild)) == [
        "weighted_targets"
    ]


def test_a_fitted_score_passed_as_a_column_is_found_out():
    fitted = run(DATA, matcher="ipw", inference=[]).propensity_score.values
    assert failed(run(DATA.assign(p=fitted), matcher="ipw(score(p))")) == ["fitted_score"]
    assert failed(run(DATA, matcher="ipw(score(p))")) == []
