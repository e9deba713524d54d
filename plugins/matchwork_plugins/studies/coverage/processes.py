"""Easy and hard processes in which treatment is unconfounded. Each hard kind has at least two."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy.special import expit

from matchwork.toolkit import Floats

Rng: TypeAlias = np.random.Generator
Function: TypeAlias = Callable[[Floats], Any]

_POPULATION = 500_000


def _normal(count: int) -> Callable[[Rng, int], Floats]:
    return lambda rng, size: rng.normal(size=(count, size))


def _uniform(count: int) -> Callable[[Rng, int], Floats]:
    return lambda rng, size: rng.uniform(-1, 1, (count, size))


def _mixed(numbers: int, indicators: int) -> Callable[[Rng, int], Floats]:
    return lambda rng, size: np.vstack(
        [rng.normal(size=(numbers, size)), rng.random((indicators, size)) < 0.35]
    )


def _in_strata(count: int, drift: float) -> Callable[[Rng, int], Floats]:
    """x0 is the stratum's position, from -1 to 1, times `drift`, plus noise. x2 is that position."""

    def draw(rng: Rng, size: int) -> Floats:
        position = np.linspace(-1, 1, count)[rng.integers(count, size=size)]
        return np.array([drift * position + rng.normal(size=size), rng.normal(size=size), position])

    return draw


def _plus_normal(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return mean + rng.normal(size=len(mean))


def _plus_uneven(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return np.asarray(mean + rng.normal(size=len(mean)) * (0.7 + 0.6 * expit(2 * x[0])))


def _event(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return (rng.random(len(mean)) < mean).astype(np.float64)


def _count(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return rng.poisson(mean).astype(np.float64)


def _times_lognormal(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return mean * rng.lognormal(-0.5, 1, len(mean))


def _times_gamma(rng: Rng, x: Floats, mean: Floats) -> Floats:
    return mean * rng.gamma(0.5, 2, len(mean))


@attrs.frozen(eq=False, slots=False)
class Process:
    """Units with covariates x, log odds of treatment `logit`, and mean outcome `control` plus `effect` if treated.

    Each unit gives `periods` rows under one label. They share its treatment, and a shock of SD `shock`.
    `arrange` may recode or add columns, given the true score.
    """

    size: int
    covariates: Callable[[Rng, int], Floats]
    logit: Function
    control: Function
    effect: Function = lambda x: 1.0
    observe: Callable[[Rng, Floats, Floats], Floats] = _plus_normal
    periods: int = 1
    shock: float = 0.0
    arrange: Callable[[pd.DataFrame, Floats], pd.DataFrame] = lambda table, score: table

    @cached_property
    def truth(self) -> dict[str, float]:
        """By term, from a population so large that its error is lost beside any standard error."""
        x = self.covariates(np.random.default_rng(0), _POPULATION)
        score, effect = expit(self.logit(x)), self.effect(x) + np.zeros(_POPULATION)
        shares = {"att": score, "w": score, "atc": 1 - score, "ate": None, "ato": score * (1 - score)}
        return {term: float(np.average(effect, weights=share)) for term, share in shares.items()}

    def __call__(self, rng: Rng) -> tuple[pd.DataFrame, dict[str, float]]:
        x = self.covariates(rng, self.size)
        score: Floats = expit(np.asarray(self.logit(x), dtype=np.float64))
        treated = rng.random(self.size) < score
        mean = self.control(x) + treated * self.effect(x) + self.shock * rng.normal(size=self.size)
        unit = np.repeat(np.arange(self.size), self.periods)
        columns = {f"x{number}": values for number, values in enumerate(x[:, unit])}
        if self.periods > 1:
            columns["period"] = np.tile(np.arange(self.periods), self.size)
        table = pd.DataFrame(
            {**columns, "w": treated[unit], "y": self.observe(rng, x[:, unit], mean[unit])}, unit
        )
        return self.arrange(table, score[unit]), self.truth


def _with_small_categories(count: int, members: int) -> Callable[[pd.DataFrame, Floats], pd.DataFrame]:
    """`count` categories, each with one treated unit and `members` in all, beside one for everyone else."""

    def arrange(table: pd.DataFrame, score: Floats) -> pd.DataFrame:
        category, treated = np.full(len(table), count), table["w"].to_numpy()
        category[np.flatnonzero(treated)[:count]] = np.arange(count)
        category[np.flatnonzero(~treated)[: count * (members - 1)]] = np.repeat(np.arange(count), members - 1)
        return table.assign(category=pd.Categorical(category))

    return arrange


def _with_score(table: pd.DataFrame, score: Floats) -> pd.DataFrame:
    return table.assign(p=score)


_EASY = {
    "easy: uniform": Process(
        700, _uniform(2), lambda x: -1.2 + 0.4 * x[0] - 0.3 * x[1], lambda x: x[0] + 0.5 * x[1]
    ),
    "easy: effects vary": Process(
        1000,
        _mixed(2, 1),
        lambda x: -1.5 + 0.25 * x[0] + 0.3 * x[2],
        lambda x: 0.6 * x[0] - 0.6 * x[1] + x[2],
        lambda x: 1 + 0.5 * x[0],
        _plus_uneven,
    ),
    "easy: binary": Process(
        1000,
        _uniform(3),
        lambda x: -1.1 + 0.5 * x[1],
        lambda x: 0.35 + 0.1 * (x[0] + x[1]),
        lambda x: 0.1,
        _event,
    ),
}

GENERAL = {
    **_EASY,
    "curved: additive": Process(
        1200,
        _normal(6),
        lambda x: -1.3 + 0.5 * x[0] + 0.4 * np.abs(x[1]),
        lambda x: np.exp(0.6 * x[0]) + x[1] ** 2 + x[2],
    ),
    "curved: wide": Process(
        1000,
        _mixed(6, 10),
        lambda x: -1.6 + 0.8 * (x[0] > 0) * x[6] + 0.4 * x[1],
        lambda x: 1.5 * (x[0] > 0) * x[6] + np.tanh(2 * x[1]) + 0.3 * x.sum(axis=0),
    ),
    "distant pairs: few controls": Process(
        500, _normal(3), lambda x: -0.9 + 0.4 * x.sum(axis=0), lambda x: 0.7 * x.sum(axis=0)
    ),
    "distant pairs: eight covariates": Process(
        1500,
        _uniform(8),
        lambda x: -2 + 0.25 * x.sum(axis=0),
        lambda x: 0.5 * x.sum(axis=0),
        lambda x: 1 + x[0],
    ),
    "overlap: thin": Process(
        600, _normal(2), lambda x: -1.5 + 1.5 * x[0] + 0.5 * x[1], lambda x: x[0] - x[1]
    ),
    "overlap: almost none": Process(
        400, _normal(2), lambda x: -2.5 + 3.5 * x[0], lambda x: 0.5 * x[0] + x[1], observe=_plus_uneven
    ),
    "extrapolation: linear": Process(
        400, _normal(12), lambda x: -1.8 + 0.4 * x.sum(axis=0), lambda x: 0.3 * x.sum(axis=0)
    ),
    "extrapolation: bent": Process(
        900, _uniform(3), lambda x: -2 + 2 * (x[0] + x[1]), lambda x: 2 * np.maximum(x[0] + x[1] - 0.5, 0)
    ),
    "few events: binary": Process(
        1500,
        _normal(2),
        lambda x: -2.4 + 0.3 * x[0],
        lambda x: expit(-3.4 + 0.3 * x[0]),
        lambda x: 0.01,
        _event,
    ),
    "few events: counts": Process(
        600, _uniform(2), lambda x: -1.2 + 0.4 * x[0], lambda x: 0.05 + 0.02 * x[1], lambda x: -0.02, _count
    ),
    "few targets: 15, skewed": Process(
        500,
        _normal(2),
        lambda x: -3.5 + 0.3 * x[0],
        lambda x: np.exp(0.2 * x[0]),
        lambda x: 0.5,
        _times_gamma,
    ),
    "few targets: 60, skewed": Process(
        1000,
        _uniform(2),
        lambda x: -2.8 + 0.5 * x[1],
        lambda x: 2 + 0.5 * x[1],
        lambda x: 2.0,
        _times_lognormal,
    ),
    "wrong score: a square": Process(
        800, _normal(2), lambda x: -1.6 + 0.3 * x[0] + 0.35 * x[1] ** 2, lambda x: x[0] + 0.4 * x[1] ** 2
    ),
    "wrong score: a product": Process(
        1200,
        _uniform(4),
        lambda x: -1.2 + 0.5 * x[0] + 1.2 * x[1] * x[2],
        lambda x: x[0] + 0.8 * x[1] * x[2] + x[3],
    ),
    "wide blocks: mild": Process(4000, _normal(2), lambda x: -1.5 + 0.5 * x[0], lambda x: 0.7 * x[0] + x[1]),
    "wide blocks: strong": Process(
        3000, _uniform(2), lambda x: -1.5 + x[0] + x[1], lambda x: 2 * (x[0] + x[1]), lambda x: 1 - x[1]
    ),
    "repeated units: 3 rows each": Process(
        300, _normal(2), lambda x: -1.2 + 0.3 * x[0], lambda x: x[0], periods=3, shock=0.5
    ),
    "repeated units: 12 rows each": Process(
        80, _uniform(1), lambda x: -1 + 0.4 * x[0], lambda x: x[0], periods=12, shock=1.0
    ),
    "no standard error: categories of two": Process(
        400,
        _normal(2),
        lambda x: -1.2 + 0.4 * x[0],
        lambda x: x[0] + x[1],
        arrange=_with_small_categories(10, 2),
    ),
    "no standard error: categories of four": Process(
        600, _uniform(2), lambda x: -1.2 + 0.5 * x[1], lambda x: x[1], arrange=_with_small_categories(5, 4)
    ),
}

FOR_LEARNERS = {
    "smooth: waves": Process(
        1000,
        _uniform(5),
        lambda x: -0.7 + np.sin(2 * x[0]) + 0.5 * x[1],
        lambda x: 2 * np.sin(3 * x[0]) + np.exp(x[1]) + x[2],
        lambda x: 1 + x[0] ** 2,
    ),
    "smooth: 300 rows": Process(
        300, _mixed(4, 4), lambda x: -0.6 + 0.5 * x[0] + 0.5 * x[4], lambda x: x[0] + 0.4 * x[0] ** 2 + x[4]
    ),
    "binary: curved": Process(
        1500,
        _mixed(5, 5),
        lambda x: -1.1 + 0.6 * np.abs(x[0]) + 0.4 * x[1],
        lambda x: 0.8 * expit(x[0] ** 2 + x[1] + x[5] - 2),
        lambda x: 0.1,
        _event,
    ),
    "shared interaction: a product": Process(
        1500,
        _normal(8),
        lambda x: -0.7 + 0.7 * x[0] * x[1] + 0.3 * x[2],
        lambda x: 1.5 * x[0] * x[1] + x[2],
        lambda x: 1 + 0.5 * x[3],
    ),
    "shared interaction: a corner": Process(
        2000,
        _uniform(6),
        lambda x: -1.1 + 1.5 * (x[0] > 0.2) * (x[1] < 0),
        lambda x: 2 * (x[0] > 0.2) * (x[1] < 0) + x[2],
    ),
}

IN_STRATA = {
    "easy: four strata": Process(
        1200, _in_strata(4, 0), lambda x: -1.4 + 0.2 * x[0] + 0.3 * x[2], lambda x: 0.5 * x[0] + x[2]
    ),
    "strata that explain a covariate": Process(
        800, _in_strata(12, 6), lambda x: -1.4 + 0.9 * (x[0] - 6 * x[2]), lambda x: 15 * x[2] + 0.5 * x[1]
    ),
    "many strata with large effects": Process(
        1200, _in_strata(150, 0), lambda x: -1.2 + 0.5 * x[0], lambda x: x[0] + x[1] + 4 * np.sin(300 * x[2])
    ),
    "strata of about three": Process(
        1500, _in_strata(500, 2), lambda x: -0.8 + 0.5 * (x[0] - 2 * x[2]), lambda x: 0.3 * x[0] + 2 * x[2]
    ),
}

KNOWN_SCORE = {
    "easy: known score": attrs.evolve(_EASY["easy: uniform"], size=1500, arrange=_with_score),
    "thin blocks: few treated": Process(
        600,
        _normal(2),
        lambda x: -1.3 + 0.5 * x[0],
        lambda x: x[0],
        lambda x: 1 + 0.3 * x[1],
        arrange=_with_score,
    ),
    "thin blocks: even arms": Process(
        300,
        _uniform(2),
        lambda x: 0.8 * x[0],
        lambda x: x[0] + x[1],
        observe=_plus_uneven,
        arrange=_with_score,
    ),
    "known score, thin overlap": attrs.evolve(GENERAL["overlap: thin"], arrange=_with_score),
}

FOR_OUTSIDERS = {
    "easy: effects vary": _EASY["easy: effects vary"],
    "effects vary much": Process(
        600, _normal(3), lambda x: -0.8 + 0.5 * x[0], lambda x: 0.2 * x[0], lambda x: 1 + 3 * x[0] + 2 * x[1]
    ),
    "covariates explain much": Process(
        600, _normal(2), lambda x: -0.8 + 0.4 * x[0], lambda x: 3 * (x[0] + x[1])
    ),
    "treated outnumber controls": Process(
        500, _uniform(2), lambda x: 1.2 + 0.8 * x[0], lambda x: x[0] + 0.5 * x[1]
    ),
    "treated crowd in one corner": Process(
        600, _normal(2), lambda x: 0.3 + 1.4 * x[0], lambda x: 0.5 * x[0], lambda x: 1 + 0.5 * x[1]
    ),
}


def _with_level(table: pd.DataFrame, score: Floats) -> pd.DataFrame:
    return table.assign(level=np.arange(len(table)) % 4)


FOR_DESIGNS = {
    name: attrs.evolve(process, arrange=_with_level)
    for name, process in {
        "easy: uniform": _EASY["easy: uniform"],
        "suited: effects vary": Process(
            800,
            _uniform(2),
            lambda x: -1.4 + 0.7 * x[0],
            lambda x: x[0] + x[1],
            lambda x: 1 + 2 * x[0] + x[1],
            _plus_uneven,
        ),
        "suited: treated outnumber controls": Process(
            700, _uniform(2), lambda x: 0.8 + 0.6 * x[0], lambda x: x[0] + 0.5 * x[1]
        ),
        "overlap: thin": GENERAL["overlap: thin"],
        "wrong score: a square": GENERAL["wrong score: a square"],
    }.items()
}
