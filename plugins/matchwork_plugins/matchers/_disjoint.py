"""What optimal and greedy matching share: their preconditions, and turning pairs into a Design."""

from collections.abc import Callable

import numpy as np

from matchwork import DataError, Design, Links, Problem, Space, SpecError
from matchwork.neighbors import Limits
from matchwork.toolkit import Floats, Ints
from matchwork_plugins.matchers._flow.network import Pairs
from matchwork_plugins.matchers._options import caliper_details

ARBITRARY = "Ties made the choice of matched units arbitrary, so the estimate depends on the seed."


def check_counts(problem: Problem, m: int, limits: Limits) -> None:
    if problem.targets == "both":
        raise SpecError(
            "Matching without replacement estimates att or atc, not the ate.",
            remedies=[_with_replacement(problem)],
        )
    targets, donors = problem.wanted.sum(), (~problem.wanted).sum()
    unconstrained = limits.strata is None and limits.columns is None and limits.radius == np.inf
    if m > donors or (unconstrained and m * targets > donors):
        own, other = ("treated", "control") if problem.targets == "treated" else ("control", "treated")
        raise DataError(
            f"Matching {targets:,} {own} units 1:{m} without replacement needs {m * targets:,} {other} units, "
            f"and there are {donors:,}.",
            remedies=[{"matcher.m": max(1, int(donors // targets))}, _with_replacement(problem)],
        )


def _with_replacement(problem: Problem) -> dict[str, object]:
    """The change to nearest neighbours, under the same options."""
    shared = ("m", "metric", "exact", "caliper", "anti_exact", "score_caliper", "trim", "score")
    # An outside matcher may hand its problem to a built-in one, and have none of these.
    own = [name for name in shared if hasattr(problem.matcher, name)]
    options = {f"matcher.{name}": getattr(problem.matcher, name) for name in own}
    return {"matcher": "matchwork.nearest", **options}


def disjoint_design(
    problem: Problem, m: int, limits: Limits, solve: Callable[[bool], Pairs], details: dict[str, str | float]
) -> Design:
    """`solve(mirrored)` gives the pairs; when mirrored, it decides every tie the opposite way."""
    unit, match = solve(False)
    size, distance = len(problem.sample), pair_distances(problem.space, unit, match)
    notes = []
    counts = np.bincount(np.concatenate([unit, match]), minlength=size)
    is_arbitrary = ties_are_possible(problem) and bool(
        (counts != np.bincount(np.concatenate(solve(True)), minlength=size)).any()
    )
    if is_arbitrary:
        notes.append(ARBITRARY)
    if short := int(((counts > 0) & (counts < m) & problem.wanted).sum()):
        notes.append(f"{short:,} target(s) have fewer than m={m} matches.")
    return Design(
        problem,
        Links.from_pairs(size, unit, match, distance),
        "disjoint",
        m=m,
        strata=limits.strata,
        unmatched_reason="no admissible unit was left",
        notes=tuple(notes),
        is_arbitrary=is_arbitrary or details.get("order") == "random",
        details={
            **details,
            **caliper_details(problem.space, limits),
            "total_distance": float(distance.sum()),
            "ties": "broken at random" if is_arbitrary else "none found",
        },
    )


def pair_distances(space: Space, unit: Ints, match: Ints) -> Floats:
    if space.distance is None:
        return np.asarray(np.linalg.norm(space.coordinates[unit] - space.coordinates[match], axis=1))
    return np.array([space.distances(unit[[at]], match[[at]]).item() for at in range(len(unit))])


def ties_are_possible(problem: Problem) -> bool:
    """False when some variable is continuous, which saves solving a second time."""
    if problem.space.distance is not None:
        return True
    score, sample = problem.space.score, problem.sample
    columns = (
        [score] if score is not None else (sample.numeric(name) for name in sample.continuous_covariates)
    )
    return not any(map(_is_off_any_grid, columns))


def _is_off_any_grid(values: Floats) -> bool:
    gaps = np.diff(np.sort(values))
    if gaps.min() == 0:
        return False
    steps = gaps / gaps.min()
    return bool((np.abs(steps - np.rint(steps)) > 1e-3).any())
