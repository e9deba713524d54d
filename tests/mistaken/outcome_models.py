"""Outcome models with one mistake each, and their mended twins."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

import matchwork as mw
from matchwork import toolkit
from matchwork.toolkit.least_squares import Standardiser


def in_units(moments, x):
    return (x - moments.mean) * moments.inverse_sd


@dataclass(frozen=True)
class Plane:
    """A linear smoother, whose coefficients are `operator @ outcome`."""

    basis: object
    coefficients: np.ndarray
    operator: np.ndarray

    def predict(self, sample):
        return self.basis(sample) @ self.coefficients

    def sensitivity(self, sample, loadings):
        return loadings @ self.basis(sample) @ self.operator


@dataclass(frozen=True)
class Ridge:
    """Ridge regression in standard units, on the whole arm or weighted by each unit's usage as a match."""

    penalty: float = 1.0
    fit_on: str = "arm"
    traits = ("equivariant",)

    def __post_init__(self):
        if not isinstance(self.penalty, int | float) or not 1e-6 <= self.penalty < np.inf:
            raise mw.SpecError(f"penalty must be a finite number of at least 1e-6, not {self.penalty!r}.")
        if self.fit_on not in ("arm", "matched"):
            raise mw.SpecError(f"fit_on must be 'arm' or 'matched', not {self.fit_on!r}.")

    def standardise(self, moments, x):
        return in_units(moments, x)

    def row_scale(self, weights):
        return np.sqrt(weights)

    def penalties(self, moments):
        return np.full(len(moments.mean), self.penalty)

    def reported(self, operator):
        return operator

    def fit(self, arm, rng):
        weights = arm.weights if self.fit_on == "matched" else np.ones(len(arm.outcome))
        if not weights.sum() > 0:
            raise mw.DataError("No unit of the arm serves as a match.")
        moments = Standardiser.of(arm.sample.covariates, weights / weights.sum())

        def basis(sample):
            return np.column_stack([np.ones(len(sample)), self.standardise(moments, sample.covariates)])

        scale = self.row_scale(weights)
        z = basis(arm.sample) * scale[:, None]
        operator = np.linalg.solve(z.T @ z + np.diag(np.r_[0.0, self.penalties(moments)]), z.T * scale)
        return Plane(basis, operator @ arm.outcome, self.reported(operator))


class RestandardisedRidge(Ridge):
    """Standardises the units to be predicted by their own moments, not by those of the fitted arm.

    Bias is 0.40 where the mended one has 0.01, after pairing arms 1.5 standard deviations apart (100
    samples).
    """

    def standardise(self, moments, x):
        return in_units(Standardiser.of(x), x)


class SquaredWeights(Ridge):
    """Scales the rows by their weights and not by the roots, so `fit_on="matched"` squares the weights.

    The estimate's variance is 19% above the mended one's (0.235 against 0.215 in standard deviation),
    after score matching on ten covariates (300 samples).
    """

    def row_scale(self, weights):
        return weights


class PenaltyInRawUnits(Ridge):
    """Penalises the slopes in the covariates' own units, so one on a small scale is hardly corrected for.

    Bias is 1.79 where the mended one has 0.01, after poor pairing on a confounder whose standard
    deviation is 0.02 (200 samples).
    """

    def penalties(self, moments):
        return self.penalty * np.where(moments.inverse_sd > 0, moments.inverse_sd, 1) ** 2


class KnownSlopes(Ridge):
    """Reports the sensitivity of the intercept alone, as if the slopes had no error.

    The sandwich covers 80% where the mended one covers 92%, with unmatched arms 1.5 standard deviations
    apart (300 samples).
    """

    def reported(self, operator):
        return np.vstack([operator[:1], np.zeros_like(operator[1:])])


@dataclass(frozen=True)
class Smoothed:
    model: object
    arm: mw.Arm
    is_cross_fitted = True

    def predict(self, sample):
        fitted = self.arm.sample
        toolkit.require_memory(32 * len(sample) * len(fitted), "The kernel matrix", "Use a linear model.")
        moments = Standardiser.of(fitted.covariates)
        squares = cdist(*(in_units(moments, s.covariates) for s in (sample, fitted)), "sqeuclidean")
        squares[self.model.held_out(sample, fitted)] = np.inf
        level = self.arm.outcome.mean()
        return level + softmax(-squares / (2 * self.model.bandwidth**2), axis=1) @ (self.arm.outcome - level)


@dataclass(frozen=True)
class LeaveOneOutKernel:
    """Gaussian kernel regression in standard units, in which no unit helps to predict itself."""

    bandwidth: float = 0.3
    traits = ("equivariant",)

    def __post_init__(self):
        if not isinstance(self.bandwidth, int | float) or not 1e-6 <= self.bandwidth <= 1e6:
            raise mw.SpecError(f"bandwidth must be from 1e-6 to 1e6, not {self.bandwidth!r}.")

    def held_out(self, sample, fitted):
        return sample.rows[:, None] == fitted.rows

    def fit(self, arm, rng):
        if len(np.unique(arm.sample.rows)) < 2:
            raise mw.DataError("Leaving one unit out needs two units in the arm.")
        return Smoothed(self, arm)


class HeldOutByPosition(LeaveOneOutKernel):
    """Holds out the diagonal, which is the unit itself only when the arm alone is predicted.

    The doubly robust interval covers 89% where the mended one covers 98%, with four covariates (200
    samples).
    """

    def held_out(self, sample, fitted):
        return np.eye(len(sample), len(fitted), dtype=bool)


PAIRS = [
    (RestandardisedRidge(), Ridge()),
    (SquaredWeights(), Ridge()),
    (PenaltyInRawUnits(), Ridge()),
    (KnownSlopes(), Ridge()),
    (HeldOutByPosition(), LeaveOneOutKernel()),
]
