"""Rows that are copies of each other, as when imputations or resamples are stacked in one table."""

from collections.abc import Iterator

import numpy as np

from matchwork._core.arrays import Floats, Ints
from matchwork._core.caveat import Price
from matchwork._core.sample import label_rows
from matchwork._pipeline.verdicts._bias import fingerprints
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._pipeline.verdicts._labels import clustered_error
from matchwork._results.analysed import Finding

# Rows that share their covariates also share their outcome this much more often than others only if the covariates
# all but fix the outcome. Among imputations, which keep the outcome, they always do.
_OUTCOME_FOLLOWS = 0.8
# The reverse, that rows with one outcome share every covariate, has no natural cause. Imputed values lower it.
_COVARIATES_FOLLOW = 0.3
# The share of the repeated rows that must have the usual count. Imputed categories split some copies into smaller
# groups. Where chance makes nine tenths of them pairs, under a fifth of all rows repeat.
_MOSTLY_ALIKE = 0.4
_MOSTLY_PAIRS = 0.9
# Fewer repeated rows can have the same count by accident.
_FEWEST_REPEATED = 20
# In Poisson errors of the number of equal pairs that chance gives.
_BEYOND_CHANCE = 5
# A few copies do no harm, so a large table is judged by those rows whose values fall in one narrow range.
_MOST_ROWS = 50_000


def copied_rows(difference: Difference, outcome: Floats, error: float) -> Iterator[Finding]:
    """Discrete columns make equal rows by chance. Copies make outcomes and covariates agree together, beyond that.

    `outcome` is the real one, since a made-up one may have only a few values.
    """
    sample = difference.design.sample
    ordered = np.sort(outcome[_thinned(outcome)])
    if not error > 0 or (ordered[1:] > ordered[:-1]).all() or not sample.covariate_names:
        return
    prints = fingerprints(sample)
    rows = _thinned(prints)
    treated = sample.treated[rows]
    if not _are_copies(treated, prints[rows], outcome[rows]):
        return
    row = label_rows([sample.treated, prints, outcome], len(outcome))
    clustered, is_clear = clustered_error(difference.influence, row, error)
    caveat = (
        f"{len(row) - row.max() - 1:,} rows repeat another in the treatment, covariates and outcome, beyond chance. "
        f"As copies, they make the standard error at least {clustered:.2g}, not {error:.2g}. If they are imputations, "
        "estimate on each and use matchwork.pool. If they are the same units, name their column in cluster=."
    )
    ratio = clustered / error
    caveat = caveat if is_clear else ""
    yield Finding(
        "copied_rows", ratio, None, caveat, miss_rate(inflation=ratio), price=Price(inflation=ratio)
    )


def _thinned(values: Floats) -> Ints:
    """Copies have the same value, so they stay or go together."""
    if len(values) <= _MOST_ROWS:
        return np.arange(len(values))
    some = values[:: len(values) // _MOST_ROWS]
    reach = _MOST_ROWS / len(values) / 2
    low, high = np.quantile(some, [0.5 - reach, 0.5 + reach])
    return np.flatnonzero((values >= low) & (values <= high))


def _repeat_alike(sizes: Ints) -> bool:
    """Stacked tables repeat each row equally often. Chance gives every count, and pairs most of all."""
    repeated = sizes[sizes > 1]
    if len(repeated) < _FEWEST_REPEATED:
        return False
    usual = np.bincount(repeated).argmax()
    share = repeated[repeated == usual].sum() / repeated.sum()
    return bool(share > (_MOSTLY_PAIRS if usual == 2 else _MOSTLY_ALIKE))


def _are_copies(treated: np.ndarray, prints: Floats, outcome: Floats) -> bool:
    def equal_pairs(*columns: np.ndarray) -> float:
        sizes = np.bincount(label_rows([treated, *columns], len(treated)))
        return float(sizes @ (sizes - 1) / 2)

    if not _repeat_alike(np.bincount(label_rows([treated, prints, outcome], len(treated)))):
        return False
    in_covariates, in_outcome, in_both = (
        equal_pairs(prints),
        equal_pairs(outcome),
        equal_pairs(prints, outcome),
    )
    by_chance = in_covariates * in_outcome / equal_pairs()
    excess = in_both - by_chance
    follows = (
        excess > _OUTCOME_FOLLOWS * (in_covariates - by_chance),
        excess > _COVARIATES_FOLLOW * (in_outcome - by_chance),
    )
    return any(follows) and excess > _BEYOND_CHANCE * np.sqrt(by_chance + 1)
