"""Binary regressions whose likelihood may have no maximum: finding the units that are predicted perfectly.

Units are separated if some direction d has (2y - 1) z'd > 0 for them, and z'd = 0 for all others (Albert and
Anderson 1984). Scaling a row changes none of these signs, so rows are given equal length, and an outlier is harmless.
"""

from typing import Any

import numpy as np
import scipy
from scipy import special

from matchwork.toolkit import Bools, Floats, likelihood

_SURELY_PREDICTED = 10
_ROUNDING = 1e-8
_NO_SPREAD = 1e-10
_MOST_STEPS = 600
_FAR = 1e6


def beyond_the_other_arm(column: Floats, treated: Bools) -> Bools:
    """The units that this column and a constant separate."""
    for low, high in ((treated, ~treated), (~treated, treated)):
        top, bottom = column[low].max(initial=-np.inf), column[high].min(initial=np.inf)
        if top <= bottom:
            return np.asarray((column < bottom) & low | (column > top) & high)
    return np.zeros(len(column), dtype=bool)


def _middle_and_spread(regressors: Floats) -> tuple[Floats, Floats]:
    """Each column's median and its typical deviation from that, not counting zeros, in a slice of the rows."""
    some = np.sort(regressors[:: len(regressors) // 500 + 1], axis=0)
    middle = some[len(some) // 2]
    deviations = np.sort(np.abs(some - middle), axis=0)
    return middle, deviations[((deviations == 0).sum(axis=0) + len(some) - 1) // 2, np.arange(len(middle))]


def has_far_outlier(regressors: Floats) -> bool:
    middle, spread = _middle_and_spread(regressors)
    farthest = np.maximum(regressors.max(axis=0) - middle, middle - regressors.min(axis=0))
    return bool(((spread > 0) & (farthest > _FAR * spread)).any())


def robust_units(regressors: Floats) -> Floats:
    """Each column over its typical spread; less its median, if there is a constant to absorb that."""
    middle, spread = _middle_and_spread(regressors)
    is_constant = np.ptp(regressors, axis=0) == 0
    centred = regressors - (np.where(is_constant, 0, middle) if middle[is_constant].any() else 0)
    return np.asarray(centred / np.where(spread > 0, spread, np.maximum(np.abs(centred).max(axis=0), 1e-300)))


def equal_rows(regressors: Floats) -> Floats:
    return np.asarray(regressors / np.maximum(np.linalg.norm(regressors, axis=1, keepdims=True), 1e-300))


def limits(regressors: Floats, response: Floats, observed: Bools) -> Floats:
    """1 or -1 for each unit whose fitted index tends to plus or minus infinity, and 0 for the others.

    The fit is to the `observed` units, whose `response` is their share of ones. Any other unit has a limit
    if the observed ones determine it.
    """
    rows, limit = equal_rows(regressors), np.zeros(len(response))
    while (rest := observed & (limit == 0)).any():
        found, _ = maximise_carefully(
            "binomial", rows[rest], response[rest], np.ones(rest.sum()), likely=True
        )
        sign = np.where(response == 1, 1.0, np.where(response == 0, -1.0, 0))
        suspect = rest & (sign * (rows @ found) > _SURELY_PREDICTED)
        free = _null_space(rows[rest & ~suspect])
        reach = rows @ free
        suspect &= np.linalg.norm(reach, axis=1) > _ROUNDING
        if not suspect.any():
            break
        direction = _widest_direction(reach[suspect] * sign[suspect, None], found @ free)
        margin = reach @ direction
        separated = suspect & (sign * margin > _ROUNDING)
        if not separated.any():
            break
        is_determined = np.linalg.norm(reach @ _null_space(reach[suspect]), axis=1) <= _ROUNDING
        moved = separated | (~observed & (limit == 0) & is_determined & (np.abs(margin) > _ROUNDING))
        limit[moved] = np.sign(margin[moved])
    return limit


def _null_space(rows: Floats) -> Floats:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, spread, directions = np.linalg.svd(np.linalg.qr(rows, mode="r"))
    return np.asarray(directions[(spread > _NO_SPREAD * spread.max(initial=0)).sum() :].T)


def _widest_direction(signed: Floats, guess: Floats) -> Floats:
    """A unit vector with no negative product with these rows, and as many positive ones as possible."""
    if (signed @ guess > _ROUNDING * np.linalg.norm(guess)).all():
        return guess / np.linalg.norm(guess)
    from scipy import optimize, sparse

    count, terms = signed.shape
    constraints: Any = sparse.hstack([sparse.csr_array(-signed), sparse.eye_array(count)])
    solved = optimize.linprog(
        np.repeat([0, -1], [terms, count]),
        constraints,
        np.zeros(count),
        bounds=[(None, None)] * terms + [(0, 1)] * count,
    )
    if solved.x is None or solved.x[terms:].max() < 0.5:
        return np.zeros(terms)
    return np.asarray(solved.x[:terms] / np.linalg.norm(solved.x[:terms]))


def maximise_carefully(
    family: likelihood.Family,
    regressors: Floats,
    response: Floats,
    weights: Floats,
    start: Floats | None = None,
    likely: bool = False,
) -> tuple[Floats, bool]:
    """Newton's method at any scale and rank: the coefficients, and whether the indices came to rest.

    With `likely`, it stops as soon as the likelihood does, even if some indices still move.
    """
    log_chance = special.log_expit if family == "binomial" else special.log_ndtr

    def height(index: Floats) -> float:
        return float(weights @ (response * log_chance(index) + (1 - response) * log_chance(-index)))

    coefficients = np.zeros(regressors.shape[1]) if start is None else start.copy()
    index = regressors @ coefficients
    reached = height(index)
    for _ in range(_MOST_STEPS):
        # From the side where a chance near one does not round to it.
        flip = np.where(index > 0, -1.0, 1.0)
        slope, curvature = likelihood.derivatives(family, flip * index, 0.5 + flip * (response - 0.5))
        step = _newton_step(regressors, weights * flip * slope, weights * curvature)
        change, before = regressors @ step, reached
        for _ in range(_MOST_STEPS):
            if (reached := height(index + change)) >= before - 1e-13 * abs(before):
                break
            step, change = step / 2, change / 2
        coefficients += step
        index = regressors @ coefficients
        if (np.abs(change) <= 1e-9 * (1 + np.abs(index))).all():
            return coefficients, True
        if likely and reached - before < 1e-8:
            break
    return coefficients, False


def _newton_step(regressors: Floats, slope: Floats, curvature: Floats) -> Floats:
    root = np.sqrt(curvature)
    weighted = regressors * root[:, None]
    gram = weighted.T @ weighted
    size = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    gram /= np.outer(size, size)
    if np.linalg.eigvalsh(gram)[0] > 1e-12:
        return np.asarray(np.linalg.solve(gram, slope @ regressors / size) / size)
    working = np.divide(slope, root, out=np.zeros(len(root)), where=root > 0)
    return np.asarray(scipy.linalg.lstsq(weighted / size, working, 1e-13, lapack_driver="gelsy")[0] / size)
