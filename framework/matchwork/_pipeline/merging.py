"""The designs of several comparisons as one Design, for export and display."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, totals
from matchwork._core.comparisons import Comparison, Group, Merged
from matchwork._core.design import Design, Matcher, Problem
from matchwork._core.links import Links
from matchwork._core.sample import Sample
from matchwork._core.space import Space, Targets, is_trimmed
from matchwork._registry.specs import metric_of


def unplaced(sample: Sample, targets: Targets, matcher: Matcher) -> Problem:
    """The problem of all arms together. It has no space to speak of, since each comparison has its own."""
    return Problem(
        sample, Space(np.zeros((len(sample), 1)), features=()), targets, matcher, metric_of(matcher)
    )


def weighting(treated: Bools, weight: Floats, merged: Design) -> dict[str, Any]:
    """The parts of a Design whose `weight` is this, and whose targets count as much in all as those of `merged`."""
    is_used = weight != 0
    as_target = np.abs(weight) * (merged.as_target.sum() / np.abs(weight).sum())
    served = np.where(treated, as_target[~treated].sum(), as_target[treated].sum())
    return {
        "links": Links.from_groups(is_used, treated, is_used),
        "scheme": "weighted",
        "share": (weight - as_target) / served,
        "target_weights": as_target,
        "population": merged.population,
    }


def apart(whole: Problem, groups: Sequence[Group]) -> Merged:
    """Groups that share no unit. Each is a stratum of the whole, or several if it has strata of its own."""
    gather = _Gather(groups, len(whole.sample))
    designs = {group.label: group.design for group in groups}
    first = groups[0].design
    is_computed = first.smoother is not None
    return _merged(
        attrs.evolve(whole, space=_space_of(whole.space, designs, gather)),
        _links_of(groups, gather),
        designs,
        groups=tuple(groups),
        strata=gather.labels(
            lambda one: np.zeros(len(one.sample), np.int64) if one.strata is None else one.strata
        ),
        share=gather.values(lambda one: one.share),
        smoother=_Summed(groups, gather.size) if is_computed else None,
        own_sets=gather.labels(lambda one: one.sets) if is_computed else None,
        target_weights=gather.values(lambda one: one.target_weights),
        normalised=first.normalised,
        population=first.population,
    )


def overlaid(whole: Problem, comparisons: Sequence[Comparison], **parts: Any) -> Merged:
    """Comparisons that share their targets. A unit's usage is summed over all of them."""
    size = len(whole.sample)
    designs = {one.label: one.design for one in comparisons}
    return _merged(
        whole,
        # These links only say who is a target. The smoother has the matches.
        Links.from_groups(np.zeros(size), whole.sample.treated, whole.wanted),
        designs,
        smoother=_Summed(comparisons, size),
        own_sets=_shared_sets(comparisons, size),
        features=comparisons[0].design.features,
        normalised=False,
        **parts,
    )


def _merged(problem: Problem, links: Links, designs: Mapping[str, Design], **parts: Any) -> Merged:
    first = next(iter(designs.values()))
    return Merged(
        problem,
        links,
        first.scheme,
        m=first.m,
        unmatched_reason=first.unmatched_reason,
        notes=tuple(f"{label}: {note}" for label, design in designs.items() for note in design.notes),
        details={
            f"{name} ({label})": value
            for label, design in designs.items()
            for name, value in design.details.items()
        },
        members=tuple(designs.values()),
        **parts,
    )


@attrs.frozen(eq=False)
class _Gather:
    """Puts an array from each group's design into one array over all units. It is None if no group has one."""

    groups: Sequence[Group]
    size: int

    def values(self, part: Callable[[Design], Any], otherwise: Any = None) -> Any:
        arrays = [part(group.design) for group in self.groups]
        present = [array for array in arrays if array is not None]
        if not present:
            return None
        whole = np.zeros(self.size, present[0].dtype)
        for group, array in zip(self.groups, arrays, strict=True):
            whole[group.units] = otherwise if array is None else array
        return whole

    def labels(self, part: Callable[[Design], Ints | None]) -> Any:
        """Renumbered, so that no two groups share a label. -1 stands for none, and stays."""
        whole, unused = np.full(self.size, -1), 0
        for group in self.groups:
            if (labels := part(group.design)) is None:
                return None
            whole[group.units] = np.where(labels < 0, -1, labels + unused)
            unused += int(labels.max()) + 1
        return whole


def _links_of(groups: Sequence[Group], gather: _Gather) -> Links:
    links = [group.design.links for group in groups]
    first_cells = np.cumsum([0, *(len(own.cell_size) for own in links[:-1])])
    return Links(
        gather.labels(lambda design: design.links.cell),
        np.concatenate([own.source + first for own, first in zip(links, first_cells, strict=True)]),
        np.concatenate([own.match + first for own, first in zip(links, first_cells, strict=True)]),
        np.concatenate([own.distance for own in links]),
        None if links[0].weight is None else np.concatenate([np.asarray(own.weight) for own in links]),
    )


def _space_of(whole: Space, designs: Mapping[str, Design], gather: _Gather) -> Space:
    spaces = {label: design.space for label, design in designs.items()}
    reasons = dict.fromkeys(space.excluded_reason for space in spaces.values() if space.excluded is not None)
    return Space(
        whole.coordinates,
        gather.values(lambda design: design.space.score),
        score_scale=whole.score_scale,
        excluded=gather.values(lambda design: design.space.excluded, otherwise=False),
        excluded_reason=", or ".join(reasons),
        is_trimmed=any(map(is_trimmed, spaces.values())),
        notes=tuple(f"{label}: {note}" for label, space in spaces.items() for note in space.notes),
    )


def _shared_sets(comparisons: Sequence[Comparison], size: int) -> Ints | None:
    """Each target with its matches from every comparison. None unless those sets are disjoint."""
    target_of = np.full(size, -1)
    for one in comparisons:
        design = one.design
        if design.scheme != "disjoint" or design.sets is None or design.false_claims:
            return None
        target_by_set = np.zeros(design.sets.max() + 1, dtype=np.int64)
        target_by_set[design.sets[design.is_target]] = one.units[design.is_target]
        in_set = design.sets >= 0
        units, targets = one.units[in_set], target_by_set[design.sets[in_set]]
        if ((target_of[units] >= 0) & (target_of[units] != targets)).any():
            return None
        target_of[units] = targets
    in_set = target_of >= 0
    target_of[in_set] = np.unique(target_of[in_set], return_inverse=True)[1]
    return target_of


@attrs.frozen(eq=False)
class _Summed:
    """The sum of the weights of some designs, each on its own units, as a Smoother."""

    members: Sequence[Comparison | Group]
    size: int

    @property
    def pair_count(self) -> int:
        return sum((one.design.smoother or one.design.links).pair_count for one in self.members)

    def _total(self, part: Callable[[Design, Floats], Floats], values: Floats) -> Floats:
        found = (totals(one.units, part(one.design, values[one.units]), self.size) for one in self.members)
        return np.asarray(sum(found))

    def impute(self, values: Floats) -> Floats:
        return self._total(Design.impute, values)

    def spread(self, values: Floats, squared: bool = False) -> Floats:
        def squares(design: Design, own: Floats) -> Floats:
            return attrs.evolve(design, target_weights=np.sqrt(own) + ~design.is_target).squared_usage

        return self._total(squares if squared else Design.spread, values)

    def links(self) -> Links:
        found = []
        for one in self.members:
            design = one.design
            links = design.smoother.links() if design.smoother else design.links
            unit, match, link = links._pairs_by_link()
            weight = links._weights_of(unit, match, link, design.share)
            found.append((one.units[unit], one.units[match], links.distance[link], weight))
        return Links.from_pairs(self.size, *map(np.concatenate, zip(*found, strict=True)))
