"""Several arms: a comparison for each arm, and the map from those to contrasts with the reference.

Each arm gives matches to the units of one common population that are not in it (Yang, Imbens, Cui, Faries and Kadziola
2016). specs/samples.md has the formulas.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints, floats, totals
from matchwork._core.capabilities import Capabilities
from matchwork._core.caveat import labelled
from matchwork._core.comparisons import Comparison, Contrast, Group, Reported
from matchwork._core.design import Design, Matcher, Problem, StandIn
from matchwork._core.fit import Combination, Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.space import Targets
from matchwork._errors import DataError, SpecError, listing, naming
from matchwork._pipeline.merging import overlaid, unplaced, weighting
from matchwork._registry.specs import name_of


def group_of_arms(
    label: str,
    units: Ints,
    whole: Problem,
    pose: Callable[[Sample, Targets], Problem],
    solve: Callable[[Problem, Matcher], Design],
) -> Group:
    """Match each arm to the population: the targets of `whole`, or all units if the matcher tilts them."""
    arms = _arms_of(whole.sample)
    for_arms = Capabilities(whole.matcher).for_arms
    population = attrs.evolve(whole, targets="both") if for_arms else whole
    problems, rows = {}, {}
    for name, own in arms.items():
        if (population.wanted & ~own).any():
            rows[name] = np.flatnonzero(own | population.wanted)
            with naming("For arm", name):
                problems[name] = pose(*_two_arms(population, own, rows[name]))
            _require_everyone(name, problems[name].space.excluded, problems[name].space.excluded_reason)
    matchers = for_arms(list(problems.values())) if for_arms else [whole.matcher] * len(problems)
    comparisons = []
    for (name, problem), matcher in zip(problems.items(), matchers, strict=True):
        with naming("For arm", name):
            design = solve(problem, matcher)
        _require_everyone(name, design.unmatched, design.unmatched_reason)
        if design.population is not None and not for_arms:
            raise SpecError(
                f"{name_of(whole.matcher)} gives each arm a population of its own, so the arms cannot be compared."
            )
        comparisons.append(Comparison(name, design, rows[name]))
    first = comparisons[0].design
    if len(first.sample) == len(whole.sample):
        population = attrs.evolve(population, space=first.space)
    mass = first.target_weights if for_arms else whole.sample.weights
    merged = overlaid(population, comparisons, target_weights=mass, population=first.population)
    # The estimand was matched for, whatever population the matcher made of its targets.
    merged = attrs.evolve(merged, problem=attrs.evolve(population, targets=whole.targets))
    return Group(label, units, merged, tuple(comparisons), _Arms())


def _arms_of(sample: Sample) -> dict[str, Bools]:
    """Each arm's units, with the reference first."""
    assert sample.arms is not None
    arms = {str(name): sample.arms.codes == code for code, name in enumerate(sample.arms.categories)}
    if empty := [name for name, own in arms.items() if not own.any()]:
        raise DataError(f"Matching needs units in every arm, and {listing(empty)} has none.")
    return arms


def _two_arms(population: Problem, own: Bools, rows: Ints) -> tuple[Sample, Targets]:
    """The arm and the population as two arms. An arm outside the treated is their controls, as in a plain ATT."""
    sample = attrs.evolve(population.sample, arms=None)
    if population.targets == "treated" and not population.wanted[own].any():
        return attrs.evolve(sample, treated=~own).take(rows), "treated"
    return attrs.evolve(sample, treated=own).take(rows), "control"


def _require_everyone(arm: str, left_out: Bools | None, reason: str) -> None:
    if left_out is not None and left_out.any():
        raise DataError(
            f"{left_out.sum():,} unit(s) take no part in the comparison with arm {arm} ({reason}), so the contrasts "
            "would be for different populations. Drop the units that lack overlap from the table, or do without the "
            "constraint or covariate that leaves them out.",
            remedies=[{f"matcher.{option}": None} for option in ("trim", "caliper", "score_caliper")],
        )


class _Arms:
    """Each arm's mean over the population, less the reference's; or any estimand of those two arms."""

    def fits(
        self, group: Group, outcome: Floats, estimand: Estimand, model: OutcomeModel, rng: np.random.Generator
    ) -> Sequence[Reported]:
        reference, *others = arms = _arms_of(group.design.sample)
        means = _Means(group, outcome, list(arms))
        if Capabilities(estimand).is_average_effect:
            fit = means.contrasts(others, outcome, estimand, model, rng)
            return [Reported(fit, fit.terms)]
        reported, drawn = [], set[str]()
        for name in others:
            contrast = f"{name} vs {reference}"
            design = _stand_in(group.design, arms[name], arms[reference], partial(means.contrasts, [name]))
            with naming("For", contrast):
                fit = Fit.of(design, outcome, estimand, model, copy.deepcopy(rng))
            _require_combined(fit, estimand)
            fit = _named(fit, contrast, {"treated": name, "controls": reference}, drawn)
            reported.append(Reported(fit, (contrast,) * len(fit.terms)))
        return reported

    def contrasts(self, group: Group) -> Iterator[Contrast]:
        merged = group.design
        reference, *others = arms = _arms_of(merged.sample)
        for name in others:
            rows = np.flatnonzero(arms[name] | arms[reference])
            sample = attrs.evolve(merged.sample, treated=arms[name], arms=None).take(rows)
            targets = _whose(merged.is_target, arms[name], arms[reference])
            problem = unplaced(sample, targets, merged.problem.matcher)
            design = Design(
                problem, **weighting(sample.treated, merged.weight[rows], merged), normalised=False
            )
            yield Contrast(
                group.label, f"{name} vs {reference}", (name, reference), design, group.units[rows]
            )


def _whose(population: Bools, arm: Bools, reference: Bools) -> Targets:
    if np.array_equal(population, arm):
        return "treated"
    return "control" if np.array_equal(population, reference) else "both"


@attrs.define(eq=False)
class _Means:
    """The arms' means over the population. Fits of the outcome itself are kept for the next contrast."""

    group: Group
    outcome: Floats
    arms: list[str]
    _of_outcome: dict[str, Fit] = attrs.Factory(dict)

    def contrasts(
        self,
        others: Sequence[str],
        values: Floats,
        average: Estimand,
        model: OutcomeModel,
        rng: np.random.Generator,
    ) -> Fit:
        """The mean of `values` in each of these arms, less that in the reference.

        An arm's mean is the population's own, plus the share that lies outside the arm times the arm's effect on it.
        """
        design, reference = self.group.design, self.arms[0]
        used = [one for one in self.group.comparisons if one.label in (reference, *others)]
        fits = {one.label: self._fit(one, values, average, model, rng) for one in used}
        effects = np.array([fit.estimate[0] for fit in fits.values()])
        mass = design.as_target / design.as_target.sum()
        outside = np.column_stack(
            [totals(one.units, floats(one.design.is_target), len(mass)) for one in used]
        )
        shares = mass @ outside
        # A comparison's effect is the arm's own if the arm is its treated one, and else the opposite.
        signs = np.array([1 if one.design.problem.targets == "control" else -1 for one in used])
        in_mean = signs[:, None] * np.equal.outer(list(fits), [*others, reference])
        in_term = in_mean[:, :-1] - in_mean[:, -1:]
        by_unit = (outside - shares) * effects
        through_scores = partial(
            _through_scores, list(fits.values()), by_unit / design.as_target.sum(), in_term
        )
        combination = Combination(
            {f"Arm {label}": fit for label, fit in fits.items()},
            tuple(one.units for one in used),
            shares[:, None] * in_term,
            (mass[:, None] * by_unit) @ in_term,
            own_first_stage=None if design.population is None else through_scores,
        )
        means = mass @ values + (shares * effects) @ in_mean
        # `several_arms` and `arms` promise this shape: every arm against all other units, which count as they are.
        is_whole = len(used) == len(self.arms) and design.is_target.all() and design.population is None
        return Fit(
            design,
            values,
            tuple(f"{name} vs {reference}" for name in others),
            effects @ combination.slopes,
            linearise=combination.influence,
            omitted=next(iter(fits.values())).omitted,
            features=["several_arms" if is_whole else "combined", *_shared_score(used)],
            arms=tuple(fits.values()) if is_whole else (),
            means=np.column_stack([means[:-1], np.full(len(others), means[-1])]),
            combination=combination,
        )

    def _fit(
        self,
        one: Comparison,
        values: Floats,
        average: Estimand,
        model: OutcomeModel,
        rng: np.random.Generator,
    ) -> Fit:
        known = self._of_outcome if np.array_equal(values, self.outcome) else {}
        if one.label not in known:
            with naming("For arm", one.label):
                known[one.label] = Fit.of(one.design, values[one.units], average, model, copy.deepcopy(rng))
        return known[one.label]


def _shared_score(comparisons: Sequence[Comparison]) -> list[str]:
    """The feature, if one column is taken as the probability of each arm in turn."""
    scoring = comparisons[0].design.space.scoring
    return ["shared_score"] if scoring and scoring.origin == "known" and scoring.is_probability else []


def _through_scores(fits: Sequence[Fit], slopes: Floats, in_term: Floats) -> Floats:
    """A tilted population moves with the scores, and each arm's share of it too. `slopes` is unit x comparison."""
    found = np.zeros(slopes.shape)
    for column, fit in enumerate(fits):
        if (stage := fit.design.first_stage) is not None:
            stage = stage() if callable(stage) else stage
            found[:, [column]] = stage.influence(np.zeros((len(slopes), 1)), slopes[:, [column]])
    return found @ in_term


def _stand_in(merged: Design, arm: Bools, reference: Bools, average: Callable[..., Fit]) -> StandIn:
    """The two arms under their weights. The units of the other arms stay, as controls with no weight."""
    sample = attrs.evolve(merged.sample, treated=arm, arms=None)
    problem = unplaced(sample, "both", merged.problem.matcher)
    return StandIn(problem, **weighting(arm, merged.weight * (arm | reference), merged), average=average)


def _require_combined(fit: Fit, estimand: Estimand) -> None:
    if any(leaf.combination is None for leaf in fit.leaves):
        raise SpecError(
            f"{name_of(estimand)} is not made from average effects, so it cannot compare several arms on one "
            "population. Estimate it on the rows of two arms at a time."
        )


def _named(fit: Fit, contrast: str, arms: dict[str, str], drawn: set[str]) -> Fit:
    """The fit, with the contrast in its terms and notes, and its arms' names on the curves not yet `drawn`."""
    curves: pd.DataFrame | None = fit.curves
    if curves is not None:
        names = curves["curve"].map(lambda name: arms.get(name, f"{name} | {contrast}"))
        curves = curves.assign(curve=names)[~names.isin(drawn)]
        drawn.update(names)
    return attrs.evolve(
        fit,
        terms=tuple(term if term == contrast else f"{term} | {contrast}" for term in fit.terms),
        notes=tuple(f"{contrast}: {note}" for note in fit.notes),
        caveats=tuple(labelled(contrast, caveat) for caveat in fit.caveats),
        curves=curves,
        facts={f"{label} ({contrast})": text for label, text in fit.facts.items()},
    )
