"""Least squares with a level for each exact stratum, in time and memory that do not depend on their number."""

from collections.abc import Callable

import attrs
import numpy as np

from matchwork import Arm, Sample
from matchwork.toolkit import Floats, Ints, totals
from matchwork.toolkit.least_squares import Whitener

# Of a direction's variance in the arm. Less is rounding error.
_NO_VARIATION = 1e-12


@attrs.frozen(eq=False)
class WithinStrata:
    """mu(x) = a_s + b(x)'slopes for a unit of stratum s. The levels are swept out by centring (Frisch-Waugh).

    A direction that does not vary inside any stratum among the weighted units takes its slope from the strata
    of the whole arm. If it does not vary there either, it takes the pooled slope. `reach` has a row for each
    unit of the arm, and the slopes are its product with their outcomes.
    """

    basis: Callable[[Sample], Floats]
    whiten: Whitener
    reach: Floats
    slopes: Floats
    levels: Floats
    _arm: Arm
    _share: Floats

    @classmethod
    def fit(cls, basis: Callable[[Sample], Floats], arm: Arm, weights: Floats) -> "WithinStrata":
        raw, strata, share = basis(arm.sample), _strata(arm.sample), weights / weights.sum()
        whiten = Whitener.of(raw)
        columns, evenly = whiten(raw), np.full(len(share), 1 / len(share))
        reach, unknown = np.zeros(columns.shape), np.eye(columns.shape[1])
        for groups, mass in ((strata, share), (strata, evenly), (np.zeros_like(strata), share)):
            if not unknown.size:
                break
            centred = _centred(columns, groups, mass)
            weighted = centred @ unknown * mass[:, None]
            variances, directions = np.linalg.eigh(weighted.T @ centred @ unknown)
            varies = variances > _NO_VARIATION
            found = directions[:, varies]
            step = weighted @ (found / variances[varies]) @ (unknown @ found).T
            # The new slopes are fitted to what the earlier ones leave.
            reach += step - reach @ (centred.T @ step)
            unknown = unknown @ directions[:, ~varies]
        slopes = reach.T @ (arm.outcome - share @ arm.outcome)
        left, mass = arm.outcome - columns @ slopes, np.bincount(strata, share)
        # The last level, the mean of the others, serves the strata in which no unit has weight.
        levels = np.full(len(mass) + 1, share @ left)
        np.divide(np.bincount(strata, share * left), mass, out=levels[:-1], where=mass > 0)
        return cls(basis, whiten, reach, slopes, levels, arm, share)

    def predict(self, sample: Sample) -> Floats:
        return self.levels[self._places(sample)] + self.whiten(self.basis(sample)) @ self.slopes

    def sensitivity(self, sample: Sample, loadings: Floats) -> Floats:
        strata, size = _strata(self._arm.sample), len(self.levels)
        asked, mass = totals(self._places(sample), loadings, size), totals(strata, self._share, size)
        by_level = self._share * (
            asked[strata] / np.where(mass > 0, mass, 1)[strata] + asked[mass == 0].sum()
        )
        gap = loadings @ self.whiten(self.basis(sample)) - by_level @ self.whiten(
            self.basis(self._arm.sample)
        )
        return np.asarray(by_level + self.reach @ gap)

    def _places(self, sample: Sample) -> Ints:
        last = len(self.levels) - 1
        return (
            np.full(len(sample), last)
            if sample.exact_strata is None
            else np.minimum(sample.exact_strata, last)
        )


def _strata(sample: Sample) -> Ints:
    assert sample.exact_strata is not None
    return sample.exact_strata


def _centred(columns: Floats, groups: Ints, share: Floats) -> Floats:
    mass = np.bincount(groups, share)
    mass[mass == 0] = 1
    return np.column_stack([x - (np.bincount(groups, share * x) / mass)[groups] for x in columns.T])
