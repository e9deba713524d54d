"""Checks of specs/estimand.md."""

import attrs
import numpy as np

from matchwork._core.fit import Estimand, Fit
from matchwork.testing._case import Case
from matchwork.testing._invariants import (
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)
from matchwork.testing._stand_ins import component


def _size(fit: Fit) -> float:
    parts = fit.contributions if fit.is_additive else fit.estimate[None]
    return float(np.abs(parts).sum(axis=0).max() + 1e-3 * np.abs(fit.outcome).max())


@invariant("estimand", 1)
def each_term_gets_a_finite_estimate(estimand: Estimand, case: Case) -> None:
    fit = case.fit(estimand)
    require(
        fit.terms and len(set(fit.terms)) == len(fit.terms), f"the terms {fit.terms} are not distinct names"
    )
    require(np.isfinite(fit.estimate).all(), "an estimate is not finite")


@invariant("estimand", 2)
def contributions_add_up_to_the_estimate(estimand: Estimand, case: Case) -> None:
    fit = case.fit(estimand)
    if fit.is_additive:
        require_close(fit.contributions.sum(axis=0), fit.estimate, "the sum of contributions", _size(fit))
    if fit.imputation is not None:
        require_close(
            [np.average(fit.imputation.effects, weights=fit.design.as_target)],
            fit.estimate,
            "the mean effect",
            _size(fit),
        )
        parts, design = fit.imputation, fit.design
        gaps = np.where(design.sample.treated, 1, -1) * (parts.residuals - design.impute(parts.residuals))
        expected = design.is_target * (parts.model_effects + gaps)
        require_close(parts.effects, expected, "the effects against their residuals", _size(fit))
    if fit.linearise is not None:
        require(
            fit.influence.shape == (len(fit.outcome), len(fit.terms)),
            f"the influence has shape {fit.influence.shape}",
        )
        size = _size(fit) + np.abs(fit.influence).sum()
        require_close(fit.influence.sum(axis=0), np.zeros(len(fit.terms)), "the sum of the influence", size)


@invariant("estimand", 3)
def same_seed_same_estimate(estimand: Estimand, case: Case) -> None:
    require_identical(case.fit(estimand).estimate, case.fit(estimand).estimate, "the estimate")


@invariant("estimand", 4)
def inputs_are_untouched(estimand: Estimand, case: Case) -> None:
    design, outcome = case.design(), case.outcomes()
    design = attrs.evolve(design, problem=attrs.evolve(design.problem, sample=case.sample()))
    with untouched(design.sample, outcome, design.usage, design.weight):
        Fit.of(design, outcome, estimand, component("outcome_model", case.outcome_model), case.rng())


@invariant("estimand", 5)
def units_without_weight_do_not_count(estimand: Estimand, case: Case) -> None:
    plain = attrs.evolve(case, outcome_model="matchwork.none")
    fit = plain.fit(estimand)
    unused, outcome = (
        ~np.isin(plain.sample().rows, fit.design.sample.rows[fit.design.weight != 0]),
        plain.outcomes(),
    )
    if fit.design.scheme == "unmatched" or not unused.any():
        raise NotApplicableError
    changed = plain.with_outcome(np.where(unused, outcome.max() - outcome, outcome))
    require_close(
        changed.fit(estimand).estimate, fit.estimate, "the estimate with unused outcomes changed", _size(fit)
    )


@invariant("estimand", 6, "equivariant")
def the_estimate_scales_with_the_outcome(estimand: Estimand, case: Case) -> None:
    fit = case.fit(estimand)
    require_close(
        case.with_outcome(3 * case.outcomes()).fit(estimand).estimate,
        3 * fit.estimate,
        "the estimate for 3Y",
        _size(fit),
    )


@invariant("estimand", 7, "additive")
def a_constant_effect_is_added_and_a_level_is_not(estimand: Estimand, case: Case) -> None:
    fit = case.fit(estimand)
    if not fit.design.normalised:
        raise NotApplicableError
    changed = case.with_outcome(case.outcomes() + 10 + 2 * case.sample().treated)
    require_close(
        changed.fit(estimand).estimate, fit.estimate + 2, "the estimate for Y + 10 + 2W", _size(fit) + 10
    )
