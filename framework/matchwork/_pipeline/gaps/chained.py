"""Imputation by chained equations (van Buuren 2007). scikit-learn runs the chain, on a model that draws donors."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.spatial import KDTree
from sklearn.base import BaseEstimator
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from matchwork._core.arrays import Floats, Ints
from matchwork._core.sample import MAX_DISCRETE_VALUES, Column
from matchwork._input.columns import is_missing
from matchwork._pipeline.gaps.terms import as_terms, standardised

# The chain holds only numbers. A category's codes are raised by this, which no standardised number reaches.
_CATEGORY = 1e6
# Five rounds and five donors are the usual choices (van Buuren 2018, sections 3.4 and 4.5).
_ROUNDS = 5
_DONORS = 5
# Each arm gets a chain of its own, so that effects may vary, if it has this many observed rows for each term.
_ROWS_PER_TERM = 5
# With this many, the model has the numbers' squares too.
_ROWS_PER_TERM_FOR_SQUARES = 50
# A square is that of the number held within four standard deviations, so that no outlier decides its slope.
_FURTHEST = 4.0
# As if one more row had a slope of 0. It only keeps collinear terms apart.
_PENALTY = 1.0


class _Donors(BaseEstimator):  # type: ignore[misc]
    """Predictive mean matching (Little 1988), with the slopes drawn from their posterior.

    A number with many values is also moved by the gap between its prediction and its donor's, since donors are scarce
    where values are most often missing (Schenker and Taylor 1996).
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def __sklearn_clone__(self) -> "_Donors":
        # The usual copy would take the generator with it, and every step would repeat the same draws.
        return _Donors(self.rng)

    def _terms(self, columns: Floats) -> Floats:
        levels = [np.equal.outer(columns[:, at], own) for at, own in self._levels.items()]
        squares = columns[:, self._is_curved].clip(-_FURTHEST, _FURTHEST) ** 2
        return np.hstack([columns[:, ~self._is_category], squares, *levels])

    def fit(self, columns: Floats, values: Floats) -> "_Donors":
        self._is_category = columns[0] >= _CATEGORY
        self._levels = {at: np.unique(columns[:, at])[1:] for at in np.flatnonzero(self._is_category)}
        self._is_curved = np.zeros(columns.shape[1], dtype=bool)
        if len(values) >= _ROWS_PER_TERM_FOR_SQUARES * columns.shape[1]:
            is_between = (columns > columns.min(axis=0)) & (columns < columns.max(axis=0))
            self._is_curved = is_between.any(axis=0) & ~self._is_category
        distinct, is_nominal = np.unique(values), values[0] >= _CATEGORY
        self._values, self._is_smooth = values, not is_nominal and len(distinct) > MAX_DISCRETE_VALUES
        response = 1.0 * np.equal.outer(values, distinct) if is_nominal else values[:, None]
        terms = self._terms(columns)
        self._centre = terms.mean(axis=0)
        terms, response = terms - self._centre, response - response.mean(axis=0)
        root = linalg.cholesky(terms.T @ terms + _PENALTY * np.eye(terms.shape[1]))
        slopes = linalg.cho_solve((root, False), terms.T @ response)
        self._fitted = terms @ slopes
        degrees = max(len(values) - terms.shape[1] - 1, 1)
        spread = np.sqrt(((response - self._fitted) ** 2).sum(axis=0) / self.rng.chisquare(degrees))
        self._slopes = slopes + linalg.solve_triangular(root, self.rng.normal(size=slopes.shape)) * spread
        self._level = self.rng.normal(size=len(spread)) * spread / np.sqrt(len(values))
        return self

    def predict(self, columns: Floats, return_std: bool = False) -> Any:
        """The draws are the prediction, with no spread left for the chain to add."""
        wanted = self._level + (self._terms(columns) - self._centre) @ self._slopes
        count = min(_DONORS, len(self._values))
        nearest = np.asarray(KDTree(self._fitted).query(wanted, [*range(1, count + 1)])[1])
        donor = nearest[np.arange(len(wanted)), self.rng.integers(count, size=len(wanted))]
        donor = self._among_ties(donor)
        drawn = self._values[donor] + self._is_smooth * (wanted - self._fitted[donor])[:, 0]
        return (drawn, np.zeros(len(drawn))) if return_std else drawn

    def _among_ties(self, donor: Ints) -> Ints:
        """Any of the rows with the same prediction as each of these. The tree would always give the same few."""
        key = self._fitted[:, 0].round(9)
        order = np.argsort(key, kind="stable")
        low, high = (np.searchsorted(key[order], key[donor], side) for side in ("left", "right"))
        return np.asarray(order[self.rng.integers(low, high)])


def donors(
    incomplete: Sequence[Column], complete: Sequence[Column], arm: Ints, rngs: Sequence[np.random.Generator]
) -> Iterator[list[Ints]]:
    """For each generator, and each of the `incomplete` columns: the row whose value every row takes."""
    coded = [_coded(values) for values in incomplete]
    width = as_terms([*incomplete, *complete], len(arm)).shape[1]
    fewest = min(np.bincount(arm, ~np.isnan(values)).min() for values in coded)
    is_by_arm = fewest >= _ROWS_PER_TERM * width
    arm_as_term: list[Any] = [] if is_by_arm else [pd.Categorical(arm)]
    others = as_terms([*complete, *arm_as_term], len(arm))
    matrix = np.column_stack([*coded, others])
    groups = [np.flatnonzero(arm == code) for code in np.unique(arm)] if is_by_arm else [np.arange(len(arm))]
    for rng in rngs:
        completed = matrix[:, : len(coded)].copy()
        for rows in groups:
            chain = IterativeImputer(
                _Donors(rng),
                sample_posterior=True,
                max_iter=_ROUNDS if len(coded) > 1 else 1,
                skip_complete=True,
                random_state=0,
            )
            completed[rows] = chain.fit_transform(matrix[rows])[:, : len(coded)]
        yield [_nearest_observed(own, drawn) for own, drawn in zip(coded, completed.T, strict=True)]


def _coded(values: Column) -> Floats:
    if isinstance(values, np.ndarray):
        return standardised(values)
    return np.where(is_missing(values), np.nan, _CATEGORY + values.codes.astype(np.float64))


def _nearest_observed(values: Floats, drawn: Floats) -> Ints:
    """An imputed value is always one that was seen, so it keeps the column's type and range."""
    rows, is_gap = np.arange(len(values)), np.isnan(values)
    seen = rows[~is_gap][np.argsort(values[~is_gap], kind="stable")]
    rows[is_gap] = seen[np.searchsorted((values[seen][1:] + values[seen][:-1]) / 2, drawn[is_gap])]
    return rows
