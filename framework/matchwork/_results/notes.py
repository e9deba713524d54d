"""What a reader must be told about a design or an estimate."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from matchwork._core.comparisons import left_out_of
from matchwork._core.design import Design
from matchwork._core.sample import Column
from matchwork._core.space import is_trimmed
from matchwork._core.uncertainty import Verdict
from matchwork._errors import listing
from matchwork._input.names import column_named
from matchwork._input.oddities import identifiers
from matchwork._input.source import Source, source_of
from matchwork._results.analysed import Analysed

INCOMPLETE = "missing or infinite value"
_STATUS = {"caveat": ("has a caveat", "have a caveat"), "invalid": ("is invalid here", "are invalid here")}


def dropped_units(design: Design) -> "pd.Series[str]":
    """Why each left-out row was left out, under the input's labels and in its order."""
    index, sample = source_of(design).table.index, design.sample
    in_stratum = "no unit of the other arm in its exact stratum"
    reasons = [INCOMPLETE, design.unmatched_reason, in_stratum, design.space.excluded_reason]
    code = np.zeros(len(index), dtype=np.int32)
    for reason, rows in left_out_of(design).items():
        code[rows] = len(reasons)
        reasons.append(reason)
    code[sample.rows] = np.where(design.unmatched, 1, -1)
    if design.strata is not None:
        share_treated = np.bincount(design.strata, sample.treated)[design.strata]
        one_arm = (share_treated == 0) | (share_treated == np.bincount(design.strata)[design.strata])
        code[sample.rows[design.unmatched & one_arm]] = 2
    if design.space.excluded is not None:
        code[sample.rows[(design.unmatched | is_trimmed(design.space)) & design.space.excluded]] = 3
    rows = np.flatnonzero(code >= 0)
    return pd.Series(np.array(reasons, dtype=object)[code[rows]], index[rows].to_flat_index(), dtype=object)


def design_notes(design: Design) -> list[str]:
    source, sample = source_of(design), design.sample
    index, used = source.table.index, [sample.treatment_name, *sample.columns]
    notes = [*source.notes(used), *source.doubts(sample)]
    if names := identifiers(sample):
        notes.append(f"{listing(names)} looks like an identifier, not a covariate. Leave it out.")
    if source.layout is not None:
        notes += [*source.layout.notes, *_losses_at_starts(design)]
    elif len(sample) < len(index) and source.missing == "indicate":
        notes.append(
            f"{len(index) - len(sample):,} of {len(index):,} rows lack the outcome: "
            f"{listing(index.delete(sample.rows))}. The others are weighted for them, which assumes that, given the "
            "covariates and the treatment, the outcome is missing at random."
        )
    elif len(sample) < len(index):
        notes.append(
            f"Dropped {len(index) - len(sample):,} of {len(index):,} rows with missing or infinite values: "
            f"{listing(index.delete(sample.rows))}.{source.words_read_as_missing(used)}"
        )
    if source.missing == "indicate" and (lacking := source.gaps_in(source.fillable)):
        notes.append(
            f"Missing values of {listing(lacking)} were matched as such. That assumes that a value which is missing "
            "did not affect who was treated, as when those who chose the treatment did not have it either."
        )
    if source.survey is not None:
        notes += source.survey.notes()
    if design.unmatched.any():
        notes.append(
            f"{design.unmatched.sum():,} of {design.problem.wanted.sum():,} target units have no match: "
            f"{listing(index[sample.rows[design.unmatched]])}. The estimand is now the effect in the "
            "matched population."
        )
    if not design.space.coordinates.shape[1] and design.strata is None and design.scheme != "unmatched":
        notes.append(
            "No covariate varies, or none was given, so every unit matches every other equally well."
        )
    if apart := _without_overlap(design):
        notes.append(
            f"No overlap: the treated and the controls have no range of {listing(apart)} in common, so "
            "every comparison between them is an extrapolation."
        )
    for name, values in sample.columns.items():
        if isinstance(values, pd.Categorical) and name not in sample.faults:
            plain = values.categories.str.normalize("NFKC").str.casefold().str.split().str.join(" ")
            alike = plain.str.rstrip(".").duplicated(keep=False)
            if alike.any():
                notes.append(
                    f"In {name!r}, {listing(values.categories[alike])} count as separate categories, though "
                    "some differ only in case, spacing, letter width or a final full stop."
                )
    notes.extend(f"The matcher made a false claim: {claim}." for claim in design.false_claims)
    return [*design.space.notes, *notes, *design.notes]


def _losses_at_starts(design: Design) -> Iterator[str]:
    source, left_out = source_of(design), left_out_of(design)
    is_target = column_named(source.table, source.treatment).to_numpy()
    is_incomplete = np.ones(len(is_target), dtype=bool)
    for rows in (design.sample.rows, *left_out.values()):
        is_incomplete[rows] = False
    if is_incomplete.any():
        yield (
            f"A missing value, or a period with no row, leaves out {(is_incomplete & is_target).sum():,} of "
            f"{is_target.sum():,} starts, and {(is_incomplete & ~is_target).sum():,} of their candidate controls."
        )
    if failed := {
        reason: int(is_target[rows].sum()) for reason, rows in left_out.items() if is_target[rows].any()
    }:
        others = f" `dropped_reason` has the other {len(failed) - 1:,}." * (len(failed) > 1)
        first = next(iter(failed))
        yield f"{sum(failed.values()):,} start(s) could not be matched, and are left out. For {first}{others}"


def _without_overlap(design: Design) -> list[str]:
    sample = design.sample
    columns = {name: sample.column(name) for name in sample.covariate_names}
    if design.space.score is not None:
        columns["the score"] = design.space.score

    def apart(values: Column, rows: slice) -> bool:
        one, other = (values[rows][sample.treated[rows] == arm] for arm in (True, False))
        if not (len(one) and len(other)):
            return True
        if isinstance(values, pd.Categorical):
            return not set(pd.unique(one)) & set(pd.unique(other))
        return bool(one.min() > other.max() or one.max() < other.min())

    # A thin slice nearly always shows overlap, and spares a pass over all rows.
    thin = slice(None, None, len(sample) // 200 + 1)
    return [name for name, values in columns.items() if apart(values, thin) and apart(values, slice(None))]


def outcome_notes(analysed: Analysed, source: Source, outcomes: Sequence[str]) -> Iterator[str]:
    yield from source.notes(outcomes)
    if source.layout is None:
        for name, values in zip(outcomes, np.atleast_2d(analysed.outcome.T), strict=True):
            yield from source.on_codes(name, values)


def analysis_notes(analysed: Analysed) -> list[str]:
    labels_by_verdict: dict[Verdict, list[str]] = {}
    for item in analysed.inferred:
        if item.verdict.status != "valid":
            labels_by_verdict.setdefault(item.verdict, []).append(item.label)
    notes = [*analysed.estimates.notes, *analysed.notes]
    for verdict, labels in labels_by_verdict.items():
        one, several = _STATUS[verdict.status]
        gap = "\n" if "\n" in verdict.reason else " "
        notes.append(f"{' and '.join(labels)} {one if len(labels) == 1 else several}.{gap}{verdict.reason}")
    return notes + [f"{item.label}: {note}" for item in analysed.inferred for note in item.uncertainty.notes]
