"""Weighted life tables of two arms."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from matchwork import DataError, Design
from matchwork.toolkit import Bools, Floats, Ints, totals
from matchwork_plugins.estimands._times.status import Status

ARMS = ("treated", "controls")

# Weights that change are held fixed within this many spans of time, each with as many events. The error falls with
# the square of their number. A large table takes fewer, since each costs a pass over its rows.
_SPANS, _SPANS_IF_LARGE, _LARGE = 40, 16, 500_000
# A hazard this near to 1 leaves nobody, but for rounding.
_EVERYONE = 1 - 1e-12


def from_the_end(values: Floats) -> Floats:
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class Span(NamedTuple):
    """The steps of the life table from `start` up to `stop`, and the factor for each unit's weight in them."""

    start: int
    stop: int
    factor: Floats


class Loadings(NamedTuple):
    """What a unit of weight adds to an estimate by an event, and takes from it by being at risk; each is arm x time."""

    on_event: Floats
    on_risk: Floats
    on_competing: Floats | None = None


@attrs.frozen(eq=False)
class LifeTable:
    """A life table. Unit i is in `arm[i]`, 0 for the treated, and leaves at `times[step[i]]`.

    It leaves by the `event`, by a `competing` one, because it is treated (`is_cut`), or else by censoring. With `spans`
    the weights change over time, and `through_models` gives the influence of having estimated them.
    """

    times: Floats
    step: Ints
    arm: Ints
    event: Bools
    competing: Bools
    is_cut: Bools
    weight: Floats
    spans: Sequence[Span] = ()
    through_models: Callable[[list[Floats]], Floats] | None = None

    @classmethod
    def of(cls, design: Design, time: Floats, status: Status, until: float = np.inf) -> "LifeTable":
        """Everyone's follow-up ends at `until`."""
        if time.min() < 0:
            raise DataError(
                f"{(time < 0).sum():,} time(s) to the event are negative, down to {time.min():g}. Mend them."
            )
        if design.weight.min() < -1e-9:
            raise DataError(
                "A survival curve needs weights that are not negative.",
                remedies=[{"matcher.method": "mean"}, {"matcher": None}],
            )
        follow_up = design.sample.follow_up
        is_cut = np.zeros(len(time), dtype=bool) if follow_up is None else follow_up.is_cut
        counts = ~is_cut & (time <= until)
        times, step = np.unique(np.minimum(time, until), return_inverse=True)
        endings = status.event & counts, status.competing & counts, is_cut & (time < until)
        return cls(times, step, 1 - design.sample.treated, *endings, design.weight.clip(0))

    @cached_property
    def matched(self) -> "LifeTable":
        """The table of the units that have weight. It has the same totals, and they are quicker to find."""
        if (is_used := self.weight > 0).all():
            return self
        used = np.flatnonzero(is_used)
        names = ("step", "arm", "event", "competing", "is_cut", "weight")
        spans = [span._replace(factor=span.factor[used]) for span in self.spans]
        own = {name: getattr(self, name)[used] for name in names}
        return attrs.evolve(self, **own, spans=spans, through_models=None)

    @cached_property
    def is_ended(self) -> Bools:
        """By an event of any kind."""
        return self.event | self.competing

    @cached_property
    def is_dropout(self) -> Bools:
        """Those who are censored at the very last time have only reached the end of the study."""
        return ~(self.is_ended | self.is_cut) & (self.step < len(self.times) - 1)

    def by_arm(self, values: Floats) -> Floats:
        return totals(self.arm, values, 2)

    def by_time(self, values: Floats) -> Floats:
        """Arm x time."""
        return totals(self.arm * len(self.times) + self.step, values, 2 * len(self.times)).reshape(2, -1)

    def ranges(self) -> list[tuple[int, int, int]]:
        """The steps in runs with as many events each: each run's start, the step of its middle event, and its stop."""
        steps = np.sort(self.step[self.is_ended & (self.weight > 0)])
        count, firsts = _SPANS_IF_LARGE if len(self.step) > _LARGE else _SPANS, np.unique(steps)
        if len(firsts) > count:
            firsts = np.unique(steps[np.arange(count) * len(steps) // count])
        stops = np.append(firsts[1:], len(self.times))
        middles = steps[(np.searchsorted(steps, firsts) + np.searchsorted(steps, stops)) // 2]
        return list(zip([0, *firsts[1:].tolist()], middles.tolist(), stops.tolist(), strict=False))

    @cached_property
    def last_weight(self) -> Floats:
        """Each unit's weight at its own time."""
        weight = self.weight.copy()
        for start, stop, factor in self.spans:
            is_inside = (start <= self.step) & (self.step < stop)
            weight[is_inside] *= factor[is_inside]
        return weight

    @cached_property
    def at_risk(self) -> Floats:
        own = self.matched
        at_risk = from_the_end(own.by_time(own.weight))
        for start, stop, factor in own.spans:
            at_risk[:, start:stop] = from_the_end(own.by_time(own.weight * factor))[:, start:stop]
        return at_risk

    @cached_property
    def events(self) -> Floats:
        return self.matched.by_time(self.matched.last_weight * self.matched.event)

    @cached_property
    def _competing_events(self) -> Floats:
        return self.matched.by_time(self.matched.last_weight * self.matched.competing)

    def _per_unit_at_risk(self, values: Floats) -> Floats:
        return np.minimum(values / np.where(self.at_risk > 0, self.at_risk, 1), 1)

    @cached_property
    def hazard(self) -> Floats:
        return self._per_unit_at_risk(self.events)

    @cached_property
    def competing_hazard(self) -> Floats:
        return self._per_unit_at_risk(self._competing_events)

    @cached_property
    def survival(self) -> Floats:
        """Free of every kind of event."""
        return np.asarray(
            np.cumprod((1 - self.hazard - self.competing_hazard).clip(0), axis=1), dtype=np.float64
        )

    @cached_property
    def _survival_before(self) -> Floats:
        return np.hstack([np.ones((2, 1)), self.survival[:, :-1]])

    @cached_property
    def incidence(self) -> Floats:
        """F(t) = sum over u <= t of S(u-) times the hazard at u (Aalen and Johansen 1978)."""
        return np.cumsum(self._survival_before * self.hazard, axis=1)

    @cached_property
    def per_survivor(self) -> Floats:
        """One over the weight that outlasts each time, or 0 if none does."""
        has_some = (self.at_risk > 0) & (self.hazard + self.competing_hazard < _EVERYONE)
        left = np.maximum(self.at_risk - self.events - self._competing_events, 1e-300)
        return np.asarray(1 / np.where(has_some, left, np.inf))

    def of_hazards(self, on_event: Floats, on_competing: Floats | None = None) -> Loadings:
        """The loadings of an estimate that sees the table only through its hazards."""
        on_risk = on_event * self.hazard + (
            0 if on_competing is None else on_competing * self.competing_hazard
        )
        return Loadings(on_event, on_risk, on_competing)

    @cached_property
    def of_incidence(self) -> tuple[Loadings, Loadings]:
        """A and B, such that F(t) has the loadings A + (1 - F(t)) B up to t. A is 0 without competing events."""
        each = self.per_survivor
        others = np.cumsum(self._survival_before * self.competing_hazard, axis=1)
        # Where all that are left end together, only their shares of the causes can move.
        is_shared_end = (each == 0) & (self.competing_hazard > 0)
        on_event = (
            is_shared_end * self._survival_before / np.where(is_shared_end, self.at_risk, 1) - others * each
        )
        return self.of_hazards(on_event, (self.incidence - 1) * each), self.of_hazards(each, each)

    def areas(self, horizon: float) -> tuple[Floats, Floats]:
        """Under each arm's curve up to the horizon: in all, and from each time on."""
        edges = np.minimum(np.append(self.times, np.inf), horizon)
        remaining = from_the_end(self.survival * np.diff(edges))
        return edges[0] + remaining[:, 0], remaining

    def parts(self, loadings: Loadings, spans: Sequence[Span] = ()) -> Iterator[Floats]:
        """Each unit's gain less its loss, for a unit of weight: in each of the `spans`, or else in all."""
        own = self.arm, self.step
        gain = self.event * loadings.on_event[own]
        if loadings.on_competing is not None:
            gain = gain + self.competing * loadings.on_competing[own]
        paid = np.hstack([np.zeros((2, 1)), np.cumsum(loadings.on_risk, axis=1)])
        net = gain - paid[self.arm, self.step + 1]
        if not spans:
            yield net
        # A unit's running total, at the end of each span in turn.
        earlier = 0
        for _, stop, factor in spans:
            running = np.where(self.step < stop, net, -paid[:, stop][self.arm])
            yield factor * (running - earlier)
            earlier = running  # type: ignore[assignment]

    def slopes(self, loadings: Loadings) -> Floats:
        """The derivative of the estimate in each unit's weight, through any models behind the factors too."""
        parts = list(self.parts(loadings, self.spans))
        direct: Floats = sum(parts[1:], parts[0].copy())
        if self.through_models is None:
            return direct
        for part in parts:
            part *= self.weight
        return direct + self.through_models(parts)

    @property
    def last_common_time(self) -> float:
        """The last at which both arms are followed; or, where that is 0, the last of all."""
        return float(self.times[np.flatnonzero((self.at_risk > 0).all(axis=0))[-1]] or self.times[-1])

    def effective_events(self, is_counted: Bools) -> Floats:
        """In each arm, at the steps that count."""
        own = self.matched
        counted = own.last_weight * own.event * is_counted[own.step]
        squares = own.by_arm(counted**2)
        return np.asarray(own.by_arm(counted) ** 2 / np.where(squares > 0, squares, 1))
