"""Searching under a distance that no index can exploit: every admissible pair is measured, in blocks."""

from collections.abc import Iterator

import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.links import Links
from matchwork._core.memory import require_memory
from matchwork._core.space import Space
from matchwork.neighbors._limits import Limits, with_tolerance

_BLOCK_ENTRIES = 2**18


def search_space(space: Space, arm: Bools, wanted: Bools, m: int, limits: Limits | None = None) -> Links:
    """As `search` in the other arm, by `space.distances`. Its time grows with the number of pairs in a stratum.

    Args:
        space: It gives the distances.
        arm: Each unit's arm.
        wanted: Which units need neighbours.
        m: The number of matches.
        limits: Which pairs are admissible.

    Returns:
        The links.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> treated = np.array([True, False, False])
        >>> mw.neighbors.search_space(mw.Space([[0], [5], [2]]), treated, treated, 1).pairs()
        (array([0]), array([2]), array([2.]))
    """
    limits, size = limits or Limits(), len(arm)
    links = 0
    found: list[tuple[Ints, Ints, Floats]] = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]
    for units, pool in _blocks(arm, wanted, limits.strata):
        distance, rank = admissible_distances(space, limits, units, pool), min(m, len(pool)) - 1
        last = np.partition(distance, rank, axis=1)[:, [rank]]
        row, place = np.nonzero((distance < np.inf) & (distance <= with_tolerance(last, 0)))
        links += len(row)
        require_memory(48 * links, f"Holding {links:,} links", "Use a smaller m, a caliper or exact strata.")
        found.append((units[row], pool[place], distance[row, place]))
    return Links.from_pairs(size, *map(np.concatenate, zip(*found, strict=True)))


def admissible_distances(space: Space, limits: Limits, units: Ints, others: Ints) -> Floats:
    """The matrix of distances, infinite for each pair that breaks the limits.

    Args:
        space: It gives the distances.
        limits: Which pairs are admissible.
        units: The positions for the rows.
        others: Those for the columns.

    Returns:
        The matrix.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> space, limits = mw.Space([[0], [5], [2]]), mw.neighbors.Limits(radius=3)
        >>> mw.neighbors.admissible_distances(space, limits, np.array([0]), np.array([1, 2]))
        array([[inf,  2.]])
    """
    distance = space.distances(units, others)
    allowed = distance <= with_tolerance(limits.radius, 0)
    for column in limits.boxes(len(space.coordinates)).T:
        allowed &= np.abs(column[units, None] - column[others]) <= 1
    if limits.strata is not None:
        allowed &= limits.strata[units, None] == limits.strata[others]
    return np.where(allowed, distance, np.inf)


def _blocks(arm: Bools, wanted: Bools, strata: Ints | None) -> Iterator[tuple[Ints, Ints]]:
    strata = np.zeros(len(arm), dtype=np.int64) if strata is None else strata
    for members in np.split(np.argsort(strata, kind="stable"), np.cumsum(np.bincount(strata))[:-1]):
        for side in (False, True):
            units, pool = members[wanted[members] & (arm[members] == side)], members[arm[members] != side]
            step = _BLOCK_ENTRIES // max(len(pool), 1) + 1
            for start in range(0, len(units) if len(pool) else 0, step):
                yield units[start : start + step], pool
