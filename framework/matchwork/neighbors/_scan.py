"""The compiled scan of a wide search: single-precision products, fused with the choice of candidates.

A tile of scores is built in the processor's registers and compared there with each query's threshold. Nearly all
tiles are then forgotten. The few scores that pass are measured again in double precision.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from matchwork._core.arrays import Floats, Ints
from matchwork._core.compile import compiled

QUERIES = 6
# Six queries by this many points fill the vector registers: 32 of 16 lanes, or else 16 of 8.
_LANES, _VECTORS = (16, 4) if binding.get_host_cpu_features().get("avx512f") else (8, 2)
POINTS = _LANES * _VECTORS
# Above the rounding of products too small for single precision.
_FLOOR = 1e-30


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    points, queries, thresholds, scores = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:4], arguments, strict=False)
    )
    block, tile, dimension = arguments[4:]
    vector, lane, whole = ir.VectorType(ir.FloatType(), _LANES), ir.IntType(32), dimension.type

    def vectors_at(base: Any, row: Any) -> list[Any]:
        start = builder.bitcast(builder.gep(base, [builder.mul(row, whole(POINTS))]), vector.as_pointer())
        return [builder.gep(start, [whole(part)]) for part in range(_VECTORS)]

    def in_all_lanes(base: Any, row: Any, query: int) -> Any:
        value = builder.load(builder.gep(base, [builder.add(builder.mul(row, whole(QUERIES)), whole(query))]))
        single = builder.insert_element(vector(ir.Undefined), value, lane(0))
        return builder.shuffle_vector(single, single, ir.VectorType(lane, _LANES)(None))

    first = builder.mul(block, builder.add(dimension, whole(1)))
    norms = [builder.load(at, align=4) for at in vectors_at(points, builder.add(first, dimension))]
    sums = [[cgutils.alloca_once_value(builder, norm) for norm in norms] for _ in range(QUERIES)]  # type: ignore[no-untyped-call]
    with cgutils.for_range(builder, dimension) as loop:
        column = [builder.load(at, align=4) for at in vectors_at(points, builder.add(first, loop.index))]
        for query, own in enumerate(sums):
            value = in_all_lanes(queries, builder.add(builder.mul(tile, dimension), loop.index), query)
            for total, part in zip(own, column, strict=True):
                product = builder.fmul(value, part, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    passed = ir.VectorType(ir.IntType(1), _LANES)(None)
    for query, own in enumerate(sums):
        threshold = in_all_lanes(thresholds, tile, query)
        for total in own:
            passed = builder.or_(passed, builder.fcmp_ordered("<=", builder.load(total), threshold))
    has_passed = cgutils.is_true(builder, builder.bitcast(passed, ir.IntType(_LANES)))  # type: ignore[no-untyped-call]
    with builder.if_then(has_passed, likely=False):
        for query, own in enumerate(sums):
            for total, at in zip(own, vectors_at(scores, whole(query)), strict=True):
                builder.store(builder.load(total), at, align=4)
    return has_passed


@intrinsic
def _tile(
    _: Any, points: Any, queries: Any, thresholds: Any, scores: Any, block: Any, tile: Any, width: Any
) -> Any:
    """Whether any score of a block of points against a tile of queries is within its threshold; if so, all of them."""
    return types.boolean(points, queries, thresholds, scores, types.intp, types.intp, types.intp), _emit_tile


def _scan(
    packed: Floats,
    tiles: Floats,
    points: Floats,
    queries: Floats,
    norms: Floats,
    unit: float,
    slack: float,
    k: int,
) -> tuple[Floats, Ints]:
    squares, nearest = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), np.int64)
    thresholds, scores = (
        np.full(len(tiles) * QUERIES, -np.inf, np.float32),
        np.empty((QUERIES, POINTS), np.float32),
    )
    thresholds[: len(queries)] = np.inf
    for block in range(len(packed)):
        for tile in range(len(tiles)):
            if not _tile(packed, tiles, thresholds, scores, block, tile, points.shape[1]):  # type: ignore[call-arg]
                continue
            for row in range(QUERIES):
                query, count = tile * QUERIES + row, 0
                for at in range(POINTS):
                    count += scores[row, at] <= thresholds[query]
                for at in range(min(POINTS, len(points) - block * POINTS) if count else 0):
                    if scores[row, at] > thresholds[query]:
                        continue
                    point, square, place = block * POINTS + at, 0.0, k - 1
                    for column in range(points.shape[1]):
                        square += (queries[query, column] - points[point, column]) ** 2
                    if square >= squares[query, place]:
                        continue
                    while place and squares[query, place - 1] > square:
                        squares[query, place] = squares[query, place - 1]
                        nearest[query, place] = nearest[query, place - 1]
                        place -= 1
                    squares[query, place], nearest[query, place] = square, point
                    worst = squares[query, k - 1] / unit / unit
                    thresholds[query] = worst * (1 + slack) - norms[query] * (1 - slack) + _FLOOR
    return np.sqrt(squares), nearest


# The name keys the cache. Two machines that share one may compile for the same processor, with different layouts.
_scan.__qualname__ = f"_scan_{POINTS}"


class Scanner:
    """A score is |p|^2 - 2 p'q. Its rounding error is below slack (|p|^2 + |q|^2), so each side gives up its share."""

    def __init__(self, points: Floats, centre: Floats, unit: float) -> None:
        count, dimension = points.shape
        self._points, self._centre, self._unit = points, centre, unit
        self._slack = 2 * (dimension + 4) * float(np.finfo(np.float32).eps)
        rows = np.zeros((-(-count // POINTS) * POINTS, dimension + 1), np.float32)
        scaled = (points - centre) / unit
        rows[:count, :-1], rows[count:, -1] = -2 * scaled, np.inf
        rows[:count, -1] = np.einsum("ij,ij->i", scaled, scaled) * (1 - self._slack)
        self._packed = _aligned(rows.reshape(-1, POINTS, dimension + 1).transpose(0, 2, 1))

    def __reduce__(self) -> tuple[Any, ...]:
        # Another machine may have other vectors.
        return Scanner, (self._points, self._centre, self._unit)

    def nearest(self, queries: Floats, k: int) -> tuple[Floats, Ints] | None:
        """None if a query is too far out for single precision."""
        scaled = (queries - self._centre) / self._unit
        if not np.abs(scaled).max() < 1e12:
            return None
        rows = np.zeros((-(-len(queries) // QUERIES) * QUERIES, queries.shape[1]), np.float32)
        rows[: len(queries)] = scaled
        tiles = _aligned(rows.reshape(-1, QUERIES, queries.shape[1]).transpose(0, 2, 1))
        norms, own = np.einsum("ij,ij->i", scaled, scaled), np.array(queries, dtype=np.float64, order="C")
        return compiled(_scan)(self._packed, tiles, self._points, own, norms, self._unit, self._slack, k)


def _aligned(values: Any) -> Any:
    """A copy that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(values.size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    copy = spare[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy
