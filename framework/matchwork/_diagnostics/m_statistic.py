"""Rosenbaum's (2007) M-statistic over matched sets of any size, and its bounds under hidden bias."""

import attrs
import numpy as np
import scipy
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.memory import require_memory
from matchwork._errors import DataError


@attrs.frozen(eq=False)
class MatchedSets:
    """Sets of equal size, each as a row with its lone unit first. `signs` is 1 where that unit is treated, else -1."""

    outcomes: list[Floats]
    signs: list[Floats]
    inner: float
    trim: float

    @classmethod
    def of(cls, sets: Ints, treated: Bools, outcome: Floats, inner: float, trim: float) -> "MatchedSets":
        treated, outcome, sets = treated[sets >= 0], outcome[sets >= 0], sets[sets >= 0]
        size, count = np.bincount(sets)[sets], np.bincount(sets, treated)[sets]
        if ((count != 1) & (count != size - 1)).any():
            raise DataError(
                "Each matched set needs one treated unit, or one control, and some have several of both."
            )
        require_memory(
            40.0 * size.sum(), "Comparing all pairs within the sets", "Limit their size with max_controls."
        )
        order = np.lexsort((treated != (count == 1), sets))
        rows = [order[size[order] == width].reshape(-1, width) for width in np.unique(size)]
        return cls(
            [outcome[row] for row in rows],
            [np.where(treated[row[:, 0]], 1.0, -1.0) for row in rows],
            inner,
            trim,
        )

    def scores(self, effect: float) -> list[Floats]:
        """Each unit's mean of psi over its differences within its set, with `effect` taken off the treated."""
        adjusted = [
            sign[:, None] * y - effect * (np.arange(y.shape[1]) == 0)
            for y, sign in zip(self.outcomes, self.signs, strict=True)
        ]
        gaps = [y[:, :, None] - y[:, None] for y in adjusted]
        if self.trim == np.inf:
            return [gap.sum(axis=2) / (gap.shape[1] - 1) for gap in gaps]
        sizes = np.concatenate([np.abs(gap[:, *np.triu_indices(gap.shape[1], 1)]).ravel() for gap in gaps])
        # Where most differences are zero, as for a binary outcome, the others set the scale.
        scale = np.median(sizes) or (np.median(sizes[sizes > 0]) if sizes.any() else 1)
        heights = (((np.abs(gap) / scale - self.inner) / (self.trim - self.inner)).clip(0, 1) for gap in gaps)
        return [(np.sign(gap) * height).mean(axis=2) for gap, height in zip(gaps, heights, strict=True)]

    def limit(self, odds: float, sign: int, tail: float) -> float:
        """The effect that is just rejected at `tail`, against larger effects if `sign` is 1 and smaller if it is -1."""

        def excess(effect: float) -> float:
            return deviate([sign * part for part in self.scores(effect)], odds) + float(special.ndtri(tail))

        reach = 2 * max(float(np.ptp(y)) for y in self.outcomes)
        if not excess(-sign * reach) > 0 > excess(sign * reach):
            return -sign * np.inf
        return float(scipy.optimize.brentq(excess, -reach, reach, xtol=1e-10 * reach))


def deviate(scores: list[Floats], odds: float) -> float:
    """The standardised statistic under the bias that raises its mean most, and then its variance."""
    gap, variance = 0.0, 0.0
    for part in scores:
        width, ordered = part.shape[1], np.sort(part, axis=1)
        total = np.arange(1, width) + odds * np.arange(width - 1, 0, -1)
        first, second = (
            (odds * power.sum(axis=1, keepdims=True) - (odds - 1) * np.cumsum(power, axis=1)[:, :-1]) / total
            for power in (ordered, ordered**2)
        )
        mean = first.max(axis=1, keepdims=True)
        is_best = first >= mean - 1e-12 * np.abs(ordered).max(axis=1, keepdims=True)
        gap += float((part[:, 0] - mean[:, 0]).sum())
        variance += float(np.where(is_best, second - first**2, 0).max(axis=1).sum())
    return float(gap / np.sqrt(variance)) if variance > 0 else 0.0
