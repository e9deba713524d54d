"""How well estimators did in a simulation, with the Monte Carlo error of each figure."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._errors import SpecError

Figure: TypeAlias = tuple[float, float]


def _mean(values: Floats) -> Figure:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def _median(values: Floats) -> Figure:
    """Its error is a quarter of the distance between the order statistics two standard errors either side."""
    reach = min(0.5, 1 / np.sqrt(len(values)))
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return middle, (high - low) / 4


def _root_mean(squares: Floats) -> Figure:
    mean, error = _mean(squares)
    return np.sqrt(mean), error / (2 * np.sqrt(mean)) if mean else 0.0


def _sd(values: Floats) -> Figure:
    return _root_mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1))


def _rate(events: Floats) -> Figure:
    """Two events and two non-events are added for the error, so that a rate of 0 or 1 does not look exact."""
    shrunk = (events.sum() + 2) / (len(events) + 4)
    return events.mean(), np.sqrt(shrunk * (1 - shrunk) / len(events))


def _over_replications(
    statistic: Callable[[Floats], Figure], values: xr.DataArray
) -> tuple[xr.DataArray, ...]:
    def of_finite(row: Floats) -> Figure:
        finite = row[np.isfinite(row)]
        return statistic(finite) if len(finite) > 1 else (np.nan, np.nan)

    return tuple(
        xr.apply_ufunc(
            of_finite, values, input_core_dims=[["replication"]], output_core_dims=[[], []], vectorize=True
        )
    )


def performance(simulation: xr.Dataset, *, null: float = 0.0) -> xr.Dataset:
    """Summarise a simulation.

    Args:
        simulation: From `simulate`.
        null: The value whose rejections are counted.

    Returns:
        `value` and `mc_error` of each `statistic`, and the counts of `failures` and `undefined` standard errors.

    Example:
        >>> import matchwork as mw
        >>> def process(rng):
        ...     x, w = rng.normal(size=100), rng.random(100) < 0.3
        ...     return {"x": x, "w": w, "y": x + w + rng.normal(size=100)}, 1.0
        >>> runs = mw.simulate(process, {"default": {}}, replications=5, workers=1)
        >>> mw.performance(runs)["value"].sel(statistic="rmse").item() < 1
        True
    """
    if "replication" not in getattr(simulation, "dims", ()):
        raise SpecError("This needs a result of matchwork.simulate.")
    error, low, high = (
        simulation["estimate"] - simulation["truth"],
        simulation["ci_low"],
        simulation["ci_high"],
    )

    def contains(value: xr.DataArray | float) -> xr.DataArray:
        return ((low <= value) & (value <= high)).where(low.notnull())

    verdict = simulation.data_vars.get("validity", xr.full_like(simulation["failure"], ""))
    is_valid = (verdict == "valid").where((verdict != "") & error.notnull())
    statistics = {
        "mean_bias": (_mean, error),
        "median_bias": (_median, error),
        "rmse": (_root_mean, error**2),
        "median_absolute_error": (_median, abs(error)),
        "sd": (_sd, error),
        "mean_std_error": (_mean, simulation["std_error"]),
        "coverage": (_rate, contains(simulation["truth"])),
        "rejection_rate": (_rate, 1 - contains(null)),
        "interval_length": (_mean, high - low),
        "share_valid": (_rate, is_valid),
        "false_assurance": (_rate, is_valid * (contains(simulation["truth"]) != 1)),
        "coverage_when_valid": (_rate, contains(simulation["truth"]).where(is_valid == 1)),
    }
    figures = [_over_replications(*item) for item in statistics.values()]
    value, mc_error = (xr.concat(xr.broadcast(*part), "statistic") for part in zip(*figures, strict=True))
    return xr.Dataset(
        {
            "value": value,
            "mc_error": mc_error,
            "failures": (simulation["failure"] != "").sum("replication"),
            "undefined": (error.notnull() & simulation["std_error"].isnull()).sum("replication"),
        },
        coords={"statistic": list(statistics)},
        attrs={**simulation.attrs, "replications": simulation.sizes["replication"]},
    )
