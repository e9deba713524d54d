"""Generated scenarios, estimands with parts, and what the harness may change in a component."""

from dataclasses import dataclass
from typing import Literal

import attrs
import numpy as np
import pytest

import matchwork as mw
from matchwork.testing import InvariantError, _scenario_checks, checks_for
from matchwork.testing._hosting import Hosted
from matchwork.testing._invariants import INVARIANTS, ViolationError
from matchwork.testing._variants import variants
from matchwork.testing.combinations import Scenario
from matchwork_plugins import ATT, Greedy, Nearest, WeightedBootstrap
from mistaken import planted
from mistaken.planted import PLANTED


def run(component, invariant, examples=10):
    checks = checks_for(component, statistical=True, examples=examples)
    (check,) = (check for check in checks if check.invariant == invariant)
    return check()


def failure(component, invariant, examples=10):
    with pytest.raises(InvariantError) as caught:
        run(component, invariant, examples)
    return str(caught.value)


def repeat(message, component):
    exec(message.split("\n\n", 1)[1], {"component": component})


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.invariant(name)) for name in PLANTED])
def test_a_planted_fault_is_caught(name):
    assert f"breaks {name} (" in failure(PLANTED[name][0], name)


@pytest.mark.long
@pytest.mark.parametrize("name", PLANTED)
def test_its_script_fails_and_a_correct_component_passes(name):
    wrong, right = PLANTED[name]
    with pytest.raises((ViolationError, mw.PluginError)):
        repeat(failure(wrong, name), wrong)
    assert run(right, name) == "passed"


@pytest.mark.parametrize("name", ["outcome_model.1", "outcome_model.13", "outcome_model.15"])
def test_a_model_that_needs_a_positive_outcome_gets_one(name):
    assert run(planted.LogLinear(smears=True), name) == "passed"


@pytest.mark.parametrize(
    "wrong", [planted.PartsTooSmall, planted.PartsOfTheWrongSign, planted.PartsWithAKnownDenominator]
)
def test_wrong_parts_do_not_predict_the_jackknife(wrong):
    assert "the influence of its parts" in failure(wrong(), "estimand.12")


@pytest.mark.long
@pytest.mark.parametrize("right", [planted.MeanRatio(), planted.WinRatio(), planted.LogLinear(smears=True)])
def test_a_correct_component_passes_both_tiers(right):
    results = {check.invariant: check() for check in checks_for(right, statistical=True, examples=10)}
    assert {results[name] for name in results.keys() & {"estimand.12", *PLANTED}} == {"passed"}


def test_the_value_for_twins_is_the_truth_by_definition():
    scenario = Scenario(effect="seen")
    hosted = Hosted(kind="estimand", component=ATT(), effect="seen")
    result = scenario.estimate()
    # Four times the error of 20,000 twins whose difference has an SD of 1.6.
    assert hosted.truth(result) == pytest.approx(scenario.truth(result), abs=4 * 1.6 / np.sqrt(20_000))


def test_a_scenario_that_fails_with_the_default_is_not_held_against_it(monkeypatch):
    wrong = planted.PredictsTheEffectAway()
    monkeypatch.setattr(_scenario_checks, "_PROCESSES", ({"outcome": "normal"},))
    monkeypatch.setattr(Hosted, "with_the_default", lambda scenario: Scenario(model=wrong))
    assert run(wrong, "outcome_model.16") == "passed"


@dataclass(frozen=True)
class NeedsANumber:
    caliper: float = 0.8

    def match(self, problem, rng):
        return Nearest(caliper=1.0 * self.caliper).match(problem, rng)


class Unannotated:
    def __init__(self, caliper=0.8):
        self.caliper = caliper

    match = NeedsANumber.match


@dataclass(frozen=True)
class PromisesToTakeNone(NeedsANumber):
    caliper: float | None = 0.8


class HalvesItsCaliper(NeedsANumber):
    def match(self, problem, rng):
        return Nearest(caliper=self.caliper / 2).match(problem, rng)


@pytest.mark.parametrize("matcher", [NeedsANumber(), Unannotated()])
def test_a_caliper_that_must_be_a_number_is_not_given_none(matcher):
    assert run(matcher, "matcher.19") == "passed"


def test_faults_under_admitted_calipers_are_still_caught():
    assert "changed caliper from 0.8 to None, it raised" in failure(PromisesToTakeNone(), "matcher.19")
    assert "a target is unmatched" in failure(HalvesItsCaliper(), "matcher.19", 30)


def test_options_keep_to_their_annotations():
    @dataclass(frozen=True)
    class Narrow:
        m: Literal[1, 2] = 2
        caliper: dict[str, float] | None = None
        exact: list[str] | None = None

        def match(self, problem, rng): ...

    found = variants(Narrow(), INVARIANTS["matcher.1"])
    assert found == [{"m": 1}, {"exact": ["site"]}, {"exact": ["site", "year"]}]


@dataclass(frozen=True)
class OnlyPairs:
    m: int = 1

    def match(self, problem, rng):
        if self.m != 1:
            raise ValueError("m must be 1.")
        return Greedy().match(problem, rng)


class CrashesBeyondPairs(OnlyPairs):
    def match(self, problem, rng):
        return {1: Greedy()}[self.m].match(problem, rng)


@pytest.mark.long
def test_an_objection_to_a_value_is_no_failure():
    assert run(OnlyPairs(), "matcher.1") == "passed"


def test_a_failure_says_what_was_changed_and_its_script_changes_it_too():
    message = failure(CrashesBeyondPairs(), "matcher.1")
    assert "The harness changed m from 1 to 3." in message
    with pytest.raises(mw.PluginError, match="KeyError: 3"):
        repeat(message, CrashesBeyondPairs())


@dataclass(frozen=True)
class Bootstrap:
    draws: int = 300

    def verdict(self, fit):
        return WeightedBootstrap(self.draws).verdict(fit)

    def infer(self, fit, rng):
        return WeightedBootstrap(self.draws).infer(fit, rng)


class RefusesFewDraws(Bootstrap):
    def infer(self, fit, rng):
        assert self.draws >= 250, "too few draws"
        return super().infer(fit, rng)


class CallsFewDrawsInvalid(Bootstrap):
    def verdict(self, fit):
        return super().verdict(fit) if self.draws >= 100 else mw.Verdict("invalid", "Too few.")


class MisstatesItsCovariance(Bootstrap):
    def infer(self, fit, rng):
        right = super().infer(fit, rng)
        return attrs.evolve(right, covariance=right.covariance / 1000)


@pytest.mark.parametrize("method", [RefusesFewDraws(), CallsFewDrawsInvalid()])
def test_a_method_that_needs_many_draws_gets_them(method):
    assert run(method, "inference.13") == "passed"


def test_a_simulated_failure_gives_its_draws_and_its_seed():
    message = failure(MisstatesItsCovariance(), "inference.13")
    assert "changed draws from 300 to 12" in message
    assert "under easy data, from the seed 0" in message
    assert "[]" not in message
    with pytest.raises(ViolationError, match="times the covariance"):
        repeat(message, MisstatesItsCovariance())
