"""The search of kernels.py in NumPy, so that a small problem need not wait for the compiler.

It visits the same nodes in the same order, and so settles every tie in the same way.
"""

from bisect import bisect_right

import numpy as np

from matchwork.toolkit import Floats, Ints
from matchwork_plugins.matchers._flow.structures import EVERYWHERE, NEVER, Tree


def _sum_of_squares(gaps: Floats, dimension: int) -> Floats:
    """Row by row, as the compiled code adds them."""
    squares = np.zeros(gaps.shape[1])
    for row in gaps[:dimension] ** 2:
        squares += row
    return np.where((np.abs(gaps[dimension:]) > 1).any(axis=0), np.inf, squares)


def squared_distances(columns: Floats, dimension: int, query: Floats, squares: Floats) -> None:
    squares[:] = _sum_of_squares(columns[: len(query)] - query[:, None], dimension)


def cheapest(tree: Tree, query: Floats, donors: Ints, prices: Ints, tighten: bool) -> int:
    own = query[: 0 if query[0] == EVERYWHERE else len(query), None]
    leaves, wanted = len(tree.start) // 2, len(donors)

    def costs(gaps: Floats, rounding: float) -> Ints:
        distance = np.sqrt(_sum_of_squares(gaps, tree.dimension))
        return np.where(distance <= tree.radius, distance * tree.scale + rounding, NEVER).astype(np.int64)

    gaps = np.maximum(np.maximum(tree.low.T[: len(own)] - own, own - tree.high.T[: len(own)]), 0)
    reach, least_toll = costs(gaps, 0).tolist(), tree.least_toll.tolist()
    price = np.minimum(costs(tree.columns[: len(own)] - own, 0.5), NEVER - tree.toll) + tree.toll
    best, least = (np.minimum.reduceat(values, tree.start[leaves:]).tolist() for values in (price, tree.toll))
    found: list[int] = []
    chosen: list[int] = []
    pending, worst = [(0, 1)], NEVER
    while pending:
        floor, node = pending.pop()
        if floor >= worst:
            continue
        if node < leaves:
            children = [(reach[n] + least_toll[n], n) for n in (2 * node, 2 * node + 1) if reach[n] < NEVER]
            pending += children[::-1] if len(children) == 2 and children[0][0] < children[1][0] else children
            continue
        if best[node - leaves] < worst:
            first = int(tree.start[node])
            for donor, value in enumerate(price[first : tree.stop[node]].tolist(), first):
                if value < worst:
                    place = bisect_right(found, value)
                    found[place:], chosen[place:] = [value, *found[place:]], [donor, *chosen[place:]]
                    del found[wanted:], chosen[wanted:]
                    worst = found[-1] if len(found) == wanted else NEVER
        lowest = least[node - leaves]
        while tighten and node and least_toll[node] < lowest:
            least_toll[node] = tree.least_toll[node] = lowest
            lowest, node = min(lowest, least_toll[node ^ 1]), node // 2
    donors[: len(found)], prices[: len(found)] = chosen, found
    return len(found)
