"""One comparison for each start, merged into one design."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import attrs
import numpy as np

from matchwork._core.arrays import Ints
from matchwork._core.cluster import Workers
from matchwork._core.comparisons import Comparison, Group, Merged, TermMap, joined
from matchwork._core.design import Design, Problem
from matchwork._core.progress import progress
from matchwork._core.sample import Sample
from matchwork._core.threads import one_thread, thread_count
from matchwork._errors import DataError
from matchwork._input.over_time.layout import PanelLayout
from matchwork._pipeline.merging import apart, unplaced

Item = TypeVar("Item")
Value = TypeVar("Value")
Solve = Callable[[Sample], Design]

# Smaller comparisons spend their time in Python, where threads only wait for each other.
_FEWEST_ROWS_FOR_THREADS = 2000


def side_by_side(work: Callable[[Item], Value], items: Sequence[Item], rows: int, task: str) -> list[Value]:
    """On the user's cluster, or else on threads. The items have so many `rows` in all."""
    has_threads = len(items) >= thread_count() and rows >= _FEWEST_ROWS_FOR_THREADS * len(items)
    with progress(len(items), task) as advance:
        return Workers(partial(_alone, work) if has_threads else work, threads=has_threads).map(
            items, advance
        )


def _alone(work: Callable[[Item], Value], item: Item) -> Value:
    with one_thread():
        return work(item)


def attempted(solve: Solve, sample: Sample) -> Design | DataError:
    """A start is often small, and one that cannot be matched must not cost the user the others."""
    if sample.treated.all() or not sample.treated.any():
        return DataError(f"No {'control' if sample.treated.any() else 'target'} is left.")
    try:
        return solve(sample)
    except DataError as error:
        return error


def _attempted_among(solve: Solve, sample: Sample, units: Ints) -> Design | DataError:
    return attempted(solve, sample.take(units))


def matched_by_start(
    whole: Problem, layout: PanelLayout, subgroups: Mapping[str, Ints], solve: Solve, term_map: TermMap
) -> Merged:
    """The rows of `whole` are in the order of their starts. Those of a start that fails are left out."""
    sample = whole.sample
    start_of_row, parts = layout.start_of_row[sample.rows], {}
    for subgroup, units in (subgroups or {"": np.arange(len(sample))}).items():
        for own in np.split(units, np.flatnonzero(np.diff(start_of_row[units])) + 1):
            parts[subgroup, layout.starts[start_of_row[own[0]]].label] = own
    found = side_by_side(
        partial(_attempted_among, solve, sample), list(parts.values()), len(sample), "Matching"
    )

    designs, left_out = dict[str, dict[str, Design]](), {}
    for ((subgroup, start), units), design in zip(parts.items(), found, strict=True):
        if isinstance(design, Design):
            designs.setdefault(subgroup, {})[start] = design
        else:
            left_out[f"{joined(start, subgroup)}: {design}"] = sample.rows[units]
    if lost := [subgroup for subgroup in subgroups or [""] if subgroup not in designs]:
        failed = [(key, error) for key, error in zip(parts, found, strict=True) if key[0] == lost[0]]
        # A start with targets says more of the cause than one without.
        (subgroup, start), error = max(failed, key=lambda entry: sample.treated[parts[entry[0]]].sum())
        assert isinstance(error, DataError)
        error.args = (f"No start could be matched. For {joined(start, subgroup)}: {error}",)
        raise error
    if left_out:
        sample = sample.take(~np.isin(sample.rows, np.concatenate(list(left_out.values()))))
    groups = [_group(subgroup, own, sample, whole, term_map) for subgroup, own in designs.items()]
    merged = apart(unplaced(sample, whole.targets, whole.matcher), groups) if subgroups else groups[0].design
    return attrs.evolve(merged, groups=tuple(groups), owners=layout.owners[sample.rows], left_out=left_out)  # type: ignore[call-arg,return-value]


def _group(
    label: str, designs: Mapping[str, Design], sample: Sample, whole: Problem, term_map: TermMap
) -> Group:
    units = np.searchsorted(sample.rows, np.concatenate([design.sample.rows for design in designs.values()]))
    own = sample if len(units) == len(sample) else sample.take(units)
    merged = stacked(unplaced(own, whole.targets, whole.matcher), designs)
    comparisons = tuple(Comparison(one.label, one.design, one.units) for one in merged.groups)
    return Group(label, units, attrs.evolve(merged, groups=()), comparisons, term_map)


def stacked(whole: Problem, designs: Mapping[str, Design]) -> Merged:
    """The designs one after another, as the rows of `whole` are. What many of them say alike is said once."""
    ends = np.cumsum([len(design.sample) for design in designs.values()])
    groups = [
        Group.plain(label, np.arange(end - len(design.sample), end), design)
        for (label, design), end in zip(designs.items(), ends, strict=True)
    ]
    merged = apart(whole, groups)
    space = attrs.evolve(
        merged.space, notes=said_once({label: one.space.notes for label, one in designs.items()})
    )
    notes = said_once({label: one.notes for label, one in designs.items()})
    return attrs.evolve(merged, problem=attrs.evolve(merged.problem, space=space), notes=notes, details={})


def said_once(notes: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    """Notes that differ only in their figures count as one, which is given for the first that has it."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for label, own in notes.items():
        for note in own:
            alike.setdefault("".join(filter(str.isalpha, note)), []).append((label, note))
    return tuple(
        f"{label}: {note}" + f" The like holds for {len(others):,} more." * bool(others)
        for (label, note), *others in alike.values()
    )
