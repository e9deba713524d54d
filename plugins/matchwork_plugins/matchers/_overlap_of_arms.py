"""Overlap weights for several arms (Li and Li 2019)."""

from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import attrs
import numpy as np
import scipy

from matchwork import Design, FirstStage, Links, Matcher, Problem
from matchwork.toolkit import Floats
from matchwork_plugins._numerics.weights import mass_of, shares_for
from matchwork_plugins.matchers._scores import probability_of, score_equations, score_of

# A score of exactly 0 has no reciprocal, and one of exactly 1 would leave its unit no weight as a match.
_EDGE = 1e-15


def matchers_for_arms(problems: Sequence[Problem], is_harmonic: bool, population: str) -> list[Matcher]:
    """The tilt h is 1 / sum_k (1 / p_k) if `is_harmonic`, and else min_k p_k."""
    scores = np.array([probability_of(problem, "overlap") for problem in problems]).clip(_EDGE, 1 - _EDGE)
    if is_harmonic:
        tilt = 1 / (1 / scores).sum(axis=0)
        slopes = (tilt / scores) ** 2
    else:
        tilt = scores.min(axis=0)
        slopes = 1.0 * (np.arange(len(scores))[:, None] == scores.argmin(axis=0))
    return [_Tilted(problems, arm, scores[arm], tilt, slopes, population) for arm in range(len(problems))]


@attrs.frozen(eq=False)
class _Tilted:
    """The other units count by h, and the arm stands in for them with weights h (1 - p) / p. Its own units add h.

    `slopes` has the derivative of h in each arm's score; arm x unit.
    """

    problems: Sequence[Problem]
    arm: int
    score: Floats
    tilt: Floats
    slopes: Floats
    population: str
    takes_weights: ClassVar[bool] = True

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        is_own, mass = problem.sample.treated, mass_of(problem.sample)
        scoring = score_of(problem, "overlap")
        odds = np.where(is_own, (1 - self.score) / self.score, 1)
        share, scaling = shares_for(problem, mass * self.tilt * odds, mass * self.tilt * problem.wanted)
        weight_slopes = self.slopes * odds
        weight_slopes[self.arm] -= is_own * self.tilt / self.score**2
        equations = partial(_all_equations, self.problems, scaling * mass * weight_slopes, mass * self.slopes)
        return Design(
            problem,
            Links.from_groups(np.zeros(len(mass)), is_own, problem.wanted),
            "weighted",
            share=share,
            target_weights=self.tilt,
            features=["learned_population"] if scoring.origin == "learned" else (),
            first_stage=equations if scoring.has_equations else None,
            population=self.population,
        )


def _all_equations(problems: Sequence[Problem], weight_slopes: Floats, target_slopes: Floats) -> FirstStage:
    """Every arm's score moves the weights, so their equations are stacked."""
    stages = [score_equations(problem) for problem in problems]

    def chained(slopes: Floats) -> Floats:
        return np.hstack([own[:, None] * stage.gradient for own, stage in zip(slopes, stages, strict=True)])

    return FirstStage(
        np.hstack([stage.moments for stage in stages]),
        scipy.linalg.block_diag(*(stage.jacobian for stage in stages)),
        chained(weight_slopes),
        target_gradient=chained(target_slopes),
    )
