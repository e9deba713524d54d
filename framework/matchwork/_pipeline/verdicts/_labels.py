"""Labels out of place: shared by rows that may then not be independent, or used as a covariate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats, Ints
from matchwork._core.caveat import Price
from matchwork._core.sample import Sample
from matchwork._errors import listing
from matchwork._input.oddities import identifiers
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._results.analysed import Finding

# Row numbers that restart a few times look like stacked tables. More restarts look like units seen in many periods.
_MOST_STACKED_TABLES = 5
# A true standard error this many times the stated one makes a 95% interval miss 6% of the time.
_NOTABLY_LARGER = 1.05
# In standard errors of the excess variance. Independent rows pass it in about 2% of large samples.
_CLEAR_Z = 2
# No miss rate is known for matching on an identifier. This one puts its caveat ahead of most others.
_IDENTIFIER_HARM = 0.5


def identifying_covariates(sample: Sample) -> Iterator[Finding]:
    if names := identifiers(sample):
        caveat = (
            f"{listing(names)} has another value in nearly every row, and looks like an identifier. Matching on it "
            "makes the matches worse."
        )
        others = [name for name in sample.covariate_names if name not in names]
        yield Finding("identifier", caveat=caveat, harm=_IDENTIFIER_HARM, remedies=({"covariates": others},))


def repeated_labels(difference: Difference, labels: pd.Index, error: float) -> Iterator[Finding]:
    """A repeated label is a caveat. Where it is likely to be innocent, only if the outcomes show dependence."""
    for index, is_suspect in _groupings(labels):
        group: Ints = pd.factorize(index)[0]
        known = group >= 0
        sizes = np.bincount(group[known])
        if not (sizes > 1).any():
            continue
        clustered, is_clear = clustered_error(difference.influence[known], group[known], error)
        ratio = clustered / error if error else np.nan
        if not (is_suspect or is_clear):
            yield Finding("repeated_labels", ratio)
            continue
        name = "label" if index.name is None else f"label in {index.name!r}"
        yield Finding(
            "repeated_labels",
            ratio,
            caveat=f"{sizes[sizes > 1].sum():,} rows share their {name} with another. If they are the same unit, the "
            f"standard error should be about {clustered:.2g}, not {error:.2g}: name their column in cluster=. If not, "
            "reset the index.",
            harm=miss_rate(inflation=ratio),
            price=Price(inflation=max(1, ratio)),
        )
        return


def clustered_error(influence: Floats, group: Ints, error: float) -> tuple[float, bool]:
    """The standard error if each group is one unit, and whether it is clearly larger than `error`."""
    # A group's squared sum, less its squares, is the sum of products between its rows: what clustering adds.
    products = np.bincount(group, influence) ** 2 - np.bincount(group, influence**2)
    excess = products.sum()
    clustered = float(np.sqrt(max(error**2 + excess, 0)))
    # For independent rows each group's products have mean 0, so their norm estimates the error of their sum.
    is_beyond_chance = excess > _CLEAR_Z * np.linalg.norm(products)
    return clustered, bool(is_beyond_chance and clustered > _NOTABLY_LARGER * error)


def _groupings(labels: pd.Index) -> Iterator[tuple[pd.Index, bool]]:
    """Each way in which the index might name units, and whether a repeat in it is suspect in itself."""
    if labels.has_duplicates:
        yield labels.to_flat_index(), not _are_stacked_row_numbers(labels)
    for level in range(labels.nlevels) if isinstance(labels, pd.MultiIndex) else ():
        yield labels.get_level_values(level), False


def _are_stacked_row_numbers(labels: pd.Index) -> bool:
    """What pandas.concat leaves, unless it is told to ignore the index."""
    if labels.name is not None or not isinstance(labels.dtype, np.dtype) or labels.dtype.kind != "i":
        return False
    restarts = (np.diff(labels.to_numpy()) <= 0).sum()
    return bool(restarts < _MOST_STACKED_TABLES)
