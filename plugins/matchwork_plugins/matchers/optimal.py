"""Optimal matching without replacement."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import Design, Problem, Space
from matchwork.neighbors import Limits
from matchwork.toolkit import Floats, Ints, column_names, one_of
from matchwork_plugins.matchers._disjoint import check_counts, disjoint_design, ties_are_possible
from matchwork_plugins.matchers._fine_balance import nested_levels, with_its_shortfall
from matchwork_plugins.matchers._flow import auction, by_strata, compiled, degrees, on_a_line
from matchwork_plugins.matchers._flow.degrees import Degrees
from matchwork_plugins.matchers._flow.in_a_band import Band
from matchwork_plugins.matchers._flow.network import JITTER, Flow, Network, Pairs, everyone_fits
from matchwork_plugins.matchers._options import DistanceMatcher

_NETWORKX_ARCS = 10_000


@attrs.frozen
class Optimal(DistanceMatcher[int]):
    """1:m matching without replacement, at the least sum of distances.

    It minimises sum_i sum_{j in J(i)} d(X_i, X_j) over disjoint sets J(i) of size m (Abadie and Spiess
    2021, equation 1). If constraints prevent that, it matches the most targets, then makes the most
    pairs, then minimises the sum. `fine_balance` comes before the sum: it lists nested columns whose categories
    should be as common among the matches as among the targets (Yang, Small, Silber and Rosenbaum 2012).

    Args:
        m: The number of matches.
        metric: The distance, or the score.
        exact: Columns in which a pair must agree.
        caliper: The largest distance, or limits by column; see specs/constraints.md.
        solver: "auto", "networkx" or "compiled".
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        anti_exact: Columns in which a pair must differ.
        score_caliper: A caliper on a score, beside the metric.
        fine_balance: Columns whose distributions should agree.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="optimal(metric=propensity)")
        <Design: disjoint, 185 of 185 targets matched to 185 units>
    """

    solver: Literal["auto", "networkx", "compiled"] = attrs.field(
        default="auto", validator=one_of("auto", "networkx", "compiled")
    )
    fine_balance: tuple[str, ...] = attrs.field(default=(), converter=column_names, kw_only=True)
    description: ClassVar[str] = "optimal 1:{m} matching without replacement, on {metric}"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (*super().extra_columns, *self.fine_balance)

    @property
    def traits(self) -> frozenset[str]:
        return (frozenset() if self.fine_balance else self._if_caliper_is_explicit("optimal")) | {
            "random_ties"
        }

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        (constrained, limits), points = self._constrained(problem, rng), problem.space.coordinates
        check_counts(problem, self.m, limits)
        if self.fine_balance or constrained.space.distance is not None:
            return self._with_prices(problem, constrained.space, limits, rng)
        name, solve = self._solver(problem, limits, rng)
        if points.shape[1] != 1:
            return disjoint_design(problem, self.m, limits, solve, {"solver": name})
        rank = rng.permutation(len(points))

        def solve_in_order(mirrored: bool) -> Pairs:
            return _in_order(solve(mirrored), points[:, 0], limits, rank)

        return disjoint_design(problem, self.m, limits, solve_in_order, {"solver": name})

    def _with_prices(
        self, problem: Problem, space: Space, limits: Limits, rng: np.random.Generator
    ) -> Design:
        wanted, size = problem.wanted, len(problem.sample)
        goals = Degrees(
            self.m, self.m, levels=nested_levels(problem.sample, self.fine_balance), per_target=self.m
        )
        order, jitter = rng.permutation(size), rng.integers(JITTER, size=size)
        solver = degrees.chosen_solver(self.solver, wanted)

        def solve(mirrored: bool) -> Pairs:
            ties = (order[::-1], JITTER - 1 - jitter) if mirrored else (order, jitter)
            return degrees.solve(space, limits, wanted, goals, *ties, solver)

        design = disjoint_design(problem, self.m, limits, solve, {"solver": solver})
        return with_its_shortfall(design, self.fine_balance, self.m)

    def _solver(
        self, problem: Problem, limits: Limits, rng: np.random.Generator
    ) -> tuple[str, Callable[[bool], Pairs]]:
        on_line = problem.space.coordinates.shape[1] == 1
        if self.solver == "auto" and on_line and (along := self._line_solver(problem, limits, rng)):
            return "line", along
        network = Network.of(problem, self.m, limits, rng)
        # A source never needs more arcs than there are units of flow to compete with.
        arcs = len(network.node) * min(len(network.donors), network.supply.sum())
        if self.solver == "networkx" or (self.solver == "auto" and not on_line and arcs <= _NETWORKX_ARCS):
            from matchwork_plugins.matchers._flow import with_networkx

            least_cost_flow: Callable[[Network], Flow] = with_networkx.solve
            name = "networkx"
        else:
            name, least_cost_flow = "compiled", self._compiled_solver(problem, limits, network)

        def solve(mirrored: bool) -> Pairs:
            chosen = network.mirror() if mirrored else network
            return chosen.pairs(least_cost_flow(chosen))

        return name, solve

    def _compiled_solver(
        self, problem: Problem, limits: Limits, network: Network
    ) -> Callable[[Network], Flow]:
        quicker: Callable[[Network], Flow] | None
        if limits.strata is not None:
            quicker = by_strata.solve if len(network.node) >= by_strata.FEWEST_TARGETS else None
        else:
            is_tight = everyone_fits(problem.wanted, self.m, limits) and auction.is_worthwhile(network)
            quicker = auction.solve if is_tight else partial(compiled.solve, has_ties=False)
        # With ties, another route could end in another of the optimal matchings.
        if quicker is None or problem.space.coordinates.shape[1] == 1 or ties_are_possible(problem):
            return compiled.solve
        return quicker

    def _line_solver(
        self, problem: Problem, limits: Limits, rng: np.random.Generator
    ) -> Callable[[bool], Pairs] | None:
        position, wanted = problem.space.coordinates[:, 0], problem.wanted
        shuffle = rng.permutation(len(position))
        if everyone_fits(wanted, self.m, limits):
            return lambda mirrored: on_a_line.solve(
                position, wanted, limits.strata, self.m, shuffle[::-1] if mirrored else shuffle
            )
        band = Band.of(position, wanted, limits, self.m, shuffle)
        if band is None:
            return None
        return lambda mirrored: (
            (mirrored and Band.of(position, wanted, limits, self.m, shuffle[::-1])) or band
        ).solve()


def _in_order(pairs: Pairs, position: Floats, limits: Limits, rank: Ints) -> Pairs:
    """On a line, many pairings of the same units cost the same; prefer the one that preserves order."""
    keys = (rank, position) if limits.strata is None else (rank, position, limits.strata)
    unit, match = (side[np.lexsort([key[side] for key in keys])] for side in pairs)
    boxes = limits.boxes(len(position))
    return (unit, match) if (np.abs(boxes[unit] - boxes[match]) <= 1).all() else pairs
