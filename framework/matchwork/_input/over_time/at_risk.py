"""Risk sets as a table with a row for each person at each start, taken from the spell in force then."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.follow_up import DECIMALS, FollowUp
from matchwork._core.memory import require_memory
from matchwork._core.sample import Sample
from matchwork._errors import DataError, SpecError, TooLargeError, listing
from matchwork._input.names import column_named, label_of
from matchwork._input.over_time.clock import on_one_clock
from matchwork._input.over_time.people import People
from matchwork._input.over_time.risk_sets import RiskSets

# Up to this many rows, everyone at risk is a candidate at every start. A learner takes some seconds on them.
_MOST_ROWS = 200_000
# Past five or so controls for each case, a sample of a risk set loses little precision (Goldstein and Langholz 1992).
_FEWEST_CANDIDATES = 6
# Each start is one call of the matcher and one pass over the spells. Either limit is a few minutes of work.
_MOST_STARTS = 50_000
_MOST_PASSED = 1e11
# It keeps these draws apart from every other use of the seed.
_STREAM = 27


@attrs.frozen(eq=False)
class RiskSetLayout:
    """Row i is the person's spell `spell[i]` at `times[start_of_row[i]]`. `drawn` is any limit on the candidates."""

    given: RiskSets
    people: People
    end: str
    times: Floats
    spell: Ints
    start_of_row: Ints
    drawn: int | None
    averages: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def of(cls, given: RiskSets, outcome: str | None, drops_incomplete: bool, seed: int) -> "RiskSetLayout":
        if given.interval is None and outcome is None:
            raise SpecError(
                "Who is at risk depends on when each follow-up ends, and matching alone sees no outcome. Name that "
                "column in the risk sets' interval= (--interval)."
            )
        interval = given.interval or (str(outcome),)
        people = People.of(given, interval, drops_incomplete)
        start = people.start[people.person]
        targets = np.flatnonzero((people.begins <= start) & (start < people.ends))
        if not len(targets):
            raise DataError(
                " ".join(["Nobody starts the treatment during their follow-up.", *people.notes()])
            )
        times, counts = np.unique(start[targets], return_counts=True)
        if len(times) > _MOST_STARTS or len(times) * len(start) > _MOST_PASSED:
            raise TooLargeError(
                f"There are {len(times):,} distinct starts among {len(start):,} rows, and each is matched on its own. "
                f"Round {given.treated_at!r} and the other times to days, weeks or months."
            )
        # A spell can serve as a control from its beginning until it ends or its person starts.
        low = np.searchsorted(times, people.begins).astype(np.int32)
        high = np.maximum(np.searchsorted(times, np.minimum(people.ends, start)).astype(np.int32), low)
        if not (total := int((high - low).sum(dtype=np.int64))):
            raise DataError("There are no controls, since nobody is at risk and untreated at any start.")
        each = given.candidates or (
            max(_FEWEST_CANDIDATES, _MOST_ROWS // len(targets)) if total > _MOST_ROWS else None
        )
        size = len(targets) + (total if each is None else min(total, each * len(targets)))
        require_memory(
            40 * size * given.table.shape[1], "Stacking the risk sets", "Give fewer candidates or columns."
        )

        by_start = np.split(targets[np.argsort(start[targets], kind="stable")], np.cumsum(counts)[:-1])
        spells, is_drawn = [], False
        for at, own in enumerate(by_start):
            pool = np.flatnonzero((low <= at) & (at < high))
            if each is not None and len(pool) > each * len(own):
                pool = np.random.default_rng([seed, _STREAM, at]).choice(pool, each * len(own), replace=False)
                is_drawn = True
            spells.append(np.sort(np.concatenate([own, pool])))
        start_of_row = np.repeat(np.arange(len(times)), [len(own) for own in spells])
        return cls(
            given,
            people,
            interval[-1],
            times,
            np.concatenate(spells),
            start_of_row,
            each if is_drawn else None,
        )

    @cached_property
    def owners(self) -> Ints:
        """Each row's person."""
        return self.people.person[self.spell]

    @cached_property
    def starts(self) -> "pd.Index[Any]":
        """The times, as the user has them."""
        if not self.people.has_dates:
            return pd.Index(self.times)
        return pd.DatetimeIndex(pd.to_datetime(self.times, unit="D")).round("ms")

    @cached_property
    def _is_target(self) -> Bools:
        return np.asarray(self.people.start[self.owners] == self.times[self.start_of_row])

    @cached_property
    def is_cut(self) -> Bools:
        """The controls whose follow-up ends because they are treated."""
        is_treated_later = (self.people.start < self.people.exit)[self.owners] & ~self._is_target
        return np.asarray(is_treated_later & (self.given.against == "never"))

    @cached_property
    def _until(self) -> Floats:
        return np.where(self.is_cut, self.people.start[self.owners], self.people.exit[self.owners])

    @cached_property
    def time_followed(self) -> Floats:
        return np.round(self._until - self.times[self.start_of_row], DECIMALS)

    def table(self) -> pd.DataFrame:
        """Under labels of the person and the start. The column `treated_at` says whether the person starts then."""
        codes, labels = pd.factorize(self.people.labels, use_na_sentinel=False)
        index = pd.MultiIndex(
            [pd.Index(labels), self.starts],  # type: ignore[list-item]
            [codes[self.owners], self.start_of_row],  # type: ignore[list-item]
            names=[self.given.unit or "person", "time_zero"],
            verify_integrity=False,
        )
        table = self.given.table.take(self.people.rows[self.spell]).set_axis(index)
        table[label_of(table, self.given.treated_at)] = self._is_target
        return self.with_endings(table, [self.end])

    def with_endings(self, table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        """The stacked table with these columns from each person's last row."""
        if not self.people.has_spells:
            return table
        table, rows = table.copy(deep=False), self.people.rows[self.people.last[self.owners]]
        for name in names:
            table[label_of(table, name)] = column_named(self.given.table, name).array.take(rows)
        return table

    def require_outcome(self, outcomes: Sequence[str]) -> None:
        if len(outcomes) > 1:
            raise SpecError(
                "Each outcome has risk sets of its own, since its event ends the follow-up. Give one."
            )
        last = self.people.rows[self.people.last]
        for name in set(outcomes) - {self.end}:
            if not np.array_equal(on_one_clock(self.given.table, [name])[0][name][last], self.people.exit):
                raise SpecError(
                    f"In risk sets the outcome is the time at which follow-up ends, which is {self.end!r} here, and "
                    f"{name!r} differs from it."
                )

    def applied(self, sample: Sample, names: Sequence[str]) -> Sample:
        """The sample with its follow-up, and with its people as clusters unless it has larger ones."""
        people, rows = self.people, sample.rows
        owners, first = self.owners[rows], self.spell[rows]
        last, covariates = first, None
        if people.has_spells:
            moments, rank = np.unique(people.begins, return_inverse=True)
            until = np.searchsorted(moments, self._until[rows], "right")
            last = np.searchsorted(people.person * len(moments) + rank, owners * len(moments) + until) - 1
            covariates = people.covariates(names)
        time_zero = self.times[self.start_of_row[rows]]
        follow_up = FollowUp(time_zero, self.is_cut[rows], first, last, people.begins, covariates)
        if sample.clusters is not None:
            require_nested(sample.clusters, owners, people.labels)
        return attrs.evolve(
            sample, follow_up=follow_up, clusters=owners if sample.clusters is None else sample.clusters
        )

    @property
    def notes(self) -> list[str]:
        return list(self.people.notes())

    @property
    def record(self) -> dict[str, Any]:
        return {
            "kind": "risk_sets",
            "arguments": self.given.arguments,
            "units": len(self.people.labels),
            "starts": len(self.times),
            "drawn": self.drawn,
        }


def require_nested(clusters: Ints, owners: Ints, labels: "pd.Index[Any]") -> None:
    """The variance sums over clusters, which must hold all the rows of each of their units."""
    of_unit = np.zeros(len(labels), dtype=np.int64)
    of_unit[owners] = clusters
    if (moves := of_unit[owners] != clusters).any():
        raise DataError(
            f"Each unit must stay in one cluster, and {listing(labels[np.unique(owners[moves])])} change theirs. Give "
            "each its first."
        )
