"""Each person's spells of follow-up and start of treatment, read from the user's table."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.sample import Sample
from matchwork._errors import DataError, listing
from matchwork._input.columns import as_column, is_missing
from matchwork._input.names import column_named
from matchwork._input.over_time.clock import as_yes_or_no, on_one_clock
from matchwork._input.over_time.risk_sets import RiskSets


@attrs.frozen(eq=False)
class People:
    """Spell p is row `rows[p]` of the table, and holds for `person[p]` from `begins[p]` until `ends[p]`.

    The spells are in the order of people, and then of time. `start` is each person's, or infinity. `incomplete` counts
    the people who were dropped for a missing time.
    """

    table: pd.DataFrame
    labels: "pd.Index[Any]"
    rows: Ints
    person: Ints
    begins: Floats
    ends: Floats
    start: Floats
    has_dates: bool
    incomplete: int

    @classmethod
    def of(cls, given: RiskSets, interval: Sequence[str], drops_incomplete: bool) -> "People":
        table = given.table
        person, labels = _people_of(given, interval)
        has_spells = len(labels) < len(table)
        flag = as_yes_or_no(column_named(table, given.treated_at), given.treated_at) if has_spells else None
        times, has_dates = on_one_clock(table, [*interval, *([given.treated_at] if flag is None else [])])
        ends = times[interval[-1]]
        begins = (
            times[interval[0]] if len(interval) == 2 else np.full(len(ends), -np.inf if has_dates else 0.0)
        )
        starts = times[given.treated_at] if flag is None else np.where(flag == 1, begins, np.nan)

        is_incomplete = np.bincount(person, np.isnan(begins) | ~np.isfinite(ends)) > 0
        if is_incomplete.all() or (is_incomplete.any() and not drops_incomplete):
            raise DataError(
                f"{is_incomplete.sum():,} people lack a time in {listing(interval)}: {listing(labels[is_incomplete])}. "
                "Fill it in, or drop them with missing='drop' (--missing drop)."
            )
        rows = np.lexsort((ends, begins, person)) if has_spells else np.argsort(person)
        rows = rows[~is_incomplete[person[rows]]]
        own = (np.cumsum(~is_incomplete) - 1)[person[rows]]
        first = np.flatnonzero(np.diff(own, prepend=-1))
        start = np.nan_to_num(np.fmin.reduceat(starts[rows], first), nan=np.inf, posinf=np.inf)
        people = cls(
            table,
            labels[~is_incomplete],
            rows,
            own,
            begins[rows],
            ends[rows],
            start,
            has_dates,
            is_incomplete.sum(),
        )
        people._require_order(interval)
        if flag is None:
            differs = starts[rows] > start[own]
            people._refuse(
                differs, f"have several values of {given.treated_at!r}", "Give each their first start."
            )
        return people

    def _refuse(self, is_faulty: Bools, fault: str, advice: str) -> None:
        if is_faulty.any():
            labels = self.labels[np.unique(self.person[is_faulty])]
            raise DataError(f"{len(labels):,} people {fault}: {listing(labels)}. {advice}")

    def _require_order(self, interval: Sequence[str]) -> None:
        self._refuse(
            self.ends < self.begins, f"have a {interval[-1]!r} before their entry", "Mend those rows."
        )
        following = np.where(self._is_last, self.ends, np.roll(self.begins, -1))
        self._refuse(
            following < self.ends, "have intervals that overlap", "Each must begin where the last one ends."
        )
        self._refuse(
            following > self.ends,
            "have a gap between their intervals",
            "An event in a gap would be missed, so end their follow-up at the first one, or close it.",
        )

    @cached_property
    def _is_last(self) -> Bools:
        return np.asarray(np.diff(self.person, append=len(self.labels)) > 0)

    @cached_property
    def last(self) -> Ints:
        """Each person's last spell."""
        return np.flatnonzero(self._is_last)

    @property
    def entry(self) -> Floats:
        return np.asarray(self.begins[np.append(0, self.last[:-1] + 1)])

    @cached_property
    def exit(self) -> Floats:
        return self.ends[self.last]

    @property
    def has_spells(self) -> bool:
        return len(self.rows) > len(self.labels)

    def require_one_ending(self, name: str) -> None:
        """The column tells how follow-up ended. Earlier rows must say that nothing has happened, or repeat the last."""
        codes = pd.factorize(column_named(self.table, name))[0][self.rows]
        is_earlier = ~self._is_last & (codes >= 0)
        if (codes == codes[self.last][self.person])[is_earlier].all():
            return
        self._refuse(
            is_earlier & (codes != np.bincount(codes[is_earlier]).argmax()),
            f"have rows after an event in {name!r}",
            "End each person's rows at their first event.",
        )

    def covariates(self, names: Sequence[str]) -> Floats:
        """For each spell. A missing value is the person's last known one, or else the mean."""
        known = (
            self.table[[]].assign(**{name: column_named(self.table, name) for name in names}).iloc[self.rows]
        )
        known = known.groupby(self.person).ffill() if names else known
        columns = {name: as_column(known[name], name) for name in names}
        for name, values in columns.items():
            if isinstance(values, np.ndarray):
                columns[name] = np.where(is_missing(values), values[~is_missing(values)].mean(), values)
        return Sample(np.zeros(len(self.rows)), columns, tuple(names)).covariates

    def notes(self) -> Iterator[str]:
        if self.incomplete:
            yield f"Dropped {self.incomplete:,} people who lack a time of entry or exit."
        if (is_early := self.start < self.entry).any():
            yield (
                f"{is_early.sum():,} people were treated before their follow-up began, and are left out: "
                f"{listing(self.labels[is_early])}."
            )
        if (is_late := (self.start >= self.exit) & (self.start < np.inf)).any():
            yield (
                f"{is_late.sum():,} people started the treatment at or after their event or the end of their "
                f"follow-up, and count as untreated: {listing(self.labels[is_late])}."
            )
        if (self.start < np.inf).all() and (at_zero := (self.start == 0).sum()):
            yield f"{at_zero:,} people count as treated at time 0. If 0 means never, leave those cells empty."


def _people_of(given: RiskSets, interval: Sequence[str]) -> "tuple[Ints, pd.Index[Any]]":
    """Each row's person, and their labels."""
    if given.unit is None:
        return np.arange(len(given.table)), given.table.index.to_flat_index()
    person, labels = pd.factorize(column_named(given.table, given.unit), sort=True)
    if (person < 0).any():
        raise DataError(
            f"The unit {given.unit!r} is missing in {(person < 0).sum():,} row(s). Drop or mend them."
        )
    if len(labels) < len(person) and len(interval) < 2:
        raise DataError(
            f"Some people in {given.unit!r} have several rows. Name the columns between which each row holds, with "
            "interval=(start, stop) (--interval START,STOP)."
        )
    return person, pd.Index(labels)
