"""The error of a bias correction that reaches far. It vanishes in theory, and most standard errors leave it out."""

import numpy as np

from matchwork import neighbors
from matchwork._core.arrays import Floats
from matchwork._core.caveat import Price
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._results.analysed import Finding

# With a true standard error this many times the stated one, a 95% interval misses 7% of the time.
MOST_INFLATION = 1.08
# A unit's noise is the variance among itself and its two nearest, as in the analytic variance of matching.
_NEIGHBORHOOD = 3
# Past this many units the search would take as long as the matching did, and the noise is taken as equal.
_MOST_SEARCHED = 20_000


def extrapolation(difference: Difference, error: float) -> Finding:
    full, plain = difference.full_weight, difference.design.weight
    # With equal noise in every outcome, a weighted sum's standard error goes as the length of its weights.
    inflation = float(np.sqrt(full @ full / (plain @ plain)))
    if inflation > MOST_INFLATION and error > 0 and np.count_nonzero(full) <= _MOST_SEARCHED:
        # The correction may add its weight to the quiet units, and take it from the noisy ones.
        added = float((full**2 - plain**2) @ _noise(difference)) / difference.total**2
        inflation = float(np.sqrt(1 + max(added, 0) / error**2))
    caveat = ""
    if inflation > MOST_INFLATION:
        caveat = (
            "The matches are poor, so the bias correction extrapolates. Its own error would raise the standard "
            f"error from {error:.2g} to about {inflation * error:.2g}."
        )
    harm, price = miss_rate(inflation=inflation), Price(inflation=inflation)
    return Finding("extrapolation", inflation, MOST_INFLATION, caveat, harm, about="inference", price=price)


def _noise(difference: Difference) -> Floats:
    """The variance of each outcome whose weight the correction changes, and 0 for the others."""
    design = difference.design
    is_changed = difference.full_weight != design.weight
    # Neighbours on a score differ in their covariates, so there only the residuals are noise.
    values = difference.fit.outcome if design.space.score is None else difference.residuals
    near = neighbors.search(
        design.space.coordinates, design.sample.treated, is_changed, _NEIGHBORHOOD, own_arm=True
    )
    return np.where(is_changed, np.nan_to_num(near.covariance(values, values)), 0)
