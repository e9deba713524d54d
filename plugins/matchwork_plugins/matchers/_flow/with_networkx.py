"""Solving a pruned network with networkx, and widening it until the solution is certified.

Each source keeps arcs to its k nearest donors, and one stand-in arc to the sink that costs no more
than any arc left out. That network is a relaxation of the complete one. So a solution that sends
nothing along a stand-in is optimal for the complete problem, and no dual prices are needed.
"""

import networkx as nx
import numpy as np

from matchwork import neighbors
from matchwork.toolkit import Ints, require_memory
from matchwork_plugins.matchers._flow.network import Flow, Network

_SINK = -1
_SPARE_ARCS = 6
_BYTES_PER_ARC = 1000


def solve(network: Network) -> Flow:
    index = neighbors.finder(network.donors.points)
    donors = len(network.donors)
    width = np.minimum(network.supply + _SPARE_ARCS, donors)
    while True:
        arcs = int(width.sum())
        require_memory(_BYTES_PER_ARC * arcs, f"A networkx graph of {arcs:,} arcs", "Use solver='auto'.")
        graph, stand_ins = _pruned_graph(network, index, width)
        flows = nx.network_simplex(graph)[1]
        carried = [
            (source, donor, amount)
            for source in range(len(width))
            for donor, amount in flows[donors + source].items()
            if amount and donor != _SINK
        ]
        source, donor, amount = np.array(carried, dtype=np.int64).reshape(-1, 3).T
        short = [s for s in stand_ins if flows[donors + s][_SINK]]
        if not short:
            return network.node[source], donor, amount
        # Every round starts cold, so also widen the rivals that would be pushed out next.
        contested = [j for s in short for j in graph[donors + s]]
        width[np.union1d(short, source[np.isin(donor, contested)]).astype(np.int64)] *= 2
        width[short] *= 2
        width = np.minimum(width, donors)


def _pruned_graph(
    network: Network, index: neighbors.Finder, width: Ints
) -> tuple["nx.DiGraph[int]", list[int]]:
    """Donor j is node j, and source s is the node s places after the last donor."""
    targets, donors = network.targets, network.donors
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_node(_SINK, demand=int(network.supply.sum()))
    stand_ins = []
    for source, (node, k) in enumerate(zip(network.node, width.tolist(), strict=True)):
        (distance,), (near,) = index.nearest(targets.points[[node]], k)
        admissible = (distance <= network.radius) & (
            np.abs(donors.boxes[near] - targets.boxes[node]) <= 1
        ).all(axis=1)
        cost = np.rint(np.minimum(distance, network.radius) * network.scale).astype(np.int64)
        is_pruned = k < len(donors) and distance[-1] <= network.radius
        if is_pruned:
            stand_ins.append(source)
        tail = len(donors) + source
        graph.add_node(tail, demand=-int(network.supply[source]))
        graph.add_edge(tail, _SINK, weight=int(cost[-1] if is_pruned else network.penalty[source]))
        for donor, weight in zip(
            near[admissible].tolist(), (cost + network.jitter[near])[admissible].tolist(), strict=True
        ):
            graph.add_edge(tail, donor, weight=weight)
            graph.add_edge(donor, _SINK, weight=0, capacity=int(donors.size[donor]))
    return graph, stand_ins
