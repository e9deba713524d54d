"""The flow of network.py for a distance that has no coordinates, over a list of all the arcs that could matter."""

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from matchwork import Problem, neighbors
from matchwork.toolkit import Floats, Ints, require_memory
from matchwork_plugins.matchers._flow.network import Pairs
from matchwork_plugins.matchers._flow.with_networkx import BYTES_PER_ARC

_STEPS = 2**46


def solve(problem: Problem, m: int, limits: neighbors.Limits, rank: Ints, with_networkx: bool) -> Pairs:
    """Units are taken in the order of their `rank`, which decides ties."""
    wanted = problem.wanted
    # A target never needs more arcs than there are units of flow to compete with.
    arcs = neighbors.search_space(
        problem.space, problem.sample.treated, wanted, m * int(wanted.sum()), limits
    )
    if not len(arcs.source):
        return arcs.source, arcs.match
    (targets, row), (donors, column) = (
        np.unique(rank[e], return_inverse=True) for e in (arcs.source, arcs.match)
    )
    cost = arcs.distance / (arcs.distance.max() or 1)
    row, column = (_simplex if with_networkx else _assignment)(row, column, cost, m)
    unit_of = np.argsort(rank)
    return unit_of[targets[row]], unit_of[donors[column]]


def _assignment(row: Ints, column: Ints, cost: Floats, m: int) -> Pairs:
    targets, donors = row.max() + 1, column.max() + 1
    require_memory(
        24 * m * targets * donors,
        f"Optimal matching of {targets:,} targets to {donors:,} units under this distance",
        "Use nearest, or a metric with coordinates.",
    )
    # A pair earns a reward above any saving in distance, and a target's first pair a double one.
    reward = 2.0 * (m * targets + 1)
    matrix = np.zeros((m, targets, donors))
    matrix[:, row, column] = cost - reward
    matrix[0, row, column] -= reward
    turn, donor = linear_sum_assignment(matrix.reshape(-1, donors))
    is_arc = matrix.reshape(-1, donors)[turn, donor] < 0
    return turn[is_arc] % targets, donor[is_arc]


def _simplex(row: Ints, column: Ints, cost: Floats, m: int) -> Pairs:
    require_memory(BYTES_PER_ARC * len(row), f"A networkx graph of {len(row):,} arcs", "Use solver='auto'.")
    targets = int(row.max()) + 1
    reward = 2 * (m * targets + 1) * _STEPS
    graph: nx.MultiDiGraph[int | str] = nx.MultiDiGraph()
    graph.add_nodes_from([("source", {"demand": -m * targets}), ("sink", {"demand": m * targets})])
    graph.add_edge("source", "sink")
    for target in range(targets):
        graph.add_edge("source", target, capacity=1, weight=-2 * reward)
        graph.add_edge("source", target, capacity=m - 1, weight=-reward)
    for donor in range(column.max() + 1):
        graph.add_edge(targets + donor, "sink", capacity=1)
    arcs = list(zip(row.tolist(), (targets + column).tolist(), strict=True))
    for (target, donor), weight in zip(arcs, cost, strict=True):
        graph.add_edge(target, donor, weight=round(weight * _STEPS))
    flow = nx.network_simplex(graph)[1]
    used = np.array([flow[target][donor][0] > 0 for target, donor in arcs])
    return row[used], column[used]
