"""Matchers that each use an ability which release 0.2.0 added."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw
from matchwork import neighbors


def whole_arms(problem):
    sample = problem.sample
    return mw.Links.from_groups(np.zeros(len(sample)), sample.treated, problem.wanted)


def shares(mass, treated):
    """`mass`, scaled to sum to one in each arm."""
    return mass / np.where(treated, mass[treated].sum(), mass[~treated].sum())


@dataclass(frozen=True)
class WithoutTheTop:
    """Nearest neighbours, after leaving out the top tenth of the score, or else of the first covariate."""

    metric: str | mw.Metric = "mahalanobis"

    def trimmed(self, sample, space, rng):
        values = sample.covariates[:, 0] if space.score is None else space.score
        is_high = values > np.quantile(values, 0.9)
        return (is_high, "it is in the top tenth") if is_high.any() else None

    def match(self, problem, rng):
        links = neighbors.search(problem.space.coordinates, problem.sample.treated, problem.wanted, 1)
        return mw.Design(problem, links, "with_replacement", features=())


@dataclass(frozen=True)
class Closest:
    """The nearest unit of the other arm, by whatever distance the space has."""

    metric: str | mw.Metric = "mahalanobis"
    takes_distance = True

    def match(self, problem, rng):
        treated, targets = problem.sample.treated, np.flatnonzero(problem.wanted)
        gaps = problem.space.distances(targets, np.arange(len(treated)))
        gaps = np.where(treated[targets][:, None] == treated, np.inf, gaps)
        rows, matches = np.nonzero(np.isfinite(gaps) & (gaps <= gaps.min(axis=1, keepdims=True) + 1e-9))
        links = mw.Links.from_pairs(len(treated), targets[rows], matches, gaps[rows, matches])
        return mw.Design(problem, links, "with_replacement", features=())


@dataclass(frozen=True)
class WholeArms:
    """Each arm against the other, with every unit counted by its sampling weight."""

    takes_weights = True

    def match(self, problem, rng):
        sample = problem.sample
        mass = np.ones(len(sample)) if sample.weights is None else sample.weights
        return mw.Design(
            problem, whole_arms(problem), "weighted", share=shares(mass, sample.treated), features=()
        )


@dataclass(frozen=True)
class Odds:
    """Controls weighted by the odds of a logit score, whose equations are the Design's first stage."""

    metric = "propensity"

    def match(self, problem, rng):
        if problem.targets != "treated":
            raise mw.SpecError("Odds weights only the controls.")
        treated, score, z = problem.sample.treated, problem.space.score, problem.space.score_model.regressors
        share = shares(np.where(treated, 1, score / (1 - score)), treated)
        usage = np.where(treated, 0, share * treated.sum())
        stage = mw.FirstStage(
            moments=z * (treated - score)[:, None],
            jacobian=-z.T @ (z * (score * (1 - score))[:, None]),
            gradient=usage[:, None] * (z - usage @ z / usage.sum()),
        )
        return mw.Design(problem, whole_arms(problem), "weighted", share=share, first_stage=stage)


@dataclass(frozen=True)
class Dense:
    """A smoother that keeps its whole matrix."""

    matrix: np.ndarray

    @property
    def pair_count(self):
        return int(np.count_nonzero(self.matrix))

    def impute(self, values):
        return self.matrix @ values

    def spread(self, values, squared=False):
        return (self.matrix**2 if squared else self.matrix).T @ values

    def links(self):
        unit, match = np.nonzero(self.matrix)
        return mw.Links.from_pairs(len(self.matrix), unit, match, weight=self.matrix[unit, match])


@dataclass(frozen=True)
class Fading:
    """All units of the other arm, with weights that fade as the distance grows."""

    def match(self, problem, rng):
        treated = problem.sample.treated
        everyone = np.arange(len(treated))
        closeness = (1 + problem.space.distances(everyone, everyone)) ** -6 * (treated[:, None] != treated)
        matrix = problem.wanted[:, None] * closeness / closeness.sum(axis=1, keepdims=True)
        return mw.Design(problem, whole_arms(problem), "weighted", smoother=Dense(matrix), features=())
