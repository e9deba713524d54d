"""Full matching without limits, as the assignment of network.py.

With a_i and b_j each unit's distance to its nearest opposite, the least total is sum b_j plus, for each unit of the
smaller arm, d_ij - b_j if it is assigned j and a_i if not. Every unit left over joins its nearest opposite.
"""

import attrs
import numpy as np

from matchwork import Problem, neighbors
from matchwork.toolkit import Ints, ranks_within
from matchwork_plugins.matchers._flow import by_strata, compiled
from matchwork_plugins.matchers._flow.network import JITTER, Network, Pairs


def solve(problem: Problem, limits: neighbors.Limits, rng: np.random.Generator) -> Pairs:
    """The treated unit and the control of each pair."""
    treated, size = problem.sample.treated, len(problem.sample)
    near = neighbors.search(problem.space.coordinates, treated, np.ones(size, dtype=bool), 1, limits=limits)
    gap = np.zeros(len(near.cell_size))
    gap[near.source] = near.distance
    fewer = attrs.evolve(problem, targets="treated" if 2 * treated.sum() <= size else "control")
    network = Network.of(fewer, 1, limits, rng)
    own, theirs = (
        np.rint(gap[near.cell[nodes.first]] * network.scale).astype(np.int64)
        for nodes in (network.targets, network.donors)
    )
    partner, tolls, cheapest = np.full(size, -1), network.jitter + JITTER + theirs.max() - theirs, None
    is_untied = len(near.cell_size) == size and np.bincount(near.source).max(initial=0) == 1
    if is_untied:
        partner[near.source] = near.match
        # No donor is cheaper for a unit than one whose nearest it is. A small discount keeps that so after rounding.
        node_of, cheapest = np.full(size + 1, -1), np.full(len(network.targets) + 1, -1)
        node_of[network.targets.units] = np.arange(len(network.targets))
        cheapest[node_of[partner[network.donors.units]]] = np.arange(len(network.donors))
        cheapest = cheapest[:-1]
        favoured = cheapest[cheapest >= 0]
        tolls[favoured] = JITTER - 8 + theirs.max() - theirs[favoured]
    # At equal cost a pair is made, which keeps the sets small.
    network = attrs.evolve(network, jitter=tolls, penalty=own + theirs.max() + 3 * JITTER)
    is_split = limits.strata is not None and len(network.node) >= by_strata.FEWEST_TARGETS
    one, other = network.pairs((by_strata if is_split else compiled).solve(network, cheapest))

    is_left = near.set_size > 0
    is_left[one] = is_left[other] = False
    left = np.flatnonzero(is_left)
    if not is_untied:
        # Tied units spread themselves evenly over their nearest opposites.
        left = rng.permutation(left)
        left = left[np.argsort(near.cell[left], kind="stable")]
        counts, place = np.unique(near.cell[left], return_counts=True)[1], np.zeros(size)
        place[left] = (ranks_within(counts) + np.repeat(rng.random(len(counts)), counts)) / np.repeat(
            counts, counts
        )
        partner = near.pick(place * (1 - 1e-12))
    one, other = np.append(one, left), np.append(other, partner[left])
    return _as_stars(np.where(treated[one], one, other), np.where(treated[one], other, one), size)


def _as_stars(one: Ints, other: Ints, size: int) -> Pairs:
    """Drop each pair whose units both have other partners. In an optimum such a pair costs nothing."""
    degree, kept = np.bincount(np.append(one, other), minlength=size), np.ones(len(one), dtype=bool)
    for pair in np.flatnonzero((degree[one] > 1) & (degree[other] > 1)):
        if min(degree[one[pair]], degree[other[pair]]) > 1:
            degree[[one[pair], other[pair]]] -= 1
            kept[pair] = False
    return one[kept], other[kept]
