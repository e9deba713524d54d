"""Covariate balance before and after matching."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.threads import serial_blas
from matchwork._errors import TWO_ARMS_ONLY, DataError, SpecError
from matchwork._input.names import as_names
from matchwork._input.source import source_of
from matchwork._registry.specs import spec_of
from matchwork._results.dataset import stamp, with_labels
from matchwork._results.diagnostic import Diagnostic
from matchwork._results.notes import design_notes, dropped_units

SCORE = "(score)"
BALANCED = 0.1
"""The customary largest normalised difference."""


def balance(
    design: Design, *, denominator: Literal["pooled", "matchit"] = "pooled", columns: str | Iterable[str] = ()
) -> xr.Dataset:
    """Compare the arms on each covariate and the score, before and after matching.

    Args:
        design: From `match`.
        denominator: The standard deviation, from before matching, that scales a difference. "pooled" is sqrt((S_0^2
            + S_1^2) / 2), as in Abadie and Imbens (2011). "matchit" is that of the target arm, pooled for the ATE,
            with p(1 - p) as the variance of an indicator.
        columns: Further columns to compare.

    Returns:
        A dataset that `summary` prints; docs/reference.md lists its variables.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.balance(design)["normalised_difference"].sel(covariate="age").values.round(2)
        array([0.11, 0.02])
    """
    if denominator not in ("pooled", "matchit"):
        raise SpecError(f"denominator must be 'pooled' or 'matchit', not {denominator!r}.")
    variables = variables_of(design, as_names(columns))
    if design.sample.arms is not None:
        raise SpecError(f"balance {TWO_ARMS_ONLY}")
    treated, targets = design.sample.treated, design.problem.targets
    before = np.ones(len(treated)) if design.sample.weights is None else design.sample.weights
    # sample x arm x unit, with the treated first.
    weights = np.array([before, design.weight])[:, None] * np.array([treated, ~treated])
    shares = weights / weights.sum(axis=2, keepdims=True)
    with serial_blas(), np.errstate(divide="ignore", invalid="ignore"):
        rows = [_compare(design, values, shares, denominator) for values in variables.values()]
    uses = design.links.spread(np.ones(len(treated)))
    dropped = dropped_units(design)
    dataset = Diagnostic(
        {
            **{
                name: (("covariate", *dims), np.array([row[name] for row in rows]))
                for name, dims in _DIMENSIONS.items()
            },
            "units": (("sample", "arm"), (weights != 0).sum(axis=2)),
            "effective_sample_size": (("sample", "arm"), 1 / (shares**2).sum(axis=2)),
            "reused_units": ("arm", [(uses[arm] > 1).sum() for arm in (treated, ~treated)]),
            "largest_usage": ("arm", [design.usage[arm].max() for arm in (treated, ~treated)]),
            "dropped_reason": ("dropped", dropped.to_numpy()),
        },
        coords={"covariate": list(variables), "sample": ["before", "after"], "arm": ["treated", "control"]},
        attrs=stamp(
            {
                "design": spec_of(design.problem.matcher),
                "scheme": design.scheme,
                "targets": targets,
                "denominator": denominator,
                "notes": design_notes(design),
            }
        ),
    )
    return with_labels(dataset, "dropped", dropped.index)


def variables_of(design: Design, columns: tuple[str, ...] = ()) -> dict[str, Floats]:
    """The score, then the encoded covariates and `columns`."""
    source = source_of(design)
    sample = source.draw([*design.sample.columns, *columns])[0] if columns else design.sample
    if len(sample) != len(design.sample):
        raise DataError(
            f"Some of {list(columns)} are missing for matched rows. Fill them in, or leave them out."
        )
    score = {} if design.space.score is None else {SCORE: design.space.score}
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
    low, high = (np.where(treated, f(values[~treated]), f(values[treated])) for f in (np.min, np.max))
    return {
        "mean": _tidied(mean + values[0], rounding),
        "sd": np.sqrt(variance),
        "normalised_difference": np.where(gap == 0, 0, gap / np.sqrt(scale)),
        "variance_ratio": np.full(2, np.nan) if is_indicator else variance[:, 0] / variance[:, 1],
        "ks_distance": np.round(np.abs(cumulative).max(axis=1), 12),
        "pair_difference_mean": pairs.mean() if design.normalised else np.nan,
        "pair_difference_sd": pairs.std(ddof=1) if design.normalised and len(pairs) > 1 else np.nan,
        "outside_range": ((values < low) | (values > high))[design.problem.wanted].mean(),
    }
