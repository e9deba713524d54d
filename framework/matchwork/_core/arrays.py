"""Array types, and converters that make a value object's arrays read-only."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def _read_only(values: ArrayLike, dtype: type) -> NDArray[Any]:
    # A view, so that the caller's own array stays writable.
    view: NDArray[Any] = np.asarray(values, dtype=dtype).view()
    view.setflags(write=False)
    return view


def floats(values: ArrayLike) -> Floats:
    return _read_only(values, np.float64)


def ints(values: ArrayLike) -> Ints:
    return _read_only(values, np.int64)


def bools(values: ArrayLike) -> Bools:
    return _read_only(values, np.bool_)


def optional_floats(values: ArrayLike | None) -> Floats | None:
    return None if values is None else floats(values)


def optional_bools(values: ArrayLike | None) -> Bools | None:
    return None if values is None else bools(values)


def optional_ints(values: ArrayLike | None) -> Ints | None:
    return None if values is None else ints(values)


def totals(labels: Ints, values: Floats, size: int) -> Floats:
    """The sum of `values` for each label below `size`.

    Args:
        labels: Whole numbers from 0 upwards.
        values: One for each label.
        size: How many sums.

    Returns:
        The sums.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> mw.toolkit.totals(np.array([0, 0, 1]), np.array([1.0, 2, 4]), 3)
        array([3., 4., 0.])
    """
    return np.bincount(labels, values, minlength=size).astype(np.float64, copy=False)


def ranks_within(sizes: Ints) -> Ints:
    """0, 1, ... within each of consecutive runs of the given sizes.

    Args:
        sizes: The runs' lengths.

    Returns:
        The ranks, end to end.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> mw.toolkit.ranks_within(np.array([2, 3]))
        array([0, 1, 0, 1, 2])
    """
    ranks: Ints = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks
