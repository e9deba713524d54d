"""Processes on which a release called a wrong interval valid. Each returns a table and the true value."""

import numpy as np
import pandas as pd
from scipy.special import expit


def _drawn(rng, logit):
    return (rng.random(len(logit)) < expit(logit)).astype(int)


def _table(**columns):
    return pd.DataFrame(columns)


def strong_plane(rng, size=1000):
    a, b = rng.normal(size=(2, size))
    w = _drawn(rng, -0.8 + 0.5 * a + 0.6 * a * b)
    return _table(x0=a, x1=b, w=w, y=3 * a + 0.6 * a * b + w + rng.normal(size=size)), 1


def confounded(rng, size=1000):
    a, b = rng.normal(size=(2, size))
    w = _drawn(rng, -0.8 + b)
    return _table(x0=np.round(a), x1=b, w=w, y=a + b + w + rng.normal(size=size)), 1


def one_curve_drives_both(rng, size=1500):
    x = rng.normal(size=(12, size))
    w = _drawn(rng, -1.3 + 0.4 * x[0] + 0.6 * x[1] ** 2)
    y = x[0] + 0.5 * x[2] + x[1] ** 2 + w + rng.normal(size=size)
    return _table(**{f"x{at}": column for at, column in enumerate(x)}, w=w, y=y), 1


def sampled_by_the_unseen(rng, size=4000):
    a, modifier = rng.normal(size=size), rng.uniform(-1, 1, size)
    w, chance = _drawn(rng, -0.4 + 0.5 * a), expit(1.3 * modifier - 0.3)
    table = _table(x0=a, w=w, y=a + w * (1 + 2 * modifier) + rng.normal(size=size), s=1 / chance)
    return table[rng.random(size) < chance], 1


_GRID = np.linspace(-1, 1, 2001)
_TREATED = expit(-0.5 + 0.6 * _GRID)


def cases_and_controls(rng, size=8000):
    u = rng.uniform(-1, 1, size)
    w = _drawn(rng, -0.5 + 0.6 * u)
    y = _drawn(rng, -2.5 + 0.8 * u + 0.5 * w)
    chance = np.where(y, 1, 0.25)
    ratio = _TREATED @ expit(-2 + 0.8 * _GRID) / (_TREATED @ expit(-2.5 + 0.8 * _GRID))
    return _table(x0=u, w=w, y=y, s=1 / chance)[rng.random(size) < chance], ratio


def _overlap_effect(logit, effect):
    a = np.linspace(-6, 6, 4001)
    return np.average(effect(a), weights=np.exp(-(a**2) / 2) * expit(logit(a)) * expit(-logit(a)))


def a_tenth_of_the_controls(rng, size=8000):
    a = rng.normal(size=size)
    w = _drawn(rng, a - 2.5)
    chance = np.where(w, 1, 0.1)
    table = _table(x0=a, w=w, y=a + w * (1 + a) + rng.normal(size=size), s=1 / chance)
    return table[rng.random(size) < chance], _overlap_effect(lambda a: a - 2.5, lambda a: 1 + a)


def effects_vary_with_the_score(rng, size=1000):
    a, b = rng.normal(size=(2, size))
    w = _drawn(rng, 1.5 * a - 0.5)
    table = _table(x0=a, x1=b, w=w, y=a + b + w * (1 + 3 * a) + rng.normal(size=size))
    return table, _overlap_effect(lambda a: 1.5 * a - 0.5, lambda a: 1 + 3 * a)


def dropout(rng, size=2000, is_informative=True):
    """There is no effect, so the truth is the null."""
    a = rng.normal(size=size)
    w = _drawn(rng, -0.5 + 0.4 * a)
    life = rng.exponential(np.exp(-a))
    end = rng.exponential(np.where(w, np.exp(-a) if is_informative else 1, 3))
    return _table(x0=a, w=w, y=np.minimum(life, end), event=life <= end), None


def firms(rng, count=300, years=6):
    """Treated firms gain 1 from the fourth year. Size is lasting, and each firm has a trend of its own."""
    size, level, trend = rng.normal(size=(3, count))
    treated = _drawn(rng, -1.2 + 0.5 * size)
    firm, year = np.divmod(np.arange(count * years), years)
    post, w = 1 * (year >= 3), treated[firm]
    y = 2 * size[firm] + level[firm] + trend[firm] * post + w * post + rng.normal(size=len(firm))
    x = size[firm] + 0.02 * rng.normal(size=len(firm))
    return _table(x0=x, firm=firm, year=year, post=post, w=w, y=y), 1


def skewed_clusters(rng):
    cluster = np.repeat(np.arange(75), 15)
    w, a = 1 * (cluster < 15), rng.normal(size=len(cluster))
    y = a + rng.lognormal(size=75)[cluster] + w + rng.normal(size=len(cluster))
    return _table(x0=a, c=cluster, w=w, y=y), 1


def whole_numbers(rng, size=6000):
    a = rng.normal(size=size)
    return _table(x0=a, w=_drawn(rng, 0.5 * a - 0.5), y=np.round(5 * a + 12 * rng.normal(size=size))), 0


def six_outcomes(rng, size=800):
    a = rng.normal(size=size)
    outcomes = {f"y{at}": 3 * a + rng.normal(size=size) for at in range(6)}
    return _table(x0=a, w=_drawn(rng, 0.6 * a - 0.5), **outcomes), 0


def subgroups_in_few_clusters(rng, size=2600):
    cluster, group, a = rng.integers(26, size=size), rng.integers(10, size=size), rng.normal(size=size)
    w = _drawn(rng, 0.3 * a)
    y = a + w + rng.normal(size=26)[cluster] + rng.normal(size=size)
    return _table(x0=a, c=cluster, g=group, w=w, y=y), 1


def stacked_imputations(rng, size=600, is_binary=False):
    a, b = rng.normal(size=(2, size))
    w = _drawn(rng, 0.5 * a - 0.5)
    y = _drawn(rng, a) if is_binary else a + b + w + rng.normal(size=size)
    is_missing = rng.random(size) < 0.3
    copies = [_table(x0=a, x1=np.where(is_missing, rng.normal(size=size), b), w=w, y=y) for _ in range(5)]
    return pd.concat(copies, ignore_index=True), 0 if is_binary else 1
