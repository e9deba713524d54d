"""The flow of network.py with more to it: limits on every unit's number of partners, and fine balance.

Flow runs from node 0 to a target, along a pair's arc to a donor, and back, perhaps through its categories. Pairs enter
only when the dual prices say that they could matter, and those prices certify the optimum over all pairs.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from matchwork import Space, TooLargeError, neighbors
from matchwork.toolkit import Bools, Ints, require_memory
from matchwork_plugins.matchers._flow import offers
from matchwork_plugins.matchers._flow.network import JITTER, Pairs

_NETWORKX_ARCS = 1000
_FEWEST_STEPS = 2**24
_FIRST_WIDTH, _WIDEST = 6, 64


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

    targets, donors = order[is_target[order]], order[~is_target[order]]
    size, first_donor, tolls = 1 + len(order), 1 + len(targets), 1 + jitter[donors]
    # A path meets each node once, so each penalty can outweigh all that come after it.
    factors = [size + 1, *(int(level.max()) + 2 for level in degrees.levels[::-1])]
    if (steps := min(2**46, 2**55 // int(np.prod(factors, dtype=object))) - JITTER) < _FEWEST_STEPS:
        raise TooLargeError(
            "Fine balance has too many categories for this many units. Use fewer nested columns."
        )
    arcs = circulation.Arcs.of(*np.empty((4, 0), np.int64))
    arcs = arcs.joined(
        *(circulation.Arcs.of(*part) for part in _own_arcs(degrees, targets, donors, steps + JITTER, factors))
    )
    own, nodes = len(arcs.tail), 1 + int(max(arcs.tail.max(), arcs.head.max()))
    search, search_back = offers.searches(space, limits, targets, donors, steps)

    def pair_arcs(row: Ints, column: Ints, cost: Ints) -> circulation.Arcs:
        # No optimum fills an arc of capacity 2, so its reduced cost cannot stay negative.
        return circulation.Arcs.of(1 + row, first_donor + column, 2, cost + tolls[column])

    if solver == "networkx":
        require_memory(
            circulation.BYTES_PER_ARC * len(targets) * len(donors),
            "This networkx graph",
            "Use solver='auto'.",
        )
        arcs = arcs.joined(pair_arcs(*search(tolls, len(donors))))
        flow = circulation.with_networkx(arcs)
    else:
        width = min(max(degrees.least, round(degrees.per_target)) + _FIRST_WIDTH, _WIDEST)
        found = np.array(search(tolls, width))
        if degrees.covers_donors:
            back = np.array(search_back(np.zeros(len(targets), dtype=np.int64), 3))[[1, 0, 2]]
            found = np.hstack([found, back])
            found = found[:, np.unique(found[0] * len(donors) + found[1], return_index=True)[1]]
        flow, potential = np.empty(0, dtype=np.int64), np.zeros(nodes, dtype=np.int64)
        while True:
            arcs = arcs.joined(pair_arcs(*found))
            require_memory(
                150 * len(arcs.tail), f"A flow on {len(arcs.tail):,} arcs", "Use exact strata or a caliper."
            )
            flow, width = circulation.improved(arcs, flow, potential), min(2 * width, _WIDEST)
            prices = tolls - potential[first_donor:size]
            found = np.array(search(prices, width))
            if not (found := found[:, found[2] + prices[found[1]] + potential[1 + found[0]] < 0]).size:
                break
    used = own + np.flatnonzero(flow[own:])
    return targets[arcs.tail[used] - 1], donors[arcs.head[used] - first_donor]


def _own_arcs(
    degrees: Degrees, targets: Ints, donors: Ints, steps: int, factors: list[int]
) -> Iterator[tuple[Ints | int, ...]]:
    """Tail, head, capacity and cost of every arc that is not a pair's."""
    *penalties, reward = (steps * np.cumprod(factors)).tolist()
    target_nodes, tails = np.split(1 + np.arange(len(targets) + len(donors)), [len(targets)])
    yield 0, target_nodes, 1, -4 * reward
    for capacity, cost in ((degrees.least - 1, -2 * reward), (degrees.most - degrees.least, 0)):
        if capacity:
            yield 0, target_nodes, capacity, cost
    if degrees.covers_donors:
        yield tails, 0, 1, -reward
        if degrees.most_for_donor > 1:
            yield tails, 0, degrees.most_for_donor - 1, 0
        return
    # Each of `tails` drains into its category at the next coarser level, which `members` shows.
    members, free, next_node, overflow = donors, np.ones(len(donors), dtype=np.int64), int(tails[-1]) + 1, 0
    for level, penalty in [*zip(degrees.levels[::-1], penalties, strict=True), (None, 0)]:
        hub = 0 if degrees.donors_used is None else next_node
        heads = hub if level is None else next_node + level[members]
        yield tails, heads, free, 0
        if overflow:
            yield tails, heads, len(donors), overflow
        if level is not None:
            tails, members = next_node + np.arange(level.max() + 1), np.unique(level, return_index=True)[1]
            free = np.rint(degrees.per_target * np.bincount(level[targets], minlength=len(tails))).astype(
                np.int64
            )
            next_node, overflow = next_node + len(tails), penalty
    if degrees.donors_used is not None:
        yield hub, 0, degrees.donors_used, -reward
