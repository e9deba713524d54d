"""Optimal matching without replacement."""

from collections.abc import Callable
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import Design, Problem
from matchwork.neighbors import Limits
from matchwork.toolkit import Floats, Ints, one_of
from matchwork_plugins.matchers._disjoint import check_counts, disjoint_design
from matchwork_plugins.matchers._flow import on_a_line
from matchwork_plugins.matchers._flow.in_a_band import Band
from matchwork_plugins.matchers._flow.network import Network, Pairs, everyone_fits
from matchwork_plugins.matchers._options import DistanceMatcher

_NETWORKX_ARCS = 10_000


@attrs.frozen
class Optimal(DistanceMatcher[int]):
    """1:m matching without replacement, at the least sum of distances.

    It minimises sum_i sum_{j in J(i)} d(X_i, X_j) over disjoint sets J(i) of size m (Abadie and Spiess
    2021, equation 1). If constraints prevent that, it matches the most targets, then makes the most
    pairs, then minimises the sum.
    """

    solver: Literal["auto", "networkx", "compiled"] = attrs.field(
        default="auto", validator=one_of("auto", "networkx", "compiled")
    )
    takes_distance: ClassVar[bool] = True

    @property
    def traits(self) -> frozenset[str]:
        return self._if_caliper_is_explicit("optimal") | {"random_ties"}

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        limits, points = self._limits(problem), problem.space.coordinates
        check_counts(problem, self.m, limits)
        name, solve = self._solver(problem, limits, rng)
        if points.shape[1] != 1 or problem.space.distance is not None:
            return disjoint_design(problem, self.m, limits, solve, {"solver": name})
        rank = rng.permutation(len(points))

        def solve_in_order(mirrored: bool) -> Pairs:
            return _in_order(solve(mirrored), points[:, 0], limits, rank)

        return disjoint_design(problem, self.m, limits, solve_in_order, {"solver": name})

    def _solver(
        self, problem: Problem, limits: Limits, rng: np.random.Generator
    ) -> tuple[str, Callable[[bool], Pairs]]:
        if problem.space.distance is not None:
            from matchwork_plugins.matchers._flow import on_arcs

            rank, by_networkx = rng.permutation(len(problem.sample)), self.solver == "networkx"
            return "networkx" if by_networkx else "assignment", lambda mirrored: on_arcs.solve(
                problem, self.m, limits, rank.max() - rank if mirrored else rank, by_networkx
            )
        on_line = problem.space.coordinates.shape[1] == 1
        if self.solver == "auto" and on_line and (along := self._line_solver(problem, limits, rng)):
            return "line", along
        network = Network.of(problem, self.m, limits, rng)
        # A source never needs more arcs than there are units of flow to compete with.
        arcs = len(network.node) * min(len(network.donors), network.supply.sum())
        if self.solver == "networkx" or (self.solver == "auto" and not on_line and arcs <= _NETWORKX_ARCS):
            from matchwork_plugins.matchers._flow.with_networkx import solve as least_cost_flow

            name = "networkx"
        else:
            from matchwork_plugins.matchers._flow.compiled import solve as least_cost_flow

            name = "compiled"

        def solve(mirrored: bool) -> Pairs:
            chosen = network.mirror() if mirrored else network
            return chosen.pairs(least_cost_flow(chosen))

        return name, solve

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
