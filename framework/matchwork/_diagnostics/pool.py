"""Rubin's rules over the results from imputed data sets."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from matchwork._core.uncertainty import BEST_TO_WORST
from matchwork._errors import SpecError
from matchwork._results.dataset import record_of, stamp

_SHARED = (
    "outcome",
    "treatment",
    "treated",
    "covariates",
    "estimand",
    "level",
    "by",
    "cluster",
    "weights",
    "reference",
)


def pool(results: Iterable[xr.Dataset], *, degrees: float | None = None) -> xr.Dataset:
    """Combine one analysis of each of m imputed data sets, each matched on its own.

    The variance is the mean one plus (1 + 1/m) times that between the estimates, with Barnard and Rubin's (1999)
    degrees of freedom. Ratios are pooled in logarithms.

    Args:
        results: Two or more results of `estimate`, from the same call on different tables.
        degrees: The degrees of freedom without missing data. By default the rows less two, or the clusters'.

    Returns:
        A result for `summary` and `save`, with `degrees_of_freedom` and `missing_information`, and no units.

    Example:
        >>> import matchwork as mw
        >>> tables = [mw.datasets.nsw().sample(frac=0.95, random_state=seed) for seed in range(3)]
        >>> results = [mw.estimate(t, outcome="re78", treatment="treat", covariates="age") for t in tables]
        >>> mw.pool(results)["missing_information"].dims
        ('inference', 'term')
    """
    listed = [results] if isinstance(results, xr.Dataset) else list(results)
    records = [record_of(result) for result in listed]
    _check(listed, records)
    first, count = listed[0], len(listed)
    if degrees is None:
        own = (
            d.get("degrees_of_freedom", np.inf)
            for record in records
            for d in record["inference_details"].values()
        )
        degrees = min(
            *own, *(record["counts"]["treated"] + record["counts"]["controls"] - 2 for record in records)
        )
    if not degrees > 0:
        raise SpecError(f"degrees must be positive, not {degrees!r}.")
    is_log = first["is_ratio"].values if "is_ratio" in first else np.zeros(first.sizes["term"], dtype=bool)
    null = first["null_value"].values if "null_value" in first else np.zeros(len(is_log))
    estimates = np.array([result["estimate"].values for result in listed])
    units = np.where(is_log, estimates, 1)
    estimates = np.where(is_log, np.log(units), estimates)
    within = np.mean(
        [r["covariance"].values / np.outer(unit, unit) for r, unit in zip(listed, units, strict=True)], axis=0
    )
    between = (1 + 1 / count) * np.atleast_2d(np.cov(estimates, rowvar=False))
    estimate, covariance = estimates.mean(axis=0), within + between
    error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.diag(between) / error**2
        observed = (degrees + 1) / (degrees + 3) * degrees * (1 - share) if degrees < np.inf else np.inf
        freedom = np.clip(1 / (share**2 / (count - 1) + 1 / observed), 1, 1e12)
        t = np.abs(estimate - np.where(is_log, np.log(np.where(is_log, null, 1)), null)) / error
    half = special.stdtrit(freedom, 0.5 + records[0]["level"] / 2) * error
    centre, low, high = (
        np.where(is_log, np.exp(np.where(is_log, x, 0)), x)
        for x in (estimate, estimate - half, estimate + half)
    )
    unit = np.where(is_log, centre, 1)
    by_term = {
        "std_error": error * unit,
        "ci_low": low,
        "ci_high": high,
        "p_value": 2 * special.stdtr(freedom, -t),
        "degrees_of_freedom": freedom,
        "missing_information": share + (1 - share) * 2 / (freedom + 3),
    }
    worst = np.argmax(
        [[BEST_TO_WORST.index(status) for status in result["validity"].values] for result in listed], axis=0
    )
    variables = {
        "estimate": ("term", centre),
        **{name: (("inference", "term"), values) for name, values in by_term.items()},
        "covariance": (("inference", "term", "other_term"), covariance * np.outer(unit, unit)),
        **{
            name: (
                "inference",
                np.array([listed[at][name].values[row] for row, at in enumerate(worst)], dtype=object),
            )
            for name in ("validity", "validity_reason")
        },
        **{
            name: first[name]
            for name in ("null_value", "is_ratio", "subgroup", "outcome_name", "contrast")
            if name in first
        },
    }
    shown = records[int(worst.max(initial=0))]
    notes = [
        f"Pooled over {count} imputed data sets. The counts and other notes are those of one of them.",
        *(["The test that the subgroups differ is not pooled."] if "subgroups_p_value" in first else []),
        *shown["notes"],
    ]
    record = json.loads(json.dumps(shown)) | {"imputations": count, "notes": notes}
    return xr.Dataset(
        variables, {name: first[name] for name in ("term", "other_term", "inference")}, stamp(record)
    )


def _check(results: list[xr.Dataset], records: list[dict[str, Any]]) -> None:
    if len(results) < 2:
        raise SpecError(
            f"pool needs a result from each of at least two imputed data sets, and was given {len(results)}."
        )
    if any(record.get("simultaneous") or "imputations" in record for record in records):
        raise SpecError("pool needs plain results: not simultaneous, and not pooled already.")
    if len(sizes := {record["counts"]["treated"] + record["counts"]["controls"] for record in records}) > 1:
        raise SpecError(
            f"The results have {min(sizes):,} to {max(sizes):,} units. Impute the same rows for all."
        )
    if len(names := {record["matcher"].partition("(")[0] for record in records}) > 1:
        raise SpecError(
            f"The results differ in their matcher: {' and '.join(sorted(names))}. Use one call for all."
        )
    for name in (*_SHARED, "term", "inference"):
        found = (
            [r[name].values.tolist() for r in results]
            if name not in _SHARED
            else [r.get(name) for r in records]
        )
        if other := [value for value in found if value != found[0]]:
            raise SpecError(
                f"The results differ in their {name}: {found[0]} and {other[0]}. Use one call for all."
            )
