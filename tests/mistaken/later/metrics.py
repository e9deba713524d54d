"""Metrics with one mistake each, and their mended twins."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import expit

import matchwork as mw
from matchwork import toolkit
from matchwork.toolkit.least_squares import Standardiser, Whitener


def _between(name, value, low, high):
    if isinstance(value, bool) or not isinstance(value, Real) or not low < value < high:
        raise mw.SpecError(f"{name} must be a number between {low} and {high}, not {value!r}.")


def _padded(z):
    return z if z.shape[1] else np.zeros((len(z), 1))


@dataclass(frozen=True)
class Whitened:
    """The Mahalanobis distance, with a generalised inverse for collinear covariates."""

    traits = ("scale_invariant", "affine_invariant")

    def whiten(self, x):
        return Whitener.of(x)(x)

    def place(self, sample):
        return mw.Space(_padded(self.whiten(sample.covariates)))


class RawRankCut(Whitened):
    """Judges the rank from the raw covariance, so a covariate on a small scale is dropped as collinear.

    The bias is 0.66 where the mended one's is 0.02, with a confounder of spread 0.1 beside a covariate of
    spread 20,000 (100 samples).
    """

    def whiten(self, x):
        x = x - x.mean(axis=0)
        values, vectors = np.linalg.eigh(x.T @ x / len(x))
        keep = values > 1e-8 * values.max(initial=0)
        return x @ vectors[:, keep] / np.sqrt(values[keep])


@dataclass(frozen=True)
class RidgeScore:
    """A logit propensity score, with a normal prior of precision `penalty` on its standardised slopes."""

    penalty: float = 1.0
    traits = ("scale_invariant",)

    def __post_init__(self):
        _between("penalty", self.penalty, 1e-6, np.inf)

    def strength(self, units):
        return self.penalty

    def place(self, sample):
        x, w = sample.covariates, sample.treated
        z = np.column_stack([np.ones(len(x)), Standardiser.of(x)(x)])
        ridge = np.r_[0.0, np.full(x.shape[1], self.strength(len(x)))]

        def loss(b):
            return np.logaddexp(0, z @ b).sum() - (z @ b)[w].sum() + ridge @ b**2 / 2

        b = np.zeros(z.shape[1])
        for _ in range(100):
            p = expit(z @ b)
            information = (z.T * (p * (1 - p))) @ z + np.diag(ridge)
            step = np.linalg.lstsq(information, z.T @ (w - p) - ridge * b, rcond=None)[0]
            while loss(b + step) > loss(b) + 1e-9:
                step /= 2
            b += step
            if np.abs(step).max() < 1e-11:
                break
        p = expit((z * b).sum(axis=1))
        return mw.Space(p[:, None], p, features=("estimated_score",))


class PenaltyPerUnit(RidgeScore):
    """Sets the penalty against the mean log-likelihood and not the sum, so it is n times too strong.

    The bias is 0.55 where the mended one's is -0.01, when weighting 400 units by the odds for an effect of
    1 (50 samples).
    """

    def strength(self, units):
        return self.penalty * units


@dataclass(frozen=True)
class TrimmedScore:
    """The logit score, without the units whose score is outside [alpha, 1 - alpha]."""

    alpha: float = 0.1
    traits = ("scale_invariant",)

    def __post_init__(self):
        _between("alpha", self.alpha, 0, 0.5)

    def outside(self, p):
        return np.minimum(p, 1 - p) < self.alpha - 1e-9

    def place(self, sample):
        space = toolkit.resolve("metric", "propensity").place(sample)
        out = self.outside(space.score)
        if len(np.unique(sample.treated[~out])) < 2:
            raise mw.DataError("Trimming leaves an arm empty.")
        return mw.Space(
            space.coordinates,
            space.score,
            space.score_model,
            notes=space.notes,
            excluded=out,
            excluded_reason="its score is extreme",
        )


class TrimsOneTail(TrimmedScore):
    """Trims the scores below alpha, and forgets those above 1 - alpha.

    With poor overlap 37% of its targets score above 0.9, and the bias is 0.16 where the mended one's is
    0.01 (100 samples).
    """

    def outside(self, p):
        return p < self.alpha - 1e-9


@dataclass(frozen=True)
class WithinScoreCaliper:
    """The Mahalanobis distance, for pairs within `width` standard deviations of the score's logit."""

    width: float = 0.25
    traits = ("scale_invariant",)

    def __post_init__(self):
        _between("width", self.width, 0, np.inf)

    def line(self, model):
        return model.index

    def place(self, sample):
        fitted = toolkit.resolve("metric", "propensity").place(sample)
        z = _padded(Whitener.of(sample.covariates)(sample.covariates))
        line, reach = self.line(fitted.score_model), self.width * fitted.score_model.index.std() + 1e-9

        def distance(units, others):
            from scipy.spatial.distance import cdist

            near = np.abs(line[units, None] - line[others]) <= reach
            return np.where(near, cdist(z[units], z[others]), np.inf)

        return mw.Space(z, distance=distance, notes=fitted.notes)


class CaliperOnProbability(WithinScoreCaliper):
    """Measures the caliper in standard deviations of the logit, but applies it to the probability.

    The bias is 0.38 where the mended one's is 0.04, with six covariates and an effect of 1 (100 samples).
    """

    def line(self, model):
        return model.probability


PAIRS = [
    (RawRankCut(), Whitened()),
    (PenaltyPerUnit(), RidgeScore()),
    (TrimsOneTail(), TrimmedScore()),
    (CaliperOnProbability(), WithinScoreCaliper()),
]
