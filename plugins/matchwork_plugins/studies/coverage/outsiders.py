"""Designs that are not built in, as a plugin would write them: either stating what they do, or silent."""

import attrs
import numpy as np
import scipy
from scipy import special

from matchwork import DataError, Design, FirstStage, Links, Problem, Sample, Space, neighbors
from matchwork.toolkit import Floats, likelihood, resolve, totals


def _with_constant(columns: Floats) -> Floats:
    return np.column_stack([np.ones(len(columns)), columns])


@attrs.frozen
class Tilting:
    """Controls weighted by exp(z'b), with b such that their weighted sum of z is that of the treated."""

    states: bool

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        treated, z = problem.sample.treated, _with_constant(problem.space.coordinates)

        def weights(b: Floats) -> Floats:
            return np.where(treated, 0, np.exp(z @ b))

        def gaps(b: Floats) -> Floats:
            return (weights(b) - treated) @ z

        found = scipy.optimize.root(gaps, np.zeros(z.shape[1]), tol=1e-12)
        if np.abs(found.fun).max() > 1e-7:
            raise DataError("No weights balance the means.")
        gradient = z * weights(found.x)[:, None]
        stage = FirstStage(gradient - z * treated[:, None], z.T @ gradient, gradient)
        return Design(
            problem,
            Links.from_groups(np.zeros(len(z)), treated, problem.wanted),
            "weighted",
            share=weights(found.x) / treated.sum(),
            first_stage=stage if self.states else None,
        )


@attrs.frozen
class OwnLogit:
    """A logit score that comes without a ScoreModel."""

    states: bool

    def place(self, sample: Sample) -> Space:
        z, treated = _with_constant(sample.covariates), sample.treated.astype(np.float64)
        names = ["constant", *sample.encoded(sample.covariate_names)]
        transform, found = likelihood.fit_or_explain(
            "the score", "binomial", names, z, treated, np.ones(len(z))
        )
        score = special.expit(z @ transform @ found)
        gradient = z * (score * (1 - score))[:, None]
        stage = FirstStage(z * (treated - score)[:, None], -z.T @ gradient, gradient)
        return Space(score[:, None], score, first_stage=stage if self.states else None)


@attrs.frozen
class Stars:
    """A quick full matching: each unit joins its nearest opposite, and each connected group is a set."""

    states: bool

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        treated = problem.sample.treated
        sets = neighbors.search(problem.space.coordinates, treated, np.ones_like(treated), 1).components()
        return Design(
            problem,
            Links.from_groups(sets, treated, problem.wanted),
            "partition" if self.states else "disjoint",
        )


@attrs.frozen
class Tapered:
    """Four matches that count less with distance."""

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        points, size = problem.space.coordinates, len(problem.sample)
        unit, match, distance = neighbors.search(points, problem.sample.treated, problem.wanted, 4).pairs()
        weight = 1 / (0.1 + distance)
        links = Links.from_pairs(size, unit, match, distance, weight / totals(unit, weight, size)[unit])
        return Design(problem, links, "with_replacement", features=())


@attrs.frozen
class Reweighted:
    """A built-in matcher whose targets have random weights, which leave the true effect as it is."""

    matcher: str

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        design = resolve("matcher", self.matcher).match(problem, rng)
        return attrs.evolve(design, target_weights=rng.uniform(0.2, 3, len(problem.sample)))
