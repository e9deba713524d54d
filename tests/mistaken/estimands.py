"""Estimands with one mistake each, and their mended twins."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw


def target_total(design):
    if not design.as_target.sum() > 0:
        raise mw.DataError("No target has a match.")
    return design.as_target.sum()


def two_means(design, outcome):
    """The targets' mean and their matches' mean, and each unit's influence on the two."""
    target_total(design)
    shares = np.column_stack([design.as_target, design.usage])
    shares = shares / shares.sum(axis=0)
    means = outcome @ shares
    return means, shares * (outcome[:, None] - means)


@dataclass(frozen=True)
class MeanRatio:
    """The treated units' mean outcome over their mean without treatment."""

    targets = "treated"
    takes_outcome_model = False

    def gradient(self, means):
        return np.array([1, -means[0] / means[1]]) / means[1]

    def fit(self, design, outcome, model, rng):
        means, influence = two_means(design, outcome)
        if means.min() <= 0:
            raise mw.DataError("A ratio needs a positive mean outcome in both arms.")
        moves = (influence @ self.gradient(means))[:, None]
        ratio = means[0] / means[1]
        return mw.Fit(design, outcome, ("ratio",), [ratio], linearise=lambda: moves, scale="log")


class InfluenceOfLogarithm(MeanRatio):
    """Gives the influence of the log ratio, where the ratio's own is expected.

    Covers 67% where the mended one covers 96%, for a ratio of 2 in matched pairs (300 samples).
    """

    def gradient(self, means):
        return np.array([1, -1]) / means


@dataclass(frozen=True)
class EffectSize:
    """The ATT in standard deviations of the treated units' outcome."""

    targets = "treated"
    takes_outcome_model = False

    def through_spread(self, size, shares, standard):
        return -size * shares * (standard**2 - 1) / 2

    def fit(self, design, outcome, model, rng):
        means, influence = two_means(design, outcome)
        shares = design.as_target / target_total(design)
        spread = np.sqrt(shares @ (outcome - means[0]) ** 2)
        if not spread > 1e-12 * abs(means[0]):
            raise mw.DataError("The treated units' outcome does not vary.")
        size = (means[0] - means[1]) / spread
        standard = (outcome - means[0]) / spread
        moves = influence @ [1, -1] / spread + self.through_spread(size, shares, standard)
        return mw.Fit(design, outcome, ("effect_size",), [size], linearise=lambda: moves[:, None])


class KnownSpread(EffectSize):
    """Leaves the error of the standard deviation out of the influence, and does not say so.

    Covers 83% where the mended one covers 94%, for an effect size of 2 in matched pairs (300 samples).
    """

    def through_spread(self, size, shares, standard):
        return 0.0


@dataclass(frozen=True)
class QuantileEffect:
    """The effect of treatment on a quantile of the treated units' outcome."""

    q: float = 0.5
    targets = "treated"
    takes_outcome_model = False

    def __post_init__(self):
        if not isinstance(self.q, int | float) or not 0 < self.q < 1:
            raise mw.SpecError(f"q must lie between 0 and 1, not {self.q!r}.")

    def match_weights(self, design):
        return design.usage

    def quantile(self, outcome, weights):
        values, weights = outcome[weights > 0], weights[weights > 0]
        order = np.argsort(values)
        below = np.cumsum(weights[order]) / weights.sum()
        # The midpoint of a flat stretch, so that neither rounding nor the outcome's sign decides.
        ends = np.searchsorted(below, [self.q - 1e-10, self.q + 1e-10])
        return values[order][np.minimum(ends, len(order) - 1)].mean()

    def fit(self, design, outcome, model, rng):
        target_total(design)
        untreated = self.quantile(outcome, self.match_weights(design))
        effect = self.quantile(outcome, design.as_target) - untreated
        return mw.Fit(design, outcome, ("qtt",), [effect])


class MatchesCountedOnce(QuantileEffect):
    """Counts each matched control once, however often it is used.

    Bias is 0.78 where the mended one has -0.02, after matching with replacement (200 samples).
    """

    def match_weights(self, design):
        return 1.0 * (design.usage > 0)


@dataclass(frozen=True)
class AverageEffect:
    """The bias-corrected average effect over the units of both arms that have matches."""

    targets = "both"
    traits = ("equivariant",)

    def denominator(self, design):
        return target_total(design)

    def fitted_arm(self, design, arm):
        return design.sample.treated == arm

    def fit(self, design, outcome, model, rng):
        target_total(design)
        sample, mu = design.sample, np.zeros((2, len(outcome)))
        for arm in (0, 1):
            units = self.fitted_arm(design, arm)
            if design.usage[units].any():
                predictor = model.fit(mw.Arm(sample.take(units), outcome[units], design.usage[units]), rng)
                if predictor is not None:
                    mu[arm] = predictor.predict(sample)
        own, other = np.where(sample.treated, mu[::-1], mu)
        sign, total = np.where(sample.treated, 1, -1), self.denominator(design)
        parts = sign * (design.as_target * (outcome - other) + design.usage * (outcome - own)) / total
        return mw.Fit(design, outcome, ("ate",), [parts.sum()], parts[:, None])


class UnmatchedInDenominator(AverageEffect):
    """Divides by all the units that were to be matched, including those that a caliper dropped.

    Bias is -0.26 where the mended one has -0.02, for an effect of 1 and a caliper of 0.25 (200 samples).
    """

    def denominator(self, design):
        return target_total(design) + (design.problem.wanted & ~design.is_target).sum()


class ControlModelForBoth(AverageEffect):
    """Corrects the matches of both arms with the controls' regression, as one would for the ATT.

    Bias is 0.23 where the mended one has 0.02, with effects that vary in four covariates (200 samples).
    """

    def fitted_arm(self, design, arm):
        return ~design.sample.treated


PAIRS = [
    (InfluenceOfLogarithm(), MeanRatio()),
    (KnownSpread(), EffectSize()),
    (MatchesCountedOnce(), QuantileEffect()),
    (UnmatchedInDenominator(), AverageEffect()),
    (ControlModelForBoth(), AverageEffect()),
]
