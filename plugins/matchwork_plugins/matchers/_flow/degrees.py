"""The flow of network.py with more to it: limits on every unit's number of partners, and fine balance.

Flow runs from node 0 to a target, along a pair's arc to a donor, and back, perhaps through its categories. Pairs enter
only when the dual prices say that they could matter, and those prices certify the optimum over all pairs.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from matchwork import Space, TooLargeError, neighbors
from matchwork.toolkit import Bools, Ints, require_memory
from matchwork_plugins.matchers._flow import offers
from matchwork_plugins.matchers._flow.network import JITTER, Pairs

if TYPE_CHECKING:
    from matchwork_plugins.matchers._flow.circulation import Arcs

# Up to this many pairs, networkx is quick enough, and needs no compiling.
_NETWORKX_ARCS = 1000
# The longest distance is cut into whole steps: as many as in network.py, if the penalties leave room for them.
_MOST_STEPS = 2**46
# Coarser steps than these would round distances by more than single precision does.
_FEWEST_STEPS = 2**24
# The largest reward. A path can add up several multiples of it, and must stay within 63 bits.
_MOST_REWARD = 2**55
# Each target starts with this many arcs beyond its need, and each round may add twice as many as the last. More arcs
# make a round slower, and the rounds fewer.
_FIRST_WIDTH = 6
_WIDEST = 64
# Where every donor needs a partner, each also starts with arcs to its nearest targets.
_DONORS_WIDTH = 3
# A rough allowance for an arc's columns, flow and incidence, and their copies.
_BYTES_PER_ARC = 150


@attrs.frozen(eq=False)
class Degrees:
    """How many partners each unit should have. Goals come in this order, and the total distance after them.

    Each target gets a partner; each gets `least`; each donor gets one if `covers_donors`, or else `donors_used` do;
    and, level by level, the donors used in each category of `levels` are near `per_target` times its targets.
    """

    least: int
    most: int
    most_for_donor: int = 1
    covers_donors: bool = False
    donors_used: int | None = None
    levels: tuple[Ints, ...] = ()
    per_target: float = 1


def chosen_solver(asked: str, is_target: Bools) -> str:
    if asked != "auto":
        return asked
    return "networkx" if is_target.sum() * (~is_target).sum() <= _NETWORKX_ARCS else "compiled"


def solve(
    space: Space,
    limits: neighbors.Limits,
    is_target: Bools,
    degrees: Degrees,
    order: Ints,
    jitter: Ints,
    solver: str,
) -> Pairs:
    """Units are taken in this `order`, and `jitter` is a random cost on each donor; they decide ties."""
    from matchwork_plugins.matchers._flow import circulation

    targets = order[is_target[order]]
    donors = order[~is_target[order]]
    # The nodes are 0, the targets, the donors, and then any categories.
    first_donor = 1 + len(targets)
    tolls = 1 + jitter[donors]
    steps, factors = _steps_and_factors(degrees, 1 + len(order))
    own_arcs = _own_arcs(degrees, targets, donors, steps + JITTER, factors)
    first, *others = (circulation.Arcs.of(*part) for part in own_arcs)
    arcs = first.joined(*others)
    first_pair = len(arcs.tail)
    search, search_back = offers.searches(space, limits, targets, donors, steps)

    if solver == "networkx":
        pairs = len(targets) * len(donors)
        require_memory(circulation.BYTES_PER_ARC * pairs, "This networkx graph", "Use solver='auto'.")
        arcs = _with_pairs(arcs, np.array(search(tolls, len(donors))), tolls, first_donor)
        flow = circulation.with_networkx(arcs)
    else:
        width = min(max(degrees.least, round(degrees.per_target)) + _FIRST_WIDTH, _WIDEST)
        offered = np.array(search(tolls, width))
        if degrees.covers_donors:
            offered = _with_donors_choices(offered, search_back, len(targets), len(donors))
        arcs, flow = _add_pairs_until_optimal(arcs, offered, search, width, tolls, first_donor)
    used = first_pair + np.flatnonzero(flow[first_pair:])
    return targets[arcs.tail[used] - 1], donors[arcs.head[used] - first_donor]


def _steps_and_factors(degrees: Degrees, nodes: int) -> tuple[int, list[int]]:
    """The cost of the longest distance; and the factor by which each goal outweighs the next, from the last goal up.

    A path meets each node once, so each penalty can outweigh all that come after it.
    """
    factors = [nodes + 1, *(int(level.max()) + 2 for level in degrees.levels[::-1])]
    # In Python's integers, since the product may overflow NumPy's.
    steps = min(_MOST_STEPS, _MOST_REWARD // int(np.prod(factors, dtype=object))) - JITTER
    if steps < _FEWEST_STEPS:
        raise TooLargeError(
            "Fine balance has too many categories for this many units. Use fewer nested columns."
        )
    return steps, factors


def _with_pairs(arcs: "Arcs", offered: Ints, tolls: Ints, first_donor: int) -> "Arcs":
    """Add an arc for each offer. The rows of `offered` are those of `offers.Offers`."""
    target, donor, cost = offered
    # No optimum fills an arc of capacity 2, so its reduced cost cannot stay negative.
    return arcs.joined(arcs.of(1 + target, first_donor + donor, 2, cost + tolls[donor]))


def _with_donors_choices(offered: Ints, search_back: offers.Search, targets: int, donors: int) -> Ints:
    """Add each donor's nearest targets to the offers, and list no pair twice."""
    donor, target, cost = search_back(np.zeros(targets, dtype=np.int64), _DONORS_WIDTH)
    offered = np.hstack([offered, np.array([target, donor, cost])])
    pair = offered[0] * donors + offered[1]
    return offered[:, np.unique(pair, return_index=True)[1]]


def _add_pairs_until_optimal(
    arcs: "Arcs", offered: Ints, search: offers.Search, width: int, tolls: Ints, first_donor: int
) -> tuple["Arcs", Ints]:
    """Column generation: solve with the pairs so far, then add those of negative reduced cost, until there are none."""
    from matchwork_plugins.matchers._flow import circulation

    nodes = 1 + int(max(arcs.tail.max(), arcs.head.max()))
    flow = np.empty(0, dtype=np.int64)
    potential = np.zeros(nodes, dtype=np.int64)
    while True:
        arcs = _with_pairs(arcs, offered, tolls, first_donor)
        count = len(arcs.tail)
        require_memory(_BYTES_PER_ARC * count, f"A flow on {count:,} arcs", "Use exact strata or a caliper.")
        flow = circulation.improved(arcs, flow, potential)

        width = min(2 * width, _WIDEST)
        dual_tolls = tolls - potential[first_donor : first_donor + len(tolls)]
        offered = np.array(search(dual_tolls, width))
        target, donor, cost = offered
        is_worthwhile = cost + dual_tolls[donor] + potential[1 + target] < 0
        if not is_worthwhile.any():
            return arcs, flow
        offered = offered[:, is_worthwhile]


def _own_arcs(
    degrees: Degrees, targets: Ints, donors: Ints, steps: int, factors: list[int]
) -> Iterator[tuple[Ints | int, ...]]:
    """Tail, head, capacity and cost of every arc that is not a pair's.

    The first three goals earn 4, 2 and 1 times the reward, so that each outweighs those after it together.
    """
    *penalties, reward = (steps * np.cumprod(factors)).tolist()
    target_nodes = 1 + np.arange(len(targets))
    donor_nodes = 1 + len(targets) + np.arange(len(donors))
    yield 0, target_nodes, 1, -4 * reward
    for capacity, cost in ((degrees.least - 1, -2 * reward), (degrees.most - degrees.least, 0)):
        if capacity:
            yield 0, target_nodes, capacity, cost
    if degrees.covers_donors:
        yield donor_nodes, 0, 1, -reward
        if degrees.most_for_donor > 1:
            yield donor_nodes, 0, degrees.most_for_donor - 1, 0
        return

    # Donors drain into their finest categories, and those into coarser ones. Flow beyond a quota pays a penalty.
    tails = donor_nodes
    unit_of_tail = donors
    quota = np.ones(len(donors), dtype=np.int64)
    overflow_penalty = 0
    next_node = int(tails[-1]) + 1
    for level, penalty in zip(degrees.levels[::-1], penalties, strict=True):
        heads = next_node + level[unit_of_tail]
        yield tails, heads, quota, 0
        if overflow_penalty:
            yield tails, heads, len(donors), overflow_penalty
        tails = next_node + np.arange(level.max() + 1)
        unit_of_tail = np.unique(level, return_index=True)[1]
        quota = np.rint(degrees.per_target * np.bincount(level[targets], minlength=len(tails))).astype(
            np.int64
        )
        overflow_penalty = penalty
        next_node += len(tails)

    # The coarsest drain into node 0, through a hub if the number of donors is fixed.
    hub = 0 if degrees.donors_used is None else next_node
    yield tails, hub, quota, 0
    if overflow_penalty:
        yield tails, hub, len(donors), overflow_penalty
    if degrees.donors_used is not None:
        yield hub, 0, degrees.donors_used, -reward
