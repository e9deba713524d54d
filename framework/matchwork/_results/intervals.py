"""Intervals and tests, each term on its own scale and against its own null."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Uncertainty


def interval(fit: Fit, uncertainty: Uncertainty, level: float) -> tuple[Floats, Floats]:
    if fit.scale == "identity":
        return uncertainty.confidence_interval(fit.estimate, level)
    distance, around = _from_null(fit, uncertainty)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = (
            np.where(fit._is_log, fit._null_values * np.exp(limit), fit._null_values + limit)
            for limit in around.confidence_interval(distance, level)
        )
    return low, high


def p_value(fit: Fit, uncertainty: Uncertainty) -> Floats:
    if fit.scale == "identity" and fit.null is None:
        return uncertainty.p_value(fit.estimate)
    distance, around = _from_null(fit, uncertainty)
    return np.where(np.isnan(distance), np.nan, around.p_value(distance))


def _from_null(fit: Fit, uncertainty: Uncertainty) -> tuple[Floats, Uncertainty]:
    """The estimate and its distribution, measured from the null; for a ratio, in logarithms."""
    is_log, null, draws = fit._is_log, fit._null_values, uncertainty.draws
    unit = np.where(is_log, np.where((fit.estimate > 0) & (fit.estimate < np.inf), fit.estimate, np.nan), 1)
    distance = np.where(is_log, np.log(unit / np.where(is_log, null, 1)), fit.estimate - null)
    if draws is not None:
        errors = (draws - fit.estimate) / unit
        # A linearised draw can be negative. Its relative error then stands in for its logarithm.
        exact = is_log & (draws > 0).all(axis=0)
        errors[:, exact] = np.log1p(errors[:, exact])
        draws = distance + errors
    covariance = uncertainty.covariance / np.outer(unit, unit)
    return distance, attrs.evolve(uncertainty, covariance=covariance, draws=draws)
