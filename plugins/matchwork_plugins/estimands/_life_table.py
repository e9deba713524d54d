"""Weighted life tables of two arms."""

from collections.abc import Iterable
from functools import cached_property

import attrs
import numpy as np
import pandas as pd

from matchwork import Caveat, DataError, Design
from matchwork.toolkit import Bools, Floats, Ints, indicator, totals
from matchwork_plugins.estimands._dropout import Span

ARMS = ("treated", "controls")

# With fewer events in an arm, the logarithm of a hazard ratio is far from normal.
_FEWEST_EVENTS = 10
# No plot shows more.
_MOST_CURVE_POINTS = 2000


def from_the_end(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


@attrs.frozen(eq=False)
class LifeTable:
    """A life table. Unit i is in `arm[i]`, 0 for the treated, and leaves at `times[step[i]]`."""

    times: Floats
    step: Ints
    arm: Ints
    event: Bools
    weight: Floats
    # The weights at risk and of the events, where they change over time; each is arm x time.
    _given: tuple[Floats, Floats] | None = None

    @classmethod
    def of(cls, design: Design, time: Floats, name: str) -> "LifeTable":
        event = indicator(design.sample, name)
        if time.min() < 0:
            raise DataError(
                f"{(time < 0).sum():,} time(s) to the event are negative, down to {time.min():g}. Mend them."
            )
        if design.weight.min() < -1e-9:
            raise DataError(
                "A survival curve needs weights that are not negative.",
                remedies=[{"matcher.method": "mean"}, {"matcher": None}],
            )
        return cls(
            *np.unique(time, return_inverse=True),
            1 - design.sample.treated,
            event,
            design.weight.clip(0),
        )

    def by_time(self, values: Floats) -> Floats:
        """Arm x time."""
        return totals(self.arm * len(self.times) + self.step, values, 2 * len(self.times)).reshape(2, -1)

    @cached_property
    def at_risk(self) -> Floats:
        return from_the_end(self.by_time(self.weight)) if self._given is None else self._given[0]

    @cached_property
    def events(self) -> Floats:
        return self.by_time(self.weight * self.event) if self._given is None else self._given[1]

    def reweighted(self, spans: Iterable[Span]) -> "LifeTable":
        """The table in which each unit's weight is multiplied, span by span. Only its hazards are of use."""
        at_risk, events = np.zeros((2, 2, len(self.times)))
        for start, stop, factor in spans:
            weight = self.weight * factor
            at_risk[:, start:stop] = from_the_end(self.by_time(weight))[:, start:stop]
            events[:, start:stop] = self.by_time(weight * self.event)[:, start:stop]
        return attrs.evolve(self, given=(at_risk, events))

    def areas(self, horizon: float) -> tuple[Floats, Floats]:
        """Under each arm's curve up to the horizon: in all, and from each time on."""
        edges = np.minimum(np.append(self.times, np.inf), horizon)
        remaining = from_the_end(self.survival * np.diff(edges))
        return edges[0] + remaining[:, 0], remaining

    @cached_property
    def hazard(self) -> Floats:
        return np.minimum(self.events / np.where(self.at_risk > 0, self.at_risk, 1), 1)

    @cached_property
    def survival(self) -> Floats:
        return np.asarray(np.cumprod(1 - self.hazard, axis=1), dtype=np.float64)

    @cached_property
    def per_survivor(self) -> Floats:
        return np.asarray(
            1 / np.where(self.hazard < 1 - 1e-12, np.maximum(self.at_risk - self.events, 1e-300), np.inf)
        )

    def curves(self) -> pd.DataFrame:
        """With the infinitesimal jackknife's errors: unit i moves log S(t) by w_i (drift to min(t, T_i) - its jump)."""
        per_survivor = np.where(self.at_risk > 0, self.per_survivor, 0)
        drift = np.cumsum(per_survivor * self.hazard, axis=1)
        last = (drift[self.arm, self.step] - self.event * per_survivor[self.arm, self.step]) * self.weight
        squares = self.by_time(self.weight**2)
        variance = np.cumsum(self.by_time(last**2), axis=1) + (from_the_end(squares) - squares) * drift**2
        parts = []
        for arm, name in enumerate(ARMS):
            steps = np.flatnonzero(self.events[arm])
            steps = np.union1d(
                steps[:: len(steps) // _MOST_CURVE_POINTS + 1], np.flatnonzero(self.at_risk[arm])[-1:]
            )
            columns = (
                self.times[steps],
                self.survival[arm, steps],
                (self.survival * np.sqrt(variance))[arm, steps],
            )
            time, value, error = (
                np.append(start, column) for start, column in zip((0, 1, 0), columns, strict=True)
            )
            parts.append(pd.DataFrame({"curve": name, "time": time, "value": value, "std_error": error}))
        return pd.concat(parts, ignore_index=True)

    @property
    def last_common_time(self) -> float:
        """The last at which both arms are followed; or, where that is 0, the last of all."""
        return float(self.times[np.flatnonzero((self.at_risk > 0).all(axis=0))[-1]] or self.times[-1])

    def few_events(self, until: float) -> tuple[str, ...]:
        counted = self.weight * self.event * (self.times[self.step] <= until)
        sums, squares = (totals(self.arm, values, 2) for values in (counted, counted**2))
        effective, arm = min(zip(sums**2 / np.where(squares > 0, squares, 1), ARMS, strict=True))
        if effective >= _FEWEST_EVENTS:
            return ()
        text = f"Few events: the {arm} have in effect {effective:.0f}, so the interval may be short."
        return (Caveat(text, "precision"),)
