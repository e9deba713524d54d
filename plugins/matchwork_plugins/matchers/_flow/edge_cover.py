"""Full matching without limits, as the assignment of network.py.

With a_i and b_j each unit's distance to its nearest opposite, the least total is sum b_j plus, for each unit of the
smaller arm, d_ij - b_j if it is assigned j and a_i if not. Every unit left over joins its nearest opposite.
"""

import attrs
import numpy as np

from matchwork import Problem, neighbors
from matchwork.toolkit import Floats, Ints, ranks_within
from matchwork_plugins.matchers._flow import by_strata, compiled
from matchwork_plugins.matchers._flow.network import JITTER, Network, Pairs

# Taken off the toll of a donor that is known to be cheapest. It is more steps than rounding can add to its price.
_DISCOUNT = 8


def solve(problem: Problem, limits: neighbors.Limits, rng: np.random.Generator) -> Pairs:
    """The treated unit and the control of each pair."""
    treated = problem.sample.treated
    size = len(treated)
    near = neighbors.search(problem.space.coordinates, treated, np.ones(size, dtype=bool), 1, limits=limits)
    gap = np.zeros(len(near.cell_size))
    gap[near.source] = near.distance
    smaller_arm = attrs.evolve(problem, targets="treated" if 2 * treated.sum() <= size else "control")
    network = Network.of(smaller_arm, 1, limits, rng)
    target_gap, donor_gap = (
        np.rint(gap[near.cell[nodes.first]] * network.scale).astype(np.int64)
        for nodes in (network.targets, network.donors)
    )

    # The toll is -b and the penalty a. Both are raised by the largest b, so that no toll is negative.
    base_tolls = JITTER + donor_gap.max() - donor_gap
    tolls = base_tolls + network.jitter
    # It is above any jitter, so at equal cost a pair is made, which keeps the sets small.
    penalty = target_gap + donor_gap.max() + 3 * JITTER

    nearest = np.full(size, -1)
    cheapest = None
    is_untied = len(near.cell_size) == size and np.bincount(near.source).max(initial=0) == 1
    if is_untied:
        nearest[near.source] = near.match
        cheapest = _known_cheapest(network, nearest)
        favoured = cheapest[cheapest >= 0]
        tolls[favoured] = base_tolls[favoured] - _DISCOUNT

    network = attrs.evolve(network, jitter=tolls, penalty=penalty)
    is_split = limits.strata is not None and len(network.node) >= by_strata.FEWEST_TARGETS
    solver = by_strata if is_split else compiled
    one, other = network.pairs(solver.solve(network, cheapest))

    is_left_over = near.set_size > 0
    is_left_over[one] = is_left_over[other] = False
    left_over = np.flatnonzero(is_left_over)
    if not is_untied:
        left_over, place = _spread_within_cells(left_over, near.cell, rng)
        nearest = near.pick(place)
    one = np.append(one, left_over)
    other = np.append(other, nearest[left_over])
    return _as_stars(np.where(treated[one], one, other), np.where(treated[one], other, one), size)


def _known_cheapest(network: Network, nearest: Ints) -> Ints:
    """For each target, a donor whose nearest it is, or -1. There d - b is 0, and no donor is cheaper."""
    targets = len(network.targets)
    # Each array has a last place, for the -1 of a donor that has no nearest.
    node_of_unit = np.full(len(nearest) + 1, -1)
    node_of_unit[network.targets.units] = np.arange(targets)
    cheapest = np.full(targets + 1, -1)
    cheapest[node_of_unit[nearest[network.donors.units]]] = np.arange(len(network.donors))
    return cheapest[:-1]


def _spread_within_cells(units: Ints, cell: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """`units` by cell; and for every unit a place in [0, 1), evenly spaced in each cell from a random start.

    Identical units so spread themselves evenly over their nearest opposites.
    """
    units = rng.permutation(units)
    units = units[np.argsort(cell[units], kind="stable")]
    counts = np.unique(cell[units], return_counts=True)[1]
    start = np.repeat(rng.random(len(counts)), counts)
    place = np.zeros(len(cell))
    place[units] = (ranks_within(counts) + start) / np.repeat(counts, counts)
    # Rounding could otherwise give a place of 1.
    return units, place * (1 - 1e-12)


def _as_stars(one: Ints, other: Ints, size: int) -> Pairs:
    """Drop each pair whose units both have other partners. In an optimum such a pair costs nothing."""
    degree = np.bincount(np.append(one, other), minlength=size)
    kept = np.ones(len(one), dtype=bool)
    for pair in np.flatnonzero((degree[one] > 1) & (degree[other] > 1)):
        if min(degree[one[pair]], degree[other[pair]]) > 1:
            degree[[one[pair], other[pair]]] -= 1
            kept[pair] = False
    return one[kept], other[kept]
