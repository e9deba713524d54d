"""What the bootstraps share: their options, and drawing in batches of bounded memory."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from matchwork.toolkit import Floats, one_of, progress, whole_number

Interval: TypeAlias = Literal["normal", "equal_tailed", "symmetric"]

MAX_DRAWS = 1_000_000
valid_draws = whole_number(2, MAX_DRAWS)
valid_interval = one_of("normal", "equal_tailed", "symmetric")
_BATCH_ENTRIES = 2**19
_LONG_ROW = 1024


def in_batches(draws: int, units: int, description: str, draw: Callable[[int], Floats]) -> Floats:
    """Stack `draw(count)` over batches small enough for the cache, and for Ctrl-C to get through."""
    size = max(1, _BATCH_ENTRIES // units)
    batches = []
    with progress(draws, description) as advance:
        for done in range(0, draws, size):
            count = min(size, draws - done)
            batches.append(draw(count))
            advance(count)
    return np.concatenate(batches)


def report_lost_draws(lost: dict[str, int], draws: int) -> tuple[str, ...]:
    """A note, if more than 1% of the draws were discarded. `lost` counts them by cause."""
    if sum(lost.values()) <= 0.01 * draws:
        return ()
    causes = ", ".join(f"{count:,} {cause.replace('_', ' ')}" for cause, count in lost.items() if count)
    return (
        f"Of {draws:,} draws, some were discarded: {causes}. Overlap is weak, or an arm is small. "
        "Simplify the model.",
    )


def multinomial_counts(draws: int, size: int, rng: np.random.Generator) -> Floats:
    """How often each of `size` items appears in each of `draws` resamples with replacement."""
    if size < _LONG_ROW:
        chosen = rng.integers(size, size=(draws, size)) + size * np.arange(draws)[:, None]
        return np.bincount(chosen.ravel(), minlength=draws * size).reshape(draws, size).astype(np.float64)
    # Counting one resample at a time stays within the cache.
    counts = np.empty((draws, size))
    for row in counts:
        row[:] = np.bincount(rng.integers(size, size=size), minlength=size)
    return counts
