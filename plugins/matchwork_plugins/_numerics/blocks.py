"""Blocks of a score, and means within the blocks whose weights were normalised from the sample."""

import numpy as np

from matchwork import Design
from matchwork.toolkit import Bools, Floats, Ints, totals


def block_means(design: Design, values: Floats) -> tuple[Floats, Floats]:
    """For each unit, the weighted mean of `values` among the controls, and among the treated, of its block.

    A design that is not weighted is one block.
    """
    block = design.sets + 1 if design.scheme == "weighted" and design.sets is not None else 0
    return arm_means(block, design.sample.treated, design.weight, values)


def net_of_normalising(design: Design, slopes: Floats) -> Floats:
    """Derivatives in each unit's weight (unit x term), given that normalising lowers its block's other weights."""
    if not design.normalised:
        return slopes
    means = (block_means(design, column) for column in slopes.T)
    own: Floats = np.column_stack([np.where(design.sample.treated, one, other) for other, one in means])
    return slopes - own


def arm_means(block: Ints | int, treated: Bools, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
    """As `block_means`, for any labels and weights. They may have a row for each of several draws."""
    group = 2 * block + treated.astype(np.int64)
    groups = (group.max() | 1) + 1
    mass = totals(group.ravel(), weight.ravel(), groups)
    mean = totals(group.ravel(), (weight * values).ravel(), groups) / np.where(mass != 0, mass, 1)
    return mean[group & ~1], mean[group | 1]


def quantile_blocks(score: Floats, reference: Floats, blocks: int) -> Ints:
    """Block l holds the scores from the l-th of the `reference` scores' quantiles up to the next."""
    ordered = np.sort(reference)
    # Ranks in whole numbers: a cut that falls on a unit must not depend on rounding.
    below, remainder = np.divmod(np.arange(1, blocks) * (len(ordered) - 1), blocks)
    low, high = ordered[below], ordered[below + (remainder > 0)]
    return np.searchsorted(low + (high - low) * (remainder / blocks), score, side="right")
