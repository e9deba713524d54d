"""Weighted least squares on a basis, for outcome models, and the standardising behind it."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.outcome_model import Arm
from matchwork._core.sample import Sample
from matchwork.toolkit._whitening import Standardiser, Whitener

__all__ = ["FitOn", "LeastSquares", "Standardiser", "Whitener", "fitting_weights"]

Basis: TypeAlias = Callable[[Sample], Floats]
FitOn: TypeAlias = Literal["matched", "arm"]


def fitting_weights(arm: Arm, fit_on: FitOn) -> Floats:
    """Each unit's usage as a match for "matched", and its sampling weight or 1 for "arm".

    Args:
        arm: What the model was given.
        fit_on: "matched" or "arm".

    Returns:
        A weight for each unit.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> from matchwork.toolkit.least_squares import fitting_weights
        >>> fitting_weights(arm, "arm")
        array([1., 1., 1.])
    """
    if fit_on == "matched":
        return arm.weights
    return np.ones(len(arm.sample)) if arm.sample.weights is None else arm.sample.weights


@attrs.frozen(eq=False)
class LeastSquares:
    """mu(x) = mean + b(x)'slopes, with b the basis whitened under the weights.

    Where the basis is collinear in the fitted units, this is the solution of least norm in standard units.

    Args:
        basis: A function from a Sample to its columns.
        whiten: What makes them uncorrelated.
        mean: The weighted mean outcome.
        slopes: The coefficients on the whitened columns.
        arm: What was fitted.
        share: The weights, summing to one.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> from matchwork.toolkit.least_squares import LeastSquares
        >>> LeastSquares.fit(lambda sample: sample.covariates, arm, arm.weights).predict(arm.sample).round(1)
        array([1.5, 5. , 8.5])
    """

    basis: Basis
    whiten: Whitener
    mean: float
    slopes: Floats
    _arm: Arm
    _share: Floats

    @classmethod
    def fit(cls, basis: Basis, arm: Arm, weights: Floats, noise: float = 0) -> "LeastSquares":
        share = weights / weights.sum()
        used = share > 0
        columns, outcome = basis(arm.sample), arm.outcome
        if not used.all():
            columns, outcome = np.compress(used, columns.T, axis=1).T, outcome[used]
        whiten = Whitener.of(columns, share[used], noise)
        mean = float(share[used] @ outcome)
        moments = (share[used] * (outcome - mean)) @ whiten.standardise(columns)
        return cls(basis, whiten, mean, moments @ whiten.rotation, arm, share)

    @property
    def is_weighted(self) -> bool:
        """Whether the weights were the arm's own."""
        return bool(np.allclose(self._share * self._arm.weights.sum(), self._arm.weights, rtol=1e-9, atol=0))

    def predict(self, sample: Sample) -> Floats:
        return self.mean + self.whiten.standardise(self.basis(sample)) @ (self.whiten.rotation @ self.slopes)

    def sensitivity(self, sample: Sample, loadings: Floats) -> Floats:
        """w_j (sum_i a_i + b_j' sum_i a_i b_i) for fitted unit j, with the weights w summing to 1."""
        rotation, standardise = self.whiten.rotation, self.whiten.standardise
        direction = rotation @ (loadings @ standardise(self.basis(sample)) @ rotation)
        return np.asarray(
            self._share * (loadings.sum() + standardise(self.basis(self._arm.sample)) @ direction)
        )

    def leave_one_out_error(self) -> float:
        """The weighted mean square of e_j / (1 - h_j), with h_j the leverage."""
        own = self.whiten(self.basis(self._arm.sample))
        residuals = self._arm.outcome - self.mean - own @ self.slopes
        leverage = self._share * (1 + np.einsum("ij,ij->i", own, own))
        # A unit fitted exactly, such as the only one in its category, says nothing about any degree.
        judged = leverage < 1 - 1e-8
        if self._share[judged].sum() < 0.9:
            return np.inf
        return float(
            np.average((residuals[judged] / (1 - leverage[judged])) ** 2, weights=self._share[judged])
        )
