"""Distances that are no quadratic form in the covariates: on ranks, Gower's, and the user's own."""

from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd
import scipy

from matchwork import DataError, Sample, Space, SpecError
from matchwork.toolkit import Floats, Ints
from matchwork_plugins.metrics.covariates import Mahalanobis


@attrs.frozen
class RankMahalanobis:
    """The Mahalanobis distance of the average ranks, which outliers and rare categories cannot dominate.

    Their covariance is rescaled so that each column has the variance of 1, ..., N (Rosenbaum 2010, section 8.3).

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=rank_mahalanobis)")
        <Design: with_replacement, 185 of 185 targets matched to 204 units>
    """

    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "the Mahalanobis distance of the ranks"

    def place(self, sample: Sample) -> Space:
        ranks, size = pd.DataFrame(sample.covariates).rank().to_numpy(), len(sample)
        ranks = (ranks - (size + 1) / 2)[:, np.ptp(ranks, axis=0) > 0]
        standard = ranks / np.linalg.norm(ranks, axis=0)
        values, vectors = np.linalg.eigh(standard.T @ standard)
        kept = values > 1e-9 * values.max(initial=0)
        return Space(ranks @ (vectors[:, kept] / np.sqrt(values[kept] * size * (size + 1) / 12)), features=())


@attrs.frozen
class Gower:
    """The mean, over the covariates, of `|x - z|` over the range; for a category, of 1 if they differ (Gower 1971).

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=gower)")
        <Design: with_replacement, 185 of 185 targets matched to 211 units>
    """

    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "Gower's distance"

    def place(self, sample: Sample) -> Space:
        parts = [np.empty((len(sample), 0))]
        for name in sample.covariate_names:
            values = sample.matrix([name])
            # Two units of different levels differ in two indicators.
            reach = np.ptp(values, axis=0) * min(values.shape[1], 2) * len(sample.covariate_names)
            parts.append((values - values.min(axis=0)) / np.where(reach > 0, reach, 1))
        points = np.hstack(parts)
        return Space(
            points,
            features=(),
            distance=lambda some, others: scipy.spatial.distance.cdist(
                points[some], points[others], "cityblock"
            ),
        )


class _Given:
    """The user's matrix, which a record names and does not spell out."""

    def __init__(self, matrix: Any) -> None:
        to_rows: Any = scipy.sparse.csr_array
        self.labels = (matrix.index, matrix.columns) if isinstance(matrix, pd.DataFrame) else None
        try:
            self.values = (
                to_rows(matrix, dtype=np.float64)
                if scipy.sparse.issparse(matrix)
                else np.asarray(matrix, float)
            )
        except (TypeError, ValueError):
            self.values = np.empty(0)
        entries = self.values if isinstance(self.values, np.ndarray) else self.values.data
        if len(self.values.shape) != 2 or not entries.min(initial=0) >= 0:
            raise SpecError(
                "distances: give a matrix of numbers from 0 up, with inf for a forbidden pair; or a sparse one, a "
                "DataFrame, or a function of two DataFrames."
            )

    def __repr__(self) -> str:
        return "matrix of {} x {}".format(*self.values.shape)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        if isinstance(self.values, np.ndarray):
            return self.values[np.ix_(rows, columns)]
        listed, block = self.values[rows][:, columns].tocoo(), np.full((len(rows), len(columns)), np.inf)
        block[listed.row, listed.col] = listed.data
        return block

    def positions(self, sample: Sample) -> Ints:
        """Each treated unit's row, and each control's column."""
        treated, shape = sample.treated, self.values.shape
        size = len(sample) if sample.labels is None else len(sample.labels)
        if self.labels is not None and sample.labels is not None:
            return self._by_label(sample.labels[sample.rows], treated)
        if shape == (size, size):
            return sample.rows
        if shape != (treated.sum(), (~treated).sum()) or not np.array_equal(sample.rows, np.arange(size)):
            raise DataError(
                f"The {self!r} does not fit. It needs a row for each treated unit and a column for each control, "
                f"{treated.sum()} x {(~treated).sum()}, with no row dropped; or a row and a column for all {size} rows."
            )
        return np.where(treated, np.cumsum(treated), np.cumsum(~treated)) - 1

    def _by_label(self, labels: pd.Index, treated: np.ndarray) -> Ints:
        assert self.labels is not None
        found = np.empty(len(labels), dtype=np.int64)
        for own, index, side in ((treated, self.labels[0], "row"), (~treated, self.labels[1], "column")):
            found[own] = index.get_indexer(labels[own]) if index.is_unique else -1
            if (found[own] < 0).any():
                raise DataError(
                    f"The distances have no single {side} labelled {labels[own][found[own] < 0][0]!r}. Label their "
                    "rows like the treated and their columns like the controls, or give an array."
                )
        return found


def _as_matrix(matrix: Any) -> Any:
    return matrix if isinstance(matrix, _Given) or callable(matrix) else _Given(matrix)


@attrs.frozen(eq=False)
class Distances:
    """Your own distances, with the treated in rows and the controls in columns.

    `matrix` is N_1 x N_0 or N x N in the table's order, or a DataFrame with the table's labels. Infinity, or no entry
    in a sparse matrix, forbids a pair. A function gets the covariates of some treated units and some controls, as two
    DataFrames, and returns that block.

    Args:
        matrix: The distances, or a function that gives them.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> from matchwork_plugins import Distances, Nearest
        >>> matcher = Nearest(metric=Distances(np.array([[5.0, 2.0]])))
        >>> mw.pairs(mw.match({"w": [1, 0, 0]}, treatment="w", covariates=[], matcher=matcher))["match"].item()
        2
    """

    matrix: Any = attrs.field(converter=_as_matrix)
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "distances of our own"

    def place(self, sample: Sample) -> Space:
        treated = sample.treated
        if isinstance(self.matrix, _Given):
            at = self.matrix.positions(sample)
        else:
            frame = sample.frame()[list(sample.covariate_names)]

        def block(rows: Ints, columns: Ints) -> Any:
            if isinstance(self.matrix, _Given):
                return self.matrix.block(at[rows], at[columns])
            return np.asarray(self.matrix(frame.iloc[rows], frame.iloc[columns]), dtype=np.float64)

        def distance(units: Ints, others: Ints) -> Floats:
            found = np.full((len(units), len(others)), np.inf)
            for is_row, is_column, turned in (
                (treated[units], ~treated[others], False),
                (~treated[units], treated[others], True),
            ):
                if is_row.any() and is_column.any():
                    one, other = units[is_row], others[is_column]
                    found[np.ix_(is_row, is_column)] = block(other, one).T if turned else block(one, other)
            return found

        return Space(Mahalanobis().place(sample).coordinates, features=(), distance=distance)
