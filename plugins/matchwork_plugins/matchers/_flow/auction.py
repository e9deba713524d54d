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

FEWEST_TARGETS = 3000
_MOST_SPARE = 0.06
_WIDTH = 48
_TURNS_PER_CALL = 2000
# Steps, as shares of a typical distance to the nearest donor.
_STEPS = 4.0 ** -np.arange(-1, 6)
_STEPS_SPARED_BY_A_GUESS = 2
_LEFT_WAITING = 0.002


def is_worthwhile(network: Network) -> bool:
    targets, donors = len(network.node), len(network.donors)
    is_assignment = (network.supply == 1).all() and (network.donors.size == 1).all()
    return bool(is_assignment and FEWEST_TARGETS <= targets <= donors <= (1 + _MOST_SPARE) * targets)


def solve(network: Network) -> Flow:
    """For a network in which every pair is admissible, and no two optima tie."""
    targets, spare = network.targets, len(network.donors) - len(network.targets)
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
    """The most that any target of a quarter-size problem would pay for each donor. The nodes are in random order."""
    _, paid, level = _tolls(network, targets[::4], donors[::4])
    tree, _ = _tree(network, targets[::4], paid.max() - paid)
    offers = paid.max() - kernels.lowest_prices(tree, np.ascontiguousarray(donors))
    return np.asarray((offers - level).clip(0) if len(donors) > len(targets) else offers - offers.min())


def _tolls(network: Network, targets: Floats, donors: Floats) -> tuple[Ints, Ints, int]:
    """Each donor's toll, each target's least price, and the toll of the spare donors."""
    targets, has_guess = np.ascontiguousarray(targets), len(targets) >= FEWEST_TARGETS / 2
    tree, order = _tree(
        network, donors, _guess(network, targets, donors) if has_guess else np.zeros(len(donors), np.int64)
    )
    lists = compiled.shortlists(tree, targets, min(_WIDTH, len(donors)))
    steps = np.median(lists.cost.min(axis=1)) * _STEPS[_STEPS_SPARED_BY_A_GUESS * has_guess :]
    with progress(len(steps), "Pricing the controls") as advance:
        for step in steps.astype(np.int64) + 1:
            owner, waiting = np.full(len(donors), -1), np.arange(len(donors))
            while len(waiting) > _LEFT_WAITING * len(donors):
                waiting = kernels.bid(tree, targets, lists, owner, waiting, step, _TURNS_PER_CALL)
            advance(1)
    tolls, spare = np.empty_like(tree.toll), tree.toll[owner >= len(targets)]
    tolls[order] = tree.toll
    paid = (lists.cost + tree.toll[lists.donor]).min(axis=1)
    return tolls, paid, int(spare.max() if len(spare) else tolls.min())
