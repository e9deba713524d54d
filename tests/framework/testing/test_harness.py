"""Deliberately wrong components, each caught by the invariant it breaks."""

import attrs
import numpy as np
import pytest

import matchwork as mw
from matchwork.testing import InvariantError, checks_for
from matchwork.testing._invariants import INVARIANTS, ViolationError
from matchwork_plugins import (
    ATT,
    AbadieImbens,
    Euclidean,
    Greedy,
    Linear,
    Mahalanobis,
    Nearest,
    Optimal,
    WeightedBootstrap,
)

WRONG = []


def breaks(invariant):
    def register(cls):
        WRONG.append(pytest.param(cls(), invariant, id=cls.__name__))
        return cls

    return register


def unseeded():
    return np.random.default_rng()


def from_pairs(problem, unit, match, scheme="with_replacement"):
    return mw.Design(problem, mw.Links.from_pairs(len(problem.sample), unit, match), scheme)


@breaks("metric.1")
class ForgetsAUnit:
    def place(self, sample):
        return mw.Space(sample.covariates[1:])


@breaks("metric.2")
class Jitters:
    def place(self, sample):
        return mw.Space(sample.covariates + unseeded().normal(size=sample.covariates.shape))


@breaks("metric.3")
class RanksTiesByRow:
    def place(self, sample):
        return mw.Space(sample.covariates.argsort(axis=0, kind="stable").argsort(axis=0))


@breaks("metric.4")
class ClaimsToBeScaled(Euclidean):
    traits = Mahalanobis.traits


@breaks("matcher.1")
class MatchesWithinArm:
    def match(self, problem, rng):
        return from_pairs(problem, np.flatnonzero(problem.wanted), np.flatnonzero(problem.wanted)[::-1])


@breaks("matcher.1")
class AlwaysMatchesTheTreated:
    def match(self, problem, rng):
        return attrs.evolve(Nearest().match(attrs.evolve(problem, targets="treated"), rng), problem=problem)


@breaks("matcher.2")
class SharesDoNotSumToOne:
    def match(self, problem, rng):
        return attrs.evolve(Nearest().match(problem, rng), share=np.ones(len(problem.sample)))


@breaks("matcher.3")
class ReusesAControl:
    def match(self, problem, rng):
        return attrs.evolve(Nearest().match(problem, rng), scheme="disjoint")


@breaks("matcher.3")
class ExceedsItsReuseLimit(Nearest):
    max_reuse = 2


@breaks("matcher.4")
class IgnoresItsCaliper:
    caliper = 0.5
    match = Nearest().match


@breaks("matcher.4")
class IgnoresItsStrata:
    exact = extra_columns = ("site",)
    match = Nearest().match


@breaks("matcher.5")
class MatcherIgnoresItsSeed:
    def match(self, problem, rng):
        return Greedy(order="random").match(problem, unseeded())


@breaks("matcher.6")
class CentresInPlace:
    def match(self, problem, rng):
        problem.space.coordinates[:] -= 1


@breaks("matcher.6")
class UnlocksItsInput:
    def match(self, problem, rng):
        problem.space.coordinates.base[:] += 1
        return Nearest().match(problem, rng)


@breaks("matcher.7")
class ReportsSquaredDistances:
    def match(self, problem, rng):
        design = Nearest().match(problem, rng)
        return attrs.evolve(design, links=attrs.evolve(design.links, distance=design.links.distance**2))


@breaks("matcher.10")
class DropsTies(Nearest):
    def match(self, problem, rng):
        unit, match, _ = Nearest().match(problem, rng).links.pairs()
        first = np.unique(unit, return_index=True)[1]
        return from_pairs(problem, unit[first], match[first])


@breaks("matcher.8")
class TakesTheFirstRow(DropsTies):
    pass


@breaks("matcher.9")
class BypassesItsMetric(Nearest):
    def match(self, problem, rng):
        return Nearest().match(attrs.evolve(problem, space=Euclidean().place(problem.sample)), rng)


@breaks("matcher.11")
class CallsGreedyOptimal(Greedy):
    traits = Optimal().traits


@breaks("matcher.12")
class FixesItsOwnSeed(Greedy):
    def match(self, problem, rng):
        return Greedy().match(problem, np.random.default_rng(0))


class Predicts:
    def fit(self, arm, rng):
        return self


@breaks("outcome_model.1")
class PredictsAColumn(Predicts):
    def predict(self, sample):
        return np.zeros((len(sample), 1))


@breaks("outcome_model.2")
class PredictsNoise(Predicts):
    def predict(self, sample):
        return unseeded().normal(size=len(sample))


@breaks("outcome_model.3")
class DemeansInPlace:
    def fit(self, arm, rng):
        arm.outcome[:] -= arm.outcome.mean()


@breaks("outcome_model.4")
class StandardisesAtPrediction(Predicts):
    def predict(self, sample):
        return sample.covariates[:, 0] - sample.covariates[:, 0].mean()


@breaks("outcome_model.5")
class SensitivityOfASum:
    def fit(self, arm, rng):
        self.arm = arm
        return self

    def predict(self, sample):
        return np.full(len(sample), self.arm.outcome.mean())

    def sensitivity(self, sample, loadings):
        return np.full(len(self.arm.outcome), loadings.sum())


@breaks("outcome_model.6")
class ClipsOutcomes(Linear):
    def fit(self, arm, rng):
        return Linear().fit(attrs.evolve(arm, outcome=arm.outcome.clip(0, 5)), rng)


@breaks("outcome_model.7")
class IgnoresWeights(Linear):
    fit = Linear(fit_on="arm").fit


@breaks("outcome_model.8")
class UsesRawCovariates(Predicts):
    traits = ("scale_invariant",)

    def predict(self, sample):
        return sample.covariates[:, 0]


class Edits(ATT):
    def fit(self, design, outcome, model, rng):
        return self.edit(ATT().fit(design, outcome, model, rng))


@breaks("estimand.1")
class EstimatesNothing(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, estimate=[np.nan])


@breaks("estimand.2")
class DividesByAllUnits(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, contributions=fit.contributions * fit.design.is_target.mean())


@breaks("estimand.3")
class AddsNoise(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, estimate=fit.estimate + unseeded().normal())


@breaks("estimand.4")
class SortsTheOutcome(Edits):
    def edit(self, fit):
        fit.outcome.sort()


@breaks("estimand.5")
class UsesAllControls(Edits):
    def edit(self, fit):
        treated = fit.design.sample.treated
        return attrs.evolve(fit, estimate=[fit.outcome[treated].mean() - fit.outcome[~treated].mean()])


@breaks("estimand.6")
class Rounds(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, estimate=fit.estimate.round(1))


@breaks("estimand.7")
class HasTheWrongSign(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, estimate=-fit.estimate)


class Scales(AbadieImbens):
    def infer(self, fit, rng):
        right = AbadieImbens().infer(fit, rng)
        return attrs.evolve(right, covariance=self.change(right.covariance))


@breaks("inference.1")
class GivesNoReason(AbadieImbens):
    def verdict(self, fit):
        return mw.Verdict("invalid")


@breaks("inference.2")
class NegativeVariance(Scales):
    change = np.negative


@breaks("inference.2")
class UnexplainedNaN(AbadieImbens):
    def infer(self, fit, rng):
        return mw.Uncertainty(np.nan)


@breaks("inference.3")
class ReturnsTheStandardError(Scales):
    change = np.sqrt


@breaks("inference.4")
class LeavesDrawsAtZero(WeightedBootstrap):
    def infer(self, fit, rng):
        return mw.Uncertainty.from_draws(
            rng.normal(size=50) * fit.imputation.effects[fit.design.is_target].std()
        )


@breaks("inference.5")
class BootstrapIgnoresItsSeed(WeightedBootstrap):
    def infer(self, fit, rng):
        return WeightedBootstrap(50).infer(fit, unseeded())


@breaks("inference.6")
class BootstrapFixesItsOwnSeed(WeightedBootstrap):
    def infer(self, fit, rng):
        return WeightedBootstrap(50).infer(fit, np.random.default_rng(0))


@breaks("inference.7")
class ShufflesContributions(WeightedBootstrap):
    def infer(self, fit, rng):
        fit.contributions[:] = rng.permutation(fit.contributions)


@breaks("inference.8")
class TwiceTheVariance(Scales):
    def change(self, variance):
        return 2 * variance


@breaks("inference.8")
class HalfTheVariance(Scales):
    def change(self, variance):
        return variance / 2


def failure(component, invariant):
    (check,) = (c for c in checks_for(component, statistical=True) if c.invariant == invariant)
    with pytest.raises(InvariantError) as caught:
        check()
    return caught.value


@pytest.mark.parametrize(("component", "invariant"), WRONG)
def test_the_expected_invariant_catches_it(component, invariant):
    error = failure(component, invariant)
    assert f"breaks {invariant} (" in str(error)
    assert isinstance(error.__cause__, ViolationError), "it crashed instead of being caught"


def test_every_check_can_fail():
    assert {case.values[1] for case in WRONG} == set(INVARIANTS)


def test_a_failure_is_minimal_and_prints_as_code_that_fails():
    error = failure(DropsTies(), "matcher.10")
    assert (len(error.case.treated), len(error.case.covariates)) == (3, 1)
    with pytest.raises(ViolationError, match="lacks"):
        exec(str(error).split("\n\n", 1)[1], {"component": DropsTies()})


def test_a_wrong_signature_is_caught():
    class NoGenerator:
        def match(self, problem): ...

    assert "TypeError" in str(failure(NoGenerator(), "matcher.1"))


def test_refusing_everything_does_not_pass():
    class Refuses:
        def match(self, problem, rng):
            raise mw.DataError("never")

    assert "every case was refused" in str(failure(Refuses(), "matcher.1"))


def test_declarations_only_add_checks():
    class Modest(Nearest):
        traits = ()

    class Misspelt(Nearest):
        traits = ("neerest",)

    assert [check.invariant for check in checks_for(Modest())] == [f"matcher.{n}" for n in range(1, 8)]
    with pytest.raises(mw.PluginError, match="Did you mean 'nearest'"):
        checks_for(Misspelt())


def test_the_command_reports_and_exits_1(install, command):
    source = """
        import attrs, matchwork, matchwork_plugins

        class Leaky:
            def match(self, problem, rng):
                return attrs.evolve(matchwork_plugins.Nearest().match(problem, rng), scheme="disjoint")

        @matchwork.hookimpl
        def matchwork_matchers():
            return {"leaky": Leaky}
    """
    install("leaky_plugin", source)
    code, printed, _ = command("check", "leaky", "--examples", 10)
    assert code == 1
    assert "FAILED         leaky matcher.3" in printed
    assert "replay('leaky', 'matcher.3', case)" in printed
    assert command("check", "euclidean", "--examples", 5)[0] == 0
    assert command("check", "lekay")[0] == 2
