"""What holds for several terms at once: simultaneous intervals, and the test that subgroups differ."""

import numpy as np
from scipy import special

from matchwork._core.arrays import Floats
from matchwork._core.terms import Terms
from matchwork._core.uncertainty import Uncertainty

_DRAWS = 100_000


def smallest_p_values(uncertainty: Uncertainty, rng: np.random.Generator) -> Floats:
    """Sorted draws of the smallest of the terms' p-values, if all are at their true values."""
    defined = uncertainty.std_error > 0
    errors = uncertainty.std_error[defined]
    correlations = uncertainty.covariance[np.ix_(defined, defined)] / np.outer(errors, errors)
    # Without correlations, independence is the safe guess (Sidak 1967).
    values, vectors = np.linalg.eigh(np.nan_to_num(correlations))
    roots = vectors * np.sqrt(values.clip(0))
    largest = [
        np.abs(rng.standard_normal((_DRAWS // 20, len(errors))) @ roots.T).max(axis=1, initial=0)
        for _ in range(20)
    ]
    return np.sort(2 * special.ndtr(-np.concatenate(largest)))


def subgroups_differ(terms: Terms, uncertainty: Uncertainty, subgroup: list[str], term: list[str]) -> float:
    """Wald's p-value for each `term` being the same in every `subgroup`. Ratios are compared in logarithms."""
    first = {name: term.index(name) for name in term}
    pairs = [(at, first[name]) for at, name in enumerate(term) if subgroup[at] != subgroup[first[name]]]
    with np.errstate(all="ignore"):
        unit = np.where(terms.is_log, terms.estimate, 1)
        estimate, covariance = (
            np.where(terms.is_log, np.log(unit), terms.estimate),
            uncertainty.covariance / np.outer(unit, unit),
        )
    if not (pairs and np.isfinite(covariance).all() and np.isfinite(estimate).all()):
        return np.nan
    contrasts = np.subtract(*np.eye(len(term))[np.transpose(pairs)])
    covariance = contrasts @ covariance @ contrasts.T
    if not (scale := np.sqrt(np.diag(covariance).clip(0))).all():
        return np.nan
    gaps, correlations = contrasts @ estimate / scale, covariance / np.outer(scale, scale)
    wald, count = gaps @ np.linalg.pinv(correlations) @ gaps, int(np.linalg.matrix_rank(correlations))
    degrees = uncertainty.degrees
    if degrees == np.inf:
        return float(special.chdtrc(count, wald))
    if not uncertainty.covariance[np.not_equal.outer(subgroup, subgroup)].any():
        return float(special.fdtrc(count, degrees, wald / count))
    # The subgroups share their clusters, so one set of them estimates the whole covariance (Hotelling 1931).
    left = degrees - count + 1
    return float(special.fdtrc(count, left, wald / count * left / degrees)) if left > 0 else np.nan
