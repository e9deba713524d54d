"""Each row's chance of being complete, from a logit in each arm."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.sample import Sample
from matchwork._input.names import column_named
from matchwork._input.source import Source
from matchwork._pipeline.gaps.terms import as_terms, usable_columns

# A normal prior with a standard deviation of 1 for each slope, so that a few incomplete rows cannot be separated.
_PENALTY = 1.0
_MOST_STEPS = 25
_CONVERGED = 1e-6
# Beyond four standard deviations one outlier would decide a slope, and beyond a weight of 20 one row a mean.
_FURTHEST = 4.0
_LEAST_CHANCE = 0.05


class Dropped(NamedTuple):
    """For every row of the table: one over its chance of being complete, the terms behind that, and its arm's loss."""

    weight: Floats
    terms: Floats
    share: Floats
    rows: int


def arms_of_rows(source: Source) -> Ints:
    """A code for every row of the table, and -1 where the treatment is missing."""
    return pd.factorize(column_named(source.table, source.treatment))[0]


def chances(terms: Floats, is_seen: Bools, arm: Ints) -> Floats:
    """1 for a row of no arm, and in an arm that lacks nothing."""
    chance = np.ones(len(arm))
    for code in np.unique(arm[(arm >= 0) & ~is_seen]):
        own = arm == code
        if is_seen[own].any():
            chance[own] = _logit(terms[own].clip(-_FURTHEST, _FURTHEST), is_seen[own])
    return np.maximum(chance, _LEAST_CHANCE)


def _logit(terms: Floats, response: Bools) -> Floats:
    terms = np.column_stack([np.ones(len(terms)), terms])
    penalty = _PENALTY * (np.arange(terms.shape[1]) > 0)
    slopes = np.zeros(terms.shape[1])
    for _ in range(_MOST_STEPS):
        chance = special.expit(terms @ slopes)
        information = (terms.T * (chance * (1 - chance))) @ terms + np.diag(penalty)
        step = np.linalg.solve(information, (response - chance) @ terms - penalty * slopes)
        slopes += step
        if np.abs(step).max() < _CONVERGED:
            break
    return np.asarray(special.expit(terms @ slopes))


def dropped_from(source: Source, kept: Ints, covariates: Sequence[str], outcomes: Sequence[str]) -> Dropped:
    """The outcomes may be missing given the complete covariates, and the other covariates given both of those."""
    size, arm = len(source.table), arms_of_rows(source)
    lacking = source.gaps_in([*covariates, *outcomes])
    has_outcomes = ~np.any([np.zeros(size), *(lacking[name] for name in outcomes if name in lacking)], axis=0)
    is_kept = np.isin(np.arange(size), kept)
    complete = as_terms(
        usable_columns(source, (name for name in covariates if name not in lacking)).values(), size
    )
    terms = np.nan_to_num(np.hstack([complete, as_terms(usable_columns(source, outcomes).values(), size)]))
    chance = chances(complete, has_outcomes, arm) * chances(terms, is_kept, np.where(has_outcomes, arm, -1))
    share = 1 - np.bincount(arm + 1, is_kept) / np.maximum(np.bincount(arm + 1), 1)
    return Dropped(1 / chance, terms, share[arm + 1], size - len(kept))


def weighted_for_outcomes(source: Source, sample: Sample) -> Sample:
    """Under missing="indicate", the rows that have the outcome stand in for those like them that lack it."""
    if len(sample) == (len(source.table) if source.gaps is None else (~source.gaps).sum()):
        return sample
    everyone = source.draw(source.matched_on)[0]
    is_seen = np.isin(everyone.rows, sample.rows)
    terms = as_terms((everyone.column(name) for name in everyone.covariate_names), len(everyone))
    weights = 1 / chances(terms, is_seen, arms_of_rows(source)[everyone.rows])[is_seen]
    weights = weights if sample.weights is None else weights * sample.weights
    return attrs.evolve(sample, weights=weights / weights.mean())
