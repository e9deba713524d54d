"""Checks of specs/matcher.md."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import product
from numbers import Real
from typing import Any

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment

from matchwork._core.arrays import Bools, Floats
from matchwork._core.design import Design, Matcher, Problem
from matchwork._core.space import Space
from matchwork._pipeline.api import estimate
from matchwork._pipeline.matching import matching_columns
from matchwork._registry.registry import registry
from matchwork._registry.specs import metric_of, resolve
from matchwork.testing._case import AVERAGE_EFFECT, Case, simulated
from matchwork.testing._invariants import (
    REFUSALS,
    NotApplicableError,
    first_accepted,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)
from matchwork.testing._metric_checks import distances
from matchwork.testing._processes import Filling
from matchwork.testing._variants import changed, options_of, trying

_FILLINGS: tuple[Filling, ...] = ("noise", "levels")


def _pairs(design: Design) -> Floats:
    """How many times unit i (row) is linked to unit j (column)."""
    unit, match, _ = (design.smoother.links() if design.smoother else design.links).pairs()
    counts = np.zeros((len(design.sample),) * 2)
    np.add.at(counts, (unit, match), 1)
    return counts


def _admissible(matcher: Matcher, design: Design, slack: float) -> Bools:
    """The pairs that the matcher's `exact` and `caliper` allow, with calipers wider by the share `slack`."""
    sample, caliper = design.sample, getattr(matcher, "caliper", None)
    strata = sample.strata(getattr(matcher, "exact", None) or ())
    allowed: Bools = (strata[:, None] == strata) & (sample.treated[:, None] != sample.treated)
    allowed &= distances(design.space) < np.inf
    if (excluded := design.space.excluded) is not None:
        allowed &= ~(excluded[:, None] | excluded)
    if isinstance(caliper, Real):
        rounding = slack * 1e-3 * np.abs(design.space.coordinates).max(initial=0)
        allowed &= distances(design.space) <= float(caliper) * (1 + slack) + rounding
    for name, width in caliper.items() if isinstance(caliper, Mapping) else ():
        if isinstance(width, Real):
            allowed &= np.abs(sample.numeric(name)[:, None] - sample.numeric(name)) <= float(width) * (
                1 + slack
            )
    for name in getattr(matcher, "anti_exact", None) or ():
        allowed &= sample.strata([name])[:, None] != sample.strata([name])
    return allowed & design.problem.wanted[:, None]


@invariant("matcher", 1)
def targets_are_matched_to_the_opposite_arm(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    unit, match, _ = design.links.pairs()
    require((design.sample.treated[unit] != design.sample.treated[match]).all(), "a pair is in one arm")
    require(design.problem.wanted[unit].all(), f"a unit outside targets={case.targets!r} was given matches")


@invariant("matcher", 2)
def usage_sums_to_the_matched_targets(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    require(_pairs(design).max() == 1, "a pair is linked twice")
    require(np.isfinite(design.usage).all(), "a usage is not finite")
    for arm in (design.sample.treated, ~design.sample.treated) if design.normalised else ():
        require_close(design.usage[arm].sum(), design.as_target[~arm].sum(), "the sum of usage in an arm", 1)


@invariant("matcher", 3)
def reuse_stays_within_its_limit(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    pairs = _pairs(design)
    uses, limit = pairs.sum(axis=0), getattr(matcher, "max_reuse", None) or np.inf
    if limit == np.inf and design.scheme not in ("disjoint", "partition"):
        raise NotApplicableError
    require(uses.max() <= limit, f"unit {uses.argmax()} is used {uses.max():g} times, over max_reuse={limit}")
    if design.scheme == "disjoint":
        sets = uses + design.is_target
        require(
            sets.max() <= 1, f"the sets are called disjoint, but unit {sets.argmax()} is in {sets.max():g}"
        )
        require(pairs.sum(axis=1).max() <= getattr(matcher, "m", np.inf), "a set has more than m matches")
    if design.scheme == "partition":
        require(not design.false_claims, "; ".join(design.false_claims))


@invariant("matcher", 4)
def constraints_are_honoured(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    if not (
        getattr(matcher, "exact", None)
        or getattr(matcher, "caliper", None) is not None
        or design.space.distance
    ):
        raise NotApplicableError
    broken = np.argwhere((_pairs(design) > 0) & ~_admissible(matcher, design, 1e-6))
    require(not len(broken), f"the pairs {broken[:3].tolist()} break `exact` or `caliper`")


@invariant("matcher", 5)
def same_seed_same_matches(matcher: Matcher, case: Case) -> None:
    first, second = case.design(matcher), case.design(matcher)
    require_identical(np.argwhere(_pairs(first)), np.argwhere(_pairs(second)), "the pairs")
    require_identical(first.usage, second.usage, "the usage")


@invariant("matcher", 6)
def inputs_are_untouched(matcher: Matcher, case: Case) -> None:
    problem = Problem.pose(case.sample(), case.targets, matcher, metric_of(matcher), case.rng())
    with untouched(problem.sample, problem.space.coordinates, problem.wanted):
        problem.solve(case.rng())


@invariant("matcher", 7)
def reported_distances_and_shortcuts_are_true(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    unit, match, distance = design.links.pairs()
    known, size = ~np.isnan(distance), float(np.abs(design.space.coordinates).max(initial=0))
    if not known.any() and design.quick_usage is None:
        raise NotApplicableError
    require_close(
        distance[known], distances(design.space)[unit, match][known], "the pairs' distances", 1e-3 * size
    )
    if design.quick_usage is not None:
        line = case.rng().integers(1, 10, size=len(design.sample)) / 10
        expected = design.rematch(Space(line[:, None], score=line), case.rng()).usage
        require_close(design.quick_usage(line[None])[0], expected, "quick_usage against rematch")


@invariant("matcher", 8, "row_order_invariant")
def row_order_changes_no_match(matcher: Matcher, case: Case) -> None:
    order = case.rng().permutation(len(case.treated))
    _require_same_matches(case.take(order).design(matcher), case.design(matcher), order)


@invariant("matcher", 9, "scale_invariant")
def units_change_no_match(matcher: Matcher, case: Case) -> None:
    rescaled = case.in_other_units(keep=matching_columns(matcher))
    _require_same_matches(rescaled.design(matcher), case.design(matcher), np.arange(len(case.treated)))


def _require_same_matches(changed: Design, original: Design, order: np.ndarray) -> None:
    require_close(changed.usage, original.usage[order], "the usage")
    require((_pairs(changed) == _pairs(original)[order][:, order]).all(), "the pairs changed")


@invariant("matcher", 10, "nearest")
def the_nearest_are_chosen_with_all_ties(matcher: Matcher, case: Case) -> None:
    design = case.design(matcher)
    chosen, distance, m = _pairs(design) > 0, distances(design.space), getattr(matcher, "m", 1)
    rounding = 1e-12 * np.abs(design.space.coordinates).max(initial=0)
    for unit, allowed in enumerate(_admissible(matcher, design, 1e-12)):
        if allowed.any():
            last = np.sort(distance[unit, allowed])[: m if isinstance(m, int) else design.m][-1]
            missed = np.flatnonzero(allowed & ~chosen[unit] & (distance[unit] <= last * (1 + 1e-12)))
            require(not len(missed), f"unit {unit} lacks {missed.tolist()}, as near as its m-th nearest")
            farther = np.flatnonzero(chosen[unit] & (distance[unit] > last * (1 + 1e-6) + rounding))
            require(not len(farther), f"unit {unit} has {farther.tolist()}, beyond its m-th nearest")


@invariant("matcher", 11, "optimal")
def no_other_matching_is_better(matcher: Matcher, case: Case) -> None:
    design, m = case.design(matcher), getattr(matcher, "m", 1)
    wanted, distance, chosen = design.problem.wanted, distances(design.space), _pairs(design) > 0
    cost = np.where(_admissible(matcher, design, 1e-12), distance, np.inf)[wanted]
    farthest = distance[distance < np.inf].max()
    large = (m * len(cost) + 1) * (farthest or 1)
    left_out = np.where(np.eye(m * len(cost)), np.repeat([2 * large] + [large] * (m - 1), len(cost)), np.inf)
    row, column = linear_sum_assignment(np.hstack([np.tile(cost, (m, 1)), left_out]))
    row, column = row[column < len(wanted)] % len(cost), column[column < len(wanted)]
    require_close(
        [design.is_target.sum(), chosen.sum()], [len(set(row)), len(row)], "targets and pairs matched"
    )
    require_close(distance[chosen].sum(), cost[row, column].sum(), "the total distance", 1e-3 * farthest)


@invariant("matcher", 12, "random_ties")
def the_seed_breaks_ties(matcher: Matcher, case: Case) -> None:
    """One target among identical donors: some other seed must choose differently."""
    design = case.design(matcher)
    unit, match, _ = design.links.pairs()
    copies = getattr(matcher, "m", 1) + 3
    tied = case.take([*range(len(case.treated)), *[match[0]] * (copies * len(unit))])
    used = tied.design(matcher).usage[[match[0], *range(len(case.treated), len(tied.treated))]]
    if not used.any() or used.all():
        raise NotApplicableError
    choices = (attrs.evolve(tied, seed=case.seed + step).design(matcher).usage for step in range(20))
    first = next(choices)
    require(
        any((usage != first).any() for usage in choices),
        "20 seeds made the same choice among identical units",
    )


def _on_easy_data(matcher: Matcher) -> list[Case]:
    return [simulated("easy data", targets) for targets in ("treated", "control", "both")]


def _easy_design(matcher: Matcher, case: Case) -> Design:
    """Continuous covariates, and seven donors for each target."""
    columns = matching_columns(matcher)
    return first_accepted(
        lambda filling: case._design(case._draw(0, columns, filling, size=400, odds=-2.0).sample, matcher),
        _FILLINGS,
    )


@invariant("matcher", 15, trials=_on_easy_data)
def the_design_is_what_was_asked_and_what_it_says(matcher: Matcher, case: Case) -> None:
    design, m = _easy_design(matcher, case), getattr(matcher, "m", None)
    require(not design.false_claims, "; ".join(design.false_claims))
    treated, sizes = design.sample.treated, design.links.set_size[design.is_target]
    for arm, name in ((treated, "treated unit"), (~treated, "control")):
        require(
            design.is_target[arm].any() or not design.problem.wanted[arm].any(),
            f"no {name} was given a match",
        )
    if (
        type(m) is int
        and getattr(matcher, "caliper", None) is None
        and design.scheme in ("with_replacement", "disjoint")
    ):
        require(sizes.max() >= min(m, 5), f"m is {m}, and no target has more than {sizes.max():g} match(es)")


@invariant("matcher", 16, trials=_on_easy_data)
def the_outcome_does_not_reach_it(matcher: Matcher, case: Case) -> None:
    """The whole pipeline, run with two outcomes. A column can come only through `extra_columns`."""
    columns = matching_columns(matcher)
    for option, value in options_of(matcher).items():
        if "outcome" in option and isinstance(value, str):
            require(value not in columns, f"it asks for the column {value!r} as its {option}")
    require("outcome" not in columns, "it asks for the column 'outcome'")
    table = _easy_design(matcher, case).sample.frame()
    roles: dict[str, Any] = {"outcome": "outcome", "treatment": "treated", "covariates": ["x0", "x1"]}
    roles |= {
        "matcher": matcher,
        "estimand": AVERAGE_EFFECT[case.targets],
        "outcome_model": "none",
        "inference": [],
    }
    first, second = (
        estimate(table.assign(outcome=outcome), **roles)["weight"]
        for outcome in case.rng().normal(size=(2, len(table)))
    )
    require_identical(first, second, "the weights under two outcomes")


@invariant("matcher", 19)
def a_caliper_leaves_out_no_target_that_it_could_match(matcher: Matcher, case: Case) -> None:
    is_simple = getattr(matcher, "m", 1) == 1 and not getattr(matcher, "max_reuse", None)
    if not is_simple or not isinstance(getattr(matcher, "caliper", None), Real):
        raise NotApplicableError
    design = case.design(matcher)
    # A caliper that must be a number is made wider than any distance instead.
    distance = distances(design.space)
    wide = 2 * float(distance[distance < np.inf].max()) + 1
    with trying(matcher, caliper=wide if changed(matcher, caliper=None) is None else None) as unlimited:
        if case.design(unlimited).unmatched.any():
            raise NotApplicableError
    is_free = design.usage == 0 if design.scheme == "disjoint" else np.ones(len(design.sample), dtype=bool)
    possible = np.argwhere(_admissible(matcher, design, -1e-6) & design.unmatched[:, None] & is_free)
    require(
        not len(possible),
        f"a target is unmatched, though the pair {possible[:1].tolist()} is allowed and free",
    )


@invariant("matcher", 20, trials=lambda matcher: [simulated("ties")])
def the_random_numbers_that_it_draws_count(matcher: Matcher, case: Case) -> None:
    """Ties, and few spare donors, leave a matcher the most to decide. A good random search often ends in one place."""
    columns, is_random = matching_columns(matcher), False
    for number, odds, levels, filling in product(range(10), (-0.4, -2.0), (3, 0), _FILLINGS):
        if number and not is_random:
            break
        with suppress(*REFUSALS):
            sample = case._draw(number, columns, filling, size=120, odds=odds, levels=levels).sample
            problem = Problem.pose(sample, case.targets, matcher, metric_of(matcher), case.rng())
            streams = [np.random.default_rng(seed) for seed in range(4)]
            first, *others = (_pairs(design) * design.usage for design in map(problem.solve, streams))
            if any((first != other).any() for other in others):
                return
            is_random |= streams[0].random() != np.random.default_rng(0).random()
    require(not is_random, "it draws random numbers, and four seeds give the same matches, tied or not")
    raise NotApplicableError


def _weights_under(matcher: Matcher, option: str, spec: str, case: Case) -> Floats:
    takes_specs = changed(matcher, **{option: spec}) is not None
    with trying(matcher, **{option: spec if takes_specs else resolve("metric", spec)}) as other:
        return _easy_design(other, case).weight


@invariant("matcher", 21, trials=lambda matcher: [simulated("easy data")])
def an_option_that_names_a_metric_counts(matcher: Matcher, case: Case) -> None:
    names = {entry.name for entry in registry().of_kind("metric")}
    options = [
        name
        for name, value in options_of(matcher).items()
        if hasattr(value, "place") or (isinstance(value, str) and value in names)
    ]
    if not options:
        raise NotApplicableError
    for name in options:
        specs = ("propensity(scale=index)", "propensity(scale=index, formula='x1')")
        first, second = (_weights_under(matcher, name, spec, case) for spec in specs)
        # A wide radius matches everyone to everyone, on any score.
        if len(np.unique(first.round(9))) <= 2 and first.all():
            raise NotApplicableError
        require(
            not np.array_equal(first, second), f"{name}={specs[0]} and {name}={specs[1]} give the same design"
        )
