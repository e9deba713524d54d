"""When each unit of a panel is treated, and so who can serve at each start."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.sample import label_rows
from matchwork._errors import DataError, listing
from matchwork._input.columns import as_column, as_treatment, is_missing
from matchwork._input.names import column_named
from matchwork._input.over_time.panel import Panel

UNKNOWN = -1


class Start(NamedTuple):
    """The `units` that are compared at one period, and which of them start the treatment then."""

    label: str
    period: int
    units: Ints
    is_target: Bools


@attrs.frozen(eq=False)
class Treatment:
    """`status` is 1, 0 or UNKNOWN; period x unit. `first` is each unit's first treated period, or infinity."""

    panel: Panel
    status: NDArray[np.int8]
    first: Floats

    @classmethod
    def of(cls, panel: Panel, name: str, treated: object) -> "Treatment":
        is_seen, periods = panel.rows >= 0, np.arange(len(panel.periods))[:, None]
        if panel.start is not None:
            first = _first_periods(panel, panel.start)
            return cls(panel, np.where(is_seen, periods >= first, np.int8(UNKNOWN)), first)
        column = as_column(column_named(panel.table, name), name)
        is_known = ~is_missing(column)
        by_row = np.full(len(is_known) + 1, UNKNOWN, dtype=np.int8)
        by_row[:-1][is_known] = as_treatment(column[is_known], name, treated)
        status = by_row[panel.rows]
        first = np.where((status == 1).any(axis=0), (status == 1).argmax(axis=0), np.inf)
        if not panel.history and (stops := ((status == 0) & (periods > first)).any(axis=0)).any():
            raise DataError(
                f"{name!r} switches off again for {stops.sum():,} unit(s): {listing(panel.units[1][stops])}. Give "
                "history=1 or more (--history) to compare units with the same recent treatment. If it marks only the "
                "period of the start, give that period in start= (--start)."
            )
        return cls(panel, status, first)

    def starts(self) -> Iterator[Start]:
        """Each with its candidate controls, if there are any."""
        panel = self.panel
        last = len(panel.periods) - 1 - (panel.leads or 0) * panel.balanced
        for period in range(max(panel.history, 1 + panel.anticipation), last + 1):
            yield from self._with_the_same_history(period) if panel.history else self._first_time(period)

    def is_control_until(self, units: Ints, period: int) -> Bools:
        """Under `history` a control need only be untreated at the start, as a target need only be treated then."""
        if self.panel.history:
            return np.ones(len(units), dtype=bool)
        return np.asarray(self.first[units] > period + self.panel.anticipation)

    @property
    def _may_be_control(self) -> Bools:
        return np.asarray((self.first >= len(self.status)) | (self.panel.controls != "never"))

    def _first_time(self, period: int) -> Iterator[Start]:
        panel = self.panel
        has_base = self.status[period - 1 - panel.anticipation] == 0
        # After a gap in a yes/no column, the treatment may have begun at any time within it.
        is_dated = panel.start is not None or self.status[period - 1] == 0
        is_target = has_base & (self.first == period) & is_dated
        is_control = has_base & self._may_be_control & (self.first > period + panel.anticipation)
        if is_target.any():
            units = np.flatnonzero(is_target | is_control)
            yield Start(f"cohort={panel.periods.labels[period]}", period, units, is_target[units])

    def _with_the_same_history(self, period: int) -> Iterator[Start]:
        before, now = self.status[period - self.panel.history : period], self.status[period]
        is_ready = (before != UNKNOWN).all(axis=0) & (before[-1] == 0)
        units = np.flatnonzero(is_ready & ((now == 1) | ((now == 0) & self._may_be_control)))
        kind = label_rows(before[:, units], len(units))
        histories = {
            "".join(map(str, before[:, units[at]])): kind[at] for at in np.flatnonzero(now[units] == 1)
        }
        for history in sorted(histories):
            own = units[kind == histories[history]]
            label = f"cohort={self.panel.periods.labels[period]}" + f", after {history}" * ("1" in history)
            yield Start(label, period, own, now[own] == 1)

    def unused(self, used: int) -> Iterator[str]:
        """A sentence for each kind of treated unit that is in none of the starts, which have `used` targets."""
        status = self.status
        first_seen = (status != UNKNOWN).argmax(axis=0)
        from_the_first = (status[first_seen, np.arange(len(first_seen))] == 1) & (self.first <= first_seen)
        if from_the_first.any():
            yield (
                f"{from_the_first.sum():,} unit(s) were already treated when first seen, so that spell has no period "
                f"before it and is left out: {listing(self.panel.units[1][from_the_first])}."
            )
        if self.panel.history:
            seen = int(((status[1:] == 1) & (status[:-1] == 0)).sum())
        else:
            seen = int(((self.first < len(status)) & ~from_the_first).sum())
        if seen > used:
            yield (
                f"{seen - used:,} of {seen:,} starts are left out, since a period that they need has no row, has no "
                "known treatment, or is outside the panel."
            )


def _first_periods(panel: Panel, name: str) -> Floats:
    unit, labels = panel.units
    time = column_named(panel.table, panel.time)
    by_row = panel.periods.first_at_or_after(column_named(panel.table, name), name, time)
    if np.isnan(by_row).any():
        raise DataError(f"Some starts in {name!r} are not among the periods of {panel.time!r}.")
    first = np.empty(len(labels))
    first[unit] = by_row
    if (varies := first[unit] != by_row).any():
        raise DataError(
            f"{name!r} must give one first treated period for each unit, and varies within "
            f"{listing(labels[np.unique(unit[varies])])}. For a yes/no column by period, give treatment= and no start."
        )
    return first
