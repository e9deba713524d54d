"""A set of two-arm comparisons, and the map from their terms to the reported ones.

Subgroups and several arms are both values of this one kind. docs/development.md shows how a call flows through it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints
from matchwork._core.design import Design
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample


@attrs.frozen(eq=False)
class Comparison:
    """One plain design of two arms. Its row i belongs to unit `units[i]` of its group, as other comparisons' may."""

    label: str
    design: Design
    units: Ints

    def with_sample(self, sample: Sample) -> "Comparison":
        """With the columns and clusters of `sample`, which holds the group's units."""
        own = attrs.evolve(_taken(sample, self.units), treated=self.design.sample.treated, arms=None)
        return attrs.evolve(self, design=_with_sample(self.design, own))


class Contrast(NamedTuple):
    """Two arms that a term compares, as a design of their rows alone. `units` are their positions among all units."""

    subgroup: str
    name: str
    arms: tuple[str, str]
    design: Design
    units: Ints

    @property
    def label(self) -> str:
        """Such as "drug vs placebo | sex=f". It is empty for a plain design."""
        return joined(self.name, self.subgroup)


class Pooled(NamedTuple):
    """What is known of a Fit that pools many comparisons over time. Its first term is the overall effect.

    Attributes:
        stacked: One comparison of each start, side by side. The checks on the data run on it, since each alone is
            small, and among so many some would fail by chance.
        targets: The effective number of distinct targets behind each term.
        events: Each term's time since the start, or NaN.
        spans: The number of periods that each term's changes span, on average.
        placebos: Effects that are 0 if the arms' trends agree, if there are any.
        placebo_targets: The fewest targets behind one of those; or infinity, where they are plenty.
        drift: The weights that turn the placebos into the mean gap between the trends, for each period.
    """

    stacked: Fit
    targets: Floats
    events: Floats
    spans: Floats
    placebos: Fit | None = None
    placebo_targets: float = np.inf
    drift: Floats | None = None


class Reported(NamedTuple):
    """A fit of some reported terms, and the name of each term's Contrast."""

    fit: Fit
    contrasts: tuple[str, ...]
    pooled: Pooled | None = None


class TermMap(Protocol):
    """How a group's comparisons become reported terms. A new kind of table brings one of these."""

    def fits(
        self,
        group: "Group",
        outcome: Floats,
        estimand: Estimand,
        model: OutcomeModel,
        rng: np.random.Generator,
    ) -> Sequence[Reported]:
        """`outcome` has a value for each unit of the group."""

    def contrasts(self, group: "Group") -> Iterator[Contrast]:
        """The pairs of arms that balance, plots and sensitivity describe."""


@attrs.frozen(eq=False)
class Group:
    """The comparisons that one map draws on. `design` describes them together, on the group's `units` of the whole."""

    label: str
    units: Ints
    design: Design
    comparisons: tuple[Comparison, ...]
    term_map: TermMap

    @classmethod
    def plain(cls, label: str, units: Ints, design: Design) -> "Group":
        """One comparison, whose terms are reported as they are."""
        return cls(label, units, design, (Comparison("", design, np.arange(len(units))),), _Identity())

    def with_sample(self, whole: Sample) -> "Group":
        """With the columns and clusters of `whole`."""
        sample = _taken(whole, self.units)
        design = _with_sample(self.design, sample)
        comparisons = (
            attrs.evolve(one, design=design) if one.design is self.design else one.with_sample(sample)
            for one in self.comparisons
        )
        return attrs.evolve(self, design=design, comparisons=tuple(comparisons))

    def units_of(self, fit: Fit) -> Ints:
        """The position in the whole of each row of `fit`, which lacks any excluded units."""
        return self.units[np.searchsorted(self.design.sample.rows, fit.design.sample.rows)]


class _Identity:
    def fits(
        self, group: Group, outcome: Floats, estimand: Estimand, model: OutcomeModel, rng: np.random.Generator
    ) -> Sequence[Reported]:
        fit = Fit.of(group.design, outcome, estimand, model, rng)
        return [Reported(fit, ("",) * len(fit.terms))]

    def contrasts(self, group: Group) -> Iterator[Contrast]:
        yield Contrast(group.label, "", ("Treated", "Controls"), group.design, group.units)


@attrs.frozen(eq=False, repr=False)
class Merged(Design):
    """The links and weights of several designs, as one. It is what `match` returns for them, and what is exported.

    No matcher made it, so its claims are those of its `members`. Over time, `owners` has the unit of each row, and
    `left_out` has the rows of each start that could not be matched, under the reason.
    """

    members: tuple[Design, ...] = attrs.field(kw_only=True)
    groups: tuple[Group, ...] = attrs.field(default=(), kw_only=True)
    own_sets: Ints | None = attrs.field(default=None, kw_only=True)
    owners: Ints | None = attrs.field(default=None, kw_only=True)
    left_out: Mapping[str, Ints] = attrs.field(factory=dict, kw_only=True)

    def _find_false_claims(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(claim for member in self.members for claim in member.false_claims))

    def _find_sets(self) -> Ints | None:
        return Design._find_sets(self) if self.own_sets is None else self.own_sets


@attrs.frozen(eq=False)
class Comparisons:
    """All the comparisons of a call, in groups whose terms are reported side by side. `design` covers all units."""

    design: Design
    groups: tuple[Group, ...]

    @classmethod
    def of(cls, design: Design) -> "Comparisons":
        if isinstance(design, Merged):
            return cls(design, design.groups)
        return cls(design, (Group.plain("", np.arange(len(design.sample)), design),))

    @property
    def is_plain(self) -> bool:
        """Whether there is one comparison, of all the units."""
        return not isinstance(self.design, Merged)

    def with_sample(self, sample: Sample) -> "Comparisons":
        """With the further columns and the clusters that an analysis reads. `sample` holds the same units."""
        own = self.design.sample
        if sample.columns.keys() == own.columns.keys() and sample.clusters is own.clusters:
            return self
        design = _with_sample(self.design, sample)
        if isinstance(design, Merged):
            design = attrs.evolve(design, groups=tuple(group.with_sample(sample) for group in self.groups))
        return Comparisons.of(design)

    def labelled(self) -> Iterator[tuple[str, Design]]:
        """Each comparison's own design, under a label such as "drug | sex=f"."""
        for group in self.groups:
            for one in group.comparisons:
                yield joined(one.label, group.label), one.design

    def contrasts(self) -> list[Contrast]:
        return [contrast for group in self.groups for contrast in group.term_map.contrasts(group)]


def left_out_of(design: Design) -> Mapping[str, Ints]:
    """Rows of the table that the matcher was offered and the design lacks, by reason."""
    return design.left_out if isinstance(design, Merged) else {}


def joined(*parts: str) -> str:
    """A label such as "b vs a | sex=f", from those parts that are not empty."""
    return " | ".join(filter(None, parts))


def _taken(sample: Sample, units: Ints) -> Sample:
    return sample if np.array_equal(units, np.arange(len(sample))) else sample.take(units)


def _with_sample(design: Design, sample: Sample) -> Design:
    return attrs.evolve(design, problem=attrs.evolve(design.problem, sample=sample))
