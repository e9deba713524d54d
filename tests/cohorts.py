"""Simulated studies of a time to an event, each with its true effect."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special

# Enough people that the truth's own error is under a twentieth of a standard error.
POPULATION = 1_000_000
LAST_START, HORIZON = 30, 20


def _baseline(rng, size):
    x = rng.uniform(-1.7, 1.7, (2, size))
    w = rng.random(size) < special.expit(-0.9 + 0.4 * x[0] + 0.2 * x[1])
    return x, w, {"x0": x[0], "x1": x[1], "w": w}


def _times(rng, x, w, effect):
    """To the event, and to a competing one."""
    rates = [0.5 * np.exp(0.6 * x[0] + 0.2 * x[1] + effect * w), 0.3 * np.exp(0.3 * x[1] - 0.3 * w)]
    return rng.exponential(size=(2, len(x[0]))) / rates


def followed(seed, size=1500, effect=-0.3, competing=False, dropout=0.0):
    """`status` is 1 for the event and 2 for a competing one. `dropout` is its slope in x0, reversed for controls."""
    rng = np.random.default_rng([seed, 27])
    x, w, columns = _baseline(rng, size)
    event, other = _times(rng, x, w, effect)
    end = np.minimum(rng.exponential(size=size) / (0.4 * np.exp(dropout * x[0] * np.where(w, 1, -0.5))), 2)
    times = np.array([end, event, other if competing else np.full(size, np.inf)])
    return pd.DataFrame({**columns, "y": times.min(axis=0), "status": times.argmin(axis=0)})


@cache
def true_effects(effect, competing):
    """Among the treated, by time 1."""
    rng = np.random.default_rng(1)
    x, w, _ = _baseline(rng, POPULATION)
    worlds = [_times(np.random.default_rng(2), x[:, w], arm, effect) for arm in (1, 0)]
    risks = [np.mean((event <= 1) & ((event < other) | (not competing))) for event, other in worlds]
    areas = [np.minimum(event, 1).mean() for event, _ in worlds]
    return {
        "risk_difference": risks[0] - risks[1],
        "risk_ratio": risks[0] / risks[1],
        "rmst": areas[0] - areas[1],
    }


def counted(seed, size=1500):
    """Overdispersed counts over unequal times, with a rate ratio of 0.7."""
    rng = np.random.default_rng([seed, 28])
    x, w, columns = _baseline(rng, size)
    years = rng.uniform(0.2, 2, size) * np.exp(0.2 * x[1])
    rate = np.exp(0.4 * x[0]) * np.where(w, 0.7, 1) * rng.gamma(1.5, 1 / 1.5, size)
    return pd.DataFrame({**columns, "years": years, "y": rng.poisson(rate * years)})


def _daily(rng, size, ratio, changes):
    """Each day x may change, then treatment may start, and then the event may come. Arrays are day x person."""
    days = LAST_START + HORIZON + 1
    x = np.empty((days, size), dtype=np.int8)
    x[0] = rng.integers(3, size=size)
    for day in range(1, days):
        is_new = rng.random(size) < changes * (day % 5 == 0)
        x[day] = np.where(is_new, rng.integers(3, size=size), x[day - 1])
    starts = (rng.random(x.shape) < 0.03 * 1.7**x) & (np.arange(days) <= LAST_START)[:, None]
    is_treated = np.maximum.accumulate(starts)
    events = rng.random(x.shape) < 0.01 * 2.0**x * np.where(is_treated, ratio, 1)
    return x, is_treated, events


def waiting(seed, size=3000, ratio=1.0, changes=0.0):
    """People who start on some day, at a rate that follows x, as their risk does. Treatment multiplies that by `ratio`.

    With `changes`, x is drawn afresh with that chance on every fifth day, and a person has a row for every five days.
    """
    x, is_treated, events = _daily(np.random.default_rng([seed, 29]), size, ratio, changes)
    died = events.any(axis=0)
    end = np.where(died, events.argmax(axis=0) + 1, len(x))
    start = np.where(is_treated.any(axis=0), is_treated.argmax(axis=0), np.inf)
    people = pd.DataFrame({"id": np.arange(size), "start": np.where(start < end, start, np.nan), "y": end})
    if not changes:
        return people.assign(x=x[0], died=died)
    spells = [
        people.assign(since=day, y=np.minimum(end, day + 5), x=x[day], died=died & (end <= day + 5))[
            end > day
        ]
        for day in range(0, len(x), 5)
    ]
    return pd.concat(spells, ignore_index=True)


def true_difference(x, day, ratio, changes):
    """In the risk by HORIZON, between starting now and never, for people with these x on these days."""
    risks = []
    for multiple in (ratio, 1):
        spared = np.ones((LAST_START + 1, 3))
        for ahead in range(HORIZON - 1, -1, -1):
            chance = changes * ((np.arange(LAST_START + 1) + ahead + 1) % 5 == 0)[:, None]
            spared = (1 - chance) * spared + chance * spared.mean(axis=1, keepdims=True)
            spared = spared * (1 - 0.01 * 2.0 ** np.arange(3) * multiple)
        risks.append(1 - spared[np.asarray(day, dtype=int), np.asarray(x)].mean())
    return risks[0] - risks[1]
