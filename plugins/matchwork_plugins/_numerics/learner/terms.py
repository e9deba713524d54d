"""The terms of the smooth stage: columns, their curves, and some products."""

import attrs
import numpy as np

from matchwork.toolkit import Floats, Ints

_FARTHEST = 100
_MOST_CURVE_TERMS = 500
_ROWS_PER_KNOT = 15
_CHUNK = 8192


@attrs.frozen(eq=False)
class Scaling:
    """Standard units, after far outliers are pulled in. Columns that do not vary are left out."""

    kept: Ints
    low: Floats
    high: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Scaling":
        kept = np.flatnonzero(np.ptp(columns, axis=0) > 1e-14 * np.abs(columns).max(axis=0))
        columns = columns[:, kept]
        ordered = np.sort(columns[:: len(columns) // 5000 + 1], axis=0)
        low, high = ordered[len(ordered) // 10], ordered[-1 - len(ordered) // 10]
        reach = np.where(high > low, _FARTHEST * (high - low), np.inf)
        columns = np.clip(columns, low - reach, high + reach)
        return cls(kept, low - reach, high + reach, columns.mean(axis=0), columns.std(axis=0))

    def __call__(self, columns: Floats) -> Floats:
        scaled = np.clip(columns[:, self.kept], self.low, self.high)
        scaled -= self.mean
        scaled /= self.sd
        return np.ascontiguousarray(scaled)


@attrs.frozen(eq=False)
class Terms:
    """The columns; hinges, each less its own linear fit; and products of the columns `first` and `second`.

    The hinges of one column form a group, whose variances add up to one. Any other term is a group of its own.
    """

    width: int
    bent: Ints
    knots: Floats
    tilt: Floats
    scale: Floats
    first: Ints = attrs.field(factory=lambda: np.empty(0, np.int64))
    second: Ints = attrs.field(factory=lambda: np.empty(0, np.int64))

    @classmethod
    def of(cls, x: Floats, knots: int) -> "Terms":
        """`x` is in standard units."""
        ordered = np.sort(x, axis=0)
        curved = np.flatnonzero((np.diff(ordered, axis=0) > 0).sum(axis=0) > 1)
        count = min(knots, len(x) // _ROWS_PER_KNOT, max(1, _MOST_CURVE_TERMS // max(len(curved), 1)))
        places = [
            (column, knot)
            for column in curved
            for knot in np.unique(ordered[np.arange(1, count + 1) * len(x) // (count + 1), column])
            if ordered[0, column] < knot < ordered[-1, column]
        ]
        bent, at = np.array([p[0] for p in places], dtype=np.int64), np.array([p[1] for p in places])
        hinges, own = np.maximum(x[:, bent] - at, 0), x[:, bent] - x.mean(axis=0)[bent]
        tilt = (hinges * own).sum(axis=0) / (own * own).sum(axis=0)
        variance = np.bincount(bent, (hinges - tilt * own).var(axis=0), x.shape[1])[bent]
        return cls(x.shape[1], bent, at, tilt, 1 / np.sqrt(np.maximum(variance, 1e-12)))

    @property
    def groups(self) -> Ints:
        """A label from 0 upwards for each term."""
        labels = [np.arange(self.width), self.width + self.bent, 2 * self.width + np.arange(len(self.first))]
        return np.unique(np.concatenate(labels), return_inverse=True)[1]

    def __call__(self, x: Floats) -> Floats:
        own = x[:, self.bent]
        curves = (np.maximum(own - self.knots, 0) - self.tilt * own) * self.scale
        return np.hstack([x, curves, x[:, self.first] * x[:, self.second]])

    def combine(self, x: Floats, coefficients: Floats) -> Floats:
        """The terms of `x` times `coefficients` (term x fit), in memory that does not grow with the terms."""
        return np.vstack(
            [self(x[start : start + _CHUNK]) @ coefficients for start in range(0, len(x) or 1, _CHUNK)]
        )
