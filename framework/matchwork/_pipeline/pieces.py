"""Designs made in pieces and then joined: one for each subgroup, or one for each of several arms."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, totals
from matchwork._core.design import Design, Problem
from matchwork._core.links import Links
from matchwork._core.sample import Sample
from matchwork._core.space import Space
from matchwork._errors import DataError, MatchworkError


def in_each(labels: Mapping[str, Any], work: Callable[[Any], Any], where: str) -> dict[str, Any]:
    """`work` on each item, with any error saying which it was."""
    done = {}
    for label, item in labels.items():
        try:
            done[label] = work(item)
        except MatchworkError as error:
            error.args = (f"{where} {label}: {error}",)
            raise
    return done


def positions(piece: Sample, whole: Sample) -> Ints:
    return np.searchsorted(whole.rows, piece.rows)


def of_subgroups(whole: Problem, pieces: Mapping[str, Design]) -> Design:
    """One design with the links of all, whose strata are the subgroups and any within them."""
    size, designs = len(whole.sample), list(pieces.values())
    units = [positions(design.sample, whole.sample) for design in designs]

    def gathered(part: Callable[[Design], Any], rest: Any = None, renumber: bool = False) -> Any:
        values = [part(design) for design in designs]
        if all(value is None for value in values):
            return None
        found, first = np.zeros(size, next(v for v in values if v is not None).dtype), 0
        for own, value in zip(units, values, strict=True):
            found[own] = rest if value is None else value + first if renumber else value
            first += int(value.max()) + 1 if renumber else 0
        return found

    starts = np.cumsum([0, *(len(design.links.cell_size) for design in designs)])
    links = [design.links for design in designs]
    joined = Links(
        gathered(lambda design: design.links.cell, renumber=True),
        np.concatenate([own.source + start for own, start in zip(links, starts, strict=False)]),
        np.concatenate([own.match + start for own, start in zip(links, starts, strict=False)]),
        np.concatenate([own.distance for own in links]),
        None if links[0].weight is None else np.concatenate([own.weight for own in links]),
    )
    reasons = dict.fromkeys(d.space.excluded_reason for d in designs if d.space.excluded is not None)
    space = Space(
        whole.space.coordinates,
        gathered(lambda design: design.space.score),
        excluded=gathered(lambda design: design.space.excluded, False),
        excluded_reason=", or ".join(reasons),
        is_trimmed=any(design.space._is_trimmed for design in designs),
        notes=tuple(f"{label}: {note}" for label, design in pieces.items() for note in design.space.notes),
    )
    return _joined(
        attrs.evolve(whole, space=space),
        joined,
        pieces,
        strata=gathered(
            lambda d: np.zeros(len(d.sample), np.int64) if d.strata is None else d.strata, renumber=True
        ),
        share=gathered(lambda design: design.share),
        smoother=designs[0].smoother and _Summed(designs, units, size),
        target_weights=gathered(lambda design: design.target_weights),
        normalised=designs[0].normalised,
    )


def of_arms(sample: Sample, pieces: Mapping[str, Design]) -> Design:
    """One design in which every unit is a target, with a match in each other arm."""
    designs, everyone = list(pieces.values()), np.arange(len(sample))
    for label, design in pieces.items():
        if design.unmatched.any() or design.space.excluded is not None or design.population is not None:
            raise DataError(
                f"Not every unit has a match in arm {label}, so the contrasts would be for different populations. Drop "
                "the units that lack overlap from the table, and use no caliper, trimming or overlap weights."
            )
    return _joined(
        attrs.evolve(designs[0].problem, sample=sample, targets="both"),
        Links.from_groups(np.zeros(len(sample)), sample.treated, np.ones(len(sample), dtype=bool)),
        pieces,
        smoother=_Summed(designs, [everyone] * len(designs), len(sample)),
        target_weights=sample.weights,
        first_stage=designs[0].first_stage,
        features=designs[0].features and tuple(designs[0].features),
        normalised=False,
    )


def _joined(problem: Problem, links: Links, pieces: Mapping[str, Design], **parts: Any) -> Design:
    first = next(iter(pieces.values()))
    return Design(
        problem,
        links,
        first.scheme,
        m=first.m,
        unmatched_reason=first.unmatched_reason,
        notes=tuple(f"{label}: {note}" for label, design in pieces.items() for note in design.notes),
        details={
            f"{name} ({label})": v for label, design in pieces.items() for name, v in design.details.items()
        },
        pieces=pieces,
        **parts,
    )


@attrs.frozen(eq=False)
class _Summed:
    """The sum of the weights of some designs, each on its own `units`, as a Smoother."""

    designs: list[Design]
    units: list[Ints]
    size: int

    @property
    def pair_count(self) -> int:
        return sum((design.smoother or design.links).pair_count for design in self.designs)

    def _total(self, part: Callable[[Design, Floats], Floats], values: Floats) -> Floats:
        found = (
            totals(own, part(d, values[own]), self.size)
            for d, own in zip(self.designs, self.units, strict=True)
        )
        return np.asarray(sum(found))

    def impute(self, values: Floats) -> Floats:
        return self._total(Design.impute, values)

    def spread(self, values: Floats, squared: bool = False) -> Floats:
        def squares(design: Design, own: Floats) -> Floats:
            return attrs.evolve(design, target_weights=np.sqrt(own) + ~design.is_target).squared_usage

        return self._total(squares if squared else Design.spread, values)

    def links(self) -> Links:
        found = []
        for design, own in zip(self.designs, self.units, strict=True):
            links = design.smoother.links() if design.smoother else design.links
            unit, match, link = links._pairs_by_link()
            found.append(
                (
                    own[unit],
                    own[match],
                    links.distance[link],
                    links._weights_of(unit, match, link, design.share),
                )
            )
        return Links.from_pairs(self.size, *map(np.concatenate, zip(*found, strict=True)))
