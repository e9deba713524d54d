"""Finding each target's cheapest donors, with a toll on each donor, without holding all the pairs."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from matchwork import Space, neighbors
from matchwork.toolkit import Floats, Ints
from matchwork_plugins.matchers._flow.network import Nodes

Offers: TypeAlias = tuple[Ints, Ints, Ints]
"""Positions among the targets and among the donors, and the cost without the toll."""
Search: TypeAlias = Callable[[Ints, int], Offers]
"""From the tolls, and how many donors each target wants."""

# Above every real price, and within 63 bits.
_NEVER = 2**62
# A block of distances is about 2 MiB, so memory does not grow with the pairs.
_BLOCK_ENTRIES = 2**18
# In pairs. Fewer are cheap to measure in full, which needs no compiled search.
_FEWEST_FOR_A_TREE = 40_000


def searches(
    space: Space, limits: neighbors.Limits, targets: Ints, donors: Ints, steps: int
) -> tuple[Search, Search]:
    """The search for donors, and that of the donors for targets. The longest distance costs at most `steps`."""
    boxes = limits.boxes(len(space.coordinates))
    if (
        space.distance is None
        and len(targets) * len(donors) >= _FEWEST_FOR_A_TREE
        and space.coordinates.shape[1]
    ):
        points, radius = limits.stacked(space.coordinates)
        one, other = (
            Nodes(side, np.ones_like(side), points[side], boxes[side]) for side in (targets, donors)
        )
        return _by_tree(one, other, radius, steps), _by_tree(other, one, radius, steps)

    def forwards(some: Ints, others: Ints) -> Floats:
        return neighbors.admissible_distances(space, limits, some, others)

    def backwards(some: Ints, others: Ints) -> Floats:
        return forwards(others, some).T

    parts = (forwards(targets[rows], donors[pool]) for rows, pool in _blocks(targets, donors, limits.strata))
    scale = steps / (max((part[part < np.inf].max(initial=0) for part in parts), default=0) or 1)
    return (
        _by_blocks(forwards, targets, donors, limits.strata, scale),
        _by_blocks(backwards, donors, targets, limits.strata, scale),
    )


def _by_tree(targets: Nodes, donors: Nodes, radius: float, steps: int) -> Search:
    from matchwork_plugins.matchers._flow import compiled

    tree, order = compiled.tree_of(donors, radius, steps / (radius or 1))
    queries = np.ascontiguousarray(np.hstack([targets.points, targets.boxes]))

    def search(tolls: Ints, count: int) -> Offers:
        compiled.set_tolls(tree, (tolls - tolls.min())[order])
        lists = compiled.shortlists(tree, queries, min(count, len(order)))
        row, place = np.nonzero(np.arange(lists.donor.shape[1]) < lists.length[:, None])
        return row, order[lists.donor[row, place]], lists.cost[row, place]

    return search


def _by_blocks(
    distances: Callable[[Ints, Ints], Floats], targets: Ints, donors: Ints, strata: Ints | None, scale: float
) -> Search:
    def search(tolls: Ints, count: int) -> Offers:
        found = [np.empty((3, 0), dtype=np.int64)]
        for rows, pool in _blocks(targets, donors, strata):
            distance = distances(targets[rows], donors[pool])
            allowed = distance < np.inf
            cost = np.rint(np.where(allowed, distance, 0) * scale).astype(np.int64)
            price = np.where(allowed, cost + tolls[pool], _NEVER)
            cheapest = np.argpartition(price, min(count, len(pool)) - 1, axis=1)[:, :count]
            row, rank = np.nonzero(np.take_along_axis(allowed, cheapest, axis=1))
            found.append(np.array([rows[row], pool[cheapest[row, rank]], cost[row, cheapest[row, rank]]]))
        row, column, cost = np.hstack(found)
        return row, column, cost

    return search


def _blocks(targets: Ints, donors: Ints, strata: Ints | None) -> list[tuple[Ints, Ints]]:
    """Positions of some targets, and of the donors in their stratum."""
    groups = [(np.arange(len(targets)), np.arange(len(donors)))]
    if strata is not None:
        sides = (
            np.split(
                np.argsort(strata[side], kind="stable"),
                np.bincount(strata[side], minlength=strata.max() + 1).cumsum(),
            )
            for side in (targets, donors)
        )
        groups = [(rows, pool) for rows, pool in zip(*sides, strict=True) if len(pool)]
    steps = (_BLOCK_ENTRIES // len(pool) + 1 for _, pool in groups)
    return [
        (rows[at : at + step], pool)
        for (rows, pool), step in zip(groups, steps, strict=True)
        for at in range(0, len(rows), step)
    ]
