"""Finding a step in the outcome where two covariates both pass a cut. Matches cross its edge, and curves miss it."""

from typing import NamedTuple

import numpy as np

from matchwork._core.arrays import Bools, Floats

FEWEST_ROWS = 400
CLEAR_Z = 5.0

_CUTS = np.arange(1, 8) / 8
_COLUMNS = 4
_MOST_ROWS = 4000


class Half(NamedTuple):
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
    columns, response = columns[:, ::step], response[::step]
    scaled = columns - columns.mean(axis=1, keepdims=True)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True) + 1e-300
    left = response - response.mean()
    left = left - np.linalg.solve(scaled @ scaled.T + 1e-8 * np.eye(len(scaled)), scaled @ left) @ scaled
    if left.std() <= 1e-6 * response.std():
        return ()
    left, size = (left / left.std()).astype(np.float32), len(left)
    some = np.sort(columns[:, :: size // 500 + 1], axis=1)
    cuts = some[:, (_CUTS * some.shape[1]).astype(int)]
    above = (columns[:, None] > cuts[:, :, None]).astype(np.float32)
    top = np.argsort(-_z(above @ left, above.sum(axis=2), size).max(axis=1))[:_COLUMNS]
    halves = above[top].reshape(-1, size)
    halves = np.vstack([halves, 1 - halves])
    column = np.tile(np.repeat(top, len(_CUTS)), 2)
    z = _z((halves * left) @ halves.T, halves @ halves.T, size) * (column[:, None] < column)
    if z.max() < CLEAR_Z - 1:
        return ()
    one, other = (
        Half(
            int(column[at]),
            1.0 if at < len(column) / 2 else -1.0,
            float(cuts[top].ravel()[at % (len(column) // 2)]),
        )
        for at in divmod(int(z.argmax()), len(column))
    )
    for _ in range(3):
        (other, clearest), one = _moved(one, other, columns, left), other
    return (one, other) if clearest > CLEAR_Z else ()


def _moved(half: Half, fixed: Half, columns: Floats, left: Floats) -> tuple[Half, float]:
    """The half with its best cut, given the other. The bias lies along the edge, so its place must be exact."""
    inside = fixed.holds(columns)
    order = np.argsort(-half.side * columns[half.column, inside])
    values, sums = columns[half.column, inside][order], np.cumsum(left[inside][order])[:-1]
    if not len(sums):
        return half, 0.0
    z = _z(sums, np.arange(1.0, len(values)), len(left)) * (values[1:] != values[:-1])
    return half._replace(cut=float(values[z.argmax() :][:2].mean())), float(z.max())


def _z(sums: np.ndarray, counts: np.ndarray, size: int) -> Floats:
    # The added constant keeps a few outliers from passing for a region.
    return np.asarray(np.abs(sums) / np.sqrt(counts * (1 - counts / size) + 10))
