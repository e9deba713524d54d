"""Slow, literal versions of the formulas, on dense matrices. They share no code with the package."""

import numpy as np
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist


def distances(x, metric="mahalanobis"):
    x = np.asarray(x, dtype=float)
    if metric == "euclidean":
        return cdist(x, x)
    x = x[:, np.ptp(x, axis=0) > 0]
    if not x.shape[1]:
        return np.zeros((len(x), len(x)))
    x = x / x.std(axis=0, ddof=1)
    if metric == "inverse_variance":
        return cdist(x, x)
    inverse = np.linalg.pinv(np.atleast_2d(np.cov(x, rowvar=False)), rcond=1e-12)
    gaps = x[:, None] - x[None]
    return np.sqrt(np.maximum(np.einsum("ijk,kl,ijl->ij", gaps, inverse, gaps), 0))


def nearest(distance, allowed, m):
    """A boolean matrix: row i marks its m nearest allowed columns and all that tie with the last."""
    chosen = np.zeros(distance.shape, dtype=bool)
    for i, row in enumerate(distance):
        candidates = np.sort(row[allowed[i]])
        if len(candidates):
            chosen[i] = allowed[i] & (row <= candidates[:m][-1] * (1 + 1e-9) + 1e-13)
    return chosen


def targets_of(estimand, w):
    return {"att": w == 1, "atc": w == 0, "ate": np.ones(len(w), dtype=bool)}[estimand]


def match_weights(distance, w, estimand, m, allowed=True):
    """Row i holds 1/|J(i)| at the members of J(i)."""
    chosen = nearest(distance, (w[:, None] != w) & targets_of(estimand, w)[:, None] & allowed, m)
    return chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)


def least_squares(x, y, weights):
    """Predictions for all rows from a weighted fit with an intercept."""
    z = np.column_stack([np.ones(len(y)), x])
    root = np.sqrt(weights)
    return z @ np.linalg.lstsq(z * root[:, None], y * root, rcond=None)[0]


def imputed_effects(weights, w, y, mu):
    """e_i for each target; mu[a] holds arm a's predictions."""
    return np.array(
        [
            (2 * w[i] - 1) * (y[i] - weights[i] @ (y + mu[1 - w[i]][i] - mu[1 - w[i]]))
            for i in np.flatnonzero(weights.sum(axis=1))
        ]
    )


def abadie_imbens_variance(weights, distance, w, y, effects, neighbors, same_stratum=True):
    own = (w[:, None] == w) & same_stratum
    own = np.where(own.sum(axis=1, keepdims=True) > 1, own, w[:, None] == w)
    local = np.array([y[row].var(ddof=1) for row in nearest(distance, own, neighbors + 1)])
    usage, squared, target = weights.sum(axis=0), (weights**2).sum(axis=0), weights.sum(axis=1) > 0
    spread = ((effects - effects.mean()) ** 2).sum()
    return (spread + (local * (usage**2 + 2 * target * usage - squared)).sum()) / len(effects) ** 2


def optimal_matching(distance, allowed, m):
    """(targets matched, pairs, total distance) by dense assignment; rows are targets, columns donors."""
    targets, donors = distance.shape
    large = 1 + m * targets * distance.max()
    unmatched = np.repeat([2 * large] + [large] * (m - 1), targets)
    cost = np.hstack(
        [
            np.tile(np.where(allowed, distance, np.inf), (m, 1)),
            np.where(np.eye(m * targets), unmatched, np.inf),
        ]
    )
    row, column = linear_sum_assignment(cost)
    target, donor = row[column < donors] % targets, column[column < donors]
    return len(set(target)), len(target), distance[target, donor].sum()


def greedy_matching(distance, allowed, m, order):
    """Pairs (target, donor); `order` lists the targets, or is None for the closest pair first."""
    free, pairs = np.where(allowed, distance, np.inf), set()
    for _ in range(m):
        waiting = list(range(len(free)) if order is None else order)
        while waiting:
            target = waiting.pop(int(free[waiting].min(axis=1).argmin()) if order is None else 0)
            if np.isfinite(free[target].min()):
                pairs.add((target, int(free[target].argmin())))
                free[:, free[target].argmin()] = np.inf
    return pairs


def separated(z, w):
    """The largest set of units that some direction predicts perfectly, by one linear program."""
    size, terms = z.shape
    signed = z * np.where(w, 1, -1)[:, None]
    bounds = [(None, None)] * terms + [(0, 1)] * size
    cost = np.repeat([0, -1], [terms, size])
    return linprog(cost, np.hstack([-signed, np.eye(size)]), np.zeros(size), bounds=bounds).x[terms:] > 0.5


def least_cover(distance, least=1, most=np.inf, most_for_donor=np.inf, used=None, levels=(), per_target=1):
    """The goals of full matching and fine balance, met one after another by linear programmes.

    Rows are targets, and infinity forbids a pair. `levels` holds (targets' labels, donors' labels). Returns the
    targets matched, the pairs up to `least`, the donors used, each level's overflow, and the total distance.
    """
    row, column = np.nonzero(np.isfinite(distance))
    of_target, of_donor = (
        1.0 * (np.arange(size)[:, None] == at) for size, at in zip(distance.shape, (row, column), strict=True)
    )
    # Each goal has a variable for each of its rows: the part of that row's sum that is within a limit.
    goals = [
        (of_target, 1),
        (of_target, least),
        (of_donor, 1) if used is None else (np.ones((1, len(row))), used),
    ]
    for targets, donors in levels:
        labels = np.unique(np.append(targets, donors))[:, None]
        goals.append(
            (1.0 * (labels == donors[column]), np.rint(per_target * (labels == targets).sum(axis=1)))
        )
    sums, owner = (
        np.vstack([matrix for matrix, _ in goals]),
        np.repeat(range(len(goals)), [len(m) for m, _ in goals]),
    )
    caps = np.concatenate([np.broadcast_to(cap, len(matrix)) for matrix, cap in goals])
    degrees = np.vstack([of_target, of_donor, np.ones(len(row))])
    limits = np.repeat([most, most_for_donor, np.inf if used is None else used], [*distance.shape, 1]).clip(
        max=1e6
    )
    left = np.block([[-sums, np.eye(len(sums))], [degrees, np.zeros((len(degrees), len(sums)))]])
    right, bounds, found = np.append(0 * caps, limits), [(0, 1)] * len(row) + [(0, cap) for cap in caps], []
    for goal in range(len(goals)):
        cost = np.append(0 * row, -1.0 * (owner == goal))
        found.append(round(-linprog(cost, left, right, bounds=bounds).fun))
        left, right = np.vstack([left, cost]), np.append(right, -found[-1])
    total = linprog(np.append(distance[row, column], 0 * caps), left, right, bounds=bounds).fun
    return *found[:3], *(found[2] - within for within in found[3:]), total


def kernel_weights(score, w, bandwidth, kernel, ridge=None, same_stratum=True):
    """Target x unit, for both arms. `kernel` is a function of u."""
    gap = score - score[:, None]
    k = kernel(gap / bandwidth) * (w[:, None] != w) * same_stratum
    weights = np.zeros(k.shape)
    for i in np.flatnonzero(k.sum(axis=1) > 0):
        weights[i], centre = k[i] / k[i].sum(), np.average(score, weights=k[i])
        if ridge is not None and np.ptp(score[k[i] > 0]) > 0:
            d = score[i] - centre
            weights[i] += (
                k[i] * (score - centre) * d / (k[i] @ (score - centre) ** 2 + ridge * bandwidth * abs(d))
            )
    return weights
