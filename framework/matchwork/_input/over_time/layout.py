"""A panel as a table with a row for each unit at each start, taken from the period before that start."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.memory import require_memory
from matchwork._errors import DataError
from matchwork._input.columns import as_column, as_outcome, is_missing
from matchwork._input.names import column_named, label_of
from matchwork._input.over_time.lags import lag_of
from matchwork._input.over_time.panel import Panel
from matchwork._input.over_time.treatment import Start, Treatment

AVERAGES = ("cohort", "period", "event")


@attrs.frozen(eq=False)
class PanelLayout:
    """`owners` and `start_of_row` give each row's unit, and its place among the `starts`.

    `averages` are those of AVERAGES by which the effects are to be reported.
    """

    treatment: Treatment
    starts: list[Start]
    owners: Ints
    start_of_row: Ints
    averages: tuple[str, ...] = ()
    _outcomes: dict[str, Floats] = attrs.field(factory=dict)

    @classmethod
    def of(cls, panel: Panel, name: str, treated: object) -> "PanelLayout":
        treatment = Treatment.of(panel, name, treated)
        starts = list(treatment.starts())
        if not starts:
            raise DataError(
                " ".join(["No unit starts the treatment after a period without it.", *treatment.unused(0)])
            )
        if all(start.is_target.all() for start in starts):
            whom = (
                "is never treated; try controls='not_yet'"
                if panel.controls == "never"
                else "is untreated at any start"
            )
            raise DataError(f"There are no controls, since no unit {whom}.")
        sizes = [len(start.units) for start in starts]
        require_memory(40 * sum(sizes) * panel.table.shape[1], "Stacking the starts", "Use longer periods.")
        owners = np.concatenate([start.units for start in starts])
        return cls(treatment, starts, owners, np.repeat(np.arange(len(starts)), sizes))

    @property
    def panel(self) -> Panel:
        return self.treatment.panel

    @property
    def is_two_periods(self) -> bool:
        """Then there is one comparison of one change, as in a plain table."""
        return len(self.panel.periods) == 2

    @property
    def _period(self) -> Ints:
        """That of each row's start."""
        return np.array([start.period for start in self.starts])[self.start_of_row]

    def table(self, treatment: str) -> pd.DataFrame:
        """Under labels of the unit and the start. The column `treatment` says whether the unit starts then."""
        panel = self.panel
        periods, period = np.unique([start.period for start in self.starts], return_inverse=True)
        index = pd.MultiIndex(
            [panel.units[1], pd.Index([panel.periods.labels[at] for at in periods])],  # type: ignore[list-item]
            [self.owners, period[self.start_of_row]],  # type: ignore[list-item]
            names=[panel.unit, "start"],
            verify_integrity=False,
        )
        table = panel.table.take(self._rows_before(1)).set_axis(index)
        table[label_of(table, treatment)] = np.concatenate([start.is_target for start in self.starts])
        return table

    def _rows_before(self, periods: int) -> Ints:
        """The rows of the long table so many periods before each start, less any anticipation; or -1."""
        period = self._period - self.panel.anticipation - periods
        return np.where(period >= 0, self.panel.rows[period.clip(0), self.owners], -1)

    def lagged(self, names: Iterable[str]) -> tuple[dict[str, Any], Bools]:
        """The columns for those names that are lags, and the rows for which one of them falls in a gap."""
        columns, in_a_gap = {}, np.zeros(len(self.owners), dtype=bool)
        for name in names:
            if (lag := lag_of(name)) is not None:
                rows = self._rows_before(lag[1])
                columns[name] = column_named(self.panel.table, lag[0]).array.take(rows, allow_fill=True)
                in_a_gap |= rows < 0
        return columns, in_a_gap

    def outcome(self, name: str) -> Floats:
        """Period x unit, with NaN for a gap."""
        if name not in self._outcomes:
            column = as_column(column_named(self.panel.table, name), name)
            by_row = np.where(is_missing(column), np.nan, as_outcome(column, name))
            self._outcomes[name] = np.append(by_row, np.nan)[self.panel.rows]
        return self._outcomes[name]

    def periods_after(self, start: Start) -> range:
        """The start's own, and its leads."""
        end, leads = len(self.panel.periods), self.panel.leads
        return range(start.period, end if leads is None else min(end, start.period + leads + 1))

    def lacking(self, outcome: str) -> Bools:
        """The rows that this outcome leaves in no comparison after their start."""
        is_known, found = ~np.isnan(self.outcome(outcome)), []
        for start in self.starts:
            after = is_known[self.periods_after(start)]
            has_change = after.all(axis=0) if self.panel.balanced else after.any(axis=0)
            found.append(~(has_change & is_known[start.period - 1 - self.panel.anticipation])[start.units])
        return np.concatenate(found)

    def first_change(self, outcome: str, rows: Ints) -> Floats:
        """From the period before each row's start to the start's own."""
        values, period, unit = self.outcome(outcome), self._period[rows], self.owners[rows]
        return np.asarray(values[period, unit] - values[period - 1 - self.panel.anticipation, unit])

    @property
    def notes(self) -> list[str]:
        return list(self.treatment.unused(sum(int(start.is_target.sum()) for start in self.starts)))

    @property
    def record(self) -> dict[str, Any]:
        panel = self.panel
        return {
            "kind": "panel",
            "arguments": panel.arguments,
            "units": len(panel.units[1]),
            "periods": len(panel.periods),
        }
