"""Textbook estimators in plain NumPy. They share no code with matchwork, so they can predict what it should give."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy
from scipy import special

Array = np.ndarray[Any, Any]

_TIED = 1 + 1e-9


def with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def standardised(x: Array) -> Array:
    return np.asarray((x - x.mean(axis=0)) / np.where(x.std(axis=0) > 0, x.std(axis=0, ddof=1), 1))


def log_odds(x: Array, w: Array) -> Array:
    z, index = with_constant(standardised(x)), np.zeros(len(w))
    for _ in range(30):
        p = special.expit(index)
        step = (z * np.linalg.lstsq((z.T * (p * (1 - p))) @ z, (w - p) @ z)[0]).sum(axis=1)
        index = index + step
        if np.abs(step).max() < 1e-9:
            break
    return index


def shares(distances: Array, count: int) -> Array:
    """Equal weights on each row's `count` nearest, and on any that tie with the last."""
    last = min(count, distances.shape[1]) - 1
    is_near = distances <= np.partition(distances, last, axis=1)[:, [last]] * _TIED
    return np.asarray(is_near / is_near.sum(axis=1, keepdims=True))


def matching(
    points: Array, x: Array, w: Array, y: Array, counts: Sequence[int]
) -> Iterator[tuple[float, float]]:
    """The ATT and its standard error for each count, first plain and then with a linear correction."""
    distances, z = scipy.spatial.distance.cdist(points[w], points[~w]), with_constant(standardised(x))
    weights = [shares(distances, count) for count in counts]
    used = np.flatnonzero(sum(weights).any(axis=0))  # type: ignore[union-attr]
    near, variances = (
        shares(scipy.spatial.distance.cdist(points[~w][used], points[~w]), 5),
        np.zeros((~w).sum()),
    )
    variances[used] = (near @ y[~w] ** 2 - (near @ y[~w]) ** 2) / (1 - near.max(axis=1))
    for weight in weights:
        usage = weight.sum(axis=0)
        for outcome in (y, y - z @ _least_squares(z[~w], y[~w], usage)):
            effects = outcome[w] - weight @ outcome[~w]
            variance = effects.var() * w.sum() + variances @ (usage**2 - (weight**2).sum(axis=0))
            yield effects.mean(), np.sqrt(variance) / w.sum()


def adjusted(x: Array, w: Array, y: Array, degree: int, odds: Array | None = None) -> tuple[float, float]:
    """The ATT from a weighted polynomial fit to the controls, with its sandwich error at fixed weights."""
    columns = with_constant(standardised(x)).T
    z = (
        np.array([np.prod(some, axis=0) for some in combinations_with_replacement(columns, degree)]).T
        if degree
        else columns[:1].T
    )
    weight = np.ones((~w).sum()) if odds is None else odds[~w]
    residuals, root = y - z @ _least_squares(z[~w], y[~w], weight), np.sqrt(weight)
    reach = root * np.linalg.lstsq(z[~w].T * root, z[w].mean(axis=0), rcond=1e-10)[0]
    return residuals[w].mean(), np.sqrt(residuals[w].var() / w.sum() + reach**2 @ residuals[~w] ** 2)


def score_matching_ate(terms: Array, w: Array, y: Array) -> float:
    score = special.expit(log_odds(terms, w))
    gaps = np.abs(score[w, None] - score[~w])
    return float(((y[w] - shares(gaps, 1) @ y[~w]).sum() + (shares(gaps.T, 1) @ y[w] - y[~w]).sum()) / len(y))


def _least_squares(z: Array, y: Array, weights: Array) -> Array:
    """With collinear columns, the solution of least norm in standard units."""
    share = weights / weights.sum()
    mean = share @ z[:, 1:]
    sd = np.sqrt(share @ (z[:, 1:] - mean) ** 2)
    scale, root = np.where(sd > 1e-9, sd, np.inf), np.sqrt(share)
    slopes = (
        np.linalg.lstsq((z[:, 1:] - mean) / scale * root[:, None], (y - share @ y) * root, rcond=1e-10)[0]
        / scale
    )
    return np.append(share @ y - mean @ slopes, slopes)
