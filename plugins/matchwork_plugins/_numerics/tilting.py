"""Exponential tilting to given means, by Newton's method on the dual: minimise log sum_j m_j exp(z_j'b)."""

from typing import NamedTuple

import numpy as np
import scipy

from matchwork.toolkit import Floats, Ints, totals

_TOLERANCE = 1e-12
_LOOSEST = 1e-8
_MOST_STEPS = 200
_HESSIAN_ROWS = 40_000


class Tilt(NamedTuple):
    """`weights` sum to one. `columns` are those that bind, each with the `units` that it was measured in."""

    weights: Floats
    columns: Ints
    units: Floats


def tilt(rows: Floats, goal: Floats, mass: Floats) -> Tilt | None:
    """`rows` has a row for each term and a column for each unit. None if no weights reach the goal."""
    low, high = rows.min(axis=1) - goal, rows.max(axis=1) - goal
    spread, rounding = np.maximum(high, -low), 1e-13 * np.abs(goal)
    if (low > rounding).any() or (high < -rounding).any():
        return None
    # A goal at the edge of a term's range, such as a category with no targets, leaves the other units no weight.
    if (at_edge := ((low >= -rounding) | (high <= rounding)) & (spread > rounding)).any():
        kept = (np.abs(rows[at_edge] - goal[at_edge, None]) <= rounding[at_edge, None]).all(axis=0)
        found = tilt(rows[:, kept], goal, mass[kept]) if kept.any() else None
        return found and found._replace(weights=totals(np.flatnonzero(kept), found.weights, len(mass)))
    varying = np.flatnonzero(spread > rounding)
    z = (rows if len(varying) == len(rows) else rows[varying]) - goal[varying, None]
    z /= spread[varying, None]
    free = _independent(z)
    weights = _newton(z if len(free) == len(z) else z[free], mass)
    if weights is None or np.abs(z @ weights).max(initial=0) > _LOOSEST:
        return None
    return Tilt(weights, varying[free], spread[varying[free]])


def _independent(z: Floats) -> Ints:
    if not len(z):
        return np.empty(0, dtype=np.int64)
    mean = z.mean(axis=1)
    gram = z @ z.T / z.shape[1] - np.outer(mean, mean)
    scale = np.sqrt(np.diag(gram))
    triangle, order = scipy.linalg.qr(gram / np.outer(scale, scale), mode="r", pivoting=True)
    return np.sort(order[np.abs(np.diag(triangle)) > 1e-11]).astype(np.int64)


def _newton(z: Floats, mass: Floats) -> Floats | None:
    """On many units, a Hessian from a slice of them is nearly as good, until it shows that it is not."""
    index, stride, worst = np.log(mass / mass.sum()), z.shape[1] // _HESSIAN_ROWS + 1, np.inf
    floor, value, weights = index.min() - 1e-9, 0.0, mass / mass.sum()
    for number in range(_MOST_STEPS):
        gap = z @ weights
        before, worst = worst, np.abs(gap).max(initial=0)
        if worst < _TOLERANCE or (before <= worst < _LOOSEST):
            return np.asarray(weights)
        stride = 1 if number > 3 and worst > 0.3 * before else stride
        some = (z[:, ::stride] - gap[:, None]) * np.sqrt(weights[::stride] / (weights[::stride].sum() or 1))
        hessian = some @ some.T
        # The ridge keeps a step finite in a direction that the slice, or the weights, no longer see.
        step = np.linalg.solve(hessian + (1e-14 + 1e-3 * worst**2) * np.eye(len(gap)), -gap)
        move = step @ z
        for _ in range(60):
            top = (trial := index + move).max()
            total = (shifted := np.exp(trial - top)).sum()
            if top + np.log(total) <= value + 1e-14:
                break
            move /= 2
        index, value, weights = trial, top + np.log(total), shifted / total
        # Any weights that reach the goal bound the dual from below, by the log of the smallest mass.
        if value < floor:
            return None
    return weights if worst < _LOOSEST else None


def infeasible_columns(rows: Floats, goal: Floats) -> list[int]:
    """The terms whose goal is beyond their range; or else a set that cannot be met together, though any fewer can."""
    rounding = 1e-13 * np.abs(goal)
    if (beyond := (rows.min(axis=1) > goal + rounding) | (rows.max(axis=1) < goal - rounding)).any():
        return np.flatnonzero(beyond).tolist()
    needed, mass = list(range(len(rows))), np.ones(rows.shape[1])
    for column in needed[::-1]:
        rest = [other for other in needed if other != column]
        if rest and tilt(rows[rest], goal[rest], mass) is None:
            needed = rest
    return needed
