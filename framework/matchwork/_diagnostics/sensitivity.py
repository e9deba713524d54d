"""Rosenbaum's bounds for matched sets."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
import xarray as xr
from scipy import optimize, special, stats

from matchwork._core.arrays import Floats
from matchwork._diagnostics.m_statistic import MatchedSets, deviate
from matchwork._errors import DataError, SpecError
from matchwork._pipeline.arguments import check_level
from matchwork._results.dataset import record_of, stamp
from matchwork._results.diagnostic import Diagnostic

_LARGEST_GAMMA = 1e12


def is_paired(result: xr.Dataset) -> bool:
    record = record_of(result)
    return bool(
        record["scheme"] == "disjoint" and record["counts"]["targets"] == record["counts"]["used_as_match"]
    )


def refusal_of(result: xr.Dataset) -> str:
    """Why this result has no bounds, or nothing if it has."""
    record = record_of(result)
    is_whole = result.sizes.get("unit") == record["counts"]["treated"] + record["counts"]["controls"]
    if not (is_whole and "matched_set" in result and result["outcome"].ndim == 1):
        return (
            "Sensitivity bounds need a whole result for one outcome, from matching without replacement, such as "
            "optimal or full."
        )
    if "cluster" in record or "weights" in record or "curve_time" in result:
        return "Sensitivity bounds assume independent, unweighted sets and no censoring. Use e_value instead."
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
        and "huber" adds `ci_low` and `ci_high` for a constant effect.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> sorted(mw.sensitivity(mw.estimate(mw.datasets.nsw(), **roles, matcher="full")))
        ['ci_high', 'ci_low', 'critical_gamma', 'p_upper']
    """
    record = record_of(result)
    if refusal := refusal_of(result):
        raise SpecError(refusal)
    statistic = ("wilcoxon" if is_paired(result) else "huber") if statistic == "auto" else statistic
    if statistic not in ("wilcoxon", "huber") or (
        statistic == "wilcoxon" and not (is_paired(result) and (trim, inner) == (3, 0))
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
    sets, treated, outcome = (result[name].values for name in ("matched_set", "treated", "outcome"))
    if statistic == "huber":
        return _huber(MatchedSets.of(sets, treated, outcome, inner, trim), gammas, alternative, level, null)
    differences = np.bincount(sets + 1, np.where(treated, outcome - null, -outcome))[1:]
    # Differences that agree but for rounding must tie.
    sizes = np.round(np.abs(differences) / (np.abs(differences).max() or 1), 11)
    ranks, positive = stats.rankdata(sizes[sizes > 0]), differences[sizes > 0] > 0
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
    return Diagnostic(
        {"p_lower": ("gamma", lower), "p_upper": ("gamma", upper), "critical_gamma": critical},
        coords={"gamma": gammas},
        attrs=stamp(
            {
                "test": test,
                "alternative": alternative,
                "level": level,
                "pairs": len(differences),
                "unequal_pairs": len(ranks),
            }
        ),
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
        else float(np.exp(optimize.brentq(excess, 0, limit)))
    )


def _huber(sets: MatchedSets, gammas: Floats, alternative: str, level: float, null: float) -> xr.Dataset:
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
    return Diagnostic(
        {
            **{name: ("gamma", values) for name, values in by_gamma.items()},
            "critical_gamma": _critical(upper_bound, level),
        },
        coords={"gamma": gammas},
        attrs=stamp(record | {"sets": sum(map(len, scores))}),
    )


def _tail(ranks: Floats, counted: Floats, chance: float) -> float:
    if np.ptp(ranks) == 0:
        return float(stats.binom.sf(len(counted) - 1, len(ranks), chance))
    return float(
        special.ndtr(
            (chance * ranks.sum() - counted.sum()) / np.sqrt(chance * (1 - chance) * (ranks**2).sum())
        )
    )
