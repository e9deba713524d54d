"""Finding a step in the outcome where two covariates both pass a cut. Matches cross its edge, and curves miss it."""

from typing import NamedTuple

import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints

# With fewer rows only a very large step could reach CLEAR_Z, and small estimates would all pay for the search.
FEWEST_ROWS = 400
# Far above the usual 2, because the corner is the best of over a thousand, and its cuts are then tuned.
CLEAR_Z = 5.0

# Tuning the cuts raises z, so a corner on the grid need only come near.
_PROMISING_Z = CLEAR_Z - 1
# The grid has each of a few columns cut at its octiles. Its cost is the square of the number of cuts.
_CUT_QUANTILES = np.arange(1, 8) / 8
_MOST_COLUMNS = 4
# The grid is only a start, so its quantiles come from at most this many evenly spaced rows.
_MOST_SORTED = 500
# More rows would find smaller steps, at a time in proportion.
_MOST_ROWS = 4000
# One cut, the other, and then the first again, whose first tuning had a rough partner.
_TUNINGS = 3
# Keeps the plane's equations solvable where columns are constant or collinear.
_PLANE_RIDGE = 1e-8
# A plane that leaves under this share of the spread fits exactly, but for that ridge and rounding.
_EXACT_FIT = 1e-6
# Added to the variance of a region's sum, as if it had so many more rows. It keeps a few outliers from passing
# for a region.
_EXTRA_ROWS = 10


class Half(NamedTuple):
    """The units on one side of a cut in one column: above it if `side` is 1, and the others if it is -1."""

    column: int
    side: float
    cut: float

    def holds(self, columns: Floats) -> Bools:
        return np.asarray((columns[self.column] > self.cut) == (self.side > 0))


def clearest_corner(columns: Floats, response: Floats) -> tuple[Half, ...]:
    """The two halves whose overlap best explains what a plane leaves of the response; or none, if it is not clear."""
    if len(columns) < 2 or len(response) < FEWEST_ROWS:
        return ()
    step = len(response) // _MOST_ROWS + 1
    columns = columns[:, ::step]
    response = response[::step]

    residuals = _residuals_from_plane(columns, response)
    if residuals.std() <= _EXACT_FIT * response.std():
        return ()
    # Single precision is enough to rank regions, and halves the memory that the grid's products read.
    residuals = (residuals / residuals.std()).astype(np.float32)

    one, other, z = _best_on_grid(columns, residuals)
    if z < _PROMISING_Z:
        return ()
    for _ in range(_TUNINGS):
        tuned, z = _with_best_cut(one, other, columns, residuals)
        one, other = other, tuned
    return (one, other) if z > CLEAR_Z else ()


def _residuals_from_plane(columns: Floats, response: Floats) -> Floats:
    scaled = columns - columns.mean(axis=1, keepdims=True)
    # The tiny addend leaves a constant column at 0.
    scaled /= np.abs(scaled).max(axis=1, keepdims=True) + 1e-300
    centred = response - response.mean()
    slopes = np.linalg.solve(scaled @ scaled.T + _PLANE_RIDGE * np.eye(len(scaled)), scaled @ centred)
    return np.asarray(centred - slopes @ scaled)


def _best_on_grid(columns: Floats, residuals: Floats) -> tuple[Half, Half, float]:
    """The two halves, cut at octiles of different columns, whose overlap has the largest z; and that z."""
    rows = len(residuals)
    ordered = np.sort(columns[:, :: rows // _MOST_SORTED + 1], axis=1)
    cuts = ordered[:, (_CUT_QUANTILES * ordered.shape[1]).astype(int)]
    is_above = (columns[:, None] > cuts[:, :, None]).astype(np.float32)

    # A corner shows as a weaker step in each of its columns alone, so only those with the clearest are paired.
    z_alone = _z(is_above @ residuals, is_above.sum(axis=2), rows)
    paired: Ints = np.argsort(-z_alone.max(axis=1))[:_MOST_COLUMNS]

    # Half x row: all the upper halves, then all the lower. Products of these sum over every overlap at once.
    upper = is_above[paired].reshape(-1, rows)
    halves = np.vstack([upper, 1 - upper])
    column = np.tile(np.repeat(paired, len(_CUT_QUANTILES)), 2)
    z = _z((halves * residuals) @ halves.T, halves @ halves.T, rows)
    z *= column[:, None] < column

    def half(position: int) -> Half:
        side = 1.0 if position < len(upper) else -1.0
        cut = cuts[column[position], position % len(_CUT_QUANTILES)]
        return Half(int(column[position]), side, float(cut))

    first, second = divmod(int(z.argmax()), len(halves))
    return half(first), half(second), float(z[first, second])


def _with_best_cut(half: Half, fixed: Half, columns: Floats, residuals: Floats) -> tuple[Half, float]:
    """The half with its best cut, given the other, and its z. The bias lies along the edge, so that must be exact."""
    inside = fixed.holds(columns)
    values = columns[half.column, inside]
    if len(values) < 2:
        return half, 0.0
    # From the far end of the half inwards, so that each cut's region is a prefix.
    order = np.argsort(-half.side * values)
    values = values[order]
    sums = np.cumsum(residuals[inside][order])[:-1]
    counts = np.arange(1.0, len(values))
    can_cut = values[1:] != values[:-1]
    z = _z(sums, counts, len(residuals)) * can_cut
    last = z.argmax()
    midpoint = float(values[last : last + 2].mean())
    return half._replace(cut=midpoint), float(z[last])


def _z(sums: np.ndarray, counts: np.ndarray, rows: int) -> Floats:
    """For regions with these sums of standardised residuals. By chance, k of n have a variance of k (1 - k / n)."""
    return np.asarray(np.abs(sums) / np.sqrt(counts * (1 - counts / rows) + _EXTRA_ROWS))
