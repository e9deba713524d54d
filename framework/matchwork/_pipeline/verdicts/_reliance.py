"""How much of the estimate rests on the curves of a flexible outcome model alone."""

from collections.abc import Iterator

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.caveat import Price
from matchwork._core.fit import Imputation
from matchwork._pipeline.verdicts._bias import covariate_columns
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._results.analysed import Finding
from matchwork.toolkit.least_squares import Standardiser

# In standard errors, and set by simulation. At this limit the unlearnt share is a bias of 0.3 of them, with which a
# 95% interval misses 6% of the time.
MOST_RELIANCE = 0.75
# The most that a learner is taken to leave, as a share of what its curves correct.
_SHARE_UNLEARNT = 0.4
# The plane through the predictions is fitted on at most this many evenly spaced rows, to bound the time.
_MOST_ROWS = 20_000


def reliance(difference: Difference, error: float) -> Iterator[Finding]:
    """A learner shrinks the curves that it finds, so a share of what they correct stays in the estimate.

    A score that is known, or as flexible as the learner, balances that share too.
    """
    design = difference.design
    imputation = difference.fit.imputation
    scoring = design.space.scoring
    is_balanced = scoring is not None and scoring.origin != "likelihood"
    if imputation is None or not imputation.is_cross_fitted or is_balanced or not error > 0:
        return
    correction = _correction_by_curves(difference, imputation)
    size = abs(correction) / error
    caveat = ""
    if size > MOST_RELIANCE:
        caveat = (
            f"The outcome model's curves move the estimate by {correction:+.2g}, or {size:.1f} standard errors, and "
            "nothing checks them."
        )
    price = Price(move=-_SHARE_UNLEARNT * correction / error)
    harm = miss_rate(_SHARE_UNLEARNT * size)
    yield Finding("reliance", size, MOST_RELIANCE, caveat, harm, about="bias", price=price)


def _correction_by_curves(difference: Difference, imputation: Imputation) -> float:
    """The part of the outcome model's correction that no plane in the covariates gives."""
    design = difference.design
    treated = design.sample.treated
    columns = covariate_columns(design.sample)
    step = len(treated) // _MOST_ROWS + 1
    standardise = Standardiser.of(columns[:, ::step].T)
    scaled = standardise(columns[:, ::step].T)

    def less_its_plane(predicted: Floats) -> Floats:
        level = predicted[::step].mean()
        slopes = np.linalg.lstsq(scaled, predicted[::step] - level)[0] * standardise.inverse_sd
        return np.asarray(predicted - level - (slopes @ columns - slopes @ standardise.mean))

    in_own_arm = difference.fit.outcome - imputation.residuals
    correction = 0.0
    for arm, sign in ((False, 1), (True, -1)):
        gives_matches = design.is_target[treated != arm].any()
        if not gives_matches:
            continue
        # A unit of the other arm is predicted in this one by adding or removing its modelled effect.
        predicted = in_own_arm + (arm - 1.0 * treated) * imputation.model_effects
        loadings = difference.loadings(treated == arm)
        correction += sign * float(loadings @ less_its_plane(predicted)) / difference.total
    return correction
