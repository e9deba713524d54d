"""Nearly optimal tolls for an assignment with few spare donors.

Shortest paths are slow there, because each new target raises the tolls of a whole region by a little. An auction raises
them in large steps and then in ever smaller ones. Its tolls are only a start: shortest paths still make the matching.
"""

import attrs
import numpy as np

from matchwork.toolkit import Floats, Ints, progress
from matchwork_plugins.matchers._flow import compiled, kernels
from matchwork_plugins.matchers._flow.network import Flow, Network, Nodes
from matchwork_plugins.matchers._flow.structures import EVERYWHERE, Tree

# These trade the auction's time against that of the shortest paths after it. None changes the optimum.
# With fewer targets, or a larger share of spare donors, paths are short enough without it.
FEWEST_TARGETS = 3000
_MOST_SPARE = 0.06
# Bids raise tolls fast, so shortlists are long, to go stale less often.
_WIDTH = 48
# Ctrl-C gets through only between calls to a kernel.
_TURNS_PER_CALL = 2000
# Steps, as shares of a typical distance to the nearest donor.
_STEPS = 4.0 ** -np.arange(-1, 6)
# A guess comes from one unit in this many, and does the work of the largest steps.
_THINNING = 4
_STEPS_SPARED_BY_A_GUESS = 2
# The last few bidders of a round displace each other for long, and the tolls need only be near.
_LEFT_WAITING = 0.002


def is_worthwhile(network: Network) -> bool:
    targets, donors = len(network.node), len(network.donors)
    is_assignment = (network.supply == 1).all() and (network.donors.size == 1).all()
    return bool(is_assignment and FEWEST_TARGETS <= targets <= donors <= (1 + _MOST_SPARE) * targets)


def solve(network: Network) -> Flow:
    """For a network in which every pair is admissible, and no two optima tie."""
    targets = network.targets
    spare = len(network.donors) - len(targets)
    tolls = _tolls(network, targets.points, network.donors.points)[0]
    # One more source takes the spare donors at no cost. Then every donor is full.
    points = np.vstack([np.full((1, targets.points.shape[1]), EVERYWHERE), targets.points])
    padded = attrs.evolve(
        network,
        targets=attrs.evolve(targets, points=points, boxes=points[:, :0]),
        node=np.arange(len(points)),
        supply=np.append(spare, network.supply),
        penalty=np.append(network.penalty.max(), network.penalty),
        jitter=0 * network.jitter,
    )
    source, donor, amount = compiled.solve(padded, tolls=tolls - tolls.min())
    return source[source > 0] - 1, donor[source > 0], amount[source > 0]


def _tree(network: Network, points: Floats, tolls: Ints) -> tuple[Tree, Ints]:
    nodes = Nodes(np.arange(len(points)), np.ones(len(points), dtype=np.int64), points, points[:, :0])
    tree, order = compiled.tree_of(nodes, network.radius, network.scale)
    compiled.set_tolls(tree, tolls[order])
    return tree, order


def _guess(network: Network, targets: Floats, donors: Floats) -> Ints:
    """The most that any target of a thinned problem would pay for each donor. The nodes are in random order."""
    _, paid, level = _tolls(network, targets[::_THINNING], donors[::_THINNING])
    # The largest of paid - cost is a search for the cheapest target, with tolls that fall as `paid` rises.
    tree, _ = _tree(network, targets[::_THINNING], paid.max() - paid)
    offers = paid.max() - kernels.lowest_prices(tree, np.ascontiguousarray(donors))
    return np.asarray((offers - level).clip(0) if len(donors) > len(targets) else offers - offers.min())


def _tolls(network: Network, targets: Floats, donors: Floats) -> tuple[Ints, Ints, int]:
    """Each donor's toll, each target's least price, and the toll of the spare donors."""
    targets = np.ascontiguousarray(targets)
    has_guess = len(targets) >= FEWEST_TARGETS / 2
    first_tolls = _guess(network, targets, donors) if has_guess else np.zeros(len(donors), np.int64)
    tree, order = _tree(network, donors, first_tolls)
    lists = compiled.shortlists(tree, targets, min(_WIDTH, len(donors)))
    steps = np.median(lists.cost.min(axis=1)) * _STEPS[_STEPS_SPARED_BY_A_GUESS * has_guess :]
    with progress(len(steps), "Pricing the controls") as advance:
        for step in steps.astype(np.int64) + 1:
            # Each round keeps the tolls, and starts the assignment afresh.
            owner = np.full(len(donors), -1)
            waiting = np.arange(len(donors))
            while len(waiting) > _LEFT_WAITING * len(donors):
                waiting = kernels.bid(tree, targets, lists, owner, waiting, step, _TURNS_PER_CALL)
            advance(1)
    tolls = np.empty_like(tree.toll)
    tolls[order] = tree.toll
    spare = tree.toll[owner >= len(targets)]
    paid = (lists.cost + tree.toll[lists.donor]).min(axis=1)
    return tolls, paid, int(spare.max() if len(spare) else tolls.min())
