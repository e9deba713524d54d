"""Matchers with one mistake each, and their mended twins."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp, softmax

import matchwork as mw
from matchwork import neighbors, toolkit
from matchwork.toolkit.least_squares import Whitener


def check_count(name, value, least=1):
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise mw.SpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_caliper(caliper):
    if caliper is not None and not (isinstance(caliper, int | float) and caliper > 0):
        raise mw.SpecError(f"caliper must be a positive number or None, not {caliper!r}.")


def two_sides(problem):
    """The targets, their candidates, and the distances between them."""
    if problem.targets == "both":
        raise mw.SpecError("Pairs without replacement serve the ATT or the ATC, not the ATE.")
    targets, pool = np.flatnonzero(problem.wanted), np.flatnonzero(~problem.wanted)
    toolkit.require_memory(32 * len(targets) * len(pool), "The distance matrix", "Match with replacement.")
    return targets, pool, problem.space.distances(targets, pool)


def whole_arms(problem):
    return mw.Links.from_groups(np.zeros(len(problem.sample), int), problem.sample.treated, problem.wanted)


@dataclass(frozen=True)
class Closest:
    """The m nearest units, ties kept, within a distance `caliper` and equal in all the `exact` columns."""

    m: int = 1
    caliper: float | None = None
    exact: tuple[str, ...] = ()
    metric: str | mw.Metric = "mahalanobis"
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self):
        check_count("m", self.m)
        check_caliper(self.caliper)
        if not isinstance(self.exact, str | list | tuple):
            raise mw.SpecError(f"exact must name columns, not {self.exact!r}.")
        object.__setattr__(self, "exact", toolkit.column_names(self.exact))

    @property
    def extra_columns(self):
        return self.exact

    def radius(self):
        return self.caliper

    def strata(self, sample):
        return sample.strata(self.exact)

    def settle_ties(self, links):
        return links

    def match(self, problem, rng):
        sample = problem.sample
        strata = self.strata(sample) if self.exact else None
        limits = neighbors.Limits(strata, np.inf if self.caliper is None else self.radius())
        points = problem.space.coordinates
        links = neighbors.search(points, sample.treated, problem.wanted, self.m, limits=limits)
        return mw.Design(problem, self.settle_ties(links), "with_replacement", m=self.m, strata=strata)


class SquaredCaliper(Closest):
    """Holds the squared distance, not the distance, to the caliper.

    With a caliper of 0.1, 79 of 132 pairs lie beyond it, up to 0.31, where the mended one has none of 53.
    """

    def radius(self):
        return self.caliper**0.5


class SummedStrata(Closest):
    """Adds up the labels of several exact columns, so different combinations share a stratum.

    With two binary exact columns, 44 of 155 pairs differ in them, where the mended one has none.
    """

    def strata(self, sample):
        return np.unique(sum(sample.strata([name]) for name in self.exact), return_inverse=True)[1]


class FirstOfTies(Closest):
    """Keeps just the first m matches of each target, so ties always go to the earliest rows.

    The estimate's standard deviation is 0.48 where the mended one has 0.11, with one covariate of five
    values (200 samples).
    """

    def settle_ties(self, links):
        unit, match, distance = links.pairs()
        keep = np.arange(len(unit)) - np.searchsorted(unit, unit) < self.m
        return mw.Links.from_pairs(len(links.cell), unit[keep], match[keep], distance[keep])


@dataclass(frozen=True)
class RandomOrderPairs:
    """Targets take turns in random order, and each takes the nearest unit that is still free."""

    metric: str | mw.Metric = "mahalanobis"

    def turns(self, count, rng):
        return rng.permutation(count)

    def match(self, problem, rng):
        targets, pool, distance = two_sides(problem)
        rows = self.turns(len(targets), rng)[: len(pool)]
        free, columns = np.arange(len(pool)), []
        for row in rows:
            nearest = distance[row, free].argmin()
            columns.append(free[nearest])
            free = np.delete(free, nearest)
        gaps = distance[rows, columns]
        links = mw.Links.from_pairs(len(problem.sample), targets[rows], pool[columns], gaps)
        return mw.Design(problem, links, "disjoint", unmatched_reason="the other arm ran out")


class DiscardedShuffle(RandomOrderPairs):
    """Calls `permutation` as if it shuffled in place, so the targets take their turns in row order.

    With too few controls and rows sorted by an effect modifier, the matched targets' mean effect is 0.22,
    where the mended one gives the true 1.00 (100 samples).
    """

    def turns(self, count, rng):
        order = np.arange(count)
        rng.permutation(order)
        return order


@dataclass(frozen=True)
class AssignedPairs:
    """As many pairs as the caliper allows, and among such pairings the least total distance."""

    caliper: float | None = None
    metric: str | mw.Metric = "mahalanobis"

    def __post_init__(self):
        check_caliper(self.caliper)

    def costs(self, distance, allowed):
        # One forbidden pair costs more than all the allowed ones together.
        largest = distance[allowed].max(initial=0) or 1.0
        return np.where(allowed, distance / largest, min(distance.shape) + 1.0)

    def match(self, problem, rng):
        targets, pool, distance = two_sides(problem)
        allowed = distance <= (np.inf if self.caliper is None else self.caliper)
        rows, columns = linear_sum_assignment(self.costs(distance, allowed))
        keep = allowed[rows, columns]
        rows, columns = rows[keep], columns[keep]
        if not len(rows):
            raise mw.DataError("No pair lies within the caliper.")
        gaps = distance[rows, columns]
        links = mw.Links.from_pairs(len(problem.sample), targets[rows], pool[columns], gaps)
        return mw.Design(problem, links, "disjoint")


class CaliperAfterwards(AssignedPairs):
    """Solves the assignment without the caliper, and only then drops the pairs that break it.

    Keeps 69 pairs on average where the mended one keeps 110, with a caliper of 0.25 (50 samples).
    """

    def costs(self, distance, allowed):
        return distance


@dataclass(frozen=True)
class Coarsened:
    """Exact matching on quantile bins. A covariate with no more values than bins is matched as it is."""

    bins: int = 4
    traits = ("row_order_invariant",)

    def __post_init__(self):
        check_count("bins", self.bins, 2)

    def quantile_bins(self, x):
        edges = np.quantile(x, np.arange(1, self.bins) / self.bins, method="lower")
        return np.searchsorted(edges, x)

    def coarsen(self, x):
        values, codes = np.unique(x, return_inverse=True)
        return codes if len(values) <= self.bins else self.quantile_bins(x)

    def match(self, problem, rng):
        sample = problem.sample
        codes = np.column_stack([np.zeros(len(sample), int), *map(self.coarsen, sample.covariates.T)])
        group = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        links = mw.Links.from_groups(group, sample.treated, problem.wanted)
        return mw.Design(problem, links, "weighted", unmatched_reason="its cell has only one arm")


class BinnedIndicators(Coarsened):
    """Cuts indicators at their quantiles too, which puts a very common one into a single bin.

    Bias is -0.46 where the mended one has -0.02, with a binary confounder that is 1 for 85% of units (200
    samples).
    """

    def coarsen(self, x):
        return self.quantile_bins(x)


@dataclass(frozen=True)
class OddsWeights:
    """Weights each match by its odds of being in the targets' arm."""

    metric: str | mw.Metric = "propensity"
    traits = ("row_order_invariant", "scale_invariant")

    def odds(self, p, treated, targets):
        # Even for the ATE, matches stand in for the other arm alone.
        return np.where(treated, (1 - p) / p, p / (1 - p))

    def match(self, problem, rng):
        space, treated = problem.space, problem.sample.treated
        p = space.score if space.score_model is None else space.score_model.probability
        if p is None:
            raise mw.SpecError("Odds weights need a metric with a propensity score.")
        if p.min() < 1e-12 or p.max() > 1 - 1e-12:
            raise mw.DataError("Odds weights need scores strictly between 0 and 1.")
        odds = self.odds(p, treated, problem.targets)
        share = odds / np.where(treated, odds[treated].sum(), odds[~treated].sum())
        return mw.Design(problem, whole_arms(problem), "weighted", share=share, features="estimated_weights")


class InverseWeightsTwice(OddsWeights):
    """For the ATE gives matches 1/p and 1/(1 - p), though each already counts once as a target.

    The ATE's bias is 0.30 where the mended one has -0.01, with a correct score model (200 samples).
    """

    def odds(self, p, treated, targets):
        return super().odds(p, treated, targets) + (targets == "both")


@dataclass(frozen=True)
class EntropyWeights:
    """The weights of greatest entropy that give the other arm the targets' covariate means."""

    traits = ("row_order_invariant", "scale_invariant")

    def features(self):
        return ("estimated_weights",)

    def solve(self, z):
        slopes = np.zeros(z.shape[1])
        for _ in range(100):
            weights = softmax(z @ slopes)
            gap = weights @ z
            if np.abs(gap).max(initial=0) < 1e-10:
                return weights
            curvature = (z - gap).T @ ((z - gap) * weights[:, None])
            step = np.linalg.solve(curvature + 1e-12 * np.eye(len(gap)), gap)
            step /= max(1, np.abs(step).max() / 5)
            ceiling = logsumexp(z @ slopes) + 1e-12
            for _ in range(30):
                if logsumexp(z @ (slopes - step)) <= ceiling:
                    break
                step /= 2
            slopes = slopes - step
        raise mw.DataError("No positive weights balance the covariate means.")

    def match(self, problem, rng):
        sample = problem.sample
        whiten = Whitener.of(sample.covariates)
        z = (sample.covariates - whiten.standardise.mean) * whiten.standardise.inverse_sd @ whiten.rotation
        share = 1 / np.where(sample.treated, sample.treated.sum(), (~sample.treated).sum())
        for pool in (sample.treated, ~sample.treated):
            if problem.wanted[~pool].any():
                share[pool] = self.solve(z[pool] - z[~pool].mean(axis=0))
        return mw.Design(problem, whole_arms(problem), "weighted", share=share, features=self.features())


class WeightsCalledFixed(EntropyWeights):
    """Declares weights fixed because they never see the outcome, though they are fitted to the sample.

    A sandwich standard error of 0.32, for a true spread of 0.11, is called valid, where the mended one
    gets a caveat (200 samples).
    """

    def features(self):
        return ()


PAIRS = [
    (SquaredCaliper(), Closest()),
    (SummedStrata(), Closest()),
    (FirstOfTies(), Closest()),
    (DiscardedShuffle(), RandomOrderPairs()),
    (CaliperAfterwards(), AssignedPairs()),
    (BinnedIndicators(), Coarsened()),
    (InverseWeightsTwice(), OddsWeights()),
    (WeightsCalledFixed(), EntropyWeights()),
]
