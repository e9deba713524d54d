"""The weights of kernel, local linear and ridge matching, as a Smoother."""

from functools import cached_property

import attrs
import numpy as np

from matchwork import Links
from matchwork.toolkit import Bools, Floats, Ints, totals
from matchwork_plugins.matchers._windows import Line, Windows, kernel_at


@attrs.frozen(eq=False)
class Points:
    """Some units as the distinct points of a Line. `units[k]` is at `point[k]`."""

    units: Ints
    point: Ints
    line: Line

    @classmethod
    def of(cls, chosen: Bools, position: Floats, strata: Ints | None) -> "Points":
        units = np.flatnonzero(chosen)
        units = units[np.argsort(position[units])]
        if strata is not None:
            units = units[np.argsort(strata[units], kind="stable")]
        at, stratum = (
            position[units],
            np.zeros(len(units), dtype=np.int64) if strata is None else strata[units],
        )
        is_new = np.append(True, (at[1:] != at[:-1]) | (stratum[1:] != stratum[:-1]))
        return cls(units, np.cumsum(is_new) - 1, Line(at[is_new], stratum[is_new]))

    def scaled(self, bandwidth: float) -> Line:
        return Line(self.line.position / bandwidth, self.line.stratum)

    def totals(self, values: Floats) -> Floats:
        return totals(self.point, values[self.units], len(self.line.position))


@attrs.frozen(eq=False)
class Side:
    """The targets of one arm and their donors. A target's weight on a donor is mass K(u) (level + slope u)."""

    targets: Points
    donors: Points
    windows: Windows
    level: Floats
    slope: Floats | None

    @classmethod
    def of(
        cls, targets: Points, donors: Points, mass: Floats, kernel: str, bandwidth: float, ridge: float | None
    ) -> "Side":
        """`ridge` is None for a local mean, and 0 for a local line."""
        windows, masses = (
            Windows.of(targets.scaled(bandwidth), donors.scaled(bandwidth), kernel),
            donors.totals(mass),
        )
        total = np.where(windows.high > windows.low, windows.sums(masses), np.inf)
        if ridge is None:
            return cls(targets, donors, windows, 1 / total, None)
        first, second = windows.sums(masses, 1), windows.sums(masses, 2)
        centre = first / total
        spread = second - first * centre
        is_flat = (windows.high - windows.low < 2) | (spread <= 1e-12 * second)
        slope = -centre / np.where(is_flat, np.inf, spread + ridge * np.abs(centre))
        return cls(targets, donors, windows, 1 / total - slope * centre, slope)

    def impute(self, values: Floats) -> Floats:
        sums = self.donors.totals(values)
        found = self.level * self.windows.sums(sums)
        return (found if self.slope is None else found + self.slope * self.windows.sums(sums, 1))[
            self.targets.point
        ]

    def spread(self, values: Floats, squared: bool) -> Floats:
        sent, level = self.targets.totals(values), self.level
        if self.slope is None:
            factors = [level**2 if squared else level]
        else:
            factors = [level**2, -2 * level * self.slope, self.slope**2] if squared else [level, -self.slope]
        parts = (
            self.windows.reversed.sums(sent * factor, power, squared) for power, factor in enumerate(factors)
        )
        return np.sum(list(parts), axis=0)[self.donors.point]  # type: ignore[no-any-return]


@attrs.frozen(eq=False)
class KernelWeights:
    sides: list[Side]
    mass: Floats
    bandwidth: float

    @cached_property
    def has_window(self) -> Bools:
        found = np.zeros(len(self.mass), dtype=bool)
        for side in self.sides:
            found[side.targets.units] = (side.windows.high > side.windows.low)[side.targets.point]
        return found

    @cached_property
    def pair_count(self) -> int:
        count = 0
        for side in self.sides:
            before = np.append(0, np.cumsum(np.bincount(side.donors.point)))
            count += int(
                np.bincount(side.targets.point) @ (before[side.windows.high] - before[side.windows.low])
            )
        return count

    def impute(self, values: Floats) -> Floats:
        found = np.zeros(len(values))
        for side in self.sides:
            found[side.targets.units] = side.impute(self.mass * values)
        return found

    def spread(self, values: Floats, squared: bool = False) -> Floats:
        found = np.zeros(len(values))
        for side in self.sides:
            found[side.donors.units] = side.spread(values, squared)
        return np.asarray(found * self.mass ** (1 + squared))

    def links(self) -> Links:
        found = []
        for side in self.sides:
            first = np.append(0, np.cumsum(np.bincount(side.donors.point)))
            at = side.targets.point
            own, other = (
                Line(line.position[points.point], line.stratum[points.point])
                for line, points in ((side.windows.own, side.targets), (side.windows.other, side.donors))
            )
            by_unit = Windows(
                own, other, first[side.windows.low[at]], first[side.windows.high[at]], side.windows.kernel
            )
            for target, donor, u in by_unit.pairs(np.arange(len(at))):
                factor = side.level[at[target]] + (0 if side.slope is None else side.slope[at[target]] * u)
                weight = self.mass[side.donors.units[donor]] * kernel_at(by_unit.kernel, u) * factor
                found.append(
                    (side.targets.units[target], side.donors.units[donor], np.abs(u) * self.bandwidth, weight)
                )
        return Links.from_pairs(len(self.mass), *map(np.concatenate, zip(*found, strict=True)))
