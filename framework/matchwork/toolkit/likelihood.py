"""Maximum likelihood for single-index models, by Newton's method."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np
import scipy
from scipy import special

from matchwork._core.arrays import Bools, Floats
from matchwork._errors import SeparationError

__all__ = [
    "BINARY_FAMILY",
    "Family",
    "derivatives",
    "fit_or_explain",
    "independent_columns",
    "maximise",
    "orthonormaliser",
]

Family: TypeAlias = Literal["gaussian", "binomial", "probit", "poisson"]

BINARY_FAMILY: dict[str, Family] = {"logit": "binomial", "probit": "probit"}

_ITERATIONS = 100
_CONVERGED = 1e-6
_FLAT = 1e-11
_CLEARLY_INDEPENDENT = 1e-6
_COLLINEAR = 1e-10


def independent_columns(regressors: Floats) -> list[int]:
    """The columns that are not combinations of earlier ones.

    Args:
        regressors: A row for each unit.

    Returns:
        Their positions.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit import likelihood
        >>> likelihood.independent_columns(np.array([[1.0, 2, 0], [1, 2, 1]]))
        [0, 2]
    """
    with np.errstate(all="ignore"):
        products = regressors.T @ regressors
        cosines = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    # Most tables are far from collinear, and that is quick to see.
    if cosines.size and np.isfinite(cosines).all() and np.linalg.eigvalsh(cosines)[0] > _CLEARLY_INDEPENDENT:
        return list(range(len(cosines)))
    scaled = regressors / np.maximum(np.linalg.norm(regressors, axis=0), np.finfo(np.float64).tiny)
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    kept: list[int] = []
    frame = np.empty((len(triangle), len(triangle)))
    for position, column in enumerate(triangle.T):
        # Gram-Schmidt is accurate if it is done twice.
        for _ in range(2):
            column = column - frame[: len(kept)] @ column @ frame[: len(kept)]
        if len(kept) < len(frame) and (size := np.linalg.norm(column)) > _COLLINEAR:
            frame[len(kept)] = column / size
            kept.append(position)
    return kept


def orthonormaliser(regressors: Floats, weights: Floats) -> Floats:
    """T such that the weighted mean of (zT)'(zT) is the identity. The regressors must have full rank.

    Args:
        regressors: A row for each unit.
        weights: One for each unit.

    Returns:
        T, which is upper triangular.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit import likelihood
        >>> abs(likelihood.orthonormaliser(np.full((3, 1), 2.0), np.ones(3))).round(2)
        array([[0.5]])
    """
    triangle = np.linalg.qr(regressors * np.sqrt(weights / weights.sum())[:, None], mode="r")
    return np.asarray(scipy.linalg.solve_triangular(triangle, np.eye(len(triangle)), check_finite=False))


def derivatives(family: Family, index: Floats, response: Floats) -> tuple[Floats, Floats]:
    """The slope of each unit's log likelihood in its index, and minus the curvature.

    Args:
        family: "gaussian", "binomial", "probit" or "poisson".
        index: Each unit's z'b.
        response: Each unit's outcome.

    Returns:
        Both, for each unit.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit import likelihood
        >>> likelihood.derivatives("binomial", np.zeros(1), np.ones(1))
        (array([0.5]), array([0.25]))
    """
    if family == "gaussian":
        return response - index, np.ones_like(index)
    if family == "poisson":
        mean = np.exp(np.minimum(index, 300))
        return response - mean, mean
    if family == "binomial":
        chance = 1 / (1 + np.exp(np.minimum(-index, 700)))
        return response - chance, chance * (1 - chance)
    up, down = (np.sqrt(2 / np.pi) / special.erfcx(sign * index / np.sqrt(2)) for sign in (-1, 1))
    slope = response * up - (1 - response) * down
    return slope, response * up * (up + index) + (1 - response) * down * (down - index)


def maximise(
    family: Family, basis: Floats, response: Floats, weights: Floats, start: Floats | None = None
) -> tuple[Floats, Bools]:
    """Many fits at once, on one basis.

    Args:
        family: "gaussian", "binomial", "probit" or "poisson".
        basis: Orthonormal columns.
        response: Each unit's outcome.
        weights: A row for each fit. The response may have one for each too.
        start: The coefficients to start from.

    Returns:
        Each fit's coefficients, and whether it converged. Where the likelihood keeps rising in some direction, that
        direction stands in for them.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit import likelihood
        >>> likelihood.maximise("binomial", np.ones((2, 1)), np.array([0.0, 1]), np.array([[1.0, 3]]))[0].round(2)
        array([[1.1]])
    """
    share = weights / weights.sum(axis=1, keepdims=True)
    response = np.broadcast_to(response, share.shape)
    fits, terms = len(share), basis.shape[1]
    level = (share * response).sum(axis=1) if family == "poisson" else np.ones(fits)
    if start is None:
        start = (share @ basis) * np.log(np.where(level > 0, level, 1))[:, None]
    coefficients, steps = start + np.zeros((fits, terms)), np.zeros((fits, terms))
    converged, active = np.zeros(fits, dtype=bool), np.flatnonzero(level > 0)
    information_of = _weighted_gram(basis, fits)
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        rows = slice(None) if len(active) == fits else active
        slope, curvature = derivatives(family, coefficients[rows] @ basis.T, response[rows])
        gradient, information = (share[rows] * slope) @ basis, information_of(share[rows] * curvature)
        # The last step surely went uphill if the slope is still up, or if it moved no index by more than 1.
        overshot = (gradient * steps[rows]).sum(axis=1) < 0
        overshot[overshot] = np.abs(steps[active[overshot]] @ basis.T).max(axis=1) > 1
        steps[active[overshot]] /= 2
        coefficients[active[overshot]] -= steps[active[overshot]]
        curved = ~overshot & (np.linalg.eigvalsh(information)[:, 0] > _FLAT * level[rows])
        moving = active[curved]
        steps[moving] = np.linalg.solve(information[curved], gradient[curved, :, None])[..., 0]
        coefficients[moving] += steps[moving]
        converged[moving] = (np.abs(steps[moving]).max(axis=1) < _CONVERGED) | (family == "gaussian")
        active = active[(overshot | curved) & ~converged[active]]
    return np.where(converged[:, None], coefficients, steps), converged


def _weighted_gram(basis: Floats, fits: int) -> Callable[[Floats], Floats]:
    """A function from rows of weights w to the matrices sum_i w_i z_i z_i'."""
    terms = basis.shape[1]
    if terms > fits:
        return lambda weights: np.array([(basis.T * row) @ basis for row in weights])
    products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
    return lambda weights: (weights @ products).reshape(-1, terms, terms)


def fit_or_explain(
    model: str, family: Family, names: Sequence[str], regressors: Floats, response: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """One fit, or a SeparationError that names the regressors at fault.

    Args:
        model: What to call it in the error.
        family: "gaussian", "binomial", "probit" or "poisson".
        names: One for each regressor.
        regressors: A row for each unit.
        response: Each unit's outcome.
        weights: One for each unit.

    Returns:
        An orthonormalising transform T, and the coefficients on regressors @ T.

    Example:
        >>> import numpy as np
        >>> from matchwork.toolkit import likelihood
        >>> z, y = np.ones((2, 1)), np.array([0.0, 1])
        >>> transform, found = likelihood.fit_or_explain("my logit", "binomial", ["1"], z, y, y + 1)
        >>> (transform @ found).round(2)
        array([0.69])
    """
    transform = orthonormaliser(regressors, weights)
    (coefficients,), (converged,) = maximise(family, regressors @ transform, response, weights[None])
    if not converged:
        raise _separation(model, names, regressors, response, transform @ coefficients)
    return transform, coefficients


def _separation(
    model: str, names: Sequence[str], regressors: Floats, response: Floats, direction: Floats
) -> SeparationError:
    """Name the regressors that predict the response perfectly."""
    positive, varies = response > 0, np.ptp(regressors, axis=0) > 0
    if positive.all() or not positive.any():
        alone = np.zeros(len(names), dtype=bool)
    else:
        one, other = regressors[positive], regressors[~positive]
        alone = varies & ((one.min(axis=0) >= other.max(axis=0)) | (one.max(axis=0) <= other.min(axis=0)))
    pull = np.abs(direction) * regressors.std(axis=0)
    guilty = alone if alone.any() else varies & (pull > 0.01 * pull.max())
    culprits = ", ".join(repr(name) for name, flagged in zip(names, guilty, strict=True) if flagged)
    return SeparationError(
        f"Separation in {model}: some units are predicted perfectly by {culprits or 'the constant'}, so the "
        "likelihood has no maximum. Drop those units, or merge or remove those terms. An extreme outlier, such as "
        "a code for a missing value, has the same effect."
    )
