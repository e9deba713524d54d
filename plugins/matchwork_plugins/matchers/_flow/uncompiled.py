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


def _costs(tree: Tree, gaps: Floats, rounding: float) -> Ints:
    """Of these gaps (column x point), or NEVER beyond a caliper. A `rounding` of 0 rounds down, and 0.5 to nearest."""
    distance = np.sqrt(_sum_of_squares(gaps, tree.dimension))
    return np.where(distance <= tree.radius, distance * tree.scale + rounding, NEVER).astype(np.int64)


def cheapest(tree: Tree, query: Floats, donors: Ints, prices: Ints, tighten: bool) -> int:
    """As `kernels.cheapest`. NumPy prices every box and donor first, which leaves Python only the walk."""
    own = query[: 0 if query[0] == EVERYWHERE else len(query), None]
    leaves = len(tree.start) // 2
    wanted = len(donors)

    gaps_to_boxes = np.maximum(np.maximum(tree.low.T[: len(own)] - own, own - tree.high.T[: len(own)]), 0)
    box_cost = _costs(tree, gaps_to_boxes, rounding=0).tolist()
    cost = _costs(tree, tree.columns[: len(own)] - own, rounding=0.5)
    # Capped at NEVER before the sum, which could otherwise overflow.
    price = np.minimum(cost, NEVER - tree.toll) + tree.toll
    leaf_price = np.minimum.reduceat(price, tree.start[leaves:]).tolist()
    leaf_toll = np.minimum.reduceat(tree.toll, tree.start[leaves:]).tolist()
    least_toll = tree.least_toll.tolist()

    found_prices: list[int] = []
    found_donors: list[int] = []
    price_to_beat = NEVER
    # (floor, node), from the root.
    pending = [(0, 1)]
    while pending:
        floor, node = pending.pop()
        if floor >= price_to_beat:
            continue
        if node < leaves:
            children = [
                (box_cost[n] + least_toll[n], n) for n in (2 * node, 2 * node + 1) if box_cost[n] < NEVER
            ]
            if len(children) == 2 and children[0][0] < children[1][0]:
                children.reverse()
            pending += children
            continue
        if leaf_price[node - leaves] < price_to_beat:
            first = int(tree.start[node])
            for donor, value in enumerate(price[first : tree.stop[node]].tolist(), first):
                if value < price_to_beat:
                    place = bisect_right(found_prices, value)
                    found_prices.insert(place, value)
                    found_donors.insert(place, donor)
                    del found_prices[wanted:], found_donors[wanted:]
                    price_to_beat = found_prices[-1] if len(found_prices) == wanted else NEVER
        least = leaf_toll[node - leaves]
        while tighten and node and least_toll[node] < least:
            least_toll[node] = tree.least_toll[node] = least
            least = min(least, least_toll[node ^ 1])
            node //= 2
    found = len(found_donors)
    donors[:found] = found_donors
    prices[:found] = found_prices
    return found
