"""Standardising and whitening columns that may be constant, collinear or on very different scales."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats

_EPSILON = float(np.finfo(np.float64).eps)
_WELL_CONDITIONED = 1e-4
_RANK_CUTOFF = 1e-11


@attrs.frozen(eq=False)
class Standardiser:
    """(x - mean) / sd for each column, with weighted moments; 0 for a column that does not vary.

    Args:
        mean: Of each column.
        inverse_sd: One over its standard deviation, or 0.
        rounding: The largest rounding error, in standard units.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit.least_squares import Standardiser
        >>> Standardiser.of(np.array([[1.0], [3]]))(np.array([[4.0]]))
        array([[2.]])
    """

    mean: Floats
    inverse_sd: Floats
    rounding: float

    @classmethod
    def of(cls, columns: Floats, weights: Floats | None = None, noise: float = 0) -> "Standardiser":
        """`noise` is any rounding error that the columns carry from earlier arithmetic."""
        high, low = columns.max(axis=0), columns.min(axis=0)
        error = _EPSILON * np.maximum(high, -low) + noise
        varies = high - low > 8 * error
        share = _shares(len(columns), weights)
        mean = share @ columns
        centred = columns - mean
        sd = np.sqrt(share @ np.square(centred, out=centred))
        inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=varies & (sd > 0))
        return cls(mean, inverse_sd, float((error * inverse_sd).max(initial=0)))

    def __call__(self, columns: Floats) -> Floats:
        centred = columns - self.mean
        centred *= self.inverse_sd
        return centred


@attrs.frozen(eq=False)
class Whitener:
    """Maps columns to an uncorrelated, unit-variance basis of the directions in which they vary.

    Standardising first makes the rank, and the generalised inverse behind it, independent of units.

    Args:
        standardise: The first step.
        rotation: The second.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit.least_squares import Whitener
        >>> collinear = np.array([[1.0, 2], [2, 4], [4, 8]])
        >>> Whitener.of(collinear)(collinear).shape
        (3, 1)
    """

    standardise: Standardiser
    rotation: Floats

    @classmethod
    def of(cls, columns: Floats, weights: Floats | None = None, noise: float = 0) -> "Whitener":
        standardise = Standardiser.of(columns, weights, noise)
        varies = standardise.inverse_sd > 0
        scaled = standardise(columns)
        scaled = scaled if varies.all() else scaled[:, varies]
        scaled *= np.sqrt(_shares(len(columns), weights))[:, None]
        variances, directions = np.linalg.eigh(scaled.T @ scaled)
        if len(variances) and variances[0] < _WELL_CONDITIONED * variances[-1]:
            # The Gram matrix squares the condition number, which would lose nearly collinear directions.
            _, spread, rows = np.linalg.svd(np.linalg.qr(scaled, mode="r"), full_matrices=False)
            kept = spread > spread[0] * max(_RANK_CUTOFF, min(1e-3, 8 * standardise.rounding))
            variances, directions = spread[kept] ** 2, rows[kept].T
        rotation = np.zeros((columns.shape[1], len(variances)))
        rotation[varies] = directions / np.sqrt(variances)
        return cls(standardise, rotation)

    def __call__(self, columns: Floats) -> Floats:
        return self.standardise(columns) @ self.rotation


def _shares(size: int, weights: Floats | None) -> Floats:
    return np.full(size, 1 / size) if weights is None else weights / weights.sum()
