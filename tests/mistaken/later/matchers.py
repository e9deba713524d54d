"""Matchers with one mistake each, and their mended twins."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

import matchwork as mw
from matchwork import neighbors
from matchwork.toolkit.least_squares import Standardiser


def _count(name, value):
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise mw.SpecError(f"{name} must be a whole number from 1 upwards, not {value!r}.")


def _links(problem, unit, match, distance):
    unit, match = np.asarray(unit, dtype=int), np.asarray(match, dtype=int)
    return mw.Links.from_pairs(len(problem.sample), unit, match, np.asarray(distance, dtype=float))


def _sides(problem):
    if problem.targets == "both":
        raise mw.SpecError("Matching without replacement takes the targets from one arm.")
    return np.flatnonzero(problem.wanted), np.flatnonzero(~problem.wanted)


def _score(problem):
    if problem.space.score is None:
        raise mw.SpecError("This matcher needs a metric that gives a score.")
    return problem.space.score


@dataclass(frozen=True)
class Closest:
    """The m nearest units of the other arm, with replacement and with ties kept."""

    m: int = 1
    metric: object = "mahalanobis"
    traits = ("row_order_invariant", "scale_invariant", "nearest")

    def __post_init__(self):
        _count("m", self.m)

    def wanted(self, problem):
        return problem.wanted

    def match(self, problem, rng):
        points, treated = problem.space.coordinates, problem.sample.treated
        links = neighbors.search(points, treated, self.wanted(problem), self.m)
        return mw.Design(problem, links, "with_replacement", m=self.m)


class ForgetsBothArms(Closest):
    """Matches the treated alone when both arms are targets, so the ATE is really the ATT.

    The bias is 0.47 where the mended one's is 0.07, for an ATE of 1 with effects that vary (100 samples).
    """

    def wanted(self, problem):
        return ~problem.sample.treated if problem.targets == "control" else problem.sample.treated


@dataclass(frozen=True)
class ByDistance:
    """The nearest unit of the other arm by `distance`, which is any metric."""

    distance: object = "propensity"
    traits = ("row_order_invariant",)

    @property
    def metric(self):
        return self.distance

    def match(self, problem, rng):
        links = neighbors.search(problem.space.coordinates, problem.sample.treated, problem.wanted, 1)
        return mw.Design(problem, links, "with_replacement")


class DistanceNotPassedOn(ByDistance):
    """Never passes its `distance` option on as `metric`, so it always matches by Mahalanobis distance.

    The bias is 0.23 where the mended one's is 0.00, when asked for the propensity score of eight covariates
    (100 samples).
    """

    metric = "mahalanobis"


@dataclass(frozen=True)
class Window:
    """The nearest unit among those within `width` standard deviations on every covariate."""

    width: float = 0.5
    metric: object = "mahalanobis"
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self):
        if isinstance(self.width, bool) or not isinstance(self.width, Real) or not self.width > 0:
            raise mw.SpecError(f"width must be a positive number, not {self.width!r}.")

    def admissible(self, gaps):
        return (np.abs(gaps) <= self.width * (1 + 1e-9)).all(axis=1)

    def match(self, problem, rng):
        x, treated = problem.sample.covariates, problem.sample.treated
        z, size = Standardiser.of(x)(x), np.abs(problem.space.coordinates).max(initial=0)
        unit, match, distance = [], [], []
        for i in np.flatnonzero(problem.wanted):
            pool = np.flatnonzero((treated != treated[i]) & self.admissible(z - z[i]))
            if len(pool):
                d = problem.space.distances(np.array([i]), pool)[0]
                best = d <= neighbors.with_tolerance(d.min(), size)
                unit += [i] * best.sum()
                match += list(pool[best])
                distance += list(d[best])
        return mw.Design(problem, _links(problem, unit, match, distance), "with_replacement")


class OneSidedWindow(Window):
    """Holds the signed gap to the window, so a match may lie any distance below its target.

    About 20% of its pairs break the window, and the bias is 0.17 where the mended one's is 0.05 (100
    samples).
    """

    def admissible(self, gaps):
        return (gaps <= self.width * (1 + 1e-9)).all(axis=1)


@dataclass(frozen=True)
class ExactOnBinary:
    """Up to m nearest units, ties kept, among those that agree on every two-valued covariate."""

    m: int = 4
    metric: object = "mahalanobis"
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self):
        _count("m", self.m)

    def search(self, problem, strata):
        points, limits = problem.space.coordinates, neighbors.Limits(strata=strata)
        return neighbors.search(points, problem.sample.treated, problem.wanted, self.m, limits=limits)

    def match(self, problem, rng):
        sample = problem.sample
        names = [name for name in sample.covariate_names if sample.strata([name]).max() == 1]
        strata = sample.strata(names) if names else np.zeros(len(sample), dtype=int)
        return mw.Design(problem, self.search(problem, strata), "with_replacement", m=self.m, strata=strata)


class PenaltyForExact(ExactOnBinary):
    """Enforces exact matching by a large penalty, so a stratum with under m candidates borrows from
    another.

    With 150 units 18% of its pairs cross strata, and the bias is 0.29 where the mended one's is -0.04 (100
    samples).
    """

    def search(self, problem, strata):
        points = np.column_stack([problem.space.coordinates, 1000.0 * strata])
        return neighbors.search(points, problem.sample.treated, problem.wanted, self.m)


@dataclass(frozen=True)
class RandomTurns:
    """Greedy pairs without replacement; the targets choose in random order, and ties fall at random."""

    metric: object = "mahalanobis"
    traits = ("random_ties",)

    def generator(self, rng):
        return rng

    def match(self, problem, rng):
        targets, pool = map(self.generator(rng).permutation, _sides(problem))
        targets = targets[: len(pool)]
        size, match, distance = np.abs(problem.space.coordinates).max(initial=0), [], []
        for i in targets:
            d = problem.space.distances(np.array([i]), pool)[0]
            best = rng.choice(np.flatnonzero(d <= neighbors.with_tolerance(d.min(), size)))
            match.append(pool[best])
            distance.append(d[best])
            pool = np.delete(pool, best)
        return mw.Design(problem, _links(problem, targets, match, distance), "disjoint")


class OwnGenerator(RandomTurns):
    """Draws the order of turns from an unseeded generator of its own, and not from `rng`.

    Two runs with one seed differ by 0.02 on average, where the mended one's are identical (30 samples).
    """

    def generator(self, rng):
        return np.random.default_rng()


@dataclass(frozen=True)
class Assignment:
    """Disjoint sets of one target and m matches, with the least total distance."""

    m: int = 2
    metric: object = "mahalanobis"
    traits = ("optimal",)

    def __post_init__(self):
        _count("m", self.m)

    def owners(self, targets):
        return np.repeat(targets, self.m)

    def match(self, problem, rng):
        from scipy.optimize import linear_sum_assignment

        targets, pool = map(rng.permutation, _sides(problem))
        if len(pool) < self.m * len(targets):
            raise mw.DataError(f"There are too few units to give each target {self.m} matches.")
        cost = np.repeat(problem.space.distances(targets, pool), self.m, axis=0)
        rows, columns = linear_sum_assignment(cost)
        unit, match = self.owners(targets)[rows], pool[columns]
        points = problem.space.coordinates
        distance = np.linalg.norm(points[unit] - points[match], axis=1)
        return mw.Design(problem, _links(problem, unit, match, distance), "disjoint", m=self.m)


class TiledOwners(Assignment):
    """Repeats the rows of the cost matrix but tiles their owners, so matches go to the wrong targets.

    The mean distance is 1.69 against 0.18, and the clustered standard error is 0.49 against 0.18 for a true
    spread of 0.17 (100 samples).
    """

    def owners(self, targets):
        return np.tile(targets, self.m)


@dataclass(frozen=True)
class ScoreBlocks:
    """Subclassification at the quantiles of the targets' scores."""

    blocks: int = 10
    metric: object = "propensity"
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self):
        _count("blocks", self.blocks)

    def edges(self, scores):
        return np.quantile(scores, np.arange(1, self.blocks) / self.blocks)

    def match(self, problem, rng):
        score = _score(problem)
        # The allowance keeps scores that differ by rounding alone in one block.
        edges = self.edges(score[problem.wanted]) + 1e-9 * np.abs(score).max()
        links = mw.Links.from_groups(np.searchsorted(edges, score), problem.sample.treated, problem.wanted)
        return mw.Design(problem, links, "weighted")


class PercentilesOfFractions(ScoreBlocks):
    """Gives `percentile` fractions where it expects percentages, so one block holds nearly every target.

    The bias is 0.56 where the mended one's is 0.02, for an effect of 1 (100 samples).
    """

    def edges(self, scores):
        return np.percentile(scores, np.arange(1, self.blocks) / self.blocks)


@dataclass(frozen=True)
class OddsWeights:
    """Every unit of the other arm, weighted by its odds of being in the target's arm."""

    metric: object = "propensity"
    traits = ("row_order_invariant", "scale_invariant")

    def odds(self, p, treated):
        return np.where(treated, (1 - p) / p, p / (1 - p))

    def match(self, problem, rng):
        p, treated = _score(problem), problem.sample.treated
        if not ((p > 0) & (p < 1)).all():
            raise mw.DataError("Weighting needs scores strictly between 0 and 1.")
        odds = self.odds(p, treated)
        share = odds / np.where(treated, odds[treated].sum(), odds[~treated].sum())
        links = mw.Links.from_groups(np.zeros(len(p), dtype=int), treated, problem.wanted)
        return mw.Design(problem, links, "weighted", share=share, features=("estimated_weights",))


class ChanceForOdds(OddsWeights):
    """Weights a match by its chance of being in the other arm, and not by the odds.

    The bias is 0.24 where the mended one's is -0.02, for an effect of 1 (100 samples).
    """

    def odds(self, p, treated):
        return np.where(treated, 1 - p, p)


PAIRS = [
    (ForgetsBothArms(), Closest()),
    (DistanceNotPassedOn(), ByDistance()),
    (OneSidedWindow(), Window()),
    (PenaltyForExact(), ExactOnBinary()),
    (OwnGenerator(), RandomTurns()),
    (TiledOwners(), Assignment()),
    (PercentilesOfFractions(), ScoreBlocks()),
    (ChanceForOdds(), OddsWeights()),
]
