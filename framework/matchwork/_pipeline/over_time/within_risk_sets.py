"""Matching within each risk set. The starts make one design, since an estimand's life table draws on them all."""

import copy
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Ints
from matchwork._core.capabilities import Capabilities
from matchwork._core.comparisons import Group
from matchwork._core.design import Design, Matcher, Problem
from matchwork._core.links import Links
from matchwork._core.progress import progress
from matchwork._core.sample import Sample
from matchwork._core.space import Space
from matchwork._errors import DataError, SpecError, naming
from matchwork._input.over_time.at_risk import RiskSetLayout
from matchwork._pipeline.merging import apart, unplaced
from matchwork._pipeline.over_time.starts import attempted, said_once, side_by_side

Pose = Callable[[Sample], Problem]
_NOT_AGAIN = (
    "Risk sets cannot be resampled or matched again as one sample, so this inference does not serve them."
)
_ALREADY_USED = "had already served as controls, and without replacement each person is used once"
_TIME_ZERO = "time zero"


@attrs.frozen(eq=False, repr=False)
class WithinRiskSets(Design):
    """The links of all starts. No one call of the matcher made it, so its claims are those of the starts."""

    claims_of_starts: tuple[str, ...] = attrs.field(kw_only=True)

    def _find_false_claims(self) -> tuple[str, ...]:
        return self.claims_of_starts

    def rematch(self, space: Space, rng: np.random.Generator) -> Design:
        raise SpecError(_NOT_AGAIN, remedies=[{"inference": "auto"}])

    def resample(self, units: Ints, rng: np.random.Generator) -> Design:
        raise SpecError(_NOT_AGAIN, remedies=[{"inference": "auto"}])


def matched_in_risk_sets(
    sample: Sample, layout: RiskSetLayout, subgroups: Mapping[str, Ints], matching: "Matching"
) -> Design:
    if not subgroups:
        return matching.design(sample, layout)
    groups = []
    for label, units in subgroups.items():
        with naming("In the subgroup", label):
            groups.append(Group.plain(label, units, matching.design(sample.take(units), layout)))
    return apart(unplaced(sample, "treated", matching.matcher), groups)


@attrs.frozen(eq=False)
class Matching:
    """`pose` places a sample for the `matcher`, and every start is solved from a copy of `rng`."""

    matcher: Matcher
    pose: Pose
    rng: np.random.Generator

    def design(self, sample: Sample, layout: RiskSetLayout) -> Design:
        # A matcher must not see what comes after a start.
        blind = attrs.evolve(sample, follow_up=None)
        start = layout.start_of_row[sample.rows]
        starts = np.split(np.arange(len(sample)), np.flatnonzero(np.diff(start)) + 1)
        starts = [units for units in starts if sample.treated[units].any()]
        if not starts:
            raise DataError("Nobody starts the treatment.")
        pooled, is_free = None, np.ones(len(sample), dtype=bool)
        if self._fits_a_score(blind.take(starts[0])):
            pooled = self._pooled(blind, layout)
            is_free = is_free if pooled.space.excluded is None else ~pooled.space.excluded
        found = list(self._in_turn(_Start(self, blind, pooled), starts, is_free, layout.owners[sample.rows]))
        matched = [(units, design) for units, design in found if isinstance(design, Design)]
        if not matched:
            _, error = max(found, key=lambda entry: sample.treated[entry[0]].sum())
            assert isinstance(error, DataError)
            error.args = (f"No start could be matched. For the largest: {error}",)
            raise error
        label = {int(at): f"At {layout.starts[at]}" for at in np.unique(start)}
        notes = said_once({label[start[units[0]]]: (*one.space.notes, *one.notes) for units, one in matched})
        return self._merged(sample, pooled, matched, (*notes, *_losses(sample, found, is_free)))

    def _fits_a_score(self, first: Sample) -> bool:
        """Whether the metric learns from the treatment, for which one start has too few targets."""
        if Capabilities(unplaced(first, "treated", self.matcher).metric).takes_rng:
            return True
        if first.treated.all():
            first = attrs.evolve(first, treated=np.arange(len(first)) == 0)
        try:
            space = self.pose(first).space
        except DataError:
            return True
        return space.scoring.is_estimated if space.scoring else "estimated_score" in (space.features or ())

    def _pooled(self, sample: Sample, layout: RiskSetLayout) -> Problem:
        """One score for all starts (Lu 2005). It is told their times, since the share who start differs among them."""
        time = layout.times[layout.start_of_row[sample.rows]]
        if np.ptp(time) > 0 and _TIME_ZERO not in sample.columns:
            columns, names = (
                {**sample.columns, _TIME_ZERO: time - time.min()},
                (*sample.covariate_names, _TIME_ZERO),
            )
            sample = attrs.evolve(sample, columns=columns, covariate_names=names)
        return self.pose(sample)

    def _in_turn(
        self, solve: "_Start", starts: Sequence[Ints], is_free: Bools, owners: Ints
    ) -> Iterator[tuple[Ints, Design | DataError]]:
        """In the order of time for as long as the sets are disjoint, and then side by side."""
        is_used = np.zeros(owners.max() + 1, dtype=bool)
        waiting = [units[is_free[units]] for units in reversed(starts)]
        with progress(len(starts), "Matching") as advance:
            while waiting:
                units = waiting.pop()
                units = units[~is_used[owners[units]]]
                yield units, (design := solve(units))
                advance(1)
                if isinstance(design, Design) and design.scheme != "disjoint":
                    break
                if isinstance(design, Design):
                    is_used[owners[units[design.weight != 0]]] = True
        if rest := waiting[::-1]:
            yield from zip(rest, side_by_side(solve, rest, sum(map(len, rest)), "Matching"), strict=True)

    def _merged(
        self,
        sample: Sample,
        pooled: Problem | None,
        matched: Sequence[tuple[Ints, Design]],
        notes: tuple[str, ...],
    ) -> Design:
        first, whole = matched[0][1], unplaced(sample, "treated", self.matcher)
        groups = [Group.plain(str(at), units, design) for at, (units, design) in enumerate(matched)]
        is_left = np.ones(len(sample), dtype=bool)
        is_left[np.concatenate([units for units, _ in matched])] = False
        if is_left.any():
            groups.append(
                Group.plain("", np.flatnonzero(is_left), _without_links(sample.take(is_left), first))
            )
        merged = apart(whole, groups)
        if pooled is None:
            score = merged.space.score
            space = Space(whole.space.coordinates, score, features=first.space.features)
        else:
            space = pooled.space
        return WithinRiskSets(
            attrs.evolve(whole, space=space),
            merged.links,
            first.scheme,
            m=first.m,
            share=merged.share,
            smoother=merged.smoother,
            target_weights=merged.target_weights,
            normalised=first.normalised,
            population=first.population,
            features=first.features,
            unmatched_reason="no match in its risk set",
            notes=notes,
            claims_of_starts=tuple(dict.fromkeys(claim for _, one in matched for claim in one.false_claims)),
            is_arbitrary=any(design.is_arbitrary for _, design in matched),
        )


@attrs.frozen(eq=False)
class _Start:
    """Matches some units of the `sample`: on the `pooled` score if there is one, and else by their own metric."""

    matching: Matching
    sample: Sample
    pooled: Problem | None

    def __call__(self, units: Ints) -> Design | DataError:
        return attempted(partial(self._solve, units), self.sample.take(units))

    def _solve(self, units: Ints, sample: Sample) -> Design:
        if self.pooled is None:
            problem = self.matching.pose(sample)
        else:
            problem = attrs.evolve(self.pooled, sample=sample, space=self.pooled.space.take(units))
        return problem.solve(copy.deepcopy(self.matching.rng))


def _without_links(sample: Sample, like: Design) -> Design:
    """The rows that no start's design holds, with the same parts as those designs have."""
    size, problem = len(sample), unplaced(sample, "treated", like.problem.matcher)
    score = None if like.space.score is None else np.full(size, like.space.score.mean())
    nothing = np.zeros(0, dtype=np.int64)
    weight = None if like.links.weight is None else np.zeros(0)
    return Design(
        attrs.evolve(problem, space=Space(problem.space.coordinates, score)),
        Links(np.zeros(size, dtype=np.int64), nothing, nothing, np.zeros(0), weight),
        like.scheme,
        share=None if like.share is None else np.zeros(size),
        target_weights=None if like.target_weights is None else np.ones(size),
    )


def _losses(
    sample: Sample, found: Sequence[tuple[Ints, Design | DataError]], is_free: Bools
) -> Iterator[str]:
    offered = sum(int(sample.treated[units].sum()) for units, _ in found)
    if used := int((sample.treated & is_free).sum()) - offered:
        yield f"{used:,} treated people {_ALREADY_USED}."
    failed = Counter[str]()
    for units, design in found:
        if isinstance(design, DataError):
            failed[str(design)] += int(sample.treated[units].sum())
    if failed.total():
        yield f"{failed.total():,} treated people are at starts that could not be matched. {failed.most_common()[0][0]}"
