"""Regression on the matched sample."""

from functools import partial
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import DataError, Design, Equations, Fit, OutcomeModel, Targets
from matchwork.toolkit import Floats, likelihood, one_of
from matchwork_plugins._numerics.blocks import block_means, net_of_normalising
from matchwork_plugins._numerics.weights import mass_of
from matchwork_plugins._options.formula import columns_in, model_matrix


@attrs.frozen
class Regression:
    """The coefficients of a linear, logit or Poisson regression on the matched sample.

    b solves sum_i w_i z_i (Y_i - h(z_i'b)) = 0, with z from `formula` and h the canonical inverse link.
    Unit i's influence is H^-1 w_i z_i (Y_i - h(z_i'b)), with H = sum w h' z z' (Abadie and Spiess 2021,
    section 2.1). w is 1 in complete 1:m sets; the matches of a smaller set weigh more, to make up for it.

    Args:
        formula: The regressors.
        family: "gaussian", "binomial" or "poisson".
        targets: Whose effect: "treated", "control" or "both".

    Example:
        >>> import matchwork as mw
        >>> pairs = mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", matcher="greedy")
        >>> mw.estimate(pairs, outcome="re78", estimand="regression('treat + age')")["term"].values.tolist()
        ['Intercept', 'treat', 'age']
    """

    formula: str = attrs.field(converter=str)
    family: Literal["gaussian", "binomial", "poisson"] = attrs.field(
        default="gaussian", validator=one_of("gaussian", "binomial", "poisson")
    )
    targets: Targets = attrs.field(default="treated", validator=one_of("treated", "control", "both"))
    takes_weights: ClassVar[bool] = True
    takes_outcome_model: ClassVar[bool] = False
    description: ClassVar[str] = "a {family} regression on {formula}"

    @property
    def traits(self) -> frozenset[str]:
        return frozenset(["equivariant"] if self.family == "gaussian" else [])

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return columns_in(self.formula)

    def fit(self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        all_weights = _weights(design)
        units = np.flatnonzero(all_weights)
        weights, response = all_weights[units], outcome[units]
        self._check_range(response)
        names, regressors = model_matrix(self.formula, design.sample.take(units))
        kept = likelihood.independent_columns(regressors)
        if len(kept) < len(names):
            raise DataError(
                f"In the {len(units):,} matched rows, {[n for at, n in enumerate(names) if at not in kept]} "
                "are constant or collinear with earlier terms. Remove them from the formula."
            )
        transform, coefficients = likelihood.fit_or_explain(
            "the regression", self.family, names, regressors, response, weights
        )
        basis, estimate = regressors @ transform, transform @ coefficients
        index = basis @ coefficients
        residuals, curvature = likelihood.derivatives(self.family, index, response)
        reach = np.zeros((len(outcome), len(names)))
        reach[units] = (basis * weights[:, None]) @ np.linalg.solve(
            (basis.T * (weights * curvature)) @ basis, transform.T
        )
        influence, contributions = reach.copy(), reach
        influence[units] *= residuals[:, None]
        # b = H^-1 sum w z (h' z'b + residual), which for least squares is H^-1 sum w z Y.
        contributions[units] *= (curvature * index + residuals)[:, None]
        equations = Equations(units, regressors, weights, self.family)
        return Fit(
            design,
            outcome,
            names,
            estimate,
            contributions,
            linearise=partial(_with_error_of_weights, design, influence),
            weight_slopes=partial(_weight_slopes, design, influence) if design.scheme == "weighted" else None,
            equations=equations,
        )

    def _check_range(self, response: Floats) -> None:
        low, high = {"gaussian": (-np.inf, np.inf), "binomial": (0, 1), "poisson": (0, np.inf)}[self.family]
        if response.min() < low or response.max() > high:
            raise DataError(
                f"family={self.family!r} needs outcomes from {low} to {high}, and these run from "
                f"{response.min():g} to {response.max():g}."
            )


def _weights(design: Design) -> Floats:
    if design.scheme == "unmatched":
        return mass_of(design.sample)
    if design.scheme == "disjoint":
        return design.as_target + design.usage * float(design.links.set_size.max())
    return design.weight


def _weight_slopes(design: Design, influence: Floats) -> Floats:
    return net_of_normalising(design, influence / np.where(design.weight, design.weight, 1)[:, None])


def _with_error_of_weights(design: Design, influence: Floats) -> Floats:
    """Weights normalised within blocks are estimates too: a unit moves those of its whole block."""
    if design.scheme != "weighted" or not design.normalised:
        return influence
    adjusted = influence.copy()
    for column in adjusted.T:
        among_controls, among_treated = block_means(
            design, column / np.where(design.weight, design.weight, 1)
        )
        own = np.where(design.sample.treated, among_treated, among_controls)
        column += design.as_target * (among_controls + among_treated) - design.weight * own
    return adjusted
