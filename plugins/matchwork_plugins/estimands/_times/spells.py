"""Units' time at risk of one kind of ending, as spells with constant covariates on a grid of times."""

from functools import cached_property
from typing import Literal

import attrs
import numpy as np

from matchwork import Sample
from matchwork.toolkit import Bools, Floats, Ints, ranks_within, require_memory, totals

# A spell takes about ten arrays of eight bytes while its model is fitted.
_BYTES_PER_SPELL = 80


@attrs.frozen(eq=False)
class Spells:
    """Spell p of `unit[p]` is at risk at `times[low[p]:high[p]]`, with the covariates in row `row[p]` of `columns`.

    They are in the order of units, and then of time. A spell that `ends` does so at the last of its times.
    """

    times: Floats
    unit: Ints
    low: Ints
    high: Ints
    ends: Bools
    row: Ints
    columns: Floats

    @classmethod
    def until_dropout(
        cls, sample: Sample, units: Ints, time: Floats, ends: Bools, had_event: Bools
    ) -> "Spells":
        """On the clock of follow-up. At one time, events come before dropouts. The arrays are for the `units`."""
        times = np.unique(time[ends])
        high = np.where(had_event, np.searchsorted(times, time), np.searchsorted(times, time, "right"))
        origin = 0 if sample.follow_up is None else sample.follow_up.time_zero[units]
        return cls._split(sample, units, times, np.zeros_like(high), high, ends, origin, "right")

    @classmethod
    def until_treatment(cls, sample: Sample, units: Ints, time: Floats, ends: Bools) -> "Spells":
        """On the study's clock. A treatment comes after all else at its time, a new measurement included."""
        assert sample.follow_up is not None
        zero = sample.follow_up.time_zero[units]
        end = np.round(zero + time, sample.follow_up.decimals)
        times = np.unique(end[ends])
        low, high = np.searchsorted(times, zero, "right"), np.searchsorted(times, end) + ends
        return cls._split(sample, units, times, low, np.maximum(high, low), ends, 0, "left")

    @classmethod
    def _split(
        cls,
        sample: Sample,
        units: Ints,
        times: Floats,
        low: Ints,
        high: Ints,
        ends: Bools,
        origin: Floats | float,
        side: Literal["left", "right"],
    ) -> "Spells":
        """Each unit's range of the grid, split wherever its covariates change."""
        history = sample.follow_up
        if history is None or history.covariates is None:
            return cls(times, np.arange(len(units)), low, high, ends, units, sample.covariates)
        counts = history.last[units] - history.first[units] + 1
        require_memory(
            _BYTES_PER_SPELL * int(counts.sum()), "Following the controls", "Give risk_sets fewer candidates."
        )
        unit, rank = np.repeat(np.arange(len(units)), counts), ranks_within(counts)
        row = history.first[units][unit] + rank
        begins = np.round(history.begins[row] - np.broadcast_to(origin, len(units))[unit], history.decimals)
        own_low = np.where(
            rank == 0, low[unit], np.searchsorted(times, begins, side).clip(low[unit], high[unit])
        )
        own_high = np.where(rank == counts[unit] - 1, high[unit], np.roll(own_low, -1))
        is_last = (own_low < own_high) & (own_high == high[unit])
        spells = cls(times, unit, own_low, own_high, is_last & ends[unit], row, history.covariates)
        return spells.take((own_low < own_high) | (rank == 0))

    def take(self, is_kept: Bools) -> "Spells":
        return attrs.evolve(
            self, **{name: getattr(self, name)[is_kept] for name in ("unit", "low", "high", "ends", "row")}
        )

    @cached_property
    def first(self) -> Ints:
        """Each unit's first spell."""
        return np.flatnonzero(np.diff(self.unit, prepend=-1))

    @cached_property
    def _keys(self) -> Ints:
        return self.unit * (len(self.times) + 1) + self.low

    def holding(self, at: Ints) -> Ints | slice:
        """For each unit, the spell in force at its place `at` in the grid; past its end, its last."""
        if len(self.first) == len(self.unit):
            return slice(None)
        keys = np.arange(len(at)) * (len(self.times) + 1) + at
        return np.maximum(np.searchsorted(self._keys, keys, "right") - 1, self.first)

    def before(self, values: Floats) -> Floats:
        """For each spell, the sum of `values` over its unit's earlier ones."""
        earlier = np.cumsum(values) - values
        return np.asarray(earlier - earlier[self.first][self.unit])

    def at_risk(self, values: Floats) -> Floats:
        """At each time, the sum of `values` over the spells that cover it."""
        size = len(self.times) + 1
        net = totals(self.high, values, size) - totals(self.low, values, size)
        return np.cumsum(net[::-1])[::-1][1:]

    def ending(self, values: Floats) -> Floats:
        """At each time, the sum over the spells that end there. There is a value for each spell that `ends`."""
        return totals(self.high[self.ends] - 1, values, len(self.times))

    def over(self, by_time: Floats) -> Floats:
        """For each spell, the sum over its times."""
        running = np.append(0, np.cumsum(by_time))
        return np.asarray(running[self.high] - running[self.low])
