"""The first stage: a ridge regression on additive splines and a few products, which drops what it does not need."""

import attrs
import numpy as np
import scipy
from scipy import special

from matchwork.toolkit import Bools, Floats, Ints, thread_map
from matchwork_plugins._numerics.learner.terms import Terms

_KNOTS = {False: 8, True: 4}
_REWEIGHTINGS = 3
_PENALTY_STEPS = 6
_NEGLIGIBLE = 1e-3
_MOST_PRODUCTS = 20
_LEAST_CURVATURE = 0.02


@attrs.frozen(eq=False)
class Smooth:
    """One fit for each fold, made without that fold. `coefficients` is term x fold."""

    terms: Terms
    levels: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, fold: Ints, is_binary: bool, mass: Floats | float = 1.0) -> "Smooth":
        """Of the mean of a standardised `y`, or of the log odds of a binary one."""
        terms = Terms.of(x, _KNOTS[is_binary])
        basis, folds = terms(x), fold.max() + 1
        allowed = np.ones((folds, basis.shape[1]), dtype=bool)
        index = np.full(len(y), special.logit(y.mean()) if is_binary else 0.0)
        for step in range(_REWEIGHTINGS if is_binary else 2):
            response, weights = _working(y, index) if is_binary else (y, np.ones(len(y)))
            weights = weights * mass
            levels, coefficients = _fit_folds(
                basis, response, weights, fold, terms.groups, allowed, is_binary
            )
            fitted = levels + basis @ coefficients
            index = fitted.mean(axis=1)
            if step:
                continue
            left = weights[:, None] * (response[:, None] - fitted)
            chosen = np.array([_telling_products(x[fold != k], left[fold != k, k]) for k in range(folds)])
            first, second = np.nonzero(chosen.any(axis=0))
            if not (len(first) or is_binary):
                break
            terms = attrs.evolve(terms, first=first, second=second)
            basis, allowed = (
                np.hstack([basis, x[:, first] * x[:, second]]),
                np.hstack([allowed, chosen[:, first, second]]),
            )
        return cls(terms, levels, coefficients)

    def predict(self, x: Floats) -> Floats:
        """Unit x fold."""
        return self.levels + self.terms.combine(x, self.coefficients)


def _working(y: Floats, index: Floats) -> tuple[Floats, Floats]:
    """The response and weights that make a Newton step of the logit a least-squares fit."""
    chance = special.expit(index)
    weights = np.maximum(chance * (1 - chance), min(_LEAST_CURVATURE, y.var() / 2))
    return index + (y - chance) / weights, weights


def _telling_products(x: Floats, left: Floats) -> Bools:
    """The pairs of columns whose product explains more of what is `left` than the best would by chance."""
    width, weighted = x.shape[1], x * left[:, None]
    strength = np.triu((weighted.T @ x) ** 2 / np.maximum((weighted**2).T @ x**2, 1e-300), 1)
    best = np.sort(strength, axis=None)[-_MOST_PRODUCTS - 1 :].min(initial=np.inf)
    return np.asarray(strength > max(best, 4 + 2 * np.log(max(width * (width - 1) / 2, 1))))


def _fit_folds(
    basis: Floats,
    response: Floats,
    weights: Floats,
    fold: Ints,
    groups: Ints,
    allowed: Bools,
    is_binary: bool,
) -> tuple[Floats, Floats]:
    def products(k: int) -> Floats:
        rows = np.column_stack([np.ones((fold == k).sum()), basis[fold == k], response[fold == k]])
        rows *= np.sqrt(weights[fold == k])[:, None]
        return np.asarray(rows.T @ rows)

    by_fold = thread_map(products, range(len(allowed)))
    total = np.sum(by_fold, axis=0)

    def without(k: int) -> Floats:
        sums = total - by_fold[k]
        means = sums[0, 1:] / sums[0, 0]
        centred = sums[1:, 1:] - np.outer(means, sums[0, 1:])
        slopes = _relevant_slopes(centred, int((fold != k).sum()), groups, allowed[k], is_binary)
        return np.append(means[-1] - means[:-1] @ slopes, slopes)

    found = np.column_stack(thread_map(without, range(len(allowed))))
    return found[0], found[1:]


def _relevant_slopes(sums: Floats, rows: int, groups: Ints, allowed: Bools, has_unit_noise: bool) -> Floats:
    """Ridge slopes, with a prior variance for each group set by MacKay's (1992) fixed-point steps.

    `sums` holds the centred cross products of the terms and, last, the response.
    """
    moments, total, slopes = sums[-1, :-1], sums[-1, -1], np.zeros(len(groups))
    if not (total > 1e-10 and len(groups)):
        return slopes
    noise, prior = 1.0 if has_unit_noise else total / rows / 4, np.full(groups.max() + 1, total / rows / 20)
    for _ in range(_PENALTY_STEPS):
        live = np.flatnonzero(allowed & (prior[groups] > _NEGLIGIBLE * noise / rows))
        slopes[:] = 0
        if not len(live):
            break
        gram, spread = sums[np.ix_(live, live)], np.sqrt(np.minimum(prior[groups[live]] / noise, 1e9 / rows))
        root = np.linalg.cholesky(gram * spread * spread[:, None] + np.eye(len(live)))
        inverse = scipy.linalg.lapack.dtrtri(root.T)[0]
        slopes[live] = found = spread * (inverse @ ((moments[live] * spread) @ inverse))
        fitted = 1 - np.einsum("ij,ij->i", inverse, inverse)
        if not has_unit_noise:
            left = total - 2 * found @ moments[live] + found @ gram @ found
            noise = max(left, 1e-12 * total) / max(rows - 1 - fitted.sum(), 1)
        size, freedom = (np.bincount(groups[live], part, len(prior)) for part in (found**2, fitted))
        prior = size / np.maximum(freedom, 1e-12)
    return slopes
