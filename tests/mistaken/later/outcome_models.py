"""Outcome models with one mistake each, and their mended twins."""

from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from numbers import Integral, Real

import numpy as np

import matchwork as mw
from matchwork.toolkit.least_squares import LeastSquares, Standardiser, fitting_weights


def _covariates(sample):
    return sample.covariates


def _number(name, value, low, high, kind=Real):
    if isinstance(value, bool) or not isinstance(value, kind) or not low < value < high:
        noun = "a whole number" if kind is Integral else "a number"
        raise mw.SpecError(f"{name} must be {noun} above {low} and below {high}, not {value!r}.")


@dataclass(frozen=True)
class Plane:
    level: float
    centre: np.ndarray
    slopes: np.ndarray

    def predict(self, sample):
        return self.level + (sample.covariates - self.centre) @ self.slopes


@dataclass(frozen=True)
class LightRidge:
    """Ridge regression on the whole arm, in standard units."""

    penalty: float = 0.1
    traits = ("equivariant", "scale_invariant")

    def __post_init__(self):
        _number("penalty", self.penalty, 1e-8, np.inf)

    def in_own_units(self, slopes, inverse_sd):
        return slopes * inverse_sd

    def fit(self, arm, rng):
        scale, level = Standardiser.of(arm.sample.covariates), arm.outcome.mean()
        z = scale(arm.sample.covariates)
        slopes = np.linalg.solve(z.T @ z + self.penalty * np.eye(z.shape[1]), z.T @ (arm.outcome - level))
        return Plane(level, scale.mean, self.in_own_units(slopes, scale.inverse_sd))


class SlopesLeftStandard(LightRidge):
    """Applies slopes that were fitted in standard units to the covariates in their own units.

    The bias is -0.40 where the mended one's is 0.01, with covariates of spread 5 and an effect of 1 (100
    samples).
    """

    def in_own_units(self, slopes, inverse_sd):
        return slopes


@dataclass(frozen=True)
class Quadratic:
    """Least squares on the whole arm, on the covariates with all their squares and products."""

    traits = ("equivariant", "scale_invariant")

    def products(self, width):
        return combinations_with_replacement(range(width), 2)

    def fit(self, arm, rng):
        scale = Standardiser.of(arm.sample.covariates)

        def basis(sample):
            z = scale(sample.covariates)
            return np.column_stack([z, *(z[:, i] * z[:, j] for i, j in self.products(z.shape[1]))])

        return LeastSquares.fit(basis, arm, np.ones(len(arm.outcome)), noise=scale.rounding)


class NoSquares(Quadratic):
    """Builds the products from combinations without replacement, which leaves out the squares.

    The bias is 0.35 where the mended one's is 0.01, with a quadratic outcome and an effect of 1 (100
    samples).
    """

    def products(self, width):
        return combinations(range(width), 2)


@dataclass(frozen=True)
class Components:
    """Regression on the principal components whose variance is at least `floor` times the largest."""

    floor: float = 1e-3
    traits = ("equivariant", "scale_invariant")

    def __post_init__(self):
        _number("floor", self.floor, 1e-12, 1)

    def axes(self, vectors, keep):
        return vectors[:, keep]

    def fit(self, arm, rng):
        scale, level = Standardiser.of(arm.sample.covariates), arm.outcome.mean()
        z = scale(arm.sample.covariates)
        values, vectors = np.linalg.eigh(z.T @ z)
        axes = self.axes(vectors, values > self.floor * values.max(initial=0))
        slopes = axes @ np.linalg.lstsq(z @ axes, arm.outcome - level, rcond=1e-8)[0]
        return Plane(level, scale.mean, slopes * scale.inverse_sd)


class SmallestComponents(Components):
    """Takes `eigh` to put the largest components first, so it drops those and keeps the smallest.

    The bias is 0.12 where the mended one's is 0.01, when the confounder is recorded twice in different
    units (100 samples).
    """

    def axes(self, vectors, keep):
        return vectors[:, : keep.sum()]


@dataclass(frozen=True)
class Weighted:
    """Linear regression, weighted by each unit's use as a match or fitted to the whole arm."""

    fit_on: str = "matched"

    def __post_init__(self):
        if self.fit_on not in ("matched", "arm"):
            raise mw.SpecError(f"fit_on must be 'matched' or 'arm', not {self.fit_on!r}.")

    @property
    def traits(self):
        return ("equivariant", "scale_invariant") + (("weighted",) if self.fit_on == "matched" else ())

    def weights(self, arm):
        return fitting_weights(arm, self.fit_on)

    def fit(self, arm, rng):
        weights = self.weights(arm)
        if not weights.sum() > 0:
            raise mw.DataError("No unit of this arm is used as a match.")
        return LeastSquares.fit(_covariates, arm, weights)


class FitOnIgnored(Weighted):
    """Fits the whole arm unweighted whatever `fit_on` says, though it declares itself "weighted".

    The bias is 0.18 where the mended one's is 0.12, with an exponential outcome and an effect of 1 (100
    samples).
    """

    def weights(self, arm):
        return fitting_weights(arm, "arm")


@dataclass(frozen=True)
class Folded:
    rows: np.ndarray
    fold: np.ndarray
    planes: tuple
    is_cross_fitted = True

    def predict(self, sample):
        each = np.array([plane.predict(sample) for plane in self.planes])
        at = np.minimum(np.searchsorted(self.rows, sample.rows), len(self.rows) - 1)
        own = each[self.fold[at], np.arange(len(sample))]
        return np.where(self.rows[at] == sample.rows, own, each.mean(axis=0))


@dataclass(frozen=True)
class CrossFitted:
    """Ridge regression in which each unit of the arm is predicted from the other folds."""

    folds: int = 5
    traits = ("equivariant",)

    def __post_init__(self):
        _number("folds", self.folds, 1, np.inf, Integral)

    def training(self, fold, k):
        return fold != k

    def fit(self, arm, rng):
        # Folds go by row, so that a resample's copies of one unit stay together.
        rows, copy_of = np.unique(arm.sample.rows, return_inverse=True)
        if len(rows) < 2:
            raise mw.DataError("Cross-fitting needs two units in the arm.")
        fold, planes = rng.permutation(len(rows)) % self.folds, []
        for k in range(fold.max() + 1):
            use = self.training(fold[copy_of], k)
            part = mw.Arm(arm.sample.take(use), arm.outcome[use], arm.weights[use])
            planes.append(LightRidge().fit(part, rng))
        return Folded(rows, fold, tuple(planes))


class TrainsOnOwnFold(CrossFitted):
    """Trains each model on the fold that it should hold out, and still says that it is cross-fitted.

    The estimate's spread is 0.41 where the mended one's is 0.29, with 100 units and ten covariates (100
    samples).
    """

    def training(self, fold, k):
        return fold == k


PAIRS = [
    (SlopesLeftStandard(), LightRidge()),
    (NoSquares(), Quadratic()),
    (SmallestComponents(), Components()),
    (FitOnIgnored(), Weighted()),
    (TrainsOnOwnFold(), CrossFitted()),
]
