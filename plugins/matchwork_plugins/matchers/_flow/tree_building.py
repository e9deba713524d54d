"""Compiled construction of the k-d tree of donors."""

import numpy as np

from matchwork.toolkit import Floats, Ints, kernel
from matchwork_plugins.matchers._flow.structures import Tree


@kernel
def grow(tree: Tree, order: Ints, root: int) -> None:
    """Build the whole subtree of `root`."""
    pending = [root]
    while pending:
        node = pending.pop()
        split(tree, order, node)
        if 2 * node < len(tree.start):
            pending.append(2 * node + 1)
            pending.append(2 * node)


@kernel
def split(tree: Tree, order: Ints, node: int) -> None:
    """Bound a node's donors and, unless it is a leaf, halve them across their widest coordinate.

    The donors move within `tree.columns`, so that a node's are contiguous. `order` moves with them.
    """
    start, stop = tree.start[node], tree.stop[node]
    for row in range(len(tree.columns)):
        low, high = np.inf, -np.inf
        for value in tree.columns[row, start:stop]:
            low, high = min(low, value), max(high, value)
        tree.low[node, row], tree.high[node, row] = low, high
    is_leaf = 2 * node >= len(tree.start)
    if is_leaf:
        return

    widest = np.argmax(tree.high[node, : tree.dimension] - tree.low[node, : tree.dimension])
    size = stop - start
    half = size // 2
    permutation = np.arange(size)
    _select(tree.columns[widest, start:stop].copy(), permutation, half)
    spare = np.empty(size)
    for row in range(len(tree.columns)):
        _permute(tree.columns[row, start:stop], permutation, spare)
    _permute(order[start:stop], permutation, np.empty_like(permutation))

    tree.start[2 * node], tree.stop[2 * node] = start, start + half
    tree.start[2 * node + 1], tree.stop[2 * node + 1] = start + half, stop


@kernel
def _select(keys: Floats, order: Ints, middle: int) -> None:
    """Permute both arrays so that keys[middle] is in its sorted place, by Hoare's quickselect."""
    low, high = 0, len(keys) - 1
    while low < high:
        pivot = keys[middle]
        left, right = low, high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                order[left], order[right] = order[right], order[left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@kernel
def _permute(values: np.ndarray, permutation: Ints, spare: np.ndarray) -> None:
    """values[:] = values[permutation], which numba is slower to compile and to run."""
    for at in range(len(spare)):
        # An unsigned index spares numba's test for a negative one.
        spare[at] = values[np.uint64(permutation[at])]
    for at in range(len(spare)):
        values[at] = spare[at]
