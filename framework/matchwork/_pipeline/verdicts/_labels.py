"""Labels out of place: shared by rows that may then not be independent, or used as a covariate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from matchwork._core.arrays import Ints
from matchwork._core.sample import Sample
from matchwork._errors import listing
from matchwork._input.oddities import identifiers
from matchwork._pipeline.verdicts._comparison import Comparison, miss_rate
from matchwork._results.analysed import Finding

_MOST_STACKED_TABLES = 5
_NOTABLY_LARGER = 1.05
_CLEAR_Z = 2


def identifying_covariates(sample: Sample) -> Iterator[Finding]:
    if names := identifiers(sample):
        caveat = (
            f"{listing(names)} has another value in nearly every row, and looks like an identifier. Matching on it "
            "makes the matches worse. Leave it out of the covariates."
        )
        yield Finding("identifier", caveat=caveat, harm=0.5)


def repeated_labels(comparison: Comparison, labels: pd.Index, error: float) -> Iterator[Finding]:
    """A repeated label is a caveat. Where it is likely to be innocent, only if the outcomes show dependence."""
    for index, is_suspect in _groupings(labels):
        group: Ints = pd.factorize(index)[0]
        known = group >= 0
        sizes = np.bincount(group[known])
        if not (sizes > 1).any():
            continue
        parts = comparison.influence[known]
        products = np.bincount(group[known], parts) ** 2 - np.bincount(group[known], parts**2)
        clustered = float(np.sqrt(max(error**2 + products.sum(), 0)))
        is_clear = (
            products.sum() > _CLEAR_Z * np.linalg.norm(products) and clustered > _NOTABLY_LARGER * error
        )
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
        )
        return


def _groupings(labels: pd.Index) -> Iterator[tuple[pd.Index, bool]]:
    if labels.has_duplicates:
        yield labels.to_flat_index(), not _are_stacked_row_numbers(labels)
    for level in range(labels.nlevels) if isinstance(labels, pd.MultiIndex) else ():
        yield labels.get_level_values(level), False


def _are_stacked_row_numbers(labels: pd.Index) -> bool:
    """What pandas.concat leaves, unless it is told to ignore the index."""
    if labels.name is not None or not isinstance(labels.dtype, np.dtype) or labels.dtype.kind != "i":
        return False
    return bool((np.diff(labels.to_numpy()) <= 0).sum() < _MOST_STACKED_TABLES)
