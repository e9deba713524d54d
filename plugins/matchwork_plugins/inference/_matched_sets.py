"""Sums over matched sets, and when they may be treated as independent."""

import numpy as np

from matchwork import Design, Fit, Verdict
from matchwork.toolkit import Floats, caveats_or_valid, omissions
from matchwork_plugins.inference._verdicts import NEEDS_INFLUENCE

TOO_FEW_SETS = "there is only one matched set"


def set_totals(design: Design, values: Floats) -> Floats:
    """Each column of `values` summed over each target and its matches; a shared unit is split among its sets."""
    weight = np.where(design.weight != 0, design.weight, np.inf)
    return np.column_stack(
        [(column + design.impute(column))[design.is_target] for column in values.T / weight]
    )


def outside_sets(fit: Fit) -> Floats:
    """The influence of units in no set. They have some if the outcome model is fitted on the whole arm."""
    outside: Floats = fit.influence[fit.design.weight == 0]
    return outside if outside.any() else outside[:0]


def verdict_on_sets(fit: Fit) -> Verdict:
    if fit.linearise is None:
        return NEEDS_INFLUENCE
    if fit.design.scheme != "disjoint":
        return Verdict(
            "invalid",
            "It needs disjoint matched sets, and here a unit can be in several (Abadie and Spiess 2021, section 6).",
        )
    caveats = omissions(fit)
    if fit.design.space.score_model is not None:
        caveats.append("It ignores that the score was estimated (Abadie and Spiess 2021, section 6).")
    return caveats_or_valid(
        caveats,
        "It treats each matched set as one observation, which is right even if the regression is misspecified, "
        "provided that the matches are close (Abadie and Spiess 2021).",
    )
