"""A score that is offered as known, but was fitted to this very sample."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from matchwork._core.design import Design
from matchwork._pipeline.verdicts._bias import covariate_columns
from matchwork._results.analysed import Finding

# A score that is truly known fits this well once in 500 samples, which costs few valid verdicts.
_TOO_GOOD = 0.002
_HARM = 0.12


def fitted_in_secret(design: Design) -> Iterator[Finding]:
    """With a known probability p, sum_i (W_i - p_i) z_i is as large as chance makes it. Fitting makes it vanish."""
    scoring = design.space.scoring
    if (
        scoring is None
        or scoring.origin != "known"
        or not scoring.is_probability
        or not np.ptp(scoring.values)
    ):
        return
    score = scoring.values
    covariates = covariate_columns(design.sample)
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    terms = np.vstack([np.ones(len(score)), centred])
    sums = terms @ (design.sample.treated - score)
    solution, _, rank, _ = np.linalg.lstsq((terms * (score * (1 - score))) @ terms.T, sums, rcond=1e-10)
    chance = float(special.chdtr(int(rank), max(float(sums @ solution), 0)))
    caveat = (
        "The score is taken as known, but fits the treatment as only one estimated from this sample would. The "
        "standard error ignores that, and can be too large or too small."
    )
    yield Finding(
        "fitted_score", chance, _TOO_GOOD, caveat if chance < _TOO_GOOD else "", _HARM, about="inference"
    )
