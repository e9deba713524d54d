"""How much of the estimate rests on the curves of a flexible outcome model alone."""

from collections.abc import Iterator

import numpy as np

from matchwork._pipeline.verdicts._bias import covariate_columns
from matchwork._pipeline.verdicts._comparison import Comparison, miss_rate
from matchwork._results.analysed import Finding
from matchwork.toolkit.least_squares import Standardiser

MOST_RELIANCE = 0.75
_SHARE_UNLEARNT = 0.4
_MOST_ROWS = 20_000


def reliance(comparison: Comparison, error: float) -> Iterator[Finding]:
    """A learner shrinks the curves that it finds, so a share of what they correct stays in the estimate.

    A score that is known, or as flexible as the learner, balances that share too.
    """
    design, imputation = comparison.design, comparison.fit.imputation
    is_balanced = design.space.score is not None and design.space.score_model is None
    if imputation is None or not imputation.is_cross_fitted or is_balanced or not error > 0:
        return
    treated, columns = design.sample.treated, covariate_columns(design.sample)
    fitted, step = comparison.fit.outcome - imputation.residuals, len(treated) // _MOST_ROWS + 1
    standardise = Standardiser.of(columns[:, ::step].T)
    scaled, correction = standardise(columns[:, ::step].T), 0.0
    for arm, sign in ((False, 1), (True, -1)):
        if not design.is_target[treated != arm].any():
            continue
        predicted = fitted + (arm - 1.0 * treated) * imputation.model_effects
        loadings = (treated == arm) * design.weight - design.as_target
        level = predicted[::step].mean()
        slopes = np.linalg.lstsq(scaled, predicted[::step] - level)[0] * standardise.inverse_sd
        curves = predicted - level - (slopes @ columns - slopes @ standardise.mean)
        correction += sign * float(loadings @ curves) / comparison.total
    size, caveat = abs(correction) / error, ""
    if size > MOST_RELIANCE:
        caveat = (
            f"The outcome model's curves move the estimate by {correction:+.2g}, or {size:.1f} standard errors, and "
            "nothing checks them. Use preset='robust', with its own matcher."
        )
    yield Finding("reliance", size, MOST_RELIANCE, caveat, miss_rate(_SHARE_UNLEARNT * size))
