"""Leaving out the units that a matcher trims."""

from collections.abc import Callable

import attrs
import numpy as np

from matchwork._core.arrays import Bools, bools
from matchwork._core.sample import Sample
from matchwork._core.space import Space
from matchwork._errors import DataError


def without(
    space: Space, trimmed: Bools, reason: str, sample: Sample, place: Callable[[Sample], Space]
) -> Space:
    """The space with these units excluded. A score that solves equations is fitted again, so that they still hold."""
    trimmed = bools(trimmed) if space.excluded is None else trimmed | space.excluded
    if not trimmed.any():
        return space
    if len(np.unique(sample.treated[~trimmed])) < 2:
        raise DataError(f"Trimming leaves an arm empty: for each of its units, {reason}. Trim less.")
    counts = (f"{(trimmed & (sample.treated == arm)).sum():,}" for arm in (True, False))
    note = "Trimmed {} treated and {} control unit(s): for each, ".format(*counts)
    notes = (
        *space.notes,
        f"{note}{reason}. The effect is now that among the other units, not the whole sample.",
    )
    changes = {
        "excluded": trimmed,
        "excluded_reason": f"trimmed: {reason}",
        "notes": notes,
        "is_trimmed": True,
    }
    if space.scoring is None or not space.scoring.has_equations:
        return attrs.evolve(space, **changes)  # type: ignore[arg-type]
    kept = np.flatnonzero(~trimmed)
    among, excluded = place(sample.take(kept)), np.ones(len(sample), dtype=bool)
    if among.excluded is not None:
        kept, among = kept[~among.excluded], among.take(np.flatnonzero(~among.excluded))
    coordinates, score = space.coordinates.copy(), space.scoring.values.copy()
    coordinates[kept], score[kept], excluded[kept] = among.coordinates, among.score, False
    changes |= {"excluded": excluded, "coordinates": coordinates, "score": score, "among": among}
    return attrs.evolve(space, **changes)  # type: ignore[arg-type]
