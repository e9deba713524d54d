"""The variance of bias-corrected matching from its influence, by unit or by cluster."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Fit, Uncertainty, Verdict
from matchwork.toolkit import caveats_or_valid, for_each_comparison, omissions
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._clusters import COMBINED, SAMPLING, of_influence
from matchwork_plugins.inference._model_check import absorbed_by_strata, misfit
from matchwork_plugins.inference._verdicts import NEEDS_INFLUENCE


@attrs.frozen
class Influence:
    """sum_g (sum_{i in g} psi_i)^2 over the clusters, or the units, for the influence psi of a bias-corrected estimate.

    It is the limit of the weighted bootstrap (Otsu and Rai 2017), with the outcome model's own error added. Residuals
    stand in for the noise, so the model must fit.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, inference="influence")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    handles: ClassVar[frozenset[str]] = (
        SAMPLING | COMBINED | {"model_error", "several_targets", "weighted_links"}
    )
    references: ClassVar[tuple[str, ...]] = (cited.OTSU_RAI,)
    description: ClassVar[str] = "the influence function of the bias-corrected estimate"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if fit.imputation is None or not fit.imputation.has_model:
            return Verdict(
                "invalid",
                "It needs the residuals of an outcome model, or the units' parts are correlated (Walsh, Jentsch "
                "and Hossain, Theorem 1).",
            )
        caveats = omissions(fit)
        # Neighbours in one cluster share its noise, which would pass for a bad fit.
        caveats += misfit(fit, fit.imputation) if fit.design.sample.clusters is None else []
        caveats += absorbed_by_strata(fit, fit.imputation)
        return caveats_or_valid(
            caveats, "The bias-corrected parts are close to uncorrelated (Otsu and Rai 2017)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        return of_influence(fit)
