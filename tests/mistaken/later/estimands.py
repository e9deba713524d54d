"""Estimands with one mistake each, and their mended twins."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

import matchwork as mw


def _shares(design, among=True):
    """Each unit's weight in the mean of these targets, and in the mean of their matches."""
    own = design.as_target * among
    if not own.sum() > 0:
        raise mw.DataError("No target has a match.")
    return own / own.sum(), design.spread(own) / own.sum()


def _centred(shares, values):
    return shares * (values - shares @ values / shares.sum())


def _normalised(design):
    if not design.normalised:
        raise mw.SpecError("This estimand needs weights that sum to one over a target's matches.")


@dataclass(frozen=True)
class MeanGap:
    """The ATT, as the treated units' mean less that of their matches."""

    targets = "treated"
    takes_outcome_model = False
    traits = ("equivariant", "additive")

    def influence(self, own, other, outcome):
        return _centred(own, outcome) - _centred(other, outcome)

    def fit(self, design, outcome, model, rng):
        _normalised(design)
        own, other = _shares(design)
        parts = ((own - other) * outcome)[:, None]
        return mw.Fit(
            design,
            outcome,
            ("att",),
            parts.sum(axis=0),
            parts,
            linearise=lambda: self.influence(own, other, outcome)[:, None],
        )


class CentredOnGrandMean(MeanGap):
    """Centres both arms' influence on their common mean, so the effect itself counts as noise.

    For an effect of 3 the clustered standard error is 0.38 where the mended one's is 0.16 and the true
    spread 0.17 (200 samples).
    """

    def influence(self, own, other, outcome):
        return (own - other) * (outcome - (own + other) @ outcome / 2)


@dataclass(frozen=True)
class MeanRatio:
    """The treated units' mean outcome over that of their matches."""

    targets = "treated"
    takes_outcome_model = False
    scale = "log"

    def fit(self, design, outcome, model, rng):
        _normalised(design)
        own, other = _shares(design)
        top, bottom = own @ outcome, other @ outcome
        if not min(top, bottom) > 1e-12 * np.abs(outcome).max():
            raise mw.DataError("A ratio needs a positive mean outcome in both arms.")
        influence = (_centred(own, outcome) - top / bottom * _centred(other, outcome)) / bottom
        return mw.Fit(
            design,
            outcome,
            ("ratio",),
            [top / bottom],
            linearise=lambda: influence[:, None],
            scale=self.scale,
        )


class RatioTestedAgainstZero(MeanRatio):
    """Does not declare the log scale, so the ratio is tested against 0 and not against 1.

    With no effect it rejects 100% of the time at the 5% level, where the mended one rejects 8% (100
    samples).
    """

    scale = "identity"


def _quantile(values, weights, q):
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]) / weights.sum(), q - 1e-10)]


@dataclass(frozen=True)
class QuantileEffect:
    """Quantile q of the treated units' outcomes, less the same quantile without treatment."""

    q: float = 0.75
    targets = "treated"
    takes_outcome_model = False

    def __post_init__(self):
        if not isinstance(self.q, Real) or not 0 < self.q < 1:
            raise mw.SpecError(f"q must be a number between 0 and 1, not {self.q!r}.")

    def untreated(self, design, outcome, own, other):
        return _quantile(outcome, other, self.q)

    def fit(self, design, outcome, model, rng):
        _normalised(design)
        own, other = _shares(design)
        gap = _quantile(outcome, own, self.q) - self.untreated(design, outcome, own, other)
        return mw.Fit(design, outcome, ("qtt",), [gap])


class QuantileOfMatchMeans(QuantileEffect):
    """Takes the quantile of each target's mean match, which is less spread than the matches' outcomes.

    The bias is 0.32 where the mended one's is 0.00, at the upper quartile with four matches each (100
    samples).
    """

    def untreated(self, design, outcome, own, other):
        return _quantile(design.impute(outcome), own, self.q)


@dataclass(frozen=True)
class BothArms:
    """The ATE, put together from the effects on the treated and on the controls."""

    targets = "both"
    takes_outcome_model = False
    traits = ("equivariant", "additive")

    def treated_share(self, design):
        return design.as_target[design.sample.treated].sum() / design.as_target.sum()

    def fit(self, design, outcome, model, rng):
        _normalised(design)
        treated = design.sample.treated
        (own1, other1), (own0, other0) = _shares(design, treated), _shares(design, ~treated)
        p = self.treated_share(design)
        with_, without = p * own1 + (1 - p) * other0, p * other1 + (1 - p) * own0
        parts = ((with_ - without) * outcome)[:, None]
        influence = _centred(with_, outcome) - _centred(without, outcome)
        return mw.Fit(
            design, outcome, ("ate",), parts.sum(axis=0), parts, linearise=lambda: influence[:, None]
        )


class EqualHalves(BothArms):
    """Averages the ATT and the ATC equally, and not by the sizes of the arms.

    The bias is 0.29 where the mended one's is 0.12, with about a fifth treated and effects that vary (100
    samples).
    """

    def treated_share(self, design):
        return 0.5


@dataclass(frozen=True)
class CorrectedControls:
    """The ATC, corrected by the treated arm's regression."""

    targets = "control"
    traits = ("equivariant", "additive")

    def adjusted(self, outcome, mu):
        return outcome - mu

    def fit(self, design, outcome, model, rng):
        _normalised(design)
        sample, treated = design.sample, design.sample.treated
        own, other = _shares(design)
        predictor = model.fit(mw.Arm(sample.take(treated), outcome[treated], design.usage[treated]), rng)
        values = outcome if predictor is None else self.adjusted(outcome, predictor.predict(sample))
        parts = ((other - own) * values)[:, None]
        influence = _centred(other, values) - _centred(own, values)
        return mw.Fit(
            design,
            outcome,
            ("atc",),
            parts.sum(axis=0),
            parts,
            linearise=lambda: influence[:, None],
            omitted="" if predictor is None else "the error of the outcome model",
        )


class CorrectionAdded(CorrectedControls):
    """Applies the regression correction with the wrong sign, which doubles the bias of inexact matches.

    The bias is 0.29 where the mended one's is -0.01, with four covariates and an effect of 1 (100 samples).
    """

    def adjusted(self, outcome, mu):
        return outcome + mu


PAIRS = [
    (CentredOnGrandMean(), MeanGap()),
    (RatioTestedAgainstZero(), MeanRatio()),
    (QuantileOfMatchMeans(), QuantileEffect()),
    (EqualHalves(), BothArms()),
    (CorrectionAdded(), CorrectedControls()),
]
