"""Exact strata share no arc, so bundles of them are solved side by side."""

import attrs
import numpy as np

from matchwork.toolkit import Ints, Workers, progress
from matchwork_plugins.matchers._flow import compiled
from matchwork_plugins.matchers._flow.network import Flow, Network, Nodes

# With fewer, splitting the network and starting workers is not worth its time.
FEWEST_TARGETS = 2000
# Enough to keep many cores busy. It does not follow the number of cores, so neither does the matching.
_BUNDLES = 64


def solve(network: Network, cheapest: Ints | None = None) -> Flow:
    """As `compiled.solve`. The last coordinate of a network with strata tells them apart."""
    levels = np.intersect1d(network.targets.points[:, -1], network.donors.points[:, -1])

    def members(points: np.ndarray) -> list[Ints]:
        bundle = np.where(
            np.isin(points[:, -1], levels), np.searchsorted(levels, points[:, -1]) % _BUNDLES, -1
        )
        return [np.flatnonzero(bundle == number) for number in range(min(len(levels), _BUNDLES))]

    parts = list(
        zip(members(network.targets.points[network.node]), members(network.donors.points), strict=True)
    )
    networks = [
        attrs.evolve(
            network,
            targets=_some(network.targets, network.node[sources]),
            donors=_some(network.donors, donors),
            jitter=network.jitter[donors],
            node=np.arange(len(sources)),
            supply=network.supply[sources],
            penalty=network.penalty[sources],
        )
        for sources, donors in parts
    ]
    hints = [None if cheapest is None else _among(donors, cheapest[sources]) for sources, donors in parts]
    with progress(len(parts), "Matching the strata") as advance:
        flows = Workers(_solve_one).map(list(zip(networks, hints, strict=True)), advance)
    found = [
        (network.node[sources[source]], donors[donor], amount)
        for (sources, donors), (source, donor, amount) in zip(parts, flows, strict=True)
    ]
    target, donor, amount = np.hstack([np.empty((3, 0), np.int64), *map(np.array, found)])
    return target, donor, amount


def _solve_one(part: tuple[Network, Ints | None]) -> Flow:
    return compiled.solve(*part)


def _among(donors: Ints, chosen: Ints) -> Ints:
    return np.where(chosen < 0, -1, np.searchsorted(donors, chosen))


def _some(nodes: Nodes, chosen: Ints) -> Nodes:
    return Nodes(chosen, nodes.size[chosen], nodes.points[chosen], nodes.boxes[chosen])
