"""Several fits as one: the terms of subgroups, outcomes or arms, with their joint covariance."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats, totals
from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import BEST_TO_WORST, Uncertainty, Verdict
from matchwork._errors import PluginError
from matchwork._pipeline.pieces import positions


def side_by_side(design: Design, outcome: Floats, fits: Mapping[str, Fit]) -> Fit:
    """Each fit's terms, under its label."""
    parts = tuple(fits.values())
    curves = [
        fit.curves.assign(curve=fit.curves["curve"] + f" | {label}")
        for label, fit in fits.items()
        if fit.curves is not None
    ]
    return Fit(
        design,
        outcome,
        tuple(f"{term} | {label}" for label, fit in fits.items() for term in fit.terms),
        np.concatenate([fit.estimate for fit in parts]),
        scale=tuple("log" if is_log else "identity" for fit in parts for is_log in fit._is_log),
        null=tuple(null for fit in parts for null in fit._null_values.tolist()),
        notes=tuple(f"{label}: {note}" for label, fit in fits.items() for note in fit.notes),
        caveats=tuple(f"{label}: {caveat}" for label, fit in fits.items() for caveat in fit.caveats),
        parts=parts,
        means=np.vstack([fit.arm_means for fit in parts]),
        curves=pd.concat(curves, ignore_index=True) if curves else None,
    )


def contrasts(design: Design, outcome: Floats, fits: Mapping[str, Fit]) -> Fit:
    """Each arm's mean over all units, less the first's (Yang, Imbens, Cui, Faries and Kadziola 2016).

    An arm's mean is that of the outcomes, plus the other units' share times its effect on them.
    """
    (reference, *others), arms, share = fits, tuple(fits.values()), design.as_target / design.as_target.sum()
    outside = [share @ fit.design.is_target for fit in arms]
    means = np.array([part * fit.estimate[0] for part, fit in zip(outside, arms, strict=True)])

    def influence(is_stacked: bool) -> Floats:
        by_arm = np.column_stack(
            [
                part * (fit.stacked_influence if is_stacked else fit.influence)[:, 0]
                + fit.estimate[0] * share * (fit.design.is_target - part)
                for part, fit in zip(outside, arms, strict=True)
            ]
        )
        return np.asarray(by_arm[:, 1:] - by_arm[:, :1])

    return Fit(
        design,
        outcome,
        tuple(f"{label} vs {reference}" for label in others),
        means[1:] - means[0],
        linearise=partial(influence, False),
        stacked=partial(influence, True),
        weight_slopes=arms[0].weight_slopes,
        omitted=arms[0].omitted,
        features=["several_arms"],
        arms=arms,
        means=share @ outcome + np.column_stack([means[1:], np.full(len(others), means[0])]),
    )


def term_slices(leaves: Sequence[Fit]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(leaf.terms) for leaf in leaves)]).tolist())]


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    status = max((verdict.status for verdict in verdicts), key=BEST_TO_WORST.index)
    return Verdict(status, " ".join(dict.fromkeys(v.reason for v in verdicts if v.status == status)))


def together(fit: Fit, found: Sequence[Uncertainty]) -> Uncertainty:
    """Each leaf keeps its own covariance. The correlations between leaves are those of their influence."""
    leaves, errors = fit.leaves, np.concatenate([part.std_error for part in found])
    covariance = (
        _correlations(fit) * np.outer(errors, errors) if len(leaves) > 1 else np.empty((len(errors),) * 2)
    )
    for own, part in zip(term_slices(leaves), found, strict=True):
        covariance[own, own] = part.covariance
    draws = [
        part.draws - leaf.estimate for leaf, part in zip(leaves, found, strict=True) if part.draws is not None
    ]
    has_draws = len(draws) == len(found)
    return Uncertainty(
        covariance,
        fit.estimate + np.hstack([some[: min(map(len, draws))] for some in draws]) if has_draws else None,
        found[0].interval if has_draws else "normal",
        tuple(dict.fromkeys(note for part in found for note in part.notes)),
        {name: value for part in found[::-1] for name, value in part.details.items()},
        caveats=tuple(dict.fromkeys(caveat for part in found for caveat in part.caveats)),
        degrees=min(part.degrees for part in found),
    )


def _correlations(fit: Fit) -> Floats:
    design, size, columns = fit.design, len(fit.outcome), []
    group = np.arange(size) if design.sample.clusters is None else design.sample.clusters
    if design.sample.clusters is None and design.scheme == "disjoint" and design.sets is not None:
        group = np.where(design.sets >= 0, size + design.sets, group)
    for leaf in fit.leaves:
        try:
            influence = leaf.stacked_influence
        except PluginError:
            influence = np.full((len(leaf.outcome), len(leaf.terms)), np.nan)
        own = group[positions(leaf.design.sample, design.sample)]
        columns += [totals(own, column, group.max() + 1) for column in influence.T]
    products = np.array(columns) @ np.array(columns).T
    scale = np.sqrt(np.diag(products))
    return np.asarray(products / np.where(np.outer(scale, scale) == 0, 1, np.outer(scale, scale)))
