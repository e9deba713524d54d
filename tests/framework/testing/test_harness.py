"""Deliberately wrong components, each caught by the invariant it breaks."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import matchwork as mw
from matchwork.testing import InvariantError, checks_for, parametrize_with_checks
from matchwork.testing._calibration import observe
from matchwork.testing._case import simulated
from matchwork.testing._invariants import INVARIANTS, ViolationError
from matchwork_plugins import (
    ATT,
    AbadieImbens,
    Euclidean,
    Greedy,
    InverseVariance,
    Linear,
    Mahalanobis,
    Nearest,
    NoCorrection,
    Optimal,
    Propensity,
    WeightedBootstrap,
)
from matchwork_plugins.studies.coverage.outsiders import OwnLogit
from mistaken import CAUGHT_BY, pairs
from mistaken.planted import PLANTED

WRONG = []


def breaks(invariant):
    def register(cls):
        WRONG.append(pytest.param(cls(), invariant, id=cls.__name__, marks=pytest.mark.invariant(invariant)))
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


class Remembers:
    """Keeps what it made of its first sample."""

    def kept(self, value):
        return self.__dict__.setdefault("first", value)


class AsksForMore:
    extra_columns = ("unused",)


@breaks("metric.5")
class KeepsItsFirstScale(Remembers):
    def place(self, sample):
        return mw.Space(sample.covariates / self.kept(sample.covariates.std(axis=0)))


@breaks("matcher.13")
class KeepsItsFirstLinks(Remembers):
    def match(self, problem, rng):
        return attrs.evolve(design := Nearest().match(problem, rng), links=self.kept(design.links))


@breaks("outcome_model.9")
class KeepsItsFirstFit(Remembers):
    def fit(self, arm, rng):
        return self.kept(Linear().fit(arm, rng))


@breaks("estimand.8")
class KeepsItsFirstOutcome(Remembers, ATT):
    def fit(self, design, outcome, model, rng):
        return ATT().fit(design, self.kept(outcome), model, rng)


@breaks("inference.10")
class KeepsItsFirstVariance(Remembers, Scales):
    change = Remembers.kept


for invariant, base in {
    "metric.6": Mahalanobis,
    "matcher.14": Nearest,
    "outcome_model.10": Linear,
    "estimand.9": ATT,
    "inference.11": AbadieImbens,
}.items():
    breaks(invariant)(type(f"Needy{base.__name__}", (AsksForMore, base), {}))


@breaks("metric.7")
class DropsCategories:
    def place(self, sample):
        return mw.Space(sample.matrix(sample.continuous_covariates))


@breaks("metric.8")
class RescalesEachBlock:
    def place(self, sample):
        x = sample.covariates

        def distance(some, others):
            gaps = np.abs(x[some, None] - x[others]).sum(axis=2)
            return gaps / (gaps.max(initial=0) or 1)

        return mw.Space(x, distance=distance)


@breaks("metric.9")
class CallsItsScoreKnown:
    def place(self, sample):
        space = Propensity().place(sample)
        return mw.Space(space.coordinates, space.score, features=())


@breaks("metric.10")
class IgnoresCorrelations(InverseVariance):
    traits = Mahalanobis.traits


@breaks("metric.11")
class ScoresTheWrongArm:
    def place(self, sample):
        score = 1 - Propensity().place(sample).score
        return mw.Space(score[:, None], score, features="estimated_score")


@breaks("metric.12")
class FlipsItsJacobian(OwnLogit):
    def __init__(self):
        super().__init__(True)

    def place(self, sample):
        space = OwnLogit(True).place(sample)
        return attrs.evolve(
            space, first_stage=attrs.evolve(space.first_stage, jacobian=-space.first_stage.jacobian)
        )


@breaks("matcher.15")
class IgnoresM(Nearest):
    def match(self, problem, rng):
        return Nearest().match(problem, rng)


@breaks("matcher.16")
@attrs.frozen
class MatchesOnPrognosis:
    outcome_column: str = "y"
    extra_columns = ("y",)
    match = Nearest().match


@breaks("outcome_model.11")
class IsItsOwnPredictor:
    def fit(self, arm, rng):
        self.predict = Linear().fit(arm, rng).predict
        return self


@breaks("outcome_model.12")
class ClaimsToBeCrossFitted:
    def fit(self, arm, rng):
        return SimpleNamespace(predict=Linear().fit(arm, rng).predict, is_cross_fitted=True)


@breaks("estimand.10")
class IgnoresTheModel(ATT):
    def fit(self, design, outcome, model, rng):
        return ATT().fit(design, outcome, NoCorrection(), rng)


@breaks("estimand.11")
class CallsADifferenceARatio(Edits):
    def edit(self, fit):
        return attrs.evolve(fit, scale="log")


@breaks("inference.8")
class AFifthTooSmall(Scales):
    def change(self, variance):
        return 0.78 * variance


@breaks("inference.8")
class ClaimsClusters(AbadieImbens):
    handles = ("clusters",)

    def infer(self, fit, rng):
        sample = attrs.evolve(fit.design.sample, clusters=None)
        design = attrs.evolve(fit.design, problem=attrs.evolve(fit.design.problem, sample=sample))
        return AbadieImbens().infer(attrs.evolve(fit, design=design), rng)


@breaks("inference.9")
class HidesBehindACaveat(HalfTheVariance):
    def verdict(self, fit):
        return mw.Verdict("caveat", "Use with care.") if fit.imputation else mw.Verdict("invalid", "No.")


@breaks("inference.12")
class ForgetsToCentre(WeightedBootstrap):
    def infer(self, fit, rng):
        return mw.Uncertainty(fit.contributions.T @ fit.contributions)


@breaks("inference.13")
class RepeatsABatch(WeightedBootstrap):
    def infer(self, fit, rng):
        return mw.Uncertainty.from_draws(np.tile(WeightedBootstrap(5).infer(fit, rng).draws, (4, 1)))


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
    assert {case.values[1] for case in WRONG} | set(CAUGHT_BY.values()) | set(PLANTED) == set(INVARIANTS)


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

    added = {check.invariant for check in checks_for(Nearest())} ^ {
        check.invariant for check in checks_for(Modest())
    }
    assert added == {"matcher.8", "matcher.9", "matcher.10"}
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
    assert command("check", "lekay")[0] == 2


def plausible_mistakes():
    """The quick cases are those that give an invariant its first wrong component."""
    seen = {case.values[1] for case in WRONG}
    for wrong, right in pairs():
        if invariant := CAUGHT_BY.get(type(wrong).__name__):
            mark = pytest.mark.long if invariant in seen else pytest.mark.invariant(invariant)
            seen.add(invariant)
            yield pytest.param(wrong, right, marks=mark)


@pytest.mark.parametrize(
    ("wrong", "right"), list(plausible_mistakes()), ids=lambda component: type(component).__name__
)
def test_a_plausible_mistake_is_caught_and_its_mended_twin_is_not(wrong, right):
    invariant = CAUGHT_BY[type(wrong).__name__]
    assert isinstance(failure(wrong, invariant).__cause__, ViolationError)
    # The inferences' twins take too long here; benchmarks/harness.py runs every twin in full.
    if invariant != "inference.8":
        (check,) = (c for c in checks_for(right, statistical=True, examples=15) if c.invariant == invariant)
        check()


def test_an_option_that_is_off_by_default_is_tried():
    (wrong,) = (wrong for wrong, _ in pairs() if type(wrong).__name__ == "SquaredCaliper")
    assert "The harness changed caliper from None to" in str(failure(wrong, "matcher.4"))


def test_a_pass_says_what_it_has_not_shown(command):
    code, printed, _ = command("check", "euclidean", "--examples", 5, "--seed", 3)
    assert (code, "not applicable euclidean metric.8" in printed) == (0, True)
    assert "metric.11" in printed.split("has not shown")[1]


def test_under_pytest_a_check_that_never_applied_is_skipped():
    (check,) = (
        c for c in parametrize_with_checks(["euclidean"], examples=5).args[1] if c.invariant == "metric.8"
    )
    with pytest.raises(pytest.skip.Exception):
        check()


def test_a_simulated_failure_prints_as_code_that_fails():
    with pytest.raises(ViolationError, match="times the true one"):
        exec(
            str(failure(HalfTheVariance(), "inference.8")).split("\n\n", 1)[1],
            {"component": HalfTheVariance()},
        )


@pytest.mark.long
def test_the_computed_truth_is_the_variance_over_samples():
    case = simulated("effects that vary", "treated", "nearest(m=2)", "linear")
    truths, estimates = [], []
    for number in range(600):
        draw = case._draw(number, size=300)
        fit, noiseless = (
            case._fit(case._design(draw.sample), draw.sample, y) for y in (draw.outcome, draw.noiseless)
        )
        truths.append(observe(draw, fit, noiseless, mw.Uncertainty(1)).computed)
        estimates.append(fit.estimate)
    assert np.mean(truths) == pytest.approx(np.var(estimates), rel=3.5 * np.sqrt(2 / 600))
