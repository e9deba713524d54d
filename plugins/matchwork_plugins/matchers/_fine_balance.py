"""Fine balance: the same distribution of a category in both arms, whoever is paired with whom."""

import attrs
import numpy as np

from matchwork import Design, Sample
from matchwork.toolkit import Ints


def nested_levels(sample: Sample, columns: tuple[str, ...]) -> tuple[Ints, ...]:
    """The categories of the first column, then of the first two together, and so on."""
    return tuple(sample.strata(columns[: count + 1]) for count in range(len(columns)))


def with_its_shortfall(design: Design, columns: tuple[str, ...], per_target: float) -> Design:
    """The design, with how far each level is from balance: the sum over categories of |donors - k targets|."""
    details, notes = dict(design.details), list(design.notes)
    for count, level in enumerate(nested_levels(design.sample, columns), 1):
        wanted = np.rint(per_target * np.bincount(level, design.problem.wanted))
        name, gap = " x ".join(columns[:count]), np.abs(np.bincount(level, design.usage > 0) - wanted)
        details[f"imbalance in {name}"] = float(gap.sum())
        if gap.any():
            notes.append(
                f"Fine balance on {name} is not possible. The matches come as near as they can: in "
                f"{np.count_nonzero(gap):,} categories their counts are off, by {gap.sum():,.0f} in all."
            )
    return attrs.evolve(design, details=details, notes=tuple(notes))
