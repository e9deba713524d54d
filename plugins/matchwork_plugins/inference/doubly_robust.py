"""The variance of a bias-corrected estimate, from its outcome model's residuals."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Fit, Uncertainty, Verdict
from matchwork.toolkit import caveats_or_valid, for_each_comparison
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._clusters import COMBINED, SAMPLING, of_influence
from matchwork_plugins.inference._verdicts import NEEDS_AVERAGE_EFFECT, NEEDS_INFLUENCE

MOST_UNSUPPORTED = 0.1
_FAR_LOG_ODDS = 0.5


@attrs.frozen
class DoublyRobust:
    """The variance of the efficient influence function, with the design's weights for the odds of treatment.

    V = sum_i [T_i (mu_1(X_i) - mu_0(X_i) - tau) + (2W_i - 1)(T_i + U_i) r_i]^2 / T^2, for residuals r (Lin, Ding
    and Han 2023). Where the outcome model is right, errors in the score and the weights have no first-order effect.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> result = mw.estimate(design, outcome="re78", outcome_model="flexible", inference="doubly_robust")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    handles: ClassVar[frozenset[str]] = SAMPLING | COMBINED | {"estimated_score", "model_error"}
    references: ClassVar[tuple[str, ...]] = (cited.LIN_DING_HAN,)
    description: ClassVar[str] = "the efficient influence function"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        imputation = fit.imputation
        if imputation is None:
            return NEEDS_AVERAGE_EFFECT
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if not imputation.has_model:
            return Verdict(
                "invalid",
                "It needs the residuals of an outcome model, such as flexible (Lin, Ding and Han 2023).",
            )
        caveats = _unsupported(fit)
        if not imputation.is_cross_fitted:
            caveats.append(
                "It needs an outcome model that is flexible and cross-fitted, or its residuals mislead (Chernozhukov "
                "et al. 2018). Use outcome_model='flexible'."
            )
        elif fit.design.scheme == "unmatched":
            caveats.append(
                "Without matching, nothing corrects the outcome model's own error. Use preset='robust'."
            )
        return caveats_or_valid(
            caveats, "The matching and the outcome model correct each other (Lin, Ding and Han 2023)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        return of_influence(fit)


def _unsupported(fit: Fit) -> list[str]:
    """The caveat, if many targets' matches have quite other odds of treatment. Only the model speaks for those."""
    design, scoring = fit.design, fit.design.space.scoring
    if scoring is None or not scoring.has_log_odds or design.scheme in ("weighted", "unmatched"):
        return []
    index = special.logit(scoring.values)
    is_far = design.is_target & (np.abs(index - design.impute(index)) > _FAR_LOG_ODDS)
    if (share := is_far.sum() / design.is_target.sum()) <= MOST_UNSUPPORTED or fit.imputation is None:
        return []
    part = fit.imputation.effects[is_far].sum() / design.is_target.sum()
    return [
        f"Overlap is thin: {share:.0%} of the targets have no matches with a like score, so their part of the "
        f"estimate, {part:.2g}, is extrapolated. caliper=standard drops them."
    ]
