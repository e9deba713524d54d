"""The variance of a regression given its covariates."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Fit, Uncertainty, Verdict, neighbors
from matchwork.toolkit import likelihood
from matchwork.toolkit.least_squares import Whitener
from matchwork_plugins._literature import references as cited


@attrs.frozen
class Conditional:
    """The variance of a regression's coefficients about their value for this sample's covariates and treatments.

    The sandwich keeps its bread. Its filling is sum_i w_i^2 z_i z_i' s2_i, where s2_i is half the squared gap between
    i's residual and that of its nearest neighbour in the same arm (Abadie, Imbens and Zheng 2014). That gap leaves out
    the misspecification that neighbours share.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> result = mw.estimate(design, outcome="re78", estimand="regression(treat)", inference="conditional")
        >>> result["std_error"].shape
        (1, 2)
    """

    variance: ClassVar[str] = "conditional"
    handles: ClassVar[frozenset[str]] = frozenset(
        {
            "estimated_score",
            "estimated_weights",
            "sampling_weights",
            "several_targets",
            "weighted_links",
            "weighted_targets",
        }
    )
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_ZHENG,)
    description: ClassVar[str] = "the variance conditional on the covariates"

    def verdict(self, fit: Fit) -> Verdict:
        if fit.equations is None:
            return Verdict(
                "invalid",
                "It is for a regression. An average effect has abadie_imbens(variance=conditional).",
            )
        return Verdict(
            "valid",
            "It is for the coefficients at these covariates, not the population's (Abadie, Imbens and Zheng 2014).",
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        equations = fit.equations
        if equations is None:
            return Uncertainty.undefined(len(fit.terms), "the formula covers only regressions")
        z, weights, sample = equations.regressors, equations.weights, fit.design.sample.take(equations.units)
        residuals, curvature = likelihood.derivatives(
            equations.family, z @ fit.estimate, fit.outcome[equations.units]
        )
        columns = np.hstack([sample.covariates, z])
        everyone = np.ones(len(z), dtype=bool)
        near = neighbors.search(Whitener.of(columns)(columns), sample.treated, everyone, 2, own_arm=True)
        if np.isnan(variances := near.covariance(residuals, residuals)).any():
            return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
        transform = likelihood.orthonormaliser(z, np.abs(weights))
        basis = z @ transform
        reach = (basis * weights[:, None]) @ np.linalg.solve(
            (basis.T * (weights * curvature)) @ basis, transform.T
        )
        return Uncertainty((reach.T * variances) @ reach)
