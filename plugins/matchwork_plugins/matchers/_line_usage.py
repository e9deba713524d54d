"""Usage under nearest-neighbour matching for many scores at once, without building links."""

import numpy as np

from matchwork import Problem
from matchwork.neighbors import with_tolerance
from matchwork.toolkit import Bools, Floats, Ints, kernel


def usage_on_lines(problem: Problem, m: int, positions: Floats) -> Floats:
    """Each row of `positions` places all units on a line; each row of the result is their usage there.

    A unit at infinity takes no part.
    """
    usage = np.zeros(positions.shape)
    order, treated = np.argsort(positions, axis=1), problem.sample.treated
    stretch, slack = float(with_tolerance(1.0, 0.0)), float(with_tolerance(0.0, 1.0))
    for is_target in (treated, ~treated):
        if problem.wanted[is_target].any():
            kernel(_add_usage)(positions, order, is_target.copy(), m, stretch, slack, usage)
    return usage


def _add_usage(
    positions: Floats, order: Ints, is_target: Bools, wanted: int, stretch: float, slack: float, usage: Floats
) -> None:
    most = len(is_target) - is_target.sum()
    donors, places, change = np.empty(most, np.int64), np.empty(most), np.empty(most + 1)
    for row in range(len(positions)):
        count = 0
        for unit in order[row]:
            if not is_target[unit] and positions[row, unit] < np.inf:
                donors[count], places[count] = unit, positions[row, unit]
                count += 1
        line, m = places[:count], min(wanted, count)
        change[:] = 0
        first = 0
        for unit in order[row]:
            if not (m and is_target[unit] and positions[row, unit] < np.inf):
                continue
            # The m nearest donors are a window, which only moves right as the targets do.
            x = positions[row, unit]
            while first + m < count and line[first + m] - x <= x - line[first]:
                first += 1
            low, high = first, first + m
            reach = max(x - line[low], line[high - 1] - x) * stretch + slack * abs(x)
            if low and x - line[low - 1] <= reach:
                low = int(np.searchsorted(line, x - reach))
            if high < count and line[high] - x <= reach:
                high = int(np.searchsorted(line, x + reach, side="right"))
            change[low] += 1 / (high - low)
            change[high] -= 1 / (high - low)
        running = 0.0
        for at in range(count):
            running += change[at]
            usage[row, donors[at]] = running


def _add_usage_in_numpy(
    positions: Floats, order: Ints, is_target: Bools, wanted: int, stretch: float, slack: float, usage: Floats
) -> None:
    for row, (places, units) in enumerate(zip(positions, order, strict=True)):
        units = units[places[units] < np.inf]
        donors, x = units[~is_target[units]], places[units[is_target[units]]]
        line, m = places[donors], min(wanted, len(donors))
        if not m:
            continue
        first = np.searchsorted((line[:-m] + line[m:]) / 2, x, side="right")
        reach = np.maximum(x - line[first], line[first + m - 1] - x) * stretch + slack * np.abs(x)
        low = np.minimum(first, np.searchsorted(line, x - reach))
        high = np.maximum(first + m, np.searchsorted(line, x + reach, side="right"))
        # In the compiled loop's order, so that the sums round alike.
        steps = np.column_stack([1 / (high - low), -1 / (high - low)]).ravel()
        change = np.bincount(np.column_stack([low, high]).ravel(), steps, len(line) + 1)
        usage[row, donors] = np.cumsum(change[:-1])
