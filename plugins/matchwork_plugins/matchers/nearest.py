"""Nearest-neighbour matching with replacement."""

from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from matchwork import Design, Problem, neighbors
from matchwork_plugins.matchers._line_usage import usage_on_lines
from matchwork_plugins.matchers._options import DistanceMatcher, caliper_details


@attrs.frozen
class Nearest(DistanceMatcher):
    """The m nearest units of the other arm, with replacement and with ties kept.

    J(i) holds every admissible j with d(i, j) no greater than the m-th smallest such distance, each
    with weight 1/|J(i)| (Abadie and Imbens 2011, section 2.1).
    """

    takes_distance: ClassVar[bool] = True

    @property
    def traits(self) -> frozenset[str]:
        return frozenset({"row_order_invariant", "scale_invariant"}) | self._if_caliper_is_explicit("nearest")

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        limits = self._limits(problem)
        space, treated = problem.space, problem.sample.treated
        if space.distance is None:
            links = neighbors.search(space.coordinates, treated, problem.wanted, self.m, limits=limits)
        else:
            links = neighbors.search_space(space, treated, problem.wanted, self.m, limits)
        constrained = bool(self.exact) or self.caliper is not None or space.distance is not None
        sizes = links.set_size
        notes: tuple[str, ...] = ()
        if short := int(((sizes > 0) & (sizes < self.m)).sum()):
            pool = "admissible units" if constrained else "units in the other arm"
            notes = (
                f"{short:,} target(s) have fewer than m={self.m} {pool}, and are matched to all of them.",
            )
        return Design(
            problem,
            links,
            "with_replacement",
            m=self.m,
            strata=limits.strata,
            quick_usage=None if constrained else partial(usage_on_lines, problem, self.m),
            unmatched_reason="no unit within the caliper"
            if self.caliper is not None
            else "no exact match"
            if space.distance is None
            else "no admissible match",
            notes=notes,
            details=caliper_details(problem.space, limits),
        )
