"""Estimands that are, to first order, average effects on a made-up outcome.

Unit i's made-up outcome is how far the estimate moves with its weight, per unit of its arm's total weight. An average
effect on it then has the estimand's influence, its bias correction, and every one of its standard errors.
"""

import copy
from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from matchwork import Design, Fit, OutcomeModel, Targets
from matchwork.toolkit import Floats, one_of
from matchwork_plugins.estimands.average import ATC, ATE, ATT

_LONGEST_STEP = 0.1
_AVERAGES: dict[str, Any] = {"treated": ATT(), "control": ATC(), "both": ATE()}


@attrs.frozen
class Linearised:
    targets: Targets = attrs.field(default="treated", validator=one_of(*_AVERAGES), kw_only=True)
    takes_weights: ClassVar[bool] = True

    def _average(self, design: Design, values: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        # A copy of the generator gives every part the same folds.
        return Fit.of(design, values, _AVERAGES[self.targets], model, copy.deepcopy(rng))


def correction(part: Fit) -> float:
    """What the outcome model adds to a part. Adding it to the estimate is one Newton step."""
    assert part.imputation is not None
    return float(part.estimate[0] - part.imputation.uncorrected)


def long_steps(parts: Sequence[Fit]) -> tuple[str, ...]:
    """The caveat, if a correction is too large for one linear step."""
    largest = max(abs(correction(part)) / (float(part.outcome.std()) or 1) for part in parts)
    if largest <= _LONGEST_STEP:
        return ()
    return (
        f"The bias correction makes up a gap of {largest:.2f} standard deviations, and for this estimand it is right "
        "only for small ones. Use closer matches, or entropy.",
    )


def fit_of(outcome: Floats, terms: Sequence[str], estimate: Any, parts: Sequence[Fit], **more: Any) -> Fit:
    return Fit(
        parts[0].design,
        outcome,
        tuple(terms),
        estimate,
        parts=tuple(parts),
        linearise=lambda: np.hstack([part.influence for part in parts]),
        weight_slopes=lambda: np.hstack([part.weight_slopes() for part in parts if part.weight_slopes]),
        target_slopes=lambda: np.hstack([part.target_slopes() for part in parts if part.target_slopes]),
        omitted=parts[0].omitted,
        **more,
    )


def corrected_pair(values: Floats, estimate: Floats, targets: str) -> Floats | None:
    """The arms' values behind a difference. The correction belongs to the arm of matches, if there is only one."""
    if targets == "both":
        return values if np.array_equal(values[:, 0] - values[:, 1], estimate) else None
    treated = values[:, 0] if targets == "treated" else values[:, 1] + estimate
    return np.column_stack([treated, treated - estimate])
