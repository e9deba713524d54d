"""Sums over matched sets, and when they may be treated as independent."""

import numpy as np

from matchwork import Design, Fit, Verdict
from matchwork.toolkit import Floats, caveats_or_valid, omissions, totals
from matchwork_plugins.inference._verdicts import NEEDS_INFLUENCE

TOO_FEW_SETS = "there is only one matched set"
HANDLED_BY_SETS = frozenset({"model_error", "sampling_weights", "several_targets", "weighted_targets"})


def set_count(design: Design) -> int:
    if design.scheme == "partition" and design.sets is not None:
        return int(design.sets.max()) + 1
    return int(design.is_target.sum())


def set_totals(design: Design, values: Floats) -> Floats:
    """Each column of `values` summed over each set. Where sets overlap, a shared unit is split among them."""
    if design.scheme == "partition" and design.sets is not None:
        return np.column_stack([np.bincount(design.sets + 1, column)[1:] for column in values.T])
    if design.scheme == "disjoint" and design.sets is not None and not design.false_claims:
        label, size = design.sets + 1, len(design.sample) + 1
        return np.column_stack([totals(label, column, size)[label[design.is_target]] for column in values.T])
    weight, as_target = np.where(design.weight != 0, design.weight, np.inf), design.as_target
    return np.column_stack(
        [(as_target * (column + design.impute(column)))[design.is_target] for column in values.T / weight]
    )


def outside_sets(fit: Fit) -> Floats:
    """The influence of units in no set. They have some if the outcome model is fitted on the whole arm."""
    outside: Floats = fit.influence[fit.design.weight == 0]
    return outside if outside.any() else outside[:0]


def verdict_on_sets(fit: Fit) -> Verdict:
    if fit.linearise is None:
        return NEEDS_INFLUENCE
    if fit.design.scheme not in ("disjoint", "partition"):
        return Verdict(
            "invalid",
            "It needs disjoint matched sets, and here a unit can be in several (Abadie and Spiess 2021, section 6).",
        )
    caveats = omissions(fit)
    if fit.design.sets is None:
        caveats.append("It takes the matched sets as independent, and here they share units.")
    return caveats_or_valid(
        caveats,
        "It treats each matched set as one observation, which is right even if the regression is misspecified, "
        "provided that the matches are close (Abadie and Spiess 2021).",
    )
