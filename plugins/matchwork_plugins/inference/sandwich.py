"""Sandwich variances: by unit, and clustered on matched sets."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Fit, Uncertainty, Verdict
from matchwork.toolkit import caveats_or_valid, flag, for_each_comparison, omissions
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._clusters import COMBINED, SAMPLING, of_parts
from matchwork_plugins.inference._matched_sets import (
    HANDLED_BY_SETS,
    TOO_FEW_SETS,
    outside_sets,
    set_totals,
    verdict_on_sets,
)
from matchwork_plugins.inference._verdicts import NEEDS_INFLUENCE

_NO_RESIDUALS = "there are no more rows than coefficients"


def _rows_and_coefficients(fit: Fit) -> tuple[int, int]:
    if fit.equations is not None:
        return len(fit.equations.units), len(fit.terms)
    # An average effect is the slope of a regression on (1, W).
    return int((fit.design.weight != 0).sum()), 2


def _without_residuals(fit: Fit) -> Uncertainty | None:
    rows, coefficients = _rows_and_coefficients(fit)
    if np.bincount(fit.design.sample.treated[fit.design.weight != 0], minlength=2).min() < 2:
        return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
    return Uncertainty.undefined(len(fit.terms), _NO_RESIDUALS) if rows <= coefficients else None


@attrs.frozen
class Sandwich:
    """The heteroskedasticity-robust variance that treats units as independent.

    sum_i psi_i psi_i', with psi the influence; for least squares this is H^-1 J_s H^-1 / n, or HC0
    (Abadie and Spiess 2021, section 3.1). `small_sample` multiplies by n / (n - k), giving HC1.

    Args:
        small_sample: Apply the usual degrees-of-freedom factor.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="none", inference="sandwich")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    small_sample: bool = attrs.field(default=False, validator=flag)
    handles: ClassVar[frozenset[str]] = SAMPLING | COMBINED | {"model_error"}
    description: ClassVar[str] = "the sandwich variance"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        design = fit.design
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if design.scheme == "with_replacement":
            return Verdict(
                "invalid",
                "It ignores the dependence that matching with replacement creates (Abadie and Spiess 2021, section 6).",
            )
        caveats = omissions(fit)
        if design.scheme in ("disjoint", "partition"):
            caveats.append(
                "It ignores the matching, so it is right only if the regression is correctly specified, and can "
                "otherwise be too large or too small (Abadie and Spiess 2021, Proposition 4)."
            )
        return caveats_or_valid(caveats, "Without matching, the units are independent (White 1980).")

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        rows, coefficients = _rows_and_coefficients(fit)
        if undefined := _without_residuals(fit):
            return undefined
        factor = rows / (rows - coefficients) if self.small_sample else 1
        return of_parts(fit, fit.influence, factor)


@attrs.frozen
class Cluster:
    """The variance clustered on matched sets.

    sum_s (sum_{i in s} psi_i)(sum_{i in s} psi_i)', with psi the influence (Abadie and Spiess 2021,
    section 3.2). `small_sample` multiplies by G / (G - 1) x (n - 1) / (n - k) for G sets, as Stata does.

    Args:
        small_sample: Apply the usual degrees-of-freedom factor.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="optimal", inference="cluster")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    small_sample: bool = attrs.field(default=False, validator=flag)
    handles: ClassVar[frozenset[str]] = HANDLED_BY_SETS | SAMPLING | COMBINED
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_SPIESS,)
    description: ClassVar[str] = "the variance clustered on matched sets"

    def verdict(self, fit: Fit) -> Verdict:
        return verdict_on_sets(fit)

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        totals, outside = set_totals(fit.design, fit.influence), outside_sets(fit)
        sets, (rows, coefficients) = len(totals), _rows_and_coefficients(fit)
        if sets < 2 or rows <= coefficients:
            return Uncertainty.undefined(len(fit.terms), TOO_FEW_SETS if sets < 2 else _NO_RESIDUALS)
        factor = sets / (sets - 1) * (rows - 1) / (rows - coefficients) if self.small_sample else 1
        return of_parts(fit, fit.influence, factor, totals.T @ totals + outside.T @ outside)


@attrs.frozen
class MEstimation:
    """The sandwich of all the estimating equations, stacked: score or balance, outcome model, and means.

    sum_i psi_i psi_i', with psi_i = -J^-1 g_i for the equations g and their observed Jacobian J (Stefanski and Boos
    2002). It has no small-sample factor, as in Stata's teffects.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="ipw", inference="m_estimation")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    handles: ClassVar[frozenset[str]] = (
        SAMPLING | COMBINED | {"first_stage", "model_error", "selected_for_balance"}
    )
    references: ClassVar[tuple[str, ...]] = (cited.STEFANSKI_BOOS,)
    description: ClassVar[str] = "the sandwich variance of the stacked estimating equations"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if fit.design.scheme not in ("weighted", "unmatched"):
            return Verdict(
                "invalid",
                "It needs weights that are smooth in their parameters, and matches are not (Abadie and Imbens 2006).",
            )
        caveats = omissions(fit)
        if "selected_for_balance" in (fit.design.features or ()) and not (
            fit.imputation and fit.imputation.has_model
        ):
            caveats.append("It counts as noise what balancing the means removes, so it can be too large.")
        return caveats_or_valid(
            caveats, "It counts the error of every estimated part (Stefanski and Boos 2002)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        return _without_residuals(fit) or of_parts(fit, fit.stacked_influence)
