"""A result's curves, and the median times that they give."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from matchwork._core.arrays import Floats

if TYPE_CHECKING:
    import xarray as xr

# No plot shows more.
_MOST_POINTS = 2000
# A product of fractions that should be one half is within this of it.
_ROUNDING = 1e-9
MEDIANS = ("median_time", "median_low", "median_high")


def curve_variables(curves: pd.DataFrame | None, level: float) -> dict[str, Any]:
    if curves is None:
        return {}
    variables: dict[str, Any] = {}
    for name, column in curves.items():
        values = column.to_numpy(dtype=object if name == "curve" else np.float64)
        variables["curve_label" if name == "curve" else f"curve_{name}"] = ("curve_point", values)
    if "at_risk" not in curves:
        return variables
    of_times = curves.dropna(subset="at_risk").groupby("curve", sort=False)
    medians = {label: _median(curve, level) for label, curve in of_times}
    variables["curve"] = ("curve", np.array(list(medians), dtype=object))
    columns = np.transpose(list(medians.values()))
    return variables | {name: ("curve", column) for name, column in zip(MEDIANS, columns, strict=True)}


def _median(curve: pd.DataFrame, level: float) -> list[float]:
    """Where the curve and its band, made in logarithms, reach one half (Brookmeyer and Crowley 1982). NaN for never."""
    time, value, error = (curve[name].to_numpy(np.float64) for name in ("time", "value", "std_error"))
    survival = value if value[0] == 1 else 1 - value
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.exp(special.ndtri(0.5 + level / 2) * error / survival)
        return [_halfway(time, line) for line in (survival, survival / reach, survival * reach)]


def _halfway(time: Floats, survival: Floats) -> float:
    """A curve that stays at one half for a while gives the middle of that while."""
    reached, passed = (np.flatnonzero(survival < 0.5 + gap) for gap in (_ROUNDING, -_ROUNDING))
    if not len(reached):
        return np.nan
    return float(time[reached[0]] + time[passed[0] if len(passed) else -1]) / 2


def pooled_curves(results: "Sequence[xr.Dataset]") -> pd.DataFrame | None:
    """Rubin's rules at each time at which any of the imputations' curves steps."""
    if "curve_time" not in results[0]:
        return None
    columns = [name for name in ("value", "std_error", "at_risk") if f"curve_{name}" in results[0]]
    parts = []
    for label in dict.fromkeys(results[0]["curve_label"].values):
        curves = [one.isel(curve_point=one["curve_label"].values == label) for one in results]
        times = np.unique(np.concatenate([curve["curve_time"].values for curve in curves]))
        times = np.union1d(times[:: len(times) // _MOST_POINTS + 1], times[-1:])
        steps = [np.searchsorted(curve["curve_time"].values, times, "right").clip(1) - 1 for curve in curves]
        found = {
            name: np.array(
                [curve[f"curve_{name}"].values[at] for curve, at in zip(curves, steps, strict=True)]
            )
            for name in columns
        }
        between = (1 + 1 / len(results)) * found["value"].var(axis=0, ddof=1)
        pooled = {name: values.mean(axis=0) for name, values in found.items()}
        pooled["std_error"] = np.sqrt((found["std_error"] ** 2).mean(axis=0) + between)
        parts.append(pd.DataFrame({"curve": label, "time": times, **pooled}))
    return pd.concat(parts, ignore_index=True)
