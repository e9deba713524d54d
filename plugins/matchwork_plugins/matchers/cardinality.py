"""Cardinality and profile matching: the largest subset whose means are balanced."""

import time
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
import scipy

from matchwork import DataError, Design, Links, Problem, SpecError, TooLargeError, neighbors
from matchwork.toolkit import Bools, Floats, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.programmes import solved
from matchwork_plugins._numerics.weights import shares_for
from matchwork_plugins.matchers._trimming import Trimming

_ENTROPY = ({"matcher": "matchwork.entropy"},)
MOST_ENTRIES = 20_000_000
_UNDECIDED = 150
_NODES = 200
# Up to these sizes, of the linear and the integer programme, HiGHS looks at its clock several times a second.
_SMALL_ENTRIES, _SMALL_UNITS = 2_000_000, 1000
# Its presolve is quadratic in the units, and beyond this takes longer than the usual time limit.
_MOST_PRESOLVED = 5000


def _positive(matcher: object, option: "attrs.Attribute[Any]", value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise SpecError(f"cardinality: {option.name} must be a positive number, not {value!r}.")


class _Choice(NamedTuple):
    chosen: Bools
    bound: int


@attrs.frozen
class Cardinality(Trimming):
    """The most units whose means differ between the arms by at most `tolerance` standard deviations.

    There are `ratio` matches for each target, and targets are dropped if need be (Zubizarreta, Paredes and Rosenbaum
    2014). ratio=None is profile matching: the most matches near the means of all the targets, or for the ATE the most
    units of each arm within half the tolerance of the sample's. The ATE is always profile matching.

    Args:
        tolerance: The largest difference in means, in standard deviations.
        ratio: Matches for each target. None keeps every target, and matches its profile.
        time_limit: In seconds.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="cardinality(0.2, ratio=None)")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    tolerance: float = attrs.field(default=0.05, validator=_positive)
    ratio: int | None = attrs.field(default=1, validator=whole_number(also=(None,)))
    time_limit: float = attrs.field(default=10.0, validator=_positive)
    references: ClassVar[tuple[str, ...]] = (cited.ZUBIZARRETA,)
    description: ClassVar[str] = "cardinality matching, with means within {tolerance} standard deviations"

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        sample, wanted = problem.sample, problem.wanted
        if sample.weights is not None:
            raise SpecError("cardinality counts units, so it takes no sampling weights.", remedies=_ENTROPY)
        if problem.targets == "both" and self.ratio not in (1, None):
            raise SpecError("cardinality: a ratio serves the att or the atc. For the ate, leave it out.")
        if sample.covariates.size > MOST_ENTRIES:
            raise TooLargeError(
                f"cardinality takes up to {MOST_ENTRIES:,} units times covariates.", remedies=_ENTROPY
            )
        gaps, closeness = _standard_gaps(problem), _closeness(problem, rng)
        # The clock starts after the search for neighbours, which may have to compile.
        deadline = time.monotonic() + self.time_limit
        is_profile = self.ratio is None or problem.targets == "both"
        chosen, bound = wanted & (problem.targets != "both") & is_profile, 0
        if is_profile:
            width = self.tolerance / (2 if problem.targets == "both" else 1)
            for own in (sample.treated, ~sample.treated):
                if wanted[~own].any():
                    rows = np.vstack([gaps[:, own] - width, -gaps[:, own] - width])
                    found = _largest(rows, None, np.ones(own.sum()), closeness[own], deadline)
                    chosen[own], bound = found.chosen, bound + found.bound
        else:
            signed = np.where(wanted, 1, -1 / (self.ratio or 1))
            rows = np.vstack([gaps * signed, -gaps * signed]) - self.tolerance * wanted
            chosen, bound = _largest(rows, signed, wanted.astype(np.float64), closeness, deadline)
        if len(np.unique(sample.treated[chosen])) < 2:
            cause = (
                f"was found in {self.time_limit:g} s. Raise time_limit"
                if bound
                else "exists. Drop a covariate"
            )
            raise DataError(
                f"No subset with means within {self.tolerance:g} standard deviations {cause}, or raise tolerance."
            )
        counted = chosen.sum() if problem.targets == "both" else chosen[wanted != is_profile].sum()
        return self._design(problem, chosen, int(counted), bound)

    def _design(self, problem: Problem, chosen: Bools, size: int, bound: int) -> Design:
        targets = problem.wanted & (chosen | (problem.targets == "both"))
        notes: tuple[str, ...] = ()
        if bound > size:
            notes = (
                f"The search stopped at time_limit={self.time_limit:g} s with {size:,} units, where up to {bound:,} "
                "may be possible. They are balanced, but a faster or slower machine could choose others.",
            )
        group = np.where(chosen | targets, 0, 1 + problem.sample.treated)
        return Design(
            problem,
            Links.from_groups(group, problem.sample.treated, targets),
            "weighted",
            share=shares_for(problem, chosen.astype(np.float64), targets.astype(np.float64))[0],
            features=["selected_for_balance"],
            unmatched_reason="it did not fit in the balanced subset",
            details={"selected": size, "upper_bound": bound, "gap": (bound - size) / max(bound, 1)},
            notes=notes,
        )


def _standard_gaps(problem: Problem) -> Floats:
    """Covariate x unit: the gap from the targets' mean, in their standard deviations; pooled ones for the ATE."""
    x, treated = problem.sample.covariates, problem.sample.treated
    variances = [x[own].var(axis=0, ddof=min(1, own.sum() - 1)) for own in (treated, ~treated)]
    pooled = (variances[0] + variances[1]) / 2
    own = {"treated": variances[0], "control": variances[1], "both": pooled}[problem.targets]
    rounding = (1e-12 * np.abs(x).max(axis=0)) ** 2
    variance = np.where(own > rounding, own, np.where(pooled > rounding, pooled, x.var(axis=0)))
    varies = variance > rounding
    return np.asarray(((x - x[problem.wanted].mean(axis=0))[:, varies] / np.sqrt(variance[varies])).T)


def _closeness(problem: Problem, rng: np.random.Generator) -> Floats:
    """From 0 to 1: among subsets of one size, units near the other arm are preferred, and the seed breaks ties."""
    treated = problem.sample.treated
    near = neighbors.search(problem.space.coordinates, treated, np.ones_like(treated), 1)
    gap = np.zeros(len(near.cell_size))
    gap[near.source] = near.distance
    return np.asarray(0.5 / (1 + gap[near.cell]) + 0.5 * rng.random(len(treated)))


def _largest(
    rows: Floats, equal: Floats | None, counts: Floats, closeness: Floats, deadline: float
) -> _Choice:
    """Maximise counts'x over x in {0, 1}, with rows x <= 0 and equal'x = 0.

    The linear programme bounds the size and settles all but a few units. If a small search among the doubtful ones
    reaches that bound, it is optimal. Only otherwise is the whole integer programme tried.
    """
    size, scale = len(counts), 100.0 * len(counts)
    equality = {} if equal is None else {"A_eq": equal[None], "b_eq": [0]}
    inequality = {"A_ub": rows, "b_ub": np.zeros(len(rows))} if len(rows) else {}
    relaxed = solved(
        "linprog",
        deadline,
        rows.size <= _SMALL_ENTRIES,
        c=-(scale * counts + closeness),
        bounds=(0, 1),
        options={"presolve": False},
        **inequality,
        **equality,
    )
    if relaxed is None or relaxed.status:
        return _Choice(np.zeros(size, dtype=bool), int(counts.sum()))
    best, bound = np.zeros(size, dtype=bool), int(-relaxed.fun / scale + 1e-6)
    doubt = np.argsort(np.abs(relaxed.lower.marginals + relaxed.upper.marginals), kind="stable")
    for free, options in ((doubt[: _UNDECIDED + 2 * len(rows)], {"node_limit": _NODES}), (doubt, {})):
        if counts @ best >= bound or time.monotonic() >= deadline:
            break
        fixed = relaxed.x > 0.5
        fixed[free] = False
        constraints = (
            [scipy.optimize.LinearConstraint(rows[:, free], -np.inf, -rows @ fixed)] if len(rows) else []
        )
        if equal is not None:
            constraints.append(
                scipy.optimize.LinearConstraint(equal[None, free], -equal @ fixed, -equal @ fixed)
            )
        found = solved(
            "milp",
            deadline,
            len(free) <= _SMALL_UNITS,
            c=-counts[free],
            constraints=constraints,
            integrality=np.ones(len(free), dtype=np.int8),
            bounds=scipy.optimize.Bounds(0, 1),
            options={"mip_rel_gap": 0, "presolve": len(free) <= _MOST_PRESOLVED, **options},
        )
        if found is not None and found.x is not None:
            fixed[free] = found.x > 0.5
            best = fixed if counts @ fixed > counts @ best else best
            if len(free) == size and np.isfinite(found.mip_dual_bound or np.nan):
                bound = min(bound, int(-(found.mip_dual_bound or 0) + 1e-6))
            elif len(free) == size and not found.status:
                bound = int(counts @ best)
    return _Choice(best, bound)
