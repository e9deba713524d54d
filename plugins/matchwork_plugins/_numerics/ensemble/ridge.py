"""A Bayesian ridge regression that learns how much each group of terms matters."""

import attrs
import numpy as np
import scipy
from scipy import special

from matchwork.toolkit import Floats
from matchwork_plugins._numerics.ensemble.terms import Terms

# The response has a variance near 1, so this prior leaves a level free.
_FREE = 100
# The degrees of freedom of a group's variance about its family's. At 1, a few groups may be far larger than the rest.
_DEGREES = 1
# A family with nothing to say keeps its variance, as if it had this many terms that agree with it.
_INERTIA = 0.5
_STEPS = 8
# Bounds the condition number where the response has no noise.
_LARGEST_RATIO = 1e9
# Keeps the working response of a logit finite where a probability is near 0 or 1.
_LEAST_CURVATURE = 0.02
_MOST_HALVINGS = 10


@attrs.frozen(eq=False)
class Ridge:
    """The posterior of weighted least squares. `variances` are the groups' priors, and `gram` is of the weighted terms.

    The coefficients are root root' X W y. `noise` is that of a row of weight 1, times the rows' redundancy.
    """

    terms: Terms
    variances: Floats
    noise: float
    gram: Floats
    root: Floats
    weights: Floats
    response: Floats
    coefficients: Floats

    @property
    def ratios(self) -> Floats:
        """Each term's prior variance, over the noise."""
        return _ratios(self.terms, self.variances, self.noise, len(self.weights))

    def solve(self, moments: Floats) -> Floats:
        return np.asarray(self.root @ (moments @ self.root))

    def leverages(self, values: Floats) -> Floats:
        whitened = scipy.linalg.blas.dtrmm(1.0, self.root, values.T, side=1)
        return np.asarray(self.weights * np.einsum("ij,ij->i", whitened, whitened))

    def without(self, values: Floats, rows: np.ndarray) -> Floats:
        """The coefficients without these rows, under the same prior. For a logit it is one Newton step."""
        gram = self.gram - _gram(values[:, rows], self.weights[rows])
        kept = self.weights * self.response
        kept[rows] = 0
        spread = np.sqrt(self.ratios)
        return np.asarray(
            spread * scipy.linalg.cho_solve((_factor(gram, spread), False), spread * (values @ kept))
        )


def _ratios(terms: Terms, variances: Floats, noise: float, rows: int) -> Floats:
    return np.asarray(np.minimum(variances[terms.group] / noise, _LARGEST_RATIO / rows))


def _gram(values: Floats, weights: Floats) -> Floats:
    weighted = values * np.sqrt(weights)
    return np.asarray(weighted @ weighted.T)


def _factor(gram: Floats, spread: Floats) -> Floats:
    """The upper Cholesky factor of the posterior precision, in units of each term's prior spread."""
    precision = gram * spread
    precision *= spread[:, None]
    precision[np.diag_indices_from(precision)] += 1
    return np.asarray(scipy.linalg.cholesky(precision.T, overwrite_a=True, check_finite=False))


def _starting_variances(terms: Terms, earlier: Ridge | None) -> Floats:
    variances = np.array(
        [_FREE if free else group.start for group, free in zip(terms.groups, terms.is_level, strict=True)]
    )
    if earlier is not None:
        variances[: len(earlier.variances)] = earlier.variances
    return variances.astype(np.float64)


def fit_mean(
    terms: Terms, values: Floats, y: Floats, weights: Floats, redundancy: float, earlier: Ridge | None
) -> Ridge:
    """`y` is in standard units. `earlier` had the first of these terms, and is the place to start from."""
    noise = redundancy / 3 if earlier is None else earlier.noise
    return _fit(terms, values, y, weights, _starting_variances(terms, earlier), noise, redundancy, _STEPS)


def fit_logit(
    terms: Terms,
    values: Floats,
    y: Floats,
    mass: Floats,
    redundancy: float,
    earlier: Ridge | None,
    steps: int,
) -> Ridge:
    """Newton steps, each under the prior that its least-squares problem suggests. The first term is the level."""
    variances, coefficients = _starting_variances(terms, earlier), np.zeros(len(terms))
    if earlier is None:
        coefficients[0] = special.logit(np.average(y, weights=mass))
    else:
        coefficients[: len(earlier.coefficients)] = earlier.coefficients
    for _ in range(steps):
        index = coefficients @ values
        chance = special.expit(index)
        curvature = np.maximum(chance * (1 - chance), min(_LEAST_CURVATURE, y.var() / 2))
        working = index + (y - chance) / curvature
        found = _fit(terms, values, working, mass * curvature, variances, redundancy, None, _STEPS // 2)
        variances = found.variances
        coefficients = _damped(found, coefficients, values, y, mass)
    return attrs.evolve(found, coefficients=coefficients)


def _damped(found: Ridge, start: Floats, values: Floats, y: Floats, mass: Floats) -> Floats:
    """A full step can overshoot without limit where the arms nearly separate, so it is halved until it gains."""

    def loss(coefficients: Floats) -> float:
        index = coefficients @ values
        return float(mass @ (np.logaddexp(0, index) - y * index) + coefficients**2 @ (0.5 / found.ratios))

    before, step = loss(start), found.coefficients - start
    halved = (start + step / 2**halvings for halvings in range(_MOST_HALVINGS))
    return next((coefficients for coefficients in halved if loss(coefficients) <= before), start)


def _fit(
    terms: Terms,
    values: Floats,
    y: Floats,
    weights: Floats,
    variances: Floats,
    noise: float,
    redundancy: float | None,
    steps: int,
) -> Ridge:
    """MacKay's (1992) fixed-point steps up the marginal likelihood. With no `redundancy`, the noise is known."""
    gram, moments, total = _gram(values, weights), values @ (weights * y), float(weights @ y**2)
    family, count = terms.family, len(variances)
    typical = np.exp(np.bincount(family, np.log(variances)) / np.bincount(family))
    for step in range(steps + 1):
        spread = np.sqrt(_ratios(terms, variances, noise, len(y)))
        inverse = scipy.linalg.lapack.dtrtri(_factor(gram, spread), overwrite_c=True)[0]
        coefficients = spread * (inverse @ ((moments * spread) @ inverse))
        if step == steps:
            break
        # How far the data, and not the prior, determine each coefficient.
        determined = np.maximum(1 - np.einsum("ij,ij->i", inverse, inverse), 0)
        if redundancy is not None:
            left = total - 2 * coefficients @ moments + coefficients @ gram @ coefficients
            noise = redundancy * max(left, 1e-10 * total) / max(len(y) - redundancy * determined.sum(), 1)
        size, freedom = (np.bincount(terms.group, part, count) for part in (coefficients**2, determined))
        typical *= (np.bincount(family, size / variances) + _INERTIA) / (
            np.bincount(family, freedom) + _INERTIA
        )
        variances = (size + _DEGREES * typical[family]) / (freedom + _DEGREES)
        variances[terms.is_level] = _FREE
    return Ridge(terms, variances, noise, gram, spread[:, None] * inverse, weights, y, coefficients)
