"""Components with a fault planted for one check, and correct ones like them."""

from dataclasses import dataclass
from types import SimpleNamespace

import attrs
import numpy as np

import matchwork as mw
from matchwork.toolkit import average_effect
from matchwork_plugins import AbadieImbens, Linear, Mahalanobis, Nearest


@dataclass(frozen=True)
class LogLinear:
    """Least squares on log(y). Without smearing, its predictions are geometric means."""

    smears: bool

    def fit(self, arm, rng):
        if arm.outcome.min() <= 0:
            raise mw.DataError("The outcome must be positive.")
        logarithm = np.log(arm.outcome)
        plane = Linear(fit_on="arm").fit(attrs.evolve(arm, outcome=logarithm), rng)
        factor = np.exp(logarithm - plane.predict(arm.sample)).mean() if self.smears else 1
        # A plane through a few units can reach beyond what exp can hold.
        limits = logarithm.min() - 5, logarithm.max() + 5
        return SimpleNamespace(predict=lambda sample: factor * np.exp(plane.predict(sample).clip(*limits)))


class MeanRatio:
    """The guide's, with parts and nothing else."""

    targets = "treated"
    takes_weights = True

    def fit(self, design, outcome, model, rng):
        means = average_effect(design, outcome, model, rng).arm_means[0]
        if means.min() <= 0:
            raise mw.DataError("A ratio of means needs both of them to be positive.")
        ratio = means[0] / means[1]
        made_up = np.where(design.sample.treated, 1, ratio) * outcome / means[1]
        part = self.part(design, self.spoilt(made_up, outcome / means[1]), model, rng)
        return mw.Fit(design, outcome, ("mean_ratio",), [ratio], scale="log", parts=(part,))

    def spoilt(self, made_up, scaled_outcome):
        return made_up

    def part(self, *arguments):
        return average_effect(*arguments)


class PartsTooSmall(MeanRatio):
    def spoilt(self, made_up, scaled_outcome):
        return made_up / 4


class PartsOfTheWrongSign(MeanRatio):
    def spoilt(self, made_up, scaled_outcome):
        return -made_up


class PartsWithAKnownDenominator(MeanRatio):
    def spoilt(self, made_up, scaled_outcome):
        return scaled_outcome


class WinRatio:
    """Wins over losses, among all pairs of a treated unit and a control."""

    targets = "treated"
    takes_weights = True
    takes_outcome_model = False

    def fit(self, design, outcome, model, rng):
        treated = design.sample.treated
        own, other = (design.weight * arm / design.weight[arm].sum() for arm in (treated, ~treated))
        wins = np.where(treated, _share_below(outcome, other), _share_below(-outcome, own))
        losses = np.where(treated, _share_below(-outcome, other), _share_below(outcome, own))
        if min(own @ wins, own @ losses) <= 0:
            raise mw.DataError("A win ratio needs both wins and losses.")
        ratio = own @ wins / (own @ losses)
        made_up = np.where(treated, 1, -1) * (wins - ratio * losses) / (own @ losses)
        part = average_effect(design, made_up, model, rng)
        return mw.Fit(design, outcome, ("win_ratio",), [ratio], scale="log", parts=(part,))


def _share_below(values, weights):
    order = np.argsort(values)
    return np.append(0, weights[order].cumsum())[np.searchsorted(values[order], values)]


class TooSureOfSkewedOutcomes(AbadieImbens):
    def infer(self, fit, rng):
        right = AbadieImbens().infer(fit, rng)
        is_skewed = fit.outcome.min() > 0 and fit.outcome.mean() > 1.1 * np.median(fit.outcome)
        return attrs.evolve(right, covariance=right.covariance / (50 if is_skewed else 1))


class CallsItsOwnTiltOverlap:
    def match(self, problem, rng):
        tilt = np.exp(problem.sample.covariates[:, 0])
        return attrs.evolve(Nearest().match(problem, rng), target_weights=tilt, population="ato")


class WeightsTheWrongAxis:
    takes_weights = True

    def place(self, sample):
        centre = np.average(sample.covariates, axis=1, weights=sample.weights).mean()
        return mw.Space(sample.covariates - centre)


class PredictsTheEffectAway:
    """Its prediction for a unit depends on the unit's arm."""

    def fit(self, arm, rng):
        plane, shift = Linear().fit(arm, rng), arm.outcome.std() / 2
        return SimpleNamespace(predict=lambda sample: plane.predict(sample) + shift * sample.treated)


# Under each invariant, a component that breaks it and one that does not.
PLANTED = {
    "metric.14": (WeightsTheWrongAxis(), Mahalanobis()),
    "matcher.22": (CallsItsOwnTiltOverlap(), Nearest()),
    "outcome_model.16": (PredictsTheEffectAway(), LogLinear(smears=True)),
    "outcome_model.15": (LogLinear(smears=False), LogLinear(smears=True)),
    "estimand.14": (PartsTooSmall(), MeanRatio()),
    "inference.15": (TooSureOfSkewedOutcomes(), AbadieImbens()),
}
