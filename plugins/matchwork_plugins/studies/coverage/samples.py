"""Processes with clusters, sampling weights, several arms, and outcomes other than a mean."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import scipy
from scipy.special import expit

import matchwork as mw
from matchwork.toolkit import Floats

Rng: TypeAlias = np.random.Generator
Drawn: TypeAlias = tuple[dict[str, Any], dict[str, float]]

HORIZON = 1.5
MISSPECIFIED_CALL: dict[str, Any] = {"matcher": "greedy", "estimand": "regression('w + x0')"}
_POPULATION = 400_000


def _table(x: Floats, w: Any, y: Any, **others: Any) -> dict[str, Any]:
    return {"x0": x[0], "x1": x[1], "w": w, "y": y, **others}


def _clusters(count: int, sizes: tuple[int, int], shared_covariate: bool) -> Callable[[Rng], Drawn]:
    """Clusters are treated as wholes, by their own level of x0, and share a part of the noise and of the effect."""

    def draw(rng: Rng) -> Drawn:
        group, level = (
            np.repeat(np.arange(count), rng.integers(*sizes, size=count)),
            rng.uniform(-1, 1, count),
        )
        w = (rng.random(count) < expit(-0.3 + 0.6 * level * shared_covariate))[group]
        x = rng.uniform(-1, 1, (2, len(group)))
        x[0] = level[group] if shared_covariate else x[0] + 0.5 * level[group]
        shock, gain = rng.normal(size=(2, count))[:, group]
        y = x[0] + x[1] + w * (1 + 0.3 * gain) + 0.6 * shock + rng.normal(size=len(group))
        return _table(x, w, y, cluster=group), {"att": 1.0}

    return draw


def _units(rng: Rng, size: int) -> tuple[Floats, Floats]:
    x = rng.uniform(-1, 1, (2, size))
    return x, expit(-0.8 + 0.7 * x[0])


@cache
def _treated() -> Floats:
    """The covariates of very many treated units."""
    rng = np.random.default_rng(0)
    x, score = _units(rng, 3 * _POPULATION)
    return x[:, rng.random(len(score)) < score]


def _survey(is_seen: bool) -> Callable[[Rng], Drawn]:
    """Units are sampled by what modifies their effect: a covariate, or something that the table lacks."""

    def draw(rng: Rng) -> Drawn:
        x, score = _units(rng, 2400)
        modifier = x[1] if is_seen else rng.uniform(-1, 1, len(score))
        chance, w = expit(1.3 * modifier - 0.3), rng.random(len(score)) < score
        y = x[0] + 0.5 * x[1] + w * (1 + 2 * modifier) + rng.normal(size=len(w))
        kept = rng.random(len(w)) < chance
        return _table(x[:, kept], w[kept], y[kept], weight=1 / chance[kept]), {"att": 1.0}

    return draw


def _risk(x: Floats, w: Any, level: float) -> Floats:
    return np.asarray(expit(level + 0.8 * x[0] + 0.6 * x[1] + 0.5 * w))


@cache
def _ratios(level: float) -> dict[str, float]:
    one, other = (float(_risk(_treated(), w, level).mean()) for w in (1, 0))
    return {"risk_ratio": one / other, "odds_ratio": one * (1 - other) / other / (1 - one)}


def _binary(level: float) -> Callable[[Rng], Drawn]:
    def draw(rng: Rng) -> Drawn:
        x, score = _units(rng, 1200)
        w = rng.random(len(score)) < score
        return _table(x, w, rng.random(len(w)) < _risk(x, w, level)), _ratios(level)

    return draw


def _earnings(x: Floats, w: Any, noise: Any) -> Floats:
    return np.asarray(np.exp(0.4 * x[0] + 0.3 * x[1] + 0.2 * w + (0.5 + 0.1 * w) * noise))


@cache
def _quantile_effects() -> dict[str, float]:
    noise = np.random.default_rng(1).normal(size=_treated().shape[1])
    one, other = (_earnings(_treated(), w, noise) for w in (1, 0))
    return {f"quantile {q}": float(np.quantile(one, q) - np.quantile(other, q)) for q in (0.5, 0.8)}


def _skewed(rng: Rng) -> Drawn:
    x, score = _units(rng, 1200)
    w = rng.random(len(score)) < score
    return _table(x, w, _earnings(x, w, rng.normal(size=len(w)))), _quantile_effects()


def _rate(x: Floats, w: Any) -> Floats:
    return np.asarray(0.6 * np.exp(0.7 * x[0] + 0.5 * x[1] - 0.4 * w))


@cache
def _survival_effects() -> dict[str, float]:
    return _compared_lives(_rate(_treated(), 1), _rate(_treated(), 0))


def _compared_lives(one: Floats, other: Floats) -> dict[str, float]:
    """For exponential lives at these rates, by integration over time.

    Follow-up is uniform on 0.5 to 3, which the marginal hazard ratio depends on.
    """
    step = 0.005
    times = np.arange(step / 2, 3, step)
    rates = np.array([np.quantile(own, np.arange(0.5, 2000) / 2000) for own in (one, other)])[..., None]
    survival = np.exp(-rates * times).mean(axis=1)
    density = (rates * np.exp(-rates * times)).mean(axis=1)
    followed = np.minimum((3 - times) / 2.5, 1)

    def score(ratio: float) -> float:
        share = ratio * survival[0] / (ratio * survival[0] + survival[1])
        return float(followed @ (density[0] - density.sum(axis=0) * share))

    area = float((survival[0] - survival[1])[times < HORIZON].sum() * step)
    return {"hazard_ratio": float(scipy.optimize.brentq(score, 0.1, 10)), "rmst": area}


def _censored(rng: Rng) -> Drawn:
    x, score = _units(rng, 1000)
    w = rng.random(len(score)) < score
    time, end = rng.exponential(1 / _rate(x, w)), rng.uniform(0.5, 3, len(w))
    return _table(x, w, np.minimum(time, end), event=time <= end), _survival_effects()


def _in_three_arms(rng: Rng, size: int, rarer: float = 0) -> tuple[Floats, Any]:
    """A multinomial logit. The last arm's log odds are lower by `rarer`."""
    x = rng.uniform(-1, 1, (2, size))
    indices = np.array([0 * x[0], 0.6 * x[0], 0.5 * x[1] - 0.3 - rarer])
    return x, (indices + rng.gumbel(size=(3, size))).argmax(axis=0)


@cache
def _beyond_the_reference() -> Floats:
    """The covariates of very many units of the second and third arms, for which ratios are by default."""
    x, w = _in_three_arms(np.random.default_rng(0), 3 * _POPULATION)
    return x[:, w > 0]


@cache
def _ratios_of_arms() -> dict[str, float]:
    x = _beyond_the_reference()
    return {
        "risk_ratio | 2 vs 0": float(_risk(x, 2, -1).mean() / _risk(x, 0, -1).mean()),
        "hazard_ratio | 2 vs 0": _compared_lives(_rate(x, 2), _rate(x, 0))["hazard_ratio"],
    }


def _events_in_three_arms(rng: Rng) -> Drawn:
    x, w = _in_three_arms(rng, 1500)
    return _table(x, w, rng.random(len(w)) < _risk(x, w, -1)), _ratios_of_arms()


def _lives_in_three_arms(rng: Rng) -> Drawn:
    x, w = _in_three_arms(rng, 1500)
    time, end = rng.exponential(1 / _rate(x, w)), rng.uniform(0.5, 3, len(w))
    return _table(x, w, np.minimum(time, end), event=time <= end), _ratios_of_arms()


def _subgroups_in_three_arms(rng: Rng) -> Drawn:
    x, w = _in_three_arms(rng, 1500)
    group = rng.integers(2, size=len(w))
    y = x[0] * (1 + group) + x[1] + w * (1 + group + 0.5 * x[1]) + rng.normal(size=len(w))
    return _table(x, w, y, group=group), {"2 vs 0 | group=1": 4.0}


def _one_rare_arm(rng: Rng) -> Drawn:
    """The arms' effects are the same for everyone, so every population has the same truth."""
    x, w = _in_three_arms(rng, 1500, rarer=1.2)
    return _table(x, w, x[0] + x[1] + w + rng.normal(size=len(w))), {"1 vs 0": 1.0}


def _three_arms(rng: Rng) -> Drawn:
    x, w = _in_three_arms(rng, 900)
    y = x[0] + x[1] + (w == 1) * (1 + x[0]) + (w == 2) * (2 - x[1]) + rng.normal(size=len(w))
    return _table(x, w, y), {"2 vs 0": 2.0}


def _subgroups(rng: Rng) -> Drawn:
    x, score = _units(rng, 1200)
    w, group = rng.random(len(score)) < score, rng.integers(2, size=len(score))
    y = x[0] * (1 + group) + x[1] + w * (1 + group + x[1]) + rng.normal(size=len(w))
    return _table(x, w, y, group=group), {"att | group=1": 2.0}


def _misspecified(rng: Rng) -> Drawn:
    """The truth is the regression's coefficient without noise, for these very units."""
    x, score = _units(rng, 800)
    w = rng.random(len(score)) < score
    mean = x[0] + w * (1 + 3 * x[1])
    roles: dict[str, Any] = {"outcome": "y", "treatment": "w", "covariates": ["x0", "x1"]}
    noiseless = mw.estimate(_table(x, w, mean), **roles, **MISSPECIFIED_CALL, inference=[])
    truth = noiseless["estimate"].sel(term="w").item()
    return _table(x, w, mean + (1 + 0.5 * w) * rng.normal(size=len(w))), {"w": truth}


CLUSTERS = {
    "suited: 100 clusters of 5 to 15": _clusters(100, (5, 16), False),
    "suited: 100 clusters, treated by a covariate of theirs": _clusters(100, (5, 16), True),
    "few clusters: 12": _clusters(12, (40, 80), False),
    "few clusters: 30 of very unequal size": _clusters(30, (2, 60), True),
}
SURVEYS = {
    "suited: sampled by a covariate": _survey(True),
    "suited: sampled by what is not seen": _survey(False),
}
BINARY = {"suited: a common event": _binary(-1.0), "few events: 2%": _binary(-4.2)}
SKEWED = {"suited: lognormal": _skewed}
CENSORED = {"suited: exponential times": _censored}
THREE_ARMS = {"suited: three arms": _three_arms}
EVENTS_IN_ARMS = {"suited: an event in three arms": _events_in_three_arms}
LIVES_IN_ARMS = {"suited: exponential times in three arms": _lives_in_three_arms}
SUBGROUPS_IN_ARMS = {"suited: two subgroups in three arms": _subgroups_in_three_arms}
RARE_ARM = {"suited: three arms, one of them small": _one_rare_arm}
SUBGROUPS = {"suited: two subgroups": _subgroups}
MISSPECIFIED = {"suited: an interaction left out": _misspecified}
