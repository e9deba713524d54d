"""Optimal full matching."""

from numbers import Real
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from matchwork import DataError, Design, Links, Metric, Problem, SpecError
from matchwork.neighbors import Limits
from matchwork.toolkit import column_names, one_of, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.matchers._calipers import Caliper, as_caliper
from matchwork_plugins.matchers._disjoint import ARBITRARY, pair_distances, ties_are_possible
from matchwork_plugins.matchers._fine_balance import nested_levels, with_its_shortfall
from matchwork_plugins.matchers._flow import degrees
from matchwork_plugins.matchers._flow.network import JITTER, Pairs
from matchwork_plugins.matchers._options import Constrained, caliper_details
from matchwork_plugins.metrics.covariates import Mahalanobis


def _valid_number(matcher: object, option: "attrs.Attribute[Any]", value: Any) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1e9
    if not (is_number or (value is None and option.default is None)):
        raise SpecError(f"full: {option.name} must be a number from 0 up, not {value!r}.")


@attrs.frozen
class Full(Constrained):
    """Sets of one treated unit and some controls, or the reverse, that hold everyone at the least sum of distances.

    It minimises the sum, over the sets, of all distances between the arms (Rosenbaum 1991). `min_controls` and
    `max_controls` bound the matches for each target; 1/k lets up to k targets share one. From min_controls=1 it is
    variable-ratio matching, and `mean_controls` then fixes how many are used. For the ATC, read treated for controls.

    Args:
        metric: The distance, or the score.
        exact: Columns in which a pair must agree.
        caliper: The largest distance, or limits by column; see specs/constraints.md.
        min_controls: The fewest controls for a treated unit. 1/k lets k of them share one.
        max_controls: The most.
        mean_controls: Their mean, if that is to be fixed.
        solver: "auto", "networkx" or "compiled".
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        anti_exact: Columns in which a pair must differ.
        score_caliper: A caliper on a score, beside the metric.
        fine_balance: Columns whose distributions should agree.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="full(propensity)")
        <Design: partition, 185 of 185 targets matched to 260 units>
    """

    metric: Metric = attrs.field(default=Mahalanobis(), converter=as_metric)
    exact: tuple[str, ...] = attrs.field(default=(), converter=column_names)
    caliper: Caliper = attrs.field(default=None, converter=as_caliper, hash=False)
    min_controls: float = attrs.field(default=0, validator=_valid_number)
    max_controls: int | None = attrs.field(default=None, validator=whole_number(also=(None,)))
    mean_controls: float | None = attrs.field(default=None, validator=_valid_number)
    solver: Literal["auto", "networkx", "compiled"] = attrs.field(
        default="auto", validator=one_of("auto", "networkx", "compiled")
    )
    fine_balance: tuple[str, ...] = attrs.field(default=(), converter=column_names, kw_only=True)
    references: ClassVar[tuple[str, ...]] = (cited.ROSENBAUM_1991,)
    description: ClassVar[str] = "optimal full matching on {metric}"

    def __attrs_post_init__(self) -> None:
        least, most, mean = self.min_controls, self.max_controls or np.inf, self.mean_controls
        if least > most or (least > 1 and least % 1):
            raise SpecError("full: min_controls must be at most max_controls, and whole if it is above 1.")
        if mean is not None and not 1 <= least <= mean <= most:
            raise SpecError("full: mean_controls needs 1 <= min_controls <= mean_controls <= max_controls.")
        if self.fine_balance and mean is None:
            raise SpecError(
                "full: fine_balance chooses which controls to use, so it needs min_controls and mean_controls. "
                "Otherwise use exact, or optimal(fine_balance=...)."
            )

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (*super().extra_columns, *self.fine_balance)

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        if problem.targets == "both" and self.mean_controls is not None:
            raise SpecError("full: mean_controls leaves controls out, so it does not estimate the ate.")
        own = attrs.evolve(problem, targets="treated") if problem.targets == "both" else problem
        constrained, limits = self._constrained(own, rng)
        solver, size = degrees.chosen_solver(self.solver, own.wanted), len(problem.sample)
        unit, match = self._pairs(constrained, limits, solver, rng)
        distance, notes = pair_distances(problem.space, unit, match), self._shortfalls(own, unit, match)
        details: dict[str, str | float] = {
            "solver": solver,
            "total_distance": float(distance.sum()),
            "ties": "none found",
        }
        if ties_are_possible(problem):
            again = self._pairs(constrained, limits, solver, rng)
            if not np.array_equal(np.sort(unit * size + match), np.sort(again[0] * size + again[1])):
                details["ties"], notes = "broken at random", [*notes, ARBITRARY]
        if problem.targets == "both":
            unit, match, distance = np.append(unit, match), np.append(match, unit), np.tile(distance, 2)
        design = Design(
            problem,
            Links.from_pairs(size, unit, match, distance),
            "disjoint" if self.min_controls >= 1 and problem.targets != "both" else "partition",
            strata=limits.strata,
            unmatched_reason="no admissible unit was left",
            notes=tuple(notes),
            is_arbitrary=ARBITRARY in notes,
            details=details | caliper_details(problem.space, limits),
        )
        return with_its_shortfall(design, self.fine_balance, self.mean_controls or 1)

    def _pairs(self, problem: Problem, limits: Limits, solver: str, rng: np.random.Generator) -> Pairs:
        wanted, size = problem.wanted, len(problem.sample)
        if solver == "compiled" and not (self.min_controls or self.max_controls or problem.space.distance):
            from matchwork_plugins.matchers._flow import edge_cover

            treated, controls = edge_cover.solve(problem, limits, rng)
            return (treated, controls) if problem.targets == "treated" else (controls, treated)
        least = max(int(self.min_controls), 1)
        goals = degrees.Degrees(
            least,
            self.max_controls or max(size, least),
            max(int(min(1 / self.min_controls + 1e-2, size)), 1) if self.min_controls else size,
            self.mean_controls is None,
            None if self.mean_controls is None else self._controls_used(problem),
            nested_levels(problem.sample, self.fine_balance),
            self.mean_controls or 1,
        )
        ties = rng.permutation(size), rng.integers(JITTER, size=size)
        return degrees.solve(problem.space, limits, wanted, goals, *ties, solver)

    def _controls_used(self, problem: Problem) -> int:
        used, offered = (
            round((self.mean_controls or 0) * int(problem.wanted.sum())),
            int((~problem.wanted).sum()),
        )
        if used > offered:
            raise DataError(
                f"mean_controls={self.mean_controls} needs {used:,} matches, and there are {offered:,}."
            )
        return used

    def _shortfalls(self, problem: Problem, unit: np.ndarray, match: np.ndarray) -> list[str]:
        notes, counts = [], np.bincount(unit)
        if short := int(((counts > 0) & (counts < self.min_controls)).sum()):
            notes.append(f"{short:,} target(s) have fewer than min_controls={self.min_controls} matches.")
        wanted = (~problem.wanted).sum() if self.mean_controls is None else self._controls_used(problem)
        if left := wanted - np.count_nonzero(np.bincount(match)):
            notes.append(f"The limits and constraints leave {left:,} possible match(es) in no set.")
        return notes
