"""Nearest-neighbour matching with replacement."""

from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import Design, Problem, neighbors
from matchwork.toolkit import Floats
from matchwork_plugins.matchers._line_usage import usage_on_lines
from matchwork_plugins.matchers._options import DistanceMatcher, caliper_details


@attrs.frozen
class Nearest(DistanceMatcher[int | Literal["auto"]]):
    """The m nearest units of the other arm, with replacement and with ties kept.

    J(i) holds every admissible j with d(i, j) no greater than the m-th smallest such distance, each
    with weight `1/|J(i)|` (Abadie and Imbens 2011, section 2.1). m='auto' grows with the sample, so that
    usage comes to estimate the odds of treatment (Lin, Ding and Han 2023).

    Args:
        m: The number of matches, or "auto" for one that grows with the sample.
        metric: The distance, or the score.
        exact: Columns in which a pair must agree.
        caliper: The largest distance, or limits by column; see specs/constraints.md.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        anti_exact: Columns in which a pair must differ.
        score_caliper: A caliper on a score, beside the metric.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(m=4, exact=[black])")
        <Design: with_replacement, 185 of 185 targets matched to 245 units>
    """

    _named_counts: ClassVar[tuple[str, ...]] = ("auto",)
    description: ClassVar[str] = (
        "nearest-neighbour matching with replacement and with ties kept (m = {m}), on {metric}"
    )

    @property
    def traits(self) -> frozenset[str]:
        return frozenset({"row_order_invariant", "scale_invariant"}) | self._if_caliper_is_explicit("nearest")

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        constrained_problem, limits = self._constrained(problem, rng)
        m = _growing_count(problem, limits) if self.m == "auto" else self.m
        space, treated = constrained_problem.space, problem.sample.treated
        if space.distance is None:
            links = neighbors.search(space.coordinates, treated, problem.wanted, m, limits=limits)
        else:
            links = neighbors.search_space(space, treated, problem.wanted, m, limits)
        has_caliper = self.caliper is not None or self.score_caliper is not None
        constrained = bool(self.exact) or has_caliper or space.distance is not None
        sizes = links.set_size
        notes: tuple[str, ...] = ()
        if short := int(((sizes > 0) & (sizes < m)).sum()):
            pool = "admissible units" if constrained else "units in the other arm"
            notes = (f"{short:,} target(s) have fewer than m={m} {pool}, and are matched to all of them.",)
        return Design(
            problem,
            links,
            "with_replacement",
            m=m,
            strata=limits.strata,
            quick_usage=None if constrained else _OnLines(problem, m),
            unmatched_reason="no unit within the caliper"
            if has_caliper
            else "no exact match"
            if space.distance is None
            else "no admissible match",
            notes=notes,
            details={
                **caliper_details(problem.space, limits),
                **({"matches": m} if self.m == "auto" else {}),
            },
        )


@attrs.frozen(eq=False)
class _OnLines:
    problem: Problem
    m: int
    skips_infinite_positions: ClassVar[bool] = True

    def __call__(self, positions: Floats) -> Floats:
        return usage_on_lines(self.problem, self.m, positions)


def _growing_count(problem: Problem, limits: neighbors.Limits) -> int:
    """min(n^(2 / (2 + d)), (ln n)^2 / 3), for n donors in the typical target's stratum and d dimensions."""
    treated = problem.sample.treated
    group = treated + (0 if limits.strata is None else 2 * limits.strata)
    offered = np.bincount(group, minlength=(group.max() | 1) + 1)[group ^ 1]
    served = (problem.wanted & (treated == arm) & (offered > 0) for arm in (False, True))
    donors = min((np.median(offered[targets]) for targets in served if targets.any()), default=1)
    dimensions = problem.space.coordinates.shape[1]
    return max(1, round(min(donors ** (2 / (2 + dimensions)), np.log(donors) ** 2 / 3)))
