"""Rosenbaum's bounds for matched pairs."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import xarray as xr
from scipy import optimize, special, stats

from matchwork._core.arrays import Floats
from matchwork._errors import DataError, SpecError
from matchwork._pipeline.arguments import check_level
from matchwork._results.dataset import record_of, stamp

_LARGEST_GAMMA = 1e12


def is_paired(result: xr.Dataset) -> bool:
    record = record_of(result)
    return bool(
        record["scheme"] == "disjoint" and record["counts"]["targets"] == record["counts"]["used_as_match"]
    )


def sensitivity(
    result: xr.Dataset,
    *,
    gamma: Sequence[float] = (1, 1.1, 1.25, 1.5, 2, 3, 5),
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    level: float | None = None,
) -> xr.Dataset:
    """Bounds on the p-value for no effect, if within a pair the odds of treatment may differ by `gamma`.

    Wilcoxon's statistic T sums the ranks q of the positive differences. Its tail is bounded by those of
    sums that include each q independently with chance gamma / (1 + gamma), or 1 / (1 + gamma). These are
    exact when all differences have one size (McNemar's test) and normal otherwise. Zero differences are
    left out. `critical_gamma` is where the upper bound reaches 1 - `level`, or 1 if it starts above it.
    """
    record = record_of(result)
    if (
        not is_paired(result)
        or result.sizes.get("unit") != record["counts"]["treated"] + record["counts"]["controls"]
    ):
        raise SpecError(
            "Sensitivity bounds need a whole result of 1:1 matching without replacement, such as optimal."
        )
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
    sets, outcome = result["matched_set"].values, result["outcome"].values
    differences = np.bincount(sets + 1, np.where(result["treated"].values, outcome, -outcome))[1:]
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

    def excess(log_odds: float) -> float:
        return bounds(np.exp(log_odds))[1] - (1 - level)

    limit = np.log(_LARGEST_GAMMA)
    critical = (
        1.0 if excess(0) >= 0 else np.inf if excess(limit) < 0 else np.exp(optimize.brentq(excess, 0, limit))
    )
    lower, upper = np.transpose([bounds(odds) for odds in gammas])
    test = "McNemar's test" if np.ptp(ranks) == 0 else "Wilcoxon's signed-rank test"
    return xr.Dataset(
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


def _tail(ranks: Floats, counted: Floats, chance: float) -> float:
    if np.ptp(ranks) == 0:
        return float(stats.binom.sf(len(counted) - 1, len(ranks), chance))
    return float(
        special.ndtr(
            (chance * ranks.sum() - counted.sum()) / np.sqrt(chance * (1 - chance) * (ranks**2).sum())
        )
    )
