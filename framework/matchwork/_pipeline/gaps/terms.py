"""A table's columns as the regressors of a model of what is missing."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.sample import MAX_LEVELS, Column
from matchwork._errors import DataError
from matchwork._input.columns import is_missing
from matchwork._input.source import Source


def usable_columns(source: Source, names: Iterable[str]) -> dict[str, Column]:
    """Without any that can only be a key, such as a label with thousands of values."""
    found = {}
    for name in dict.fromkeys(source.in_the_table(names)):
        try:
            values = source.column(name)
        except DataError:
            continue
        if not (isinstance(values, pd.Categorical) and len(values.categories) > MAX_LEVELS):
            found[name] = values
    return found


def standardised(values: Floats) -> Floats:
    """With NaN for a gap."""
    known = values[~is_missing(values)]
    return np.where(is_missing(values), np.nan, (values - known.mean()) / (known.std() or 1))


def as_terms(columns: Iterable[Column], size: int) -> Floats:
    """Standardised numbers, and an indicator for each level but the first; row x term."""
    terms: list[np.ndarray] = []
    for values in columns:
        if isinstance(values, pd.Categorical):
            terms += [values.codes == code for code in range(1, len(values.categories))]
        else:
            terms.append(standardised(values))
    return np.array(terms, dtype=np.float64).reshape(-1, size).T
