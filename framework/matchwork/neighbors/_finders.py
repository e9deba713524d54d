"""Three exact ways to find the k nearest points, chosen by dimension."""

import operator
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import scipy

from matchwork._core.arrays import Floats, Ints
from matchwork._core.threads import thread_map
from matchwork._errors import SpecError

Method: TypeAlias = Literal["auto", "line", "tree", "blocks"]

_LONGEST_WALK = 32
SCANNED_FROM = 4 * 10**9
# No table of this many rows waits for the compiler, however wide it is.
_NEVER_COMPILED = 10_000
_ORDERED_MEANWHILE_FROM = 4096
_MOST_SCANNED_NEIGHBOURS = 128


class Finder(Protocol):
    """An index of points. `nearest` may be called from several threads at once.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> distances, positions = mw.neighbors.finder(np.eye(3)).nearest(np.zeros((1, 3)), k=2)
        >>> distances
        array([[1., 1.]])
    """

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        """Distances to, and positions of, each query's k nearest points, nearest first."""

    def visiting_order(self, queries: Floats) -> Ints:
        """The order in which many queries are answered fastest."""


def finder(points: Floats, method: Method = "auto") -> Finder:
    """Index some points for exact searches.

    Args:
        points: A row for each.
        method: "line" sorts, "tree" suits few dimensions, and "blocks" uses matrix products for many.

    Returns:
        The index.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> mw.neighbors.finder(np.eye(3), "tree").nearest(np.array([[0, 0.9, 0]]), 1)[1]
        array([[1]])
    """
    return _kind_for(points, method, len(points))(points)


def finder_and_order(points: Floats, method: Method, queries: Floats) -> tuple[Finder, Ints]:
    """An index, and the order in which to put the queries to it."""
    kind = _kind_for(points, method, len(queries))
    if kind is _Tree and len(queries) >= _ORDERED_MEANWHILE_FROM:
        steps: list[Callable[[], Any]] = [partial(_Tree, points), partial(spatial_order, queries)]
        index, order = thread_map(operator.call, steps)
        return index, order
    index = kind(points)
    return index, index.visiting_order(queries)


def _kind_for(points: Floats, method: Method, queries: int) -> Callable[[Floats], Finder]:
    """Enough `queries` pay for the compiled scan."""
    count, dimension = points.shape
    is_large = queries * count * dimension >= SCANNED_FROM and max(queries, count) > _NEVER_COMPILED
    if method == "auto":
        # A tree prunes well only while the points far outnumber the 2^dimension orthants.
        method = "line" if dimension == 1 else "tree" if dimension <= max(7, np.log2(count) - 7) else "blocks"
    if method not in _FINDERS or (method == "line" and dimension != 1):
        raise SpecError(f"The search method {method!r} cannot serve {dimension} dimension(s).")
    return _Scanned if method == "blocks" and is_large else _FINDERS[method]


class _Line:
    def __init__(self, points: Floats) -> None:
        self._order = np.argsort(points[:, 0])
        self._sorted = np.concatenate([[-np.inf], points[self._order, 0], [np.inf]])

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        x, line = queries[:, 0], self._sorted
        right = np.searchsorted(line, x)
        if k > _LONGEST_WALK:
            width = min(2 * k, len(self._order))
            window = np.clip(right - k, 1, len(line) - 1 - width)[:, None] + np.arange(width)
            best = np.argsort(np.abs(line[window] - queries), axis=1, kind="stable")[:, :k]
            position = np.take_along_axis(window, best, axis=1)
        else:
            position = np.empty((len(x), k), dtype=np.int64)
            for rank in range(k):
                left = right - rank - 1
                goes_right = line[right] - x < x - line[left]
                position[:, rank] = np.where(goes_right, right, left)
                right += goes_right
        return np.abs(line[position] - queries), self._order[position - 1]

    def visiting_order(self, queries: Floats) -> Ints:
        return np.argsort(queries[:, 0])


class _Tree:
    def __init__(self, points: Floats) -> None:
        # Points that are near in space are made near in memory, which halves the time of large searches.
        self._order = spatial_order(points)
        self._tree = scipy.spatial.cKDTree(
            points.take(self._order, axis=0), leafsize=24, balanced_tree=False, compact_nodes=False
        )

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        distance, position = self._tree.query(queries, k)
        return np.asarray(distance).reshape(-1, k), self._order[position].reshape(-1, k)

    def visiting_order(self, queries: Floats) -> Ints:
        return spatial_order(queries)


def spatial_order(points: Floats) -> Ints:
    """An order in which consecutive points tend to be close: that of a k-d tree's leaves.

    Args:
        points: A row for each.

    Returns:
        Their positions in that order.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> mw.neighbors.spatial_order(np.eye(3))
        array([0, 1, 2])
    """
    if len(points) < 4096:
        return np.arange(len(points))
    return scipy.spatial.cKDTree(
        points, leafsize=64, balanced_tree=False, compact_nodes=False
    ).indices.astype(np.int64)


class _Blocks:
    """Matrix products rank the points roughly; all within their rounding error are then measured exactly."""

    _GROUP = 32
    _BLOCK_ENTRIES = 2**22

    def __init__(self, points: Floats) -> None:
        self._points = np.ascontiguousarray(points)
        self._centre = np.median(points[:: len(points) // 1000 + 1], axis=0)
        centred = points - self._centre
        self._scale = float(np.abs(centred).max()) or 1.0
        centred /= self._scale
        norms = np.einsum("ij,ij->i", centred, centred)
        self._largest = float(norms.max())
        # Outliers would make single precision's error bound admit nearly every point.
        self._dtype = np.float32 if self._largest < 100 * np.median(norms) else np.float64
        self._augmented = np.zeros(
            (points.shape[1] + 1, -(-len(points) // self._GROUP) * self._GROUP), self._dtype
        )
        self._augmented[-1] = np.finfo(self._dtype).max
        self._augmented[:, : len(points)] = np.vstack([-2 * centred.T, norms])

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        step = max(1, self._BLOCK_ENTRIES // self._augmented.shape[1])
        parts = [self._block(queries[start : start + step], k) for start in range(0, len(queries), step)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def visiting_order(self, queries: Floats) -> Ints:
        return np.arange(len(queries))

    def _block(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        row, position = self._candidates((queries - self._centre) / self._scale, k)
        squares = np.zeros(len(row))
        for query_column, point_column in zip(queries.T, self._points.T, strict=True):
            squares += (query_column[row] - point_column[position]) ** 2
        best = np.lexsort((squares, row))[
            np.searchsorted(row, np.arange(len(queries)))[:, None] + np.arange(k)
        ]
        return np.sqrt(squares[best]), position[best]

    def _candidates(self, queries: Floats, k: int) -> tuple[Ints, Ints]:
        norms = np.einsum("ij,ij->i", queries, queries)
        dtype = self._dtype if norms.max() < 1e30 else np.float64
        padded: np.ndarray = np.column_stack([queries, np.ones(len(queries))]).astype(dtype)
        scores = padded @ self._augmented
        error = 4 * (queries.shape[1] + 4) * float(np.finfo(self._dtype).eps) * (norms + self._largest)
        # The k-th smallest of the groups' minima bounds the k-th smallest score, without a full partition.
        group = self._GROUP if scores.shape[1] >= 4 * k * self._GROUP else 1
        grouped = scores.reshape(len(queries), group, -1)
        minima = grouped.min(axis=1)
        bound = np.partition(minima, k - 1, axis=1)[:, k - 1] + error
        row, column = np.nonzero(minima <= bound[:, None])
        hit, layer = np.nonzero(grouped[row, :, column] <= bound[row, None])
        position = layer * grouped.shape[2] + column[hit]
        # A very distant query's bound admits even the padding.
        is_real = position < len(self._points)
        return row[hit][is_real], position[is_real]


class _Scanned:
    """As _Blocks, with the products and the choice among them in one compiled pass."""

    def __init__(self, points: Floats) -> None:
        from matchwork.neighbors._scan import Scanner

        self._points = np.require(points, np.float64, ["C", "W"])
        centre = np.median(points[:: len(points) // 1000 + 1], axis=0)
        reach = np.maximum(points.max(axis=0) - centre, centre - points.min(axis=0)).max()
        self._scanner = Scanner(self._points, centre, float(reach) or 1.0)

    @cached_property
    def _blocks(self) -> _Blocks:
        return _Blocks(self._points)

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints]:
        found = self._scanner.nearest(queries, k) if k <= _MOST_SCANNED_NEIGHBOURS else None
        return found or self._blocks.nearest(queries, k)

    def visiting_order(self, queries: Floats) -> Ints:
        return np.arange(len(queries))


_FINDERS: dict[str, type[_Line | _Tree | _Blocks]] = {"line": _Line, "tree": _Tree, "blocks": _Blocks}
