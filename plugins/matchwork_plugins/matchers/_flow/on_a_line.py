"""Optimal matching on a line, by one sweep with two heaps: O(N log N)."""

import heapq
from typing import Any

import numpy as np

from matchwork.toolkit import Bools, Floats, Ints, kernel
from matchwork_plugins.matchers._flow.network import JITTER, Pairs

# With fewer units, the sweep in plain Python spares the wait for numba.
_WORTH_COMPILING = 20_000
# Positions become integers up to this, so that sums are exact. It is near a double's precision, and far below 2**63.
_GRID = 2**50


def in_line(position: Floats, strata: Ints | None, shuffle: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The units by stratum and position, with their strata, integer positions and jitter in that order.

    Ties favour the earlier in `shuffle`.
    """
    turn = np.lexsort([position[shuffle]] if strata is None else [position[shuffle], strata[shuffle]])
    order = shuffle[turn]
    grid = np.rint((position[order] - position.min()) / (np.ptp(position) or 1.0) * _GRID).astype(np.int64)
    return order, np.zeros_like(order) if strata is None else strata[order], grid, turn * JITTER // len(turn)


def solve(position: Floats, wanted: Bools, strata: Ints | None, m: int, shuffle: Ints) -> Pairs:
    """Every stratum must have either m donors for each target, or none."""
    order, stratum, grid, jitter = in_line(position, strata, shuffle)
    demand = m * wanted[order]
    used = np.zeros(len(order), dtype=bool)
    arguments = (grid, demand, stratum, jitter)
    if len(order) < _WORTH_COMPILING:
        _sweep(*(values.tolist() for values in arguments), used)  # type: ignore[call-arg]
    else:
        kernel(_sweep)(*arguments, used)
    has_donors = np.bincount(stratum, demand == 0)[stratum] > 0
    return np.repeat(order, demand * has_donors), order[used]


def _sweep(position: Any, demand: Any, stratum: Any, jitter: Any, used: Any) -> None:
    """Mark the donors of an optimal matching.

    An entry (c, j) of `offers` lets a later target at x be matched for x + c more, which puts donor j
    to use. An entry of `regrets` lets a later donor at x take over a target for x + c more, which frees j.
    """
    offers = [(0, 0)]
    regrets = [(0, 0)]
    waiting = 0
    for unit in range(len(position)):
        if unit == 0 or stratum[unit] != stratum[unit - 1]:
            offers.clear()
            regrets.clear()
            waiting = 0
        x = position[unit]
        for _ in range(demand[unit]):
            if len(offers):
                cost, donor = heapq.heappop(offers)
                used[donor] = True
                heapq.heappush(regrets, (-2 * x - cost, donor))
            else:
                waiting += 1
        if demand[unit]:
            continue
        if waiting:
            waiting -= 1
            used[unit] = True
        elif len(regrets) and x + jitter[unit] + regrets[0][0] < 0:
            cost, donor = heapq.heappop(regrets)
            used[unit], used[donor] = True, False
            heapq.heappush(offers, (-2 * x - cost, donor))
        else:
            heapq.heappush(offers, (jitter[unit] - x, unit))
