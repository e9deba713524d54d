"""What the estimands that are made from average effects share."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from matchwork import Caveat, Design, Fit, Price, Targets
from matchwork.toolkit import Floats, one_of

# A linear step misses by about half its square, so this many standard deviations leave 0.005 of one.
_LONGEST_STEP = 0.1


@attrs.frozen
class Linearised:
    targets: Targets = attrs.field(
        default="treated", validator=one_of("treated", "control", "both"), kw_only=True
    )
    takes_weights: ClassVar[bool] = True


def long_steps(parts: Sequence[Fit]) -> tuple[str, ...]:
    """The caveat, if a correction is too large for one linear step."""
    gaps = [abs(part.correction[0]) / (float(part.outcome.std()) or 1) for part in parts]
    if (largest := max(gaps)) <= _LONGEST_STEP:
        return ()
    text = (
        f"The bias correction makes up a gap of {largest:.2f} standard deviations, and for this estimand it is right "
        "only for small ones."
    )
    part = parts[gaps.index(largest)]
    error = float(np.linalg.norm(part.influence))
    price = Price(doubt=largest / 2 * abs(part.correction[0]) / error) if error > 0 else None
    return (Caveat(text, "bias", price=price),)


def corrected_pair(values: Floats, estimate: Floats, design: Design) -> Floats | None:
    """The arms' values behind a difference. The correction belongs to the arm of matches, if there is only one."""
    targets = design.problem.targets
    if targets == "both":
        return values if np.array_equal(values[:, 0] - values[:, 1], estimate) else None
    treated = values[:, 0] if targets == "treated" else values[:, 1] + estimate
    return np.column_stack([treated, treated - estimate])
