"""Metrics with one mistake each, and their mended twins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

import matchwork as mw
from matchwork.toolkit.least_squares import Standardiser, Whitener
from matchwork.toolkit.likelihood import fit_or_explain


def standard(x):
    moments = Standardiser.of(x)
    return (x - moments.mean) * moments.inverse_sd


def white(x):
    return standard(x) @ Whitener.of(x).rotation


def space_of(points):
    return mw.Space(points if points.shape[1] else np.zeros((len(points), 1)))


@dataclass(frozen=True)
class RankDistance:
    """The Mahalanobis distance between the ranks of the covariates."""

    traits = ("row_order_invariant", "scale_invariant")

    def ranks(self, x):
        return rankdata(x, axis=0)

    def place(self, sample):
        return space_of(white(self.ranks(sample.covariates).astype(float)))


class OrdinalRanks(RankDistance):
    """Ranks by a double argsort, so tied values get different ranks according to their rows.

    Bias is -0.72 where the mended one has -0.01, with a binary confounder and rows sorted by arm (200
    samples).
    """

    def ranks(self, x):
        return x.argsort(axis=0, kind="stable").argsort(axis=0)


@dataclass(frozen=True)
class ShrunkMahalanobis:
    """The Mahalanobis distance, with the correlations shrunk towards zero."""

    shrinkage: float = 0.05
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self):
        if not isinstance(self.shrinkage, int | float) or not 1e-6 <= self.shrinkage <= 1:
            raise mw.SpecError(f"shrinkage must be from 1e-6 to 1, not {self.shrinkage!r}.")

    def root(self, precision):
        return np.linalg.cholesky(precision)

    def place(self, sample):
        z = standard(sample.covariates)
        shrunk = (1 - self.shrinkage) * z.T @ z / len(z) + self.shrinkage * np.eye(z.shape[1])
        return space_of(z @ self.root(np.linalg.inv(shrunk)))


class TransposedRoot(ShrunkMahalanobis):
    """Multiplies by the upper Cholesky factor where the lower one is needed.

    Bias is 0.57 where the mended one has 0.20, with two covariates correlated at 0.95 (200 samples), and
    reversing the columns changes 72% of one sample's matches, against none.
    """

    def root(self, precision):
        return np.linalg.cholesky(precision).T


@dataclass(frozen=True)
class StandardUnits:
    """The Euclidean distance in standard deviations, with an indicator for each level of a category."""

    traits = ("row_order_invariant", "scale_invariant")

    def columns(self, sample):
        return sample.covariates

    def place(self, sample):
        return space_of(standard(self.columns(sample)))


class CategoryCodes(StandardUnits):
    """Takes the codes of a category as a quantity, so levels close in the alphabet count as alike.

    Bias is 0.45 where the mended one has -0.01, with a confounder of ten unordered levels (200 samples).
    """

    def columns(self, sample):
        columns = [sample.column(name) for name in sample.covariate_names]
        return np.column_stack([getattr(column, "codes", column) for column in columns]).astype(float)


@dataclass(frozen=True)
class LogitScore:
    """A logit propensity score, linear in the covariates."""

    traits = ("row_order_invariant", "scale_invariant")

    def information(self, z, p):
        return z.T @ (z * (p * (1 - p))[:, None])

    def place(self, sample):
        ones = np.ones(len(sample))
        z = np.column_stack([ones, white(sample.covariates)])
        names = ["constant", *(f"direction {k}" for k in range(1, z.shape[1]))]
        response = 1.0 * sample.treated
        transform, coefficients = fit_or_explain("the logit", "binomial", names, z, response, ones)
        z = z @ transform
        covariance = np.linalg.pinv(self.information(z, expit(z @ coefficients)), hermitian=True)
        return mw.ScoreModel(z, coefficients, covariance).space()


class InformationWithoutComplement(LogitScore):
    """Weights the information matrix by p where it should be p(1 - p).

    The ATE's adjusted standard error averages 0.152 and covers 99%, where the mended one gives 0.111 and
    93%, for a true spread of 0.116 (200 samples).
    """

    def information(self, z, p):
        return z.T @ (z * p[:, None])


PAIRS = [
    (OrdinalRanks(), RankDistance()),
    (TransposedRoot(), ShrunkMahalanobis()),
    (CategoryCodes(), StandardUnits()),
    (InformationWithoutComplement(), LogitScore()),
]
