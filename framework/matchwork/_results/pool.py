"""Rubin's rules over the results from imputed data sets."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from matchwork._core.arrays import Bools, Floats
from matchwork._core.uncertainty import BEST_TO_WORST
from matchwork._errors import SpecError
from matchwork._results.curves import curve_variables, pooled_curves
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
_ALIKE = ("null_value", "is_ratio", "subgroup", "outcome_name", "contrast", "event_time")
_AVERAGED = ("mean_treated", "mean_control")
# A check that fails in fewer of the imputations has most likely failed by chance, as one of many tries will.
_SHARE_WITH_CAVEATS = 1 / 3
# The share by which a standard error may differ between two sets of imputations. Twenty then serve for 43% missing.
_MOST_NOISE = 0.07
# The matches give about half of an estimate's variance at the most, and the targets the rest.
_MOST_REMATCHING = 0.5


def pool(results: Iterable[xr.Dataset], *, degrees: float | None = None) -> xr.Dataset:
    """Combine one analysis of each of m imputed data sets, each matched on its own.

    The variance is the mean one plus (1 + 1/m) times that between the estimates, with Barnard and Rubin's (1999)
    degrees of freedom. Ratios are pooled in logarithms, and curves at each time. The verdict has a caveat if a third
    of the results have one.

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
    return pooled([results] if isinstance(results, xr.Dataset) else list(results), degrees)


def pooled(
    listed: list[xr.Dataset], degrees: float | None = None, departed: Sequence[Any] | None = None
) -> xr.Dataset:
    """`departed` has each result's terms less a regression's, from which the noise of the matching is found."""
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
    if departed is not None:
        noise = ((estimates - estimates.mean(axis=0)) * np.array(departed) / units).sum(axis=0) / (count - 1)
        within, between = _less_noise(within, between, noise.clip(0, estimates.var(axis=0, ddof=1)))
    estimate, covariance = estimates.mean(axis=0), within + between
    error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.diagonal(between, axis1=-2, axis2=-1) / error**2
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
    shown = speaking_for(listed)
    variables = {
        "estimate": ("term", centre),
        **{name: (("inference", "term"), values) for name, values in by_term.items()},
        "covariance": (("inference", "term", "other_term"), covariance * np.outer(unit, unit)),
        **_verdicts(listed),
        **_cautious(listed, low, high, is_log),
        **{name: first[name] for name in _ALIKE if name in first},
        **{
            name: ("term", np.mean([one[name] for one in listed], axis=0))
            for name in _AVERAGED
            if name in first
        },
        **curve_variables(pooled_curves(listed), records[0]["level"]),
    }
    notes = [
        f"Pooled over {count} imputed data sets. The counts and other notes are those of one of them.",
        *(["The test that the subgroups differ is not pooled."] if "subgroups_p_value" in first else []),
        *_more_imputations(by_term["missing_information"], count, records[0]["missing"]),
        *records[shown]["notes"],
    ]
    record = json.loads(json.dumps(records[shown])) | {"imputations": count, "notes": notes}
    return xr.Dataset(
        variables, {name: first[name] for name in ("term", "other_term", "inference")}, stamp(record)
    )


def _less_noise(within: Floats, between: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Each variance less the noise, with its correlations as they were."""
    noise = np.minimum(noise, _MOST_REMATCHING * np.diagonal(within, axis1=-2, axis2=-1))
    reduced = []
    for covariance in (within, between):
        variance = np.diagonal(covariance, axis1=-2, axis2=-1)
        scale = np.sqrt(1 - noise / np.where(variance > 0, variance, np.inf))
        reduced.append(covariance * scale[..., :, None] * scale[..., None, :])
    return reduced[0], reduced[1]


def _statuses(results: Sequence[xr.Dataset]) -> tuple[np.ndarray, np.ndarray]:
    """Each result's rank in BEST_TO_WORST (result x inference), and the pooled ones."""
    ranks = np.array(
        [[BEST_TO_WORST.index(status) for status in one["validity"].values] for one in results], dtype=int
    )
    worst = ranks.max(axis=0)
    return ranks, np.where((worst == 1) & ((ranks == 1).mean(axis=0) < _SHARE_WITH_CAVEATS), 0, worst)


def speaking_for(results: Sequence[xr.Dataset]) -> int:
    """The first result that has as many of the pooled verdicts as any."""
    ranks, overall = _statuses(results)
    return int((ranks == overall).sum(axis=1).argmax())


def _verdicts(results: Sequence[xr.Dataset]) -> dict[str, Any]:
    ranks, overall = _statuses(results)
    shown = speaking_for(results)
    speakers = np.where(ranks[shown] == overall, shown, (ranks == overall).argmax(axis=0))
    return {
        name: (
            "inference",
            np.array([results[at][name].values[row] for row, at in enumerate(speakers)], dtype=object),
        )
        for name in ("validity", "validity_reason")
    }


def _cautious(results: Sequence[xr.Dataset], low: Floats, high: Floats, is_log: Bools) -> dict[str, Any]:
    """Each end moves out by the mean of the moves in those imputations that have a caveat."""
    if any("cautious_low" not in one for one in results):
        return {}
    ranks, overall = _statuses(results)
    counts = ((ranks == 1) & (overall == 1))[..., None]
    found = {}
    for side, end in (("low", low), ("high", high)):
        cautious, usual = (
            np.array([one[f"{kind}_{side}"] for one in results]) for kind in ("cautious", "ci")
        )
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            moves = np.where(counts, np.where(is_log, np.log(cautious / usual), cautious - usual), 0)
            move = moves.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
            found[f"cautious_{side}"] = (
                ("inference", "term"),
                np.where(is_log, end * np.exp(move), end + move),
            )
    return found


def _more_imputations(information: Floats, count: int, missing: str) -> Iterator[str]:
    """From m imputations, a standard error is off by a share f / sqrt(2 (m - 1)) of itself (von Hippel 2020)."""
    largest = float(np.nan_to_num(information).max(initial=0))
    needed = 1 + (largest / _MOST_NOISE) ** 2 / 2
    if needed > count:
        more = 10 * math.ceil(needed / 10)
        advice = (
            f"Give missing='impute({more})'." if missing.startswith("impute") else f"Make {more} of them."
        )
        yield (
            f"{largest:.0%} of the information is missing, so another {count} imputations could give a standard error "
            f"that differs by {largest / (2 * (count - 1)) ** 0.5:.0%}. {advice}"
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
