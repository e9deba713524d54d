"""Each estimand from potential outcomes, by its definition. It shares no code with the estimators."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from matchwork._core.arrays import Floats
from matchwork.testing.combinations._process import HORIZON, SHARE_OF_EVENTS

QUANTILE = 0.6


class Worlds(NamedTuple):
    """A population under two arms: its outcomes and follow-up (2 x unit, the treated first), and its weights."""

    outcome: Floats
    follow_up: Floats
    weight: Floats
    horizon: float = HORIZON

    def means(self, values: Floats) -> Floats:
        return np.asarray(values @ self.weight / self.weight.sum())


def _difference(worlds: Worlds) -> float:
    one, other = worlds.means(worlds.outcome)
    return float(one - other)


def _risk_ratio(worlds: Worlds) -> float:
    one, other = worlds.means(worlds.outcome)
    return float(one / other)


def _odds_ratio(worlds: Worlds) -> float:
    one, other = worlds.means(worlds.outcome)
    return float(one / (1 - one) * (1 - other) / other)


def _quantile(worlds: Worlds) -> float:
    one, other = (
        np.quantile(y, QUANTILE, weights=worlds.weight, method="inverted_cdf") for y in worlds.outcome
    )
    return float(one - other)


def _restricted_mean(worlds: Worlds) -> float:
    one, other = worlds.means(np.minimum(worlds.outcome, worlds.horizon))
    return float(one - other)


def _risk_difference(worlds: Worlds) -> float:
    one, other = worlds.means((worlds.outcome <= worlds.horizon).astype(np.float64))
    return float(one - other) * SHARE_OF_EVENTS


def _hazard_ratio(worlds: Worlds) -> float:
    """The root of Cox's score, with every unit once in each arm."""
    order = np.argsort(-np.minimum(worlds.outcome, worlds.follow_up), axis=None)
    weight, is_treated = np.tile(worlds.weight, 2)[order], order < len(worlds.weight)
    events = weight * (worlds.outcome <= worlds.follow_up).ravel()[order]
    treated, controls = np.cumsum(weight * is_treated), np.cumsum(weight * ~is_treated)

    def score(ratio: float) -> float:
        return float(events @ (is_treated - ratio * treated / (ratio * treated + controls)))

    return float(scipy.optimize.brentq(score, 0.01, 100, rtol=1e-5))


# By the name of the estimand. The coefficient of the treatment in a matched regression is the difference in means.
DEFINITIONS: dict[str, Callable[[Worlds], float]] = {
    **dict.fromkeys(("att", "atc", "ate", "ato", "regression"), _difference),
    **dict.fromkeys(("risk_ratio", "rate_ratio"), _risk_ratio),
    "risk": _risk_difference,
    "odds_ratio": _odds_ratio,
    "quantile": _quantile,
    "rmst": _restricted_mean,
    "hazard_ratio": _hazard_ratio,
}
