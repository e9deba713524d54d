"""Additive natural cubic spline regression."""

from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from matchwork import Arm, Predictor, Sample
from matchwork.toolkit import Floats, one_of, require_memory, whole_number
from matchwork.toolkit.least_squares import FitOn, LeastSquares, fitting_weights
from matchwork_plugins._literature import references as cited


@attrs.frozen
class Spline:
    """Least squares on a natural cubic spline in each covariate, added up.

    mu(x) = a + sum_k f_k(x_k). Each f_k is cubic between `knots` evenly spaced quantiles, from the 5th
    to the 95th percentile, and linear outside them. A covariate with under three distinct knots is linear.

    Args:
        knots: How many, for each covariate.
        fit_on: "matched" weights units by their usage, and "arm" fits the whole arm.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="spline")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    knots: int = attrs.field(default=5, validator=whole_number(3, 50))
    fit_on: FitOn = attrs.field(default="arm", validator=one_of("matched", "arm"))
    traits: ClassVar[frozenset[str]] = frozenset({"equivariant", "scale_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2011,)
    description: ClassVar[str] = "regression on natural cubic splines"

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        weights = fitting_weights(arm, self.fit_on)
        knots = [np.unique(at) for at in knots_of(arm.sample.covariates[weights > 0].T, self.knots)]
        return LeastSquares.fit(partial(_basis, knots), arm, weights)


def knots_of(rows: Floats, count: int) -> Floats:
    """Knots for each row. They are observed values, so an indicator never gets one between its levels."""
    return np.sort(rows, axis=1)[:, np.rint(np.linspace(0.05, 0.95, count) * (rows.shape[1] - 1)).astype(int)]


def natural_terms(rows: Floats, knots: Floats) -> Floats:
    """row x term x unit: d_j - d_(K-1) for j < K - 1, with d_j = ((x - t_j)+^3 - (x - t_K)+^3) / (t_K - t_j)."""
    at = knots[:, :, None]
    span = at[:, -1:] - at[:, :1]
    beyond = np.maximum((rows[:, None] - at) / span, 0)
    cubes = beyond * beyond * beyond
    slopes = (cubes[:, :-1] - cubes[:, -1:]) * (span / (at[:, -1:] - at[:, :-1]))
    return np.asarray(slopes[:, :-1] - slopes[:, -1:])


def _basis(knots: list[Floats], sample: Sample) -> Floats:
    require_memory(32 * len(sample) * sum(map(len, knots)), "This spline regression", "Use fewer knots.")
    covariates = sample.covariates.T
    curves = [
        natural_terms(x[None], at[None])[0] for x, at in zip(covariates, knots, strict=True) if len(at) >= 3
    ]
    return np.vstack([covariates, *curves]).T
