"""Kernel weights between two arms on a line, applied without listing the pairs.

A target's weight on donor j is m_j K(u) (a + b u), with u = (p_j - p) / h and m the donor's sampling weight. For a
polynomial K, its sum over a window follows from running sums of powers. Small windows are summed directly, since a
window with all its units at the edge has too little mass for the difference of two running sums.
"""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
from numpy.polynomial import Polynomial

from matchwork.toolkit import Floats, Ints, ranks_within, totals

_U = Polynomial([0.0, 1.0])
# As functions of |u|, up to 1.
KERNELS = {
    "epanechnikov": 0.75 * (1 - _U**2),
    "biweight": 15 / 16 * (1 - _U**2) ** 2,
    "tricube": 70 / 81 * (1 - _U**3) ** 3,
    "triangle": 1 - _U,
    "uniform": Polynomial([0.5]),
    "gaussian": None,
}
GAUSSIAN_REACH = 8.5

_SMALL_WINDOW = 24
_FEW_PAIRS = 30_000
_CHUNK = 2**20


def kernel_at(name: str, u: Floats) -> Floats:
    if (polynomial := KERNELS[name]) is None:
        return np.asarray(np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi))
    return np.asarray(np.maximum(polynomial(np.abs(u)), 0))


@attrs.frozen(eq=False)
class Line:
    """Distinct points, sorted by stratum and then position, which is in bandwidths."""

    position: Floats
    stratum: Ints


@attrs.frozen(eq=False)
class Windows:
    """Point i of `own` reaches the points of `other` from `low[i]` up to `high[i]`."""

    own: Line
    other: Line
    low: Ints
    high: Ints
    kernel: str

    @classmethod
    def of(cls, own: Line, other: Line, kernel: str) -> "Windows":
        # Only the flat kernel gives weight at the edge, and so only it takes the edge in.
        reach = GAUSSIAN_REACH if kernel == "gaussian" else 1 + 1e-9 if kernel == "uniform" else 1 - 1e-9
        return cls(
            own, other, rank_in(other, own, -reach, "left"), rank_in(other, own, reach, "right"), kernel
        )

    @cached_property
    def reversed(self) -> "Windows":
        """The same pairs, seen from the other side."""
        points = np.arange(len(self.other.position))
        low, high = np.searchsorted(self.high, points, "right"), np.searchsorted(self.low, points, "right")
        return Windows(self.other, self.own, low, high, self.kernel)

    @cached_property
    def _is_direct(self) -> np.ndarray:
        sizes = self.high - self.low
        return np.asarray(
            (sizes <= _SMALL_WINDOW) | (self.kernel == "gaussian") | (sizes.sum() <= _FEW_PAIRS)
        )

    def pairs(self, points: Ints) -> Iterator[tuple[Ints, Ints, Floats]]:
        """In chunks: each of these points, the other point, and u."""
        sizes = (self.high - self.low)[points]
        for part in np.split(np.arange(len(points)), np.flatnonzero(np.diff(np.cumsum(sizes) // _CHUNK)) + 1):
            own = np.repeat(points[part], sizes[part])
            other = self.low[own] + ranks_within(sizes[part])
            yield own, other, self.other.position[other] - self.own.position[own]

    def sums(self, values: Floats, power: int = 0, squared: bool = False) -> Floats:
        """For each point, the sum over its window of K(u) u^power values, or with K squared."""
        result = np.zeros(len(self.low))
        for own, other, u in self.pairs(np.flatnonzero(self._is_direct)):
            result += totals(
                own, kernel_at(self.kernel, u) ** (1 + squared) * u**power * values[other], len(result)
            )
        if len(self._running) and (half := KERNELS[self.kernel]) is not None:
            half = half ** (1 + squared)
            result[self._running] = self._by_running_sums(values, half(-_U) * _U**power, half * _U**power)
        return result

    @cached_property
    def _running(self) -> Ints:
        return np.flatnonzero(~self._is_direct)

    @cached_property
    def _cuts(self) -> tuple[Floats, list[Ints]]:
        """Each point's offset from the whole number below, and where its window meets whole numbers and itself."""
        points = Line(self.own.position[self._running], self.own.stratum[self._running])
        floors, low, high = (
            Line(np.floor(points.position), points.stratum),
            self.low[self._running],
            self.high[self._running],
        )
        inner = (
            rank_in(self.other, line, shift, "left")
            for line, shift in ((floors, 0), (points, 0), (floors, 1))
        )
        return points.position - floors.position, [low, *(cut.clip(low, high) for cut in inner), high]

    def _by_running_sums(self, values: Floats, left: Polynomial, right: Polynomial) -> Floats:
        """Powers are taken from the whole number below each point, so they stay between 0 and 1."""
        (offset, cuts), fraction = self._cuts, self.other.position - np.floor(self.other.position)
        result, running, term = np.zeros(len(offset)), np.zeros(len(values) + 1), values
        pieces = [(left, -1 - offset), (left, -offset), (right, -offset), (right, 1 - offset)]
        for power in range(len(right.coef)):
            np.cumsum(term, out=running[1:])
            ends = [running[cut] for cut in cuts]
            for (polynomial, origin), start, stop in zip(pieces, ends, ends[1:], strict=False):
                result += np.polynomial.polynomial.polyval(origin, polynomial.coef) * (stop - start)
            pieces = [(polynomial.deriv() / (power + 1), origin) for polynomial, origin in pieces]
            term = term * fraction
        return result


def rank_in(line: Line, points: Line, shift: float, side: str) -> Ints:
    """Where each point, moved by `shift`, would stand in `line`."""
    if not (line.stratum[-1] or points.stratum.any()):
        return np.searchsorted(line.position, points.position + shift, side)  # type: ignore[call-overload, no-any-return]
    # NumPy orders complex numbers by their real part, then their imaginary part.
    keys = line.stratum + 1j * line.position
    return np.searchsorted(keys, points.stratum + 1j * (points.position + shift), side)  # type: ignore[call-overload, no-any-return]
