"""Greedy matching without replacement."""

import heapq
from typing import ClassVar, Literal, TypeAlias, get_args

import attrs
import numpy as np

from matchwork import Design, Problem, Space, SpecError
from matchwork.neighbors import Limits, admissible_distances
from matchwork.toolkit import Floats, Ints, one_of
from matchwork_plugins.matchers._disjoint import check_counts, disjoint_design
from matchwork_plugins.matchers._flow.network import Network, Pairs
from matchwork_plugins.matchers._options import DistanceMatcher

Order: TypeAlias = Literal["auto", "largest", "smallest", "closest", "random", "data"]


@attrs.frozen
class Greedy(DistanceMatcher[int]):
    """Each target in turn takes the nearest unit still free, in m rounds.

    Targets go from the 'largest' or 'smallest' score, 'closest' pair first, at 'random', or as in the
    'data'. 'auto' starts on a line from the end where matches are scarce, and is 'closest' otherwise.

    Args:
        m: The number of matches.
        metric: The distance, or the score.
        exact: Columns in which a pair must agree.
        caliper: The largest distance, or limits by column; see specs/constraints.md.
        order: In which order the targets choose; see specs/greedy.md.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        anti_exact: Columns in which a pair must differ.
        score_caliper: A caliper on a score, beside the metric.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="greedy(caliper=0.5)")
        <Design: disjoint, 157 of 185 targets matched to 157 units>
    """

    order: Order = attrs.field(default="auto", validator=one_of(*get_args(Order)))
    traits: ClassVar[frozenset[str]] = frozenset({"random_ties"})
    description: ClassVar[str] = "greedy 1:{m} matching without replacement, on {metric}"

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        constrained, limits = self._constrained(problem, rng)
        check_counts(problem, self.m, limits)
        order, line = self._order(problem, rng)
        if constrained.space.distance is not None:
            return self._by_rows(problem, constrained.space, limits, order, line, rng)
        from matchwork_plugins.matchers._flow import compiled, kernels

        network = Network.of(problem, 1, limits, rng)
        units = network.targets.units
        node = np.repeat(np.arange(len(network.targets)), network.targets.size)
        shuffle = rng.permutation(len(units))

        def solve(mirrored: bool) -> Pairs:
            turns = _turns(order, line, units, shuffle[::-1] if mirrored and order != "random" else shuffle)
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

    def _by_rows(
        self,
        problem: Problem,
        space: Space,
        limits: Limits,
        order: Order,
        line: Floats,
        rng: np.random.Generator,
    ) -> Design:
        """For a distance that no tree can search: each choice measures all the donors."""
        units, donors = np.flatnonzero(problem.wanted), rng.permutation(np.flatnonzero(~problem.wanted))
        shuffle = rng.permutation(len(units))

        def solve(mirrored: bool) -> Pairs:
            turns = units[
                _turns(order, line, units, shuffle[::-1] if mirrored and order != "random" else shuffle)
            ]
            pool, is_free, pairs = donors[::-1] if mirrored else donors, np.ones(len(donors), dtype=bool), []
            for _ in range(self.m):
                queue = [(-1.0, turn, -1) for turn in range(len(turns))]
                while queue:
                    _, turn, at = heapq.heappop(queue)
                    if at >= 0 and is_free[at]:
                        is_free[at] = False
                        pairs.append((turns[turn], pool[at]))
                        continue
                    row = np.where(
                        is_free, admissible_distances(space, limits, turns[[turn]], pool)[0], np.inf
                    )
                    if row.min() < np.inf:
                        heapq.heappush(
                            queue, (row.min() if order == "closest" else -2.0, turn, int(row.argmin()))
                        )
            unit, match = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
            return unit, match

        return disjoint_design(problem, self.m, limits, solve, {"order": order})

    def _order(self, problem: Problem, rng: np.random.Generator) -> tuple[Order, Floats]:
        """The order, and the line that it may go by."""
        points, wanted = problem.space.coordinates, problem.wanted
        if points.shape[1] != 1 and self._needs_score:
            points = self._scored(problem.sample, problem.space, rng).coordinates
        if points.shape[1] != 1 and self.order in ("largest", "smallest"):
            raise SpecError(
                f"greedy: order={self.order!r} needs a score or a single covariate. Try 'closest'."
            )
        line = points.sum(axis=1)
        if self.order != "auto" or points.shape[1] != 1:
            return ("closest" if self.order == "auto" else self.order), line
        return ("largest" if line[wanted].mean() >= line[~wanted].mean() else "smallest"), line


def _turns(order: Order, line: Floats, units: Ints, shuffle: Ints) -> Ints:
    """Positions in `units`, in the order they choose; `shuffle` decides ties."""
    if order == "data":
        return np.argsort(units)
    if order in ("largest", "smallest"):
        score = line[units[shuffle]]
        return shuffle[np.argsort(-score if order == "largest" else score, kind="stable")]
    return shuffle
