"""Covariate balance before and after matching."""

import json
from collections.abc import Iterable
from typing import Any, Literal

import attrs
import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats, Ints
from matchwork._core.comparisons import Comparisons, Contrast
from matchwork._core.design import Design
from matchwork._core.threads import serial_blas
from matchwork._diagnostics import over_time
from matchwork._diagnostics.stacking import Variables, stacked
from matchwork._errors import DataError, SpecError
from matchwork._input.names import as_names
from matchwork._input.source import imputations_of, source_of
from matchwork._pipeline.behind import design_behind
from matchwork._registry.specs import spec_of
from matchwork._results.dataset import stamp, with_labels
from matchwork._results.diagnostic import Diagnostic
from matchwork._results.methods import in_words
from matchwork._results.notes import design_notes, dropped_units

SCORE = "(score)"
BALANCED = 0.1
"""The customary largest standardised difference."""


def balance(
    design: Design | xr.Dataset,
    *,
    denominator: Literal["pooled", "matchit"] = "pooled",
    columns: str | Iterable[str] = (),
    by: Literal["cohort", "period"] | None = None,
    data: Any = None,
) -> xr.Dataset:
    """Compare the arms on each covariate and the score, before and after matching.

    Args:
        design: From `match`; or a result of `estimate`, for the rows behind it.
        denominator: The standard deviation, from before matching, that scales a difference. "pooled" is sqrt((S_0^2
            + S_1^2) / 2), as in Abadie and Imbens (2011). "matchit" is that of the target arm, or pooled if the
            targets are not one of the two arms, with p(1 - p) as the variance of an indicator.
        columns: Further columns to compare.
        by: In a panel, compare the arms at each start ("cohort"), or in each "period" before the starts. By default
            all starts are taken together.
        data: The table, for a result that was loaded from a file or for columns that it did not have.

    Returns:
        A dataset that `summary` prints; docs/reference.md lists its variables. With subgroups or several arms, it
        has a leading dimension `comparison`, with labels such as "sex=f", "b vs a" or "b vs a | sex=f". With
        imputations, each figure is the mean over them.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.balance(design)["normalised_difference"].sel(covariate="age").values.round(2)
        array([0.11, 0.02])
    """
    if denominator not in ("pooled", "matchit"):
        raise SpecError(f"denominator must be 'pooled' or 'matchit', not {denominator!r}.")
    designs = imputations_of(design_behind(design, data))
    found = [_balance(one, denominator, as_names(columns), by) for one in designs]
    return found[0] if len(found) == 1 else _averaged(found)


def _averaged(found: list[xr.Dataset]) -> xr.Dataset:
    first, record = found[0], json.loads(found[0].attrs["record"])
    means = {
        name: (values.dims, np.mean([one[name].values for one in found], axis=0).astype(values.dtype))
        for name, values in first.data_vars.items()
        if values.dtype.kind in "fi"
    }
    note = f"Each figure is the mean over {len(found)} imputations. The other notes are those of the first."
    return first.assign(means).assign_attrs(stamp(record | {"notes": [note, *record["notes"]]}))


def _balance(design: Design, denominator: str, columns: tuple[str, ...], by: str | None) -> xr.Dataset:
    comparisons, compared = Comparisons.of(design), _compared(design, columns, by)
    contrasts = [contrast for contrast, _ in compared]
    served = _targets_served(comparisons)
    targets = {group.label: group.units[group.design.problem.wanted] for group in comparisons.groups}
    found = []
    for contrast, variables in compared:
        own = targets[contrast.subgroup] if by is None else contrast.units[contrast.design.sample.treated]
        with serial_blas(), np.errstate(divide="ignore", invalid="ignore"):
            figures = _of_covariates(contrast, variables, own, denominator)
        found.append(figures | _of_reuse(contrast, served, design.usage))
    coords = {"covariate": list(variables), "sample": ["before", "after"], "arm": ["treated", "control"]}
    if comparisons.is_plain:
        (arrays,) = found
    else:
        coords["comparison"] = [contrast.label for contrast in contrasts]
        arrays = stacked(found)
        unmatched = design.unmatched
        arrays["unmatched_targets"] = ("comparison", [unmatched[one.units].sum() for one in contrasts])
    if design.sample.arms is not None:
        arrays["arm_name"] = (("comparison", "arm"), np.array([one.arms for one in contrasts], dtype=object))
    dropped = dropped_units(design)
    dataset = Diagnostic(
        {**arrays, "dropped_reason": ("dropped", dropped.to_numpy())},
        coords=coords,
        attrs=stamp(
            {
                "design": spec_of(design.problem.matcher),
                "in_words": in_words(design.problem.matcher, design.details),
                "scheme": design.scheme,
                "targets": design.problem.targets,
                "denominator": denominator,
                "notes": design_notes(design),
            }
        ),
    )
    return with_labels(dataset, "dropped", dropped.index)


def _compared(
    design: Design, columns: tuple[str, ...], by: str | None
) -> list[tuple[Contrast, dict[str, Floats]]]:
    """Each contrast, with the variables to compare in it."""
    if by is not None and (by not in ("cohort", "period") or source_of(design).panel is None):
        raise SpecError(
            f"by is 'cohort' or 'period', for a panel's design. For subgroups, give by={by!r} to match."
        )
    if by == "period":
        return list(over_time.by_period(design, [*source_of(design).covariates, *columns]))
    variables = variables_of(design, columns)
    contrasts = over_time.by_cohort(design) if by else Comparisons.of(design).contrasts()
    return [(contrast, variables) for contrast in contrasts]


def _of_covariates(
    contrast: Contrast, variables: dict[str, Floats], targets: Ints, denominator: str
) -> Variables:
    """`variables` cover all units, among which `targets` are those that the contrast's effect is for."""
    design = contrast.design
    treated = design.sample.treated
    before = np.ones(len(treated)) if design.sample.weights is None else design.sample.weights
    # sample x arm x unit, with the treated first.
    weights = np.array([before, design.weight])[:, None] * np.array([treated, ~treated])
    shares = weights / weights.sum(axis=2, keepdims=True)
    rows = []
    for values in variables.values():
        own = values[contrast.units]
        outside = _outside_range(values[targets], own[treated], own[~treated])
        rows.append(_compare(design, own, shares, denominator) | {"outside_range": outside})
    return {
        **{
            name: (("covariate", *dims), np.array([row[name] for row in rows]))
            for name, dims in _DIMENSIONS.items()
        },
        "units": (("sample", "arm"), (weights != 0).sum(axis=2)),
        "effective_sample_size": (("sample", "arm"), 1 / (shares**2).sum(axis=2)),
    }


def _outside_range(targets: Floats, one: Floats, other: Floats) -> float:
    """The share of the targets that lie beyond the range of either arm."""
    low = max(one.min(), other.min())
    high = min(one.max(), other.max())
    return float(((targets < low) | (targets > high)).mean())


def _targets_served(comparisons: Comparisons) -> Floats:
    """The number of targets that have each unit as a match."""
    served = np.zeros(len(comparisons.design.sample))
    for group in comparisons.groups:
        for one in group.comparisons:
            served[group.units[one.units]] += one.design.links.spread(np.ones(len(one.units)))
    return served


def _of_reuse(contrast: Contrast, served: Floats, usage: Floats) -> Variables:
    """A contrast's design has weights but maybe no matches, so `served` and `usage` are the whole design's."""
    treated = contrast.design.sample.treated
    arms = (contrast.units[treated], contrast.units[~treated])
    return {
        "reused_units": (("arm",), [(served[arm] > 1).sum() for arm in arms]),
        "largest_usage": (("arm",), [usage[arm].max() for arm in arms]),
    }


def variables_of(design: Design, columns: tuple[str, ...] = ()) -> dict[str, Floats]:
    """The score, then the encoded covariates and `columns`."""
    source = source_of(design).with_lags(columns)
    if source.missing == "indicate":
        source = attrs.evolve(source, matched_on=(*source.matched_on, *columns))
    read = [name for name in design.sample.columns if name in source.fillable]
    sample = source.draw([*read, *columns])[0] if columns else design.sample
    if len(sample) != len(design.sample):
        sample = sample.take(np.isin(sample.rows, design.sample.rows))
    if len(sample) != len(design.sample):
        raise DataError(
            f"Some of {list(columns)} are missing for matched rows. Fill them in, or leave them out."
        )
    # Several arms have a score each, and none that belongs to a contrast.
    score = {} if design.space.score is None or sample.arms is not None else {SCORE: design.space.score}
    variables = score | sample.encoded(dict.fromkeys([*sample.covariate_names, *columns]))
    if not variables:
        raise DataError("This design has no covariates to compare. Name some with columns=.")
    return variables


_DIMENSIONS = {
    "mean": ("sample", "arm"),
    "sd": ("sample", "arm"),
    "normalised_difference": ("sample",),
    "variance_ratio": ("sample",),
    "ks_distance": ("sample",),
    "pair_difference_mean": (),
    "pair_difference_sd": (),
    "outside_range": (),
}


def _tidied(values: Floats, rounding: float) -> Floats:
    return np.where(np.abs(values) <= rounding, 0.0, values)


def _compare(design: Design, values: Floats, shares: Floats, denominator: str) -> dict[str, object]:
    treated, targets = design.sample.treated, design.problem.targets
    # Measured from one of its own values, a constant has exactly no spread.
    centred = values - values[0]
    rounding = 1e-13 * np.abs(centred).max()
    mean = shares @ centred
    spread = (shares * (centred - mean[..., None]) ** 2).sum(axis=2)
    spread[spread <= rounding**2] = 0
    variance = spread / (1 - (shares**2).sum(axis=2))
    order = np.argsort(values)
    last_of_value = np.append(np.diff(values[order]) != 0, True)
    is_indicator = last_of_value.sum() <= 2

    before = spread[0] if denominator == "matchit" and is_indicator else variance[0]
    scale = (
        before.mean() if denominator == "pooled" or targets == "both" else before[int(targets == "control")]
    )
    gap = _tidied(mean[:, 0] - mean[:, 1], rounding)
    # With no spread in the target arm, the whole sample's stands in, unless the arms' gap is all of that.
    scale = scale if scale > 0 else centred.var(ddof=1) if spread[0].any() else 0
    cumulative = np.cumsum((shares[:, 0] - shares[:, 1])[:, order], axis=1)[:, last_of_value]
    pairs = (np.where(treated, 1, -1) * (centred - design.impute(centred)))[design.is_target] / (
        centred.std(ddof=1) or 1
    )
    return {
        "mean": _tidied(mean + values[0], rounding),
        "sd": np.sqrt(variance),
        "normalised_difference": np.where(gap == 0, 0, gap / np.sqrt(scale)),
        "variance_ratio": np.full(2, np.nan) if is_indicator else variance[:, 0] / variance[:, 1],
        "ks_distance": np.round(np.abs(cumulative).max(axis=1), 12),
        "pair_difference_mean": pairs.mean() if design.normalised else np.nan,
        "pair_difference_sd": pairs.std(ddof=1) if design.normalised and len(pairs) > 1 else np.nan,
    }
