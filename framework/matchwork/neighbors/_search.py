"""The m nearest admissible units, with all that tie at the m-th distance."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import TypeAlias

import attrs
import numpy as np
import scipy

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.cluster import Workers
from matchwork._core.links import Links
from matchwork._core.memory import require_memory
from matchwork._core.progress import progress
from matchwork._errors import SpecError
from matchwork.neighbors._finders import Finder, Method, finder_and_order
from matchwork.neighbors._limits import Limits, cells, with_tolerance

Found: TypeAlias = tuple[Ints, Ints, Floats]

_NOTHING: Found = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_CHUNK_ENTRIES = 2**18
_ANSWERED_AT_ONCE = 1024
_CHUNK_QUERIES = 2048
_MANY_STRATA = 8
_SMALL_STRATUM = 128
_WIDEST_WITH_BOXES = 256


def search(
    coordinates: Floats,
    arm: Bools,
    wanted: Bools,
    m: int,
    *,
    own_arm: bool = False,
    limits: Limits | None = None,
    method: Method = "auto",
) -> Links:
    """Link each `wanted` unit to its m nearest admissible units, with ties kept.

    Args:
        coordinates: A row for each unit. The distance is Euclidean.
        arm: Each unit's arm.
        wanted: Which units need neighbours.
        m: The number of matches.
        own_arm: Search the unit's own arm instead of the other. It then counts as one of the m.
        limits: Which pairs are admissible.
        method: As for `finder`. All give the same links.

    Returns:
        The links. A unit with fewer than m admissible neighbours gets all of them.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> treated = np.array([True, False, False])
        >>> mw.neighbors.search(np.array([[0.0], [5], [2]]), treated, treated, 1).pairs()
        (array([0]), array([2]), array([2.]))
    """
    if m < 1:
        raise SpecError(f"A search needs m of at least 1, not {m}.")
    limits = limits or Limits()
    coordinates = (
        np.asarray(coordinates, dtype=np.float64) if coordinates.shape[1] else np.zeros((len(arm), 1))
    )
    arm, wanted = np.asarray(arm, dtype=bool), np.asarray(wanted, dtype=bool)
    cell, member = cells(coordinates, 2 * wanted + arm, limits)
    if len(member) < len(cell):
        coordinates, arm, wanted, limits = (
            coordinates[member],
            arm[member],
            wanted[member],
            limits.take(member),
        )
    size, boxes = np.bincount(cell), limits.boxes(len(member))
    found, is_plain = [_NOTHING], len(member) == len(cell) and not boxes.shape[1]
    for side in (False, True):
        if not len(queries := (wanted & (arm == side)).nonzero()[0]):
            continue
        pool = (arm == (side == own_arm)).nonzero()[0]
        task = _Task(coordinates, boxes, size, pool, min(m, len(cell)), limits.radius, False, is_plain)
        found.extend(_in_parts(task, list(_parts(queries, pool, limits.strata)), limits, method))
    # One column at a time, freeing its pieces, so that the links are never held twice.
    columns = [list(column) for column in zip(*found, strict=True)]
    found.clear()
    return Links(cell, *(np.concatenate(columns.pop(0)) for _ in range(3)))


def _in_parts(
    whole: "_Task", parts: list[tuple[Ints, Ints, bool]], limits: Limits, method: Method
) -> list[Found]:
    """A cluster takes many strata whole, and splits a few by their queries. The links come in the same order."""

    def run(part: tuple[Ints, Ints, bool]) -> list[Found]:
        queries, pool, stacked = part
        if pool is whole.pool:
            return whole.run(queries, method)
        points, radius = limits.stacked(whole.points) if stacked else (whole.points, whole.radius)
        task = attrs.evolve(whole, points=points, pool=pool, radius=radius, stacked=stacked)
        return task.run(queries, "tree" if stacked else method)

    if len(parts) < _MANY_STRATA:
        return [links for part in parts for links in run(part)]
    with progress(len(parts), "Searching the strata") as advance:
        return [links for found in Workers(run, threads=False).map(parts, advance) for links in found]


def _parts(queries: Ints, pool: Ints, strata: Ints | None) -> Iterator[tuple[Ints, Ints, bool]]:
    """Each large stratum alone, then all the small ones stacked in one search."""
    if not len(pool):
        return
    if strata is None:
        yield queries, pool, False
        return
    asking, offering = (np.bincount(strata[units], minlength=strata.max() + 1) for units in (queries, pool))
    live = (asking > 0) & (offering > 0)
    small = live & (offering < _SMALL_STRATUM)
    if small.sum() < 4:
        small[:] = False
    else:
        yield queries[small[strata[queries]]], pool[small[strata[pool]]], True
    queries, pool = (units[np.argsort(strata[units], kind="stable")] for units in (queries, pool))
    query_end, pool_end = np.cumsum(asking), np.cumsum(offering)
    for s in np.flatnonzero(live & ~small):
        yield (
            queries[query_end[s] - asking[s] : query_end[s]],
            pool[pool_end[s] - offering[s] : pool_end[s]],
            False,
        )


@attrs.frozen(eq=False)
class _Task:
    """One search among cells. `pool` and all queries are positions in `points`, `boxes` and `size`."""

    points: Floats
    boxes: Floats
    size: Ints
    pool: Ints
    m: int
    radius: float
    stacked: bool
    is_plain: bool
    """Every cell is one unit, and no column has a caliper."""

    def run(self, queries: Ints, method: Method) -> list[Found]:
        k = min(self.m + 1, len(self.pool))
        index, order = finder_and_order(self._at(self.pool), method, self._at(queries))
        queries = queries[order]
        found: list[Found] = []
        workers = Workers(partial(self._answer, index))
        while len(queries):
            if self.boxes.shape[1] and k > max(_WIDEST_WITH_BOXES, 8 * self.m):
                return found + self._enumerate_boxes(queries)
            require_memory(
                64 * k * len(queries),
                f"Linking {len(queries):,} units to {k:,} neighbours each",
                "Use a smaller m, or covariates that leave fewer ties.",
            )
            # Threads, a progress bar or a cluster would cost more than so few queries do.
            is_small = len(queries) * k <= _ANSWERED_AT_ONCE
            answers = self._answer(index, ([queries], k)) if is_small else _round(workers, queries, k)
            found.extend(links for links, _ in answers)
            queries = np.concatenate([unfinished for _, unfinished in answers])
            k = min(4 * k, len(self.pool))
        return found

    def _at(self, cells: Ints) -> Floats:
        """Their points. Of a matrix stored by rows, `take` is much the faster; of any other it copies the whole."""
        return self.points.take(cells, axis=0) if self.points.flags.c_contiguous else self.points[cells]

    def _answer(self, index: Finder, work: tuple[list[Ints], int]) -> list[tuple[Found, Ints]]:
        chunks, k = work
        found = ((chunk, *index.nearest(self._at(chunk), k)) for chunk in chunks)
        return [
            self._select(chunk, self.pool[at], distance, k == len(self.pool)) for chunk, distance, at in found
        ]

    def _select(self, queries: Ints, match: Ints, distance: Floats, complete: bool) -> tuple[Found, Ints]:
        """The links of queries whose sorted candidates reach past the last tie, and the other queries."""
        admissible = np.ones(match.shape, dtype=bool)
        for column in self.boxes.T:
            admissible &= np.abs(column[match] - column[queries, None]) <= 1
        if self.is_plain and self.m <= match.shape[1]:
            last = distance[:, self.m - 1]
        else:
            enough = np.cumsum(self.size[match] * admissible, axis=1) >= self.m
            last = np.where(enough[:, -1], distance[np.arange(len(queries)), enough.argmax(axis=1)], np.inf)
        own = self._at(queries)[:, : -1 if self.stacked else None]
        cutoff = with_tolerance(
            np.minimum(last, self.radius), reduce(np.maximum, np.abs(own).T, np.zeros(len(own)))
        )
        done = (distance[:, -1] > cutoff) | complete
        kept = (admissible & (distance <= cutoff[:, None]) & done[:, None]).ravel().nonzero()[0]
        return (queries[kept // match.shape[1]], match.take(kept), distance.take(kept)), queries[~done]

    def _enumerate_boxes(self, queries: Ints) -> list[Found]:
        """For queries whose near neighbours mostly break a column caliper, start from the caliper instead."""
        tree = scipy.spatial.cKDTree(self.boxes[self.pool])
        counts = tree.query_ball_point(self.boxes[queries], 1, p=np.inf, return_length=True)
        found = []
        for query in queries[counts > 0]:
            match = self.pool[tree.query_ball_point(self.boxes[query], 1, p=np.inf)]
            distance = np.linalg.norm(self.points[match] - self.points[query], axis=1)
            order = np.argsort(distance)[None]
            found.append(self._select(np.array([query]), match[order], distance[order], complete=True)[0])
        return found


def _round(
    workers: Workers[tuple[list[Ints], int], list[tuple[Found, Ints]]], queries: Ints, k: int
) -> list[tuple[Found, Ints]]:
    step = max(1, min(_CHUNK_QUERIES, _CHUNK_ENTRIES // k))
    chunks = [queries[start : start + step] for start in range(0, len(queries), step)]
    # A cluster's task costs milliseconds to send, so it takes several chunks.
    count = len(chunks) // (8 * workers.slots) + 1 if workers.slots else 1
    work = [(chunks[start : start + count], k) for start in range(0, len(chunks), count)]
    with progress(len(work), "Searching for neighbours") as advance:
        return [answer for answers in workers.map(work, advance) for answer in answers]
