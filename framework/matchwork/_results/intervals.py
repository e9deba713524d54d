"""Intervals and tests, each term on its own scale and against its own null."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.terms import Terms
from matchwork._core.uncertainty import Uncertainty


def interval(terms: Terms, uncertainty: Uncertainty, level: float) -> tuple[Floats, Floats]:
    if not terms.is_log.any():
        return uncertainty.confidence_interval(terms.estimate, level)
    distance, around = _from_null(terms, uncertainty)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = (
            np.where(terms.is_log, terms.null * np.exp(limit), terms.null + limit)
            for limit in around.confidence_interval(distance, level)
        )
    return low, high


def p_value(terms: Terms, uncertainty: Uncertainty) -> Floats:
    if not (terms.is_log.any() or terms.null.any()):
        return uncertainty.p_value(terms.estimate)
    distance, around = _from_null(terms, uncertainty)
    return np.where(np.isnan(distance), np.nan, around.p_value(distance))


def _from_null(terms: Terms, uncertainty: Uncertainty) -> tuple[Floats, Uncertainty]:
    """The estimate and its distribution, measured from the null; for a ratio, in logarithms."""
    is_log, null, draws = terms.is_log, terms.null, uncertainty.draws
    unit = np.where(
        is_log, np.where((terms.estimate > 0) & (terms.estimate < np.inf), terms.estimate, np.nan), 1
    )
    distance = np.where(is_log, np.log(unit / np.where(is_log, null, 1)), terms.estimate - null)
    if draws is not None:
        errors = (draws - terms.estimate) / unit
        # A linearised draw can be negative. Its relative error then stands in for its logarithm.
        exact = is_log & (draws > 0).all(axis=0)
        errors[:, exact] = np.log1p(errors[:, exact])
        draws = distance + errors
    covariance = uncertainty.covariance / np.outer(unit, unit)
    return distance, attrs.evolve(uncertainty, covariance=covariance, draws=draws)
