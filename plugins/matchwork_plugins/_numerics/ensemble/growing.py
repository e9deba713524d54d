"""The smooth stage: fit, offer the terms that the fit suggests, and fit again."""

from collections.abc import Callable

import numpy as np
from scipy import special

from matchwork.toolkit import Bools, Floats, require_memory
from matchwork_plugins._numerics.ensemble.candidates import Candidates, relevance_of
from matchwork_plugins._numerics.ensemble.ridge import Ridge, fit_logit, fit_mean
from matchwork_plugins._numerics.ensemble.terms import Group, Terms

PASSES = 3
# A logit starts from a constant, and needs more Newton steps at first than once it is near.
_NEWTON_STEPS = (3, 2, 2)
# Each arm's noise is drawn this far towards the common one, so that neither arm gets all the weight.
_POOLED_NOISE = 0.1
# A unit that fits itself entirely says nothing of the noise.
_MOST_LEVERAGE = 0.99


def grown(candidates: Candidates, y: Floats, advance: Callable[[int], None]) -> tuple[Ridge, Floats]:
    """The last fit, and its terms' values; term x unit."""
    data, redundancy = candidates.data, candidates.redundancy
    mass = np.ones(len(y)) if data.mass is None else data.mass / data.mass.mean()
    terms, weights, ridge = Terms(tuple(candidates.additive())), mass, None
    for number in range(PASSES):
        require_memory(24 * len(terms) * (len(y) + 2 * len(terms)), "The ensemble", "Use fewer covariates.")
        values = terms.observed(candidates.table, data.treated)
        if candidates.is_logit:
            ridge = fit_logit(terms, values, y, mass, redundancy, ridge, _NEWTON_STEPS[number])
        else:
            ridge = fit_mean(terms, values, y, weights, redundancy, ridge)
        advance(1)
        if number == PASSES - 1 or not candidates.inputs.width:
            break
        index = ridge.coefficients @ values
        residuals = y - (special.expit(index) if candidates.is_logit else index)
        added: list[Group] = []
        if number == 0:
            relevance = relevance_of(_variance_by_covariate(ridge, values, candidates.inputs.width))
            added += candidates.by_relevance(relevance)
        added += candidates.by_test(weights * residuals, relevance, by_arm=number > 0)
        if number > 0 and not added:
            break
        terms = Terms((*terms.groups, *added))
        if data.treated is not None:
            held_out = residuals / (1 - np.minimum(ridge.leverages(values), _MOST_LEVERAGE))
            weights = mass * _precisions(held_out, data.treated)
    assert ridge is not None
    return ridge, values


def _variance_by_covariate(ridge: Ridge, values: Floats, width: int) -> Floats:
    parts = np.zeros((width, values.shape[1]))
    terms = (term for group in ridge.terms.groups for term in group.terms)
    for term, coefficient, row in zip(terms, ridge.coefficients, values, strict=True):
        if term.atoms and term.atoms[0].column < width:
            parts[term.atoms[0].column] += coefficient * row
    return np.asarray(parts.var(axis=1))


def _precisions(residuals: Floats, treated: Bools) -> Floats:
    """The common noise over that of each unit's arm."""
    squares = residuals**2
    common = max(squares.mean(), 1e-300)
    own = np.where(treated, squares[treated].mean(), squares[~treated].mean())
    return np.asarray(common / ((1 - _POOLED_NOISE) * own + _POOLED_NOISE * common))
