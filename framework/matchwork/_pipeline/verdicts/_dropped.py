"""Whether the rows that missing="drop" left out would have moved the estimate."""

from collections.abc import Iterator

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.caveat import Price
from matchwork._core.outcome_model import Arm
from matchwork._pipeline.gaps.response import Dropped
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._results.analysed import Finding
from matchwork.toolkit.least_squares import LeastSquares

# In standard errors. With this much bias, a 95% interval misses 8% of the time.
_MOST_MOVE = 0.5
# Rows that go at random move an estimate too, and by this many of their own errors in 5% of samples.
_CLEAR_Z = 2.0


def dropped_rows(difference: Difference, dropped: Dropped, error: float) -> Iterator[Finding]:
    """The first-order move when each complete row counts by one over its chance of being complete."""
    sample = difference.design.sample
    influence, weight = _beyond_the_covariates(difference), dropped.weight[sample.rows]
    move, variance = float(influence @ (weight / weight.mean() - 1)), 0.0
    for own in (sample.treated, ~sample.treated):
        terms = np.column_stack([np.ones(own.sum()), dropped.terms[sample.rows[own]]])
        explained = terms @ np.linalg.lstsq(terms, influence[own])[0]
        variance += float(dropped.share[sample.rows[own]] @ explained**2)
    if not error > 0:
        return
    size, limit = abs(move) / error, max(_MOST_MOVE, _CLEAR_Z * variance**0.5 / error)
    if size <= limit:
        yield Finding("dropped_rows", size, limit)
        return
    by = f"by about {move:+.2g}, or" if difference.is_of_outcome and difference.fit.imputation else "by about"
    caveat = (
        f"The {dropped.rows:,} rows that were dropped for missing values differ from the rest. Weighting for them "
        f"would move the estimate {by} {size:.1f} standard errors."
    )
    price = Price(-move / error, variance**0.5 / error)
    yield Finding(
        "dropped_rows", size, limit, caveat, miss_rate(size), price=price, remedies=({"missing": "impute"},)
    )


def _beyond_the_covariates(difference: Difference) -> Floats:
    """The influence under a plane in each arm. Matching again would undo whatever other weights do to the balance."""
    design, outcome = difference.design, difference.fit.outcome
    sample, planes = design.sample, []
    for own in (sample.treated, ~sample.treated):
        arm = Arm(sample.take(own), outcome[own], np.ones(own.sum()))
        plane = LeastSquares.fit(lambda some: some.covariates, arm, arm.weights).predict(sample)
        planes.append(plane + np.average((outcome - plane)[own], weights=design.weight[own]))
    effects = planes[0] - planes[1]
    residuals = outcome - np.where(sample.treated, *planes)
    of_targets = design.as_target * (effects - np.average(effects, weights=design.as_target))
    return np.asarray((of_targets + difference.sign * design.weight * residuals) / difference.total)
