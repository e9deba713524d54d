"""Rosenbaum's bounds for matched sets."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy
import xarray as xr
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._diagnostics.m_statistic import MatchedSets, deviate
from matchwork._diagnostics.stacking import Variables, stacked
from matchwork._errors import DataError, MatchworkWarning, SpecError
from matchwork._pipeline.arguments import check_level
from matchwork._results.compared import Compared, compared_by_term
from matchwork._results.dataset import record_of, stamp
from matchwork._results.diagnostic import Diagnostic

_LARGEST_GAMMA = 1e12
ABOUT_THE_TEST = ("test", "pairs", "unequal_pairs", "sets")
"""In the record of one comparison's bounds. They are variables where there are several."""


class _Members(NamedTuple):
    """The units of one comparison that are in a matched set. The sets are numbered from 0."""

    sets: Ints
    treated: Bools
    outcome: Floats

    @classmethod
    def of(cls, result: xr.Dataset, compared: Compared) -> "_Members":
        treated, controls = compared.sides(result)
        sets = result["matched_set"].values
        kept = (treated | controls) & (sets >= 0)
        return cls(
            np.unique(sets[kept], return_inverse=True)[1], treated[kept], result["outcome"].values[kept]
        )

    @property
    def are_pairs(self) -> bool:
        return bool((np.bincount(self.sets) == 2).all())


class _Bounds(NamedTuple):
    variables: Variables
    record: dict[str, Any]


def refusal_of(result: xr.Dataset) -> str:
    """Why this result has no bounds, or nothing if it has."""
    record = record_of(result)
    is_whole = result.sizes.get("unit") == record["counts"]["treated"] + record["counts"]["controls"]
    if "table" in record and record["table"]["kind"] != "survey":
        return (
            "Sensitivity bounds need sets that share no unit, and over time a unit serves at several starts."
        )
    if "arm" in result and "matched_set" not in result:
        return (
            "With several arms, sensitivity bounds need sets that share no unit. Name the arm to match for with "
            "treated=, and match without replacement, as optimal and greedy do."
        )
    if not (is_whole and "matched_set" in result and result["outcome"].ndim == 1):
        return (
            "Sensitivity bounds need a whole result for one outcome, from matching without replacement, such as "
            "optimal or full."
        )
    if "cluster" in record or "weights" in record or "curve_time" in result:
        return "Sensitivity bounds assume independent, unweighted sets and no censoring. Use e_value instead."
    if "by" in record and "unit_subgroup" not in result:
        return (
            "Sensitivity bounds are for each subgroup, and this result does not say which units are in which, "
            "since an earlier release saved it. Estimate it again."
        )
    return ""


def sensitivity(
    result: xr.Dataset,
    *,
    gamma: Sequence[float] = (1, 1.1, 1.25, 1.5, 2, 3, 5),
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    level: float | None = None,
    statistic: Literal["auto", "wilcoxon", "huber"] = "auto",
    trim: float = 3,
    inner: float = 0,
    null: float = 0,
) -> xr.Dataset:
    """Bounds on the p-value for no effect, if within a matched set the odds of treatment may differ by `gamma`.

    specs/sensitivity.md defines both statistics.

    Args:
        result: A result with disjoint matched sets, as from optimal, greedy or full.
        gamma: The factors to try.
        alternative: The direction of the test.
        level: The confidence level; by default the result's.
        statistic: "wilcoxon" needs pairs, and is the default for them. "huber" is Rosenbaum's M-statistic.
        trim: For "huber", how many median differences a difference can count for. Infinity gives the mean.
        inner: For "huber", the difference below which none counts.
        null: The constant effect to test.

    Returns:
        `p_upper` by `gamma`, and `critical_gamma`, at which that reaches 1 - `level`. "wilcoxon" adds `p_lower`,
        and "huber" adds `ci_low` and `ci_high` for a constant effect. With subgroups or several arms, each
        `comparison` is tested on its own. One that has no test gets NaN, with a warning.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> sorted(mw.sensitivity(mw.estimate(mw.datasets.nsw(), **roles, matcher="full")))
        ['ci_high', 'ci_low', 'critical_gamma', 'p_upper']
    """
    record = record_of(result)
    if refusal := refusal_of(result):
        raise SpecError(refusal)
    members = {one.label: _Members.of(result, one) for one in dict.fromkeys(compared_by_term(result))}
    is_paired = record["scheme"] == "disjoint" and all(own.are_pairs for own in members.values())
    statistic = ("wilcoxon" if is_paired else "huber") if statistic == "auto" else statistic
    if statistic not in ("wilcoxon", "huber") or (
        statistic == "wilcoxon" and not (is_paired and (trim, inner) == (3, 0))
    ):
        raise SpecError(
            "statistic is 'huber', or else 'wilcoxon', which needs 1:1 pairs and takes no trim or inner."
        )
    if not (0 <= inner < trim and (inner == 0 or trim < np.inf)):
        raise SpecError("inner must be from 0 up to below trim, and 0 if trim is infinite.")
    gammas = np.atleast_1d(np.asarray(gamma, dtype=np.float64))
    if (
        alternative not in ("two-sided", "greater", "less")
        or not ((gammas >= 1) & (gammas <= _LARGEST_GAMMA)).all()
    ):
        raise SpecError(
            "Each gamma must be 1 or more, and alternative one of 'two-sided', 'greater' and 'less'."
        )
    level = check_level(record["level"] if level is None else level)
    if level < 0.5:
        raise SpecError(f"level is a confidence level. For a test at {level:g}, give level={1 - level:g}.")
    test = _wilcoxon if statistic == "wilcoxon" else partial(_huber, inner=inner, trim=trim)
    bounds_of = partial(test, gammas=gammas, alternative=alternative, level=level, null=null)
    coords: dict[str, Any] = {"gamma": gammas}
    if "" in members:
        found = bounds_of(members[""])
    else:
        found = _of_each(members, bounds_of)
        coords["comparison"] = list(members)
    return Diagnostic(found.variables, coords, stamp(found.record))


def _of_each(members: Mapping[str, _Members], bounds_of: Callable[[_Members], _Bounds]) -> _Bounds:
    """One comparison that has no test does not cost the others theirs."""
    found, refusals = {}, {}
    for label, own in members.items():
        try:
            variables, record = bounds_of(own)
        except DataError as error:
            refusals[label] = f"{label} has no bounds. {error}"
            continue
        found[label] = variables | {name: ((), record.pop(name)) for name in ABOUT_THE_TEST if name in record}
    if not found:
        raise DataError(next(iter(refusals.values())))
    for refusal in refusals.values():
        warnings.warn(refusal, MatchworkWarning, stacklevel=3)
    blank = {name: (dims, _blank(values)) for name, (dims, values) in next(iter(found.values())).items()}
    parts = [found.get(label, blank) | {"refusal": ((), refusals.get(label, ""))} for label in members]
    return _Bounds(stacked(parts), record)


def _blank(like: Any) -> Any:
    """No text, a count of none, or NaN."""
    return type(like)() if isinstance(like, str | int) else np.full(np.shape(like), np.nan)


def _wilcoxon(members: _Members, gammas: Floats, alternative: str, level: float, null: float) -> _Bounds:
    sets, treated, outcome = members
    differences = np.bincount(sets, np.where(treated, outcome - null, -outcome))
    # Differences that agree but for rounding must tie.
    sizes = np.round(np.abs(differences) / (np.abs(differences).max() or 1), 11)
    ranks, positive = scipy.stats.rankdata(sizes[sizes > 0]), differences[sizes > 0] > 0
    if not len(ranks):
        raise DataError("The two outcomes are equal in every pair, so there is no effect to bound.")

    def bounds(odds: float) -> tuple[float, float]:
        sides = {"greater": [positive], "less": [~positive], "two-sided": [positive, ~positive]}[alternative]
        low, high = (
            min(1.0, len(sides) * min(_tail(ranks, ranks[side], chance) for side in sides))
            for chance in (1 / (1 + odds), odds / (1 + odds))
        )
        return low, high

    critical = _critical(lambda odds: bounds(odds)[1], level)
    lower, upper = np.transpose([bounds(odds) for odds in gammas])
    test = "McNemar's test" if np.ptp(ranks) == 0 else "Wilcoxon's signed-rank test"
    return _Bounds(
        {"p_lower": (("gamma",), lower), "p_upper": (("gamma",), upper), "critical_gamma": ((), critical)},
        {
            "test": test,
            "alternative": alternative,
            "level": level,
            "pairs": len(differences),
            "unequal_pairs": len(ranks),
        },
    )


def _critical(upper_bound: Callable[[float], float], level: float) -> float:
    def excess(log_odds: float) -> float:
        return upper_bound(np.exp(log_odds)) - (1 - level)

    limit = np.log(_LARGEST_GAMMA)
    return (
        1.0
        if excess(0) >= 0
        else np.inf
        if excess(limit) < 0
        else float(np.exp(scipy.optimize.brentq(excess, 0, limit)))
    )


def _huber(
    members: _Members, gammas: Floats, alternative: str, level: float, null: float, inner: float, trim: float
) -> _Bounds:
    sets = MatchedSets.of(*members, inner, trim)
    signs, scores = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[alternative], sets.scores(null)
    if not any(part.any() for part in scores):
        raise DataError("The outcomes are equal within every set, so there is no effect to bound.")

    def upper_bound(odds: float) -> float:
        largest = max(deviate([sign * part for part in scores], odds) for sign in signs)
        return min(1.0, len(signs) * float(special.ndtr(-largest)))

    low, high = (
        [
            sets.limit(odds, sign, (1 - level) / len(signs)) if sign in signs else -sign * np.inf
            for odds in gammas
        ]
        for sign in (1, -1)
    )
    by_gamma = {"p_upper": list(map(upper_bound, gammas)), "ci_low": low, "ci_high": high}
    record = {"test": "Huber's M-statistic", "alternative": alternative, "level": level, "null": null}
    return _Bounds(
        {
            **{name: (("gamma",), values) for name, values in by_gamma.items()},
            "critical_gamma": ((), _critical(upper_bound, level)),
        },
        record | {"sets": sum(map(len, scores))},
    )


def _tail(ranks: Floats, counted: Floats, chance: float) -> float:
    if np.ptp(ranks) == 0:
        return float(scipy.stats.binom.sf(len(counted) - 1, len(ranks), chance))
    return float(
        special.ndtr(
            (chance * ranks.sum() - counted.sum()) / np.sqrt(chance * (1 - chance) * (ranks**2).sum())
        )
    )
