"""Greedy matching without replacement."""

from typing import ClassVar, Literal, TypeAlias, get_args

import attrs
import numpy as np

from matchwork import Design, Problem, SpecError
from matchwork.toolkit import Ints, one_of
from matchwork_plugins.matchers._disjoint import check_counts, disjoint_design
from matchwork_plugins.matchers._flow.network import Network, Pairs
from matchwork_plugins.matchers._options import DistanceMatcher

Order: TypeAlias = Literal["auto", "largest", "smallest", "closest", "random", "data"]


@attrs.frozen
class Greedy(DistanceMatcher[int]):
    """Each target in turn takes the nearest unit still free, in m rounds.

    Targets go from the 'largest' or 'smallest' score, 'closest' pair first, at 'random', or as in the
    'data'. 'auto' starts on a line from the end where matches are scarce, and is 'closest' otherwise.
    """

    order: Order = attrs.field(default="auto", validator=one_of(*get_args(Order)))
    traits: ClassVar[frozenset[str]] = frozenset({"random_ties"})

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        from matchwork_plugins.matchers._flow import compiled, kernels

        limits = self._limits(problem)
        check_counts(problem, self.m, limits)
        order, network = self._order(problem), Network.of(problem, 1, limits, rng)
        units = network.targets.units
        node = np.repeat(np.arange(len(network.targets)), network.targets.size)
        shuffle = rng.permutation(len(units))

        def solve(mirrored: bool) -> Pairs:
            turns = _turns(
                order, problem, units, shuffle[::-1] if mirrored and order != "random" else shuffle
            )
            tree, donor_at, queries = compiled.donor_tree(network.mirror() if mirrored else network)
            room = network.donors.size[donor_at]
            taken = np.concatenate(
                [
                    kernels.take_greedily(tree, queries, node[turns], room, order == "closest")
                    for _ in range(self.m)
                ]
            )
            found = taken >= 0
            return np.tile(units[turns], self.m)[found], network.donors.hand_out(
                donor_at[taken[found]], mirrored
            )

        return disjoint_design(problem, self.m, limits, solve, {"order": order})

    def _order(self, problem: Problem) -> Order:
        points, wanted = problem.space.coordinates, problem.wanted
        if points.shape[1] != 1 and self.order in ("largest", "smallest"):
            raise SpecError(
                f"greedy: order={self.order!r} needs a score or a single covariate. Try 'closest'."
            )
        if self.order != "auto":
            return self.order
        if points.shape[1] != 1:
            return "closest"
        return "largest" if points[wanted].mean() >= points[~wanted].mean() else "smallest"


def _turns(order: Order, problem: Problem, units: Ints, shuffle: Ints) -> Ints:
    """Positions in `units`, in the order they choose; `shuffle` decides ties."""
    if order == "data":
        return np.argsort(units)
    if order in ("largest", "smallest"):
        score = problem.space.coordinates[units[shuffle], 0]
        return shuffle[np.argsort(-score if order == "largest" else score, kind="stable")]
    return shuffle
