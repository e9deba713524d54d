"""E-values (VanderWeele and Ding 2017)."""

import math
from typing import Any, Literal

import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._errors import SpecError, suggestion
from matchwork._registry.registry import defaults
from matchwork._results.dataset import record_of

Measure = Literal["risk_ratio", "odds_ratio", "hazard_ratio", "standardised_difference"]
_MEASURES = ("risk_ratio", "odds_ratio", "hazard_ratio", "standardised_difference")


def e_value(
    result: xr.Dataset | float,
    interval: tuple[float, float] | None = None,
    *,
    measure: Measure | None = None,
    rare: bool = False,
    null: float | None = None,
) -> xr.Dataset:
    """How strongly, as a risk ratio, a confounder must go with both treatment and outcome to explain an effect away.

    E = R + sqrt(R (R - 1)), for the risk ratio R against the null, inverted if it is below 1.

    Args:
        result: A result of a ratio or an average effect; or a published estimate.
        interval: The limits of a published estimate.
        measure: What a published estimate is; a risk ratio by default.
        rare: Under about 15% have the event, so that an odds ratio or hazard ratio serves as a risk ratio.
        null: The effect to explain it down to, in the estimate's own units; none by default.

    Returns:
        `estimate`, its E-value; and `limit`, that of the interval's nearer end, which is 1 if it holds the null.

    Example:
        >>> import matchwork as mw
        >>> round(mw.e_value(0.8, (0.71, 0.91))["limit"].item(), 2)
        1.43
    """
    if isinstance(result, xr.Dataset):
        if interval is not None or measure is not None:
            raise SpecError("A result has its own interval and measure. Give those only with a number.")
        result, measure, unit = _measure_of(result)
        figures = [result[name] / unit for name in ("estimate", "ci_low", "ci_high")]
        null = None if null is None else null / unit
    else:
        if (measure := measure or "risk_ratio") not in _MEASURES:
            raise SpecError(f"There is no measure {measure!r}. {suggestion(measure, _MEASURES)}")
        figures = [xr.DataArray(float(value)) for value in (result, *(interval or (np.nan, np.nan)))]
        if interval is not None and not figures[1] <= figures[0] <= figures[2]:
            raise SpecError(f"The interval {interval} does not hold the estimate {result}.")
    if measure != "standardised_difference" and (
        any((part <= 0).any() for part in figures) or (null is not None and null <= 0)
    ):
        raise SpecError(f"A {measure.replace('_', ' ')} must be positive.")
    base = 1 if null is None else _as_risk_ratio(xr.DataArray(null), measure, rare)
    estimate, low, high = (_as_risk_ratio(part, measure, rare) / base for part in figures)
    nearer = low.clip(min=1) / high.clip(max=1)
    return xr.Dataset({"estimate": _e(estimate.where(estimate > 1, 1 / estimate)), "limit": _e(nearer)})


def _e(ratio: xr.DataArray) -> xr.DataArray:
    return ratio + (ratio * (ratio - 1)) ** 0.5


def _as_risk_ratio(values: xr.DataArray, measure: str, rare: bool) -> xr.DataArray:
    if measure == "standardised_difference":
        return math.e ** (0.91 * values)
    if rare or measure == "risk_ratio":
        return values
    return values**0.5 if measure == "odds_ratio" else (1 - 0.5**values**0.5) / (1 - 0.5**values**-0.5)


def _measure_of(result: xr.Dataset) -> tuple[xr.Dataset, Measure, float]:
    """The terms that have an E-value, their measure, and the unit to divide by."""
    specs = record_of(result)["estimand"]
    names = {spec.partition("(")[0].removeprefix("matchwork.") for spec in np.ravel(specs)}
    if len(names) > 1:
        raise SpecError(
            "The outcomes have estimands of different kinds. Give each as a number, with measure=."
        )
    name: Any = names.pop()
    if name in _MEASURES:
        return result, name, 1
    if "is_ratio" in result:
        # A ratio of rates is taken as one of risks, as VanderWeele and Ding (2017) do for counts.
        kinds = np.char.partition(np.ravel(result["term"].values).astype(str), " | ")[:, 0]
        if (is_own := np.isin(kinds, ("risk_ratio", "rate_ratio"))).any():
            return result.isel(term=is_own, missing_dims="ignore"), "risk_ratio", 1
    if "outcome" not in result:
        raise SpecError(
            "A pooled difference has no outcomes to scale it. Give it as a number, with measure=."
        )
    outcome: Floats = result["outcome"].values
    if name not in defaults().AVERAGE_TERMS or outcome.ndim > 1 or len(np.unique(outcome)) <= 2:
        raise SpecError(
            "An E-value needs a ratio, or an average effect on one continuous outcome. If binary, use risk_ratio."
        )
    return result, "standardised_difference", float(outcome.std(ddof=1))
