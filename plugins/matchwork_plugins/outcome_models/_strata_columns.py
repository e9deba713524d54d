"""The exact strata, as further columns for a learner."""

import numpy as np

from matchwork import Sample
from matchwork.toolkit import Floats, Ints

# More would outnumber the covariates by far, and each would have few units to learn from.
_MOST_STRATA = 200


def strata_of(sample: Sample) -> Ints:
    """Those that get a column."""
    strata = np.empty(0, np.int64) if sample.exact_strata is None else np.unique(sample.exact_strata)
    return strata if len(strata) <= _MOST_STRATA else strata[:0]


def with_strata(sample: Sample, strata: Ints) -> Floats:
    """The covariates, and an indicator for each of the `strata`."""
    if not len(strata):
        return sample.covariates
    own = np.full(len(sample), -1) if sample.exact_strata is None else sample.exact_strata
    return np.column_stack([sample.covariates, own[:, None] == strata])
