"""A least-cost circulation on a list of arcs, by shortest paths from a warm start, or by networkx.

Node 0 is both the source and the sink. Every path may end there, so no search goes through its many arcs.
"""

import heapq
from typing import NamedTuple

import numpy as np

from matchwork.toolkit import Ints, kernel, require_memory

# Above the length of any path, and within 63 bits.
_NEVER = 2**62
# Ctrl-C gets through only between calls to a kernel.
_NODES_PER_CALL = 2048
# A rough allowance for networkx, which keeps dictionaries for each arc.
BYTES_PER_ARC = 1000


class Arcs(NamedTuple):
    tail: Ints
    head: Ints
    capacity: Ints
    cost: Ints

    @classmethod
    def of(cls, *columns: Ints | int) -> "Arcs":
        return cls(
            *(
                np.array(column, dtype=np.int64)
                for column in np.broadcast_arrays(*map(np.atleast_1d, columns))
            )
        )

    def joined(self, *others: "Arcs") -> "Arcs":
        return Arcs(*map(np.concatenate, zip(self, *others, strict=True)))


def with_networkx(arcs: Arcs) -> Ints:
    """The flow on each arc."""
    import networkx as nx

    require_memory(
        BYTES_PER_ARC * len(arcs.tail), f"A networkx graph of {len(arcs.tail):,} arcs", "Use solver='auto'."
    )
    graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    listed = list(enumerate(zip(*(column.tolist() for column in arcs), strict=True)))
    for key, (tail, head, capacity, cost) in listed:
        graph.add_edge(tail, head, key, capacity=capacity, weight=cost)
    flow = nx.network_simplex(graph)[1]
    return np.array([flow[tail][head][key] for key, (tail, head, *_) in listed], dtype=np.int64)


def improved(arcs: Arcs, flow: Ints, potential: Ints) -> Ints:
    """The least-cost flow, starting from one that is least for the first arcs. `potential` is updated to certify it."""
    size = len(potential)
    flow = np.append(flow, np.zeros(len(arcs.tail) - len(flow), dtype=np.int64))
    # Filling every arc of negative reduced cost lets Dijkstra's search work, and leaves some nodes out of balance.
    flow = np.where(_reduced(arcs, potential) < 0, arcs.capacity, flow)
    excess = _excess(arcs, flow, size)
    unbalanced = np.flatnonzero(excess[1:]) + 1

    start, incident = _incidence(arcs, size)
    label = np.full(size, _NEVER)
    via = np.zeros(size, dtype=np.int64)
    for at in range(0, len(unbalanced), _NODES_PER_CALL):
        nodes = unbalanced[at : at + _NODES_PER_CALL]
        _settle(arcs, start, incident, flow, potential, excess, label, via, nodes)

    reduced = _reduced(arcs, potential)
    is_slack = ((reduced < 0) & (flow < arcs.capacity)) | ((reduced > 0) & (flow > 0))
    if is_slack.any() or _excess(arcs, flow, size).any():
        raise AssertionError("The matching failed its optimality certificate. This is a bug in matchwork.")
    return flow


def _reduced(arcs: Arcs, potential: Ints) -> Ints:
    return arcs.cost + potential[arcs.tail] - potential[arcs.head]


def _excess(arcs: Arcs, flow: Ints, size: int) -> Ints:
    return (np.bincount(arcs.head, flow, size) - np.bincount(arcs.tail, flow, size)).astype(np.int64)


@kernel
def _incidence(arcs: Arcs, size: int) -> tuple[Ints, Ints]:
    """Node v's arcs, in and out, are incident[start[v] : start[v + 1]]."""
    # A counting sort. Counts go two places up, so start[v + 1] is v's next free place, and ends as v + 1's start.
    start = np.zeros(size + 2, np.int64)
    incident = np.empty(2 * len(arcs.tail), np.int64)
    for arc in range(len(arcs.tail)):
        start[arcs.tail[arc] + 2] += 1
        start[arcs.head[arc] + 2] += 1
    for node in range(size):
        start[node + 2] += start[node + 1]
    for arc in range(len(arcs.tail)):
        for node in (arcs.tail[arc], arcs.head[arc]):
            incident[start[node + 1]] = arc
            start[node + 1] += 1
    return start, incident


@kernel
def _settle(
    arcs: Arcs,
    start: Ints,
    incident: Ints,
    flow: Ints,
    potential: Ints,
    excess: Ints,
    label: Ints,
    via: Ints,
    nodes: Ints,
) -> None:
    """Send each node's excess forwards, or fetch its deficit backwards, one unit along each shortest path.

    `label` is each node's distance in reduced costs, and _NEVER between searches. `via` is the arc that reached it.
    """
    tail, head, capacity, cost = arcs
    for origin in nodes:
        while excess[origin]:
            sign = 1 if excess[origin] > 0 else -1

            # Dijkstra's search, to node 0 or to a node that is out of balance the other way.
            best = _NEVER
            end = 0
            label[origin] = 0
            labelled = [origin]
            queue = [(0, origin)]
            while queue and queue[0][0] < best:
                key, node = heapq.heappop(queue)
                if key != label[node]:
                    continue
                for arc in incident[start[node] : start[node + 1]]:
                    other = tail[arc] + head[arc] - node
                    change = sign if tail[arc] == node else -sign
                    reach = key + change * (cost[arc] + potential[tail[arc]] - potential[head[arc]])
                    if 0 <= flow[arc] + change <= capacity[arc] and reach < min(best, label[other]):
                        if label[other] == _NEVER:
                            labelled.append(other)
                        label[other] = reach
                        via[other] = arc
                        if other == 0 or sign * excess[other] < 0:
                            best = reach
                            end = other
                        else:
                            heapq.heappush(queue, (reach, other))

            # These potentials give the path a reduced cost of 0, and no usable arc a negative one.
            for node in labelled:
                potential[node] -= sign * max(best - label[node], 0)
                label[node] = _NEVER

            # Move one unit along the path.
            excess[origin] -= sign
            excess[end] += sign
            while end != origin:
                arc = via[end]
                flow[arc] += sign if head[arc] == end else -sign
                end = tail[arc] + head[arc] - end
