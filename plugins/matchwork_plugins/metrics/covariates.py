"""Distances of the form sqrt((x - z)'A(x - z)) between covariate vectors."""

from typing import Any, ClassVar

import attrs
import numpy as np

from matchwork import Sample, Space, SpecError
from matchwork.toolkit.least_squares import Standardiser, Whitener


def _unbiased(sample: Sample) -> float:
    return float(np.sqrt((len(sample) - 1) / len(sample)))


@attrs.frozen
class Mahalanobis:
    """Distance scaled by the covariates' covariance.

    A is the generalised inverse of the whole sample's covariance matrix, with divisor N - 1
    (Abadie and Imbens 2011, section 2.1).

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=mahalanobis)")
        <Design: with_replacement, 185 of 185 targets matched to 211 units>
    """

    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant", "affine_invariant"})
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "the Mahalanobis distance"

    def place(self, sample: Sample) -> Space:
        coordinates = Whitener.of(sample.covariates)(sample.covariates)
        coordinates *= _unbiased(sample)
        return Space(coordinates, features=())


@attrs.frozen
class InverseVariance:
    """Distance with each covariate in standard deviations.

    A = diag(1 / s_k^2) over the whole sample, with divisor N - 1 (Abadie and Imbens 2011, section 2.1).

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=inverse_variance)")
        <Design: with_replacement, 185 of 185 targets matched to 211 units>
    """

    traits: ClassVar[frozenset[str]] = frozenset({"scale_invariant"})
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "the distance in standard deviations"

    def place(self, sample: Sample) -> Space:
        return Space(Standardiser.of(sample.covariates)(sample.covariates) * _unbiased(sample), features=())


@attrs.frozen
class Euclidean:
    """Distance in the covariates' own units: A is the identity.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=euclidean)")
        <Design: with_replacement, 185 of 185 targets matched to 222 units>
    """

    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "the Euclidean distance"

    def place(self, sample: Sample) -> Space:
        return Space(sample.covariates, features=())


def _semidefinite(matrix: Any) -> tuple[tuple[float, ...], ...]:
    try:
        square = np.array(matrix, dtype=np.float64)
    except (TypeError, ValueError):
        square = np.empty(0)
    if square.ndim != 2 or square.shape != square.T.shape or not (square.size and np.isfinite(square).all()):
        raise SpecError("quadratic_form: matrix must be a square matrix of finite numbers.")
    unit_diagonal = square / np.outer(_diagonal_scale(square), _diagonal_scale(square))
    if not np.allclose(unit_diagonal, unit_diagonal.T) or np.linalg.eigvalsh(unit_diagonal)[0] < -1e-9:
        raise SpecError("quadratic_form: matrix must be symmetric and positive semidefinite.")
    return tuple(map(tuple, square.tolist()))


def _diagonal_scale(square: np.ndarray) -> np.ndarray:
    return np.where(np.diag(square) != 0, np.sqrt(np.abs(np.diag(square))), 1)


def _in_text_order(column: Any) -> Any:
    return column if isinstance(column, np.ndarray) else column.reorder_categories(sorted(column.categories))


@attrs.frozen
class QuadraticForm:
    """Distance with your own matrix A, which has a row for each encoded covariate, levels in text order.

    Args:
        matrix: A, symmetric and positive semi-definite.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(metric=quadratic_form([[1, 0], [0, 9]]))")
        <Design: with_replacement, 185 of 185 targets matched to 210 units>
    """

    matrix: tuple[tuple[float, ...], ...] = attrs.field(converter=_semidefinite)
    takes_weights: ClassVar[bool] = True
    description: ClassVar[str] = "a weighted distance"

    def place(self, sample: Sample) -> Space:
        sample = attrs.evolve(sample, columns={name: _in_text_order(x) for name, x in sample.columns.items()})
        square, covariates = np.array(self.matrix), sample.covariates
        if len(square) != covariates.shape[1]:
            raise SpecError(
                f"quadratic_form: the matrix has {len(square)} rows, and the encoded covariates are "
                f"{list(sample.encoded(sample.covariate_names))}. Give it one row for each."
            )
        scale = _diagonal_scale(square)
        values, vectors = np.linalg.eigh(square / np.outer(scale, scale))
        kept = values > 1e-14 * values[-1]
        return Space(
            ((covariates - covariates.mean(axis=0)) * scale) @ (vectors[:, kept] * np.sqrt(values[kept])),
            features=(),
        )
