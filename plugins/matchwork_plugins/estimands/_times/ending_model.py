"""Cox's model for the end of follow-up, exact for tied times, and its effect on an estimate.

A spell with risk r = exp(x'b) ends at time u with chance 1 - exp(-z), for z = r h_u (Prentice and Gloeckler 1978). Its
likelihood equations are those of Breslow's estimator, with each ending counted g(z) = z / (1 - exp(-z)) times.
"""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np

from matchwork.toolkit import Floats, Ints, totals
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins.estimands._times.spells import Spells

# A normal prior with a standard deviation of 2 for each standardised term. It keeps a slope finite where a category
# has no endings, and moves any other by a share of about 0.25 over their number.
_PENALTY = 0.25
_MOST_STEPS = 40
_CONVERGED = 1e-9
# Newton's method overshoots on a skewed covariate, so no step moves a slope by more than this.
_LONGEST_STEP = 1.0
# A unit without weight may lie far outside those that the model was fitted to.
_LARGEST_INDEX = 12.0
# Below this, g and its derivative are taken from their series, to spare the cancellation.
_SMALL = 1e-4


def _count(z: Floats) -> tuple[Floats, Floats]:
    """g(z), and its derivative."""
    safe = np.maximum(z, _SMALL)
    chance = -np.expm1(-safe)
    count = np.where(z < _SMALL, 1 + z / 2, safe / chance)
    return count, np.where(z < _SMALL, 0.5 + z / 6, (chance - safe * (1 - chance)) / chance**2)


@attrs.frozen(eq=False)
class _Profile:
    """The likelihood at these `slopes`, with the best baseline. The `spells` have `weight` and the terms `x`."""

    spells: Spells
    weight: Floats
    x: Floats
    slopes: Floats
    is_open: Floats
    """1 at the times that some spell outlasts, and else 0. At the others there is nobody left to weight."""

    @cached_property
    def _risk(self) -> Floats:
        return np.asarray(np.exp((self.x @ self.slopes).clip(-_LARGEST_INDEX, _LARGEST_INDEX)))

    @cached_property
    def _solved(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The baseline; one over the derivative of its equations; and each ending's weight times g, and times r g'."""
        spells = self.spells
        at = spells.high[spells.ends] - 1
        weight, risk = self.weight[spells.ends] * self.is_open[at], self._risk[spells.ends]
        at_risk, baseline = spells.at_risk(self.weight * self._risk), np.zeros(len(spells.times))
        # Each equation is convex and falls, so from 0 the steps rise to its root.
        for _ in range(_MOST_STEPS):
            count, slope = _count(risk * baseline[at])
            curvature = at_risk - spells.ending(weight * risk * slope)
            inverse = self.is_open / np.where(curvature > 0, curvature, np.inf)
            step = (spells.ending(weight * count) - baseline * at_risk) * inverse
            baseline = baseline + step
            if (np.abs(step) <= _CONVERGED * baseline).all():
                break
        return baseline, inverse, weight * count, weight * risk * slope

    @property
    def baseline(self) -> Floats:
        return self._solved[0]

    @property
    def inverse(self) -> Floats:
        return self._solved[1]

    @cached_property
    def means(self) -> Floats:
        """Of the terms among those at risk; time x term."""
        spells, mass, spared = self.spells, self.weight * self._risk, self._solved[3]
        sums = [spells.at_risk(mass * x) - spells.ending(spared * x[spells.ends]) for x in self.x.T]
        return np.reshape(sums, (-1, len(spells.times))).T * self.inverse[:, None]

    @cached_property
    def _expected(self) -> Floats:
        return self.weight * self._risk * self.spells.over(self.baseline)

    @cached_property
    def information(self) -> Floats:
        spells, (baseline, inverse, _, spared) = self.spells, self._solved
        mass = self._expected.copy()
        mass[spells.ends] -= spared * baseline[spells.high[spells.ends] - 1]
        by_time = baseline / np.where(inverse > 0, inverse, np.inf)
        explained = (self.means.T * by_time) @ self.means
        return np.asarray((self.x.T * mass) @ self.x - explained + _PENALTY * np.eye(len(self.slopes)))

    def step(self) -> Floats:
        score = self._solved[2] @ self.x[self.spells.ends] - self._expected @ self.x - _PENALTY * self.slopes
        return np.asarray(np.linalg.solve(self.information, score))


@attrs.frozen(eq=False)
class EndingModel:
    """Fitted to some units' `spells` under their weights. `terms` are their standardised `columns`."""

    spells: Spells
    terms: Floats
    mean_weight: float
    total_weight: float
    _fit: _Profile

    @classmethod
    def fit(cls, spells: Spells, weight: Floats) -> "EndingModel":
        """`weight` is for each unit. Those with none take no part in the fit, and still get predictions."""
        used, scale = spells.take(weight[spells.unit] > 0), float(weight[weight > 0].mean())
        terms = Standardiser.of(spells.columns[used.row])(spells.columns)
        # The standardiser's first column is a constant, which the baseline holds already.
        terms = terms[:, np.ptp(terms, axis=0) > 0]
        outlasting = used.at_risk(np.ones(len(used.unit))) - used.ending(np.ones(used.ends.sum()))
        profile = _Profile(
            used,
            weight[used.unit] / scale,
            terms[used.row],
            np.zeros(terms.shape[1]),
            (outlasting > 0.5).astype(np.float64),
        )
        for _ in range(_MOST_STEPS):
            step = profile.step()
            if (longest := np.abs(step).max(initial=0)) < _CONVERGED:
                break
            profile = attrs.evolve(profile, slopes=profile.slopes + step * min(1, _LONGEST_STEP / longest))
        return cls(spells, terms, scale, float(weight.sum()), profile)

    @cached_property
    def _risk(self) -> Floats:
        index = (self.terms @ self._fit.slopes).clip(-_LARGEST_INDEX, _LARGEST_INDEX)
        return np.asarray(np.exp(index)[self.spells.row])

    @cached_property
    def _running(self) -> Floats:
        return np.append(0, np.cumsum(self._fit.baseline))

    @cached_property
    def _whole(self) -> Floats:
        """Each spell's cumulative hazard."""
        return self._risk * self.spells.over(self._fit.baseline)

    @cached_property
    def _offset(self) -> Floats:
        return self.spells.before(self._whole) - self._risk * self._running[self.spells.low]

    def hazard_before(self, at: Ints) -> Floats:
        """Each unit's cumulative hazard over the times before its place `at` in the grid."""
        spell = self.spells.holding(at)
        return np.asarray(self._offset[spell] + self._risk[spell] * self._running[at])

    def influence(self, slopes: Iterable[tuple[Ints, Floats]]) -> Floats:
        """The derivative, in each unit's weight, of the sum over these pairs of `slopes @ hazard_before(at)`."""
        spells, fit, size = self.spells, self._fit, len(self.spells.times) + 1
        # A unit's hazard before a time is that of its earlier spells, and a part of the spell in force.
        in_force, reached, by_end = np.zeros(len(spells.unit)), np.zeros(len(spells.unit)), np.zeros(size)
        for at, slope in slopes:
            spell = spells.holding(at)
            in_force[spell] += slope
            reached[spell] += slope * self._running[at]
            by_end += totals(at, slope * self._risk[spell], size)
        later = (
            totals(spells.unit, in_force, len(spells.first))[spells.unit] - spells.before(in_force) - in_force
        )
        by_start = totals(spells.low, in_force * self._risk, size)
        in_baseline = np.cumsum((by_end - by_start)[::-1])[::-1][1:] + spells.at_risk(later * self._risk)
        in_index = later * self._whole + self._risk * (reached - in_force * self._running[spells.low])
        in_slopes = totals(spells.row, in_index, len(self.terms)) @ self.terms
        direction = np.linalg.solve(fit.information, in_slopes - (in_baseline * fit.baseline) @ fit.means)
        residuals = self._residuals(in_baseline * fit.inverse - fit.means @ direction, self.terms @ direction)
        # The prior counts as much as a unit of mean weight does, so it grows with every weight.
        return residuals / self.mean_weight - _PENALTY * float(fit.slopes @ direction) / self.total_weight

    def _residuals(self, by_time: Floats, by_row: Floats) -> Floats:
        """Each unit's counted ending less its expected ones, with these two loadings added together."""
        spells, fit = self.spells, self._fit
        parts = -self._risk * spells.over(by_time * fit.baseline) - by_row[spells.row] * self._whole
        at = spells.high[spells.ends] - 1
        count = _count(self._risk[spells.ends] * fit.baseline[at])[0] * fit.is_open[at]
        parts[spells.ends] += count * (by_time[at] + by_row[spells.row[spells.ends]])
        return totals(spells.unit, parts, len(spells.first))
