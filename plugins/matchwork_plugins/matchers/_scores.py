"""A problem's score, and the equations that estimated it."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from matchwork import DataError, FirstStage, Problem, Score, SpecError
from matchwork.toolkit import Floats, likelihood
from matchwork_plugins._numerics.weights import mass_of


def score_of(problem: Problem, name: str) -> Score:
    if problem.space.scoring is None:
        raise SpecError(
            f"{name} needs a score as its metric, such as propensity or score(column).",
            remedies=[{"matcher.metric": "matchwork.propensity"}],
        )
    return problem.space.scoring


def probability_of(problem: Problem, name: str) -> Floats:
    score = score_of(problem, name)
    if not score.is_probability:
        low, high = score.values.min(), score.values.max()
        raise DataError(
            f"{name} needs probabilities, and the score is an index that runs from {low:g} to {high:g}."
        )
    return score.values


def score_equations(problem: Problem) -> FirstStage:
    """Those of a score that `has_equations`. Their gradient is the score's."""
    model, sample = problem.space.score_model, problem.sample
    if model is None:
        assert problem.space.first_stage is not None
        return problem.space.first_stage
    family, z, mass = likelihood.BINARY_FAMILY[model.link], model.regressors, mass_of(sample)
    slope, curvature = likelihood.derivatives(family, model.index, sample.treated.astype(np.float64))
    return FirstStage(
        z * (mass * slope)[:, None], -(z.T * (mass * curvature)) @ z, z * model.density[:, None]
    )


def through_score(
    problem: Problem, slope: Floats, target_slope: Floats | None = None
) -> Callable[[], FirstStage] | None:
    """Computes the score's equations, for weights with these derivatives in the score."""
    scoring = problem.space.scoring
    return partial(_chained, problem, slope, target_slope) if scoring and scoring.has_equations else None


def _chained(problem: Problem, slope: Floats, target_slope: Floats | None) -> FirstStage:
    found = score_equations(problem)
    targets = None if target_slope is None else target_slope[:, None] * found.gradient
    return attrs.evolve(found, gradient=slope[:, None] * found.gradient, target_gradient=targets)
