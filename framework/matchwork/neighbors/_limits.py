"""Which pairs are admissible, and when two distances or two units count as the same."""

from functools import cached_property

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, optional_floats, optional_ints
from matchwork._core.sample import label_rows

RELATIVE_TOLERANCE = 1e-9
ROUNDING = 64 * float(np.finfo(np.float64).eps)


def with_tolerance(distance: Floats | float, magnitude: Floats | float) -> Floats:
    """The largest distance that ties with `distance`, between points of size `magnitude`.

    Both allowances scale with the data, so a change of units neither makes nor breaks a tie.

    Args:
        distance: One or many.
        magnitude: The size of the coordinates.

    Returns:
        Slightly larger distances.

    Example:
        >>> import matchwork as mw
        >>> bool(0.1 + 0.2 <= mw.neighbors.with_tolerance(0.3, 1))
        True
    """
    return np.asarray(distance * (1 + RELATIVE_TOLERANCE) + ROUNDING * magnitude)


@attrs.frozen(eq=False)
class Limits:
    """Which pairs are admissible.

    Args:
        strata: Labels from 0 upwards, in which a pair must agree.
        radius: The largest distance.
        columns: A row for each unit, and a column for each of `widths`.
        widths: By how much a pair may differ in each.

    Example:
        >>> import matchwork as mw
        >>> mw.neighbors.Limits(columns=[[30], [40]], widths=[5]).boxes(2).round().ravel()
        array([6., 8.])
    """

    strata: Ints | None = attrs.field(default=None, converter=optional_ints)
    radius: float = np.inf
    columns: Floats | None = attrs.field(default=None, converter=optional_floats)
    widths: Floats | None = attrs.field(default=None, converter=optional_floats)

    def take(self, units: Ints) -> "Limits":
        """The same limits, for these units alone."""
        return attrs.evolve(
            self,
            strata=None if self.strata is None else self.strata[units],
            columns=None if self.columns is None else self.columns[units],
        )

    def boxes(self, size: int) -> Floats:
        """`columns` rescaled so that a pair is admissible when no column differs by more than 1."""
        if self.columns is None or self.widths is None:
            return np.empty((size, 0))
        return self._boxes

    @cached_property
    def _boxes(self) -> Floats:
        assert self.columns is not None
        assert self.widths is not None
        widths = with_tolerance(self.widths, np.abs(self.columns).max(axis=0))
        boxes: Floats = self.columns / np.where(widths > 0, widths, 1)
        return boxes

    def stacked(self, points: Floats) -> tuple[Floats, float]:
        """Points and a radius that together enforce both `strata` and `radius`.

        Strata become one more coordinate, so far apart that no pair across them is within the radius.
        """
        low, high = points.min(axis=0), points.max(axis=0)
        span, magnitude = float(np.linalg.norm(high - low)), float(np.maximum(high, -low).max(initial=0))
        radius = float(with_tolerance(min(self.radius, span), magnitude))
        if self.strata is None:
            return points, radius
        return np.column_stack([points, self.strata * (4 * radius or 1.0)]), radius


def cells(coordinates: Floats, kind: Ints | Bools, limits: Limits) -> tuple[Ints, Ints]:
    """Collapse the units that no search could tell apart.

    Args:
        coordinates: A row for each unit.
        kind: Labels in which they must also agree.
        limits: Which pairs are admissible.

    Returns:
        Each unit's cell, and a unit from each cell.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> mw.neighbors.cells(np.array([[1.0], [2], [1]]), np.zeros(3, int), mw.neighbors.Limits())[0]
        array([0, 1, 0])
    """
    columns: list[np.ndarray] = [*coordinates.T, kind]
    if limits.strata is not None:
        columns.append(limits.strata)
    if limits.columns is not None:
        columns.extend(limits.columns.T)
    cell = label_rows(columns, len(kind))
    member = np.empty(cell.max() + 1, dtype=np.int64)
    member[cell] = np.arange(len(cell))
    return cell, member
