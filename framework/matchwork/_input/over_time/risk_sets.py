"""mw.risk_sets."""

from collections.abc import Sequence
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from matchwork._errors import SpecError
from matchwork._input.frames import as_table
from matchwork._input.names import column_named


@attrs.frozen(eq=False, repr=False)
class RiskSets:
    """A table of people who may start a treatment, with the arguments of `risk_sets`."""

    table: pd.DataFrame
    treated_at: str
    unit: str | None
    interval: tuple[str, ...] | None
    against: str
    candidates: int | None

    def __repr__(self) -> str:
        return f"<RiskSets: {len(self.table):,} rows, treated at {self.treated_at!r}>"

    @property
    def arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in attrs.fields(RiskSets)[1:]}


def risk_sets(
    table: Any,
    *,
    treated_at: str,
    unit: str | None = None,
    interval: str | Sequence[str] | None = None,
    against: Literal["never", "not_yet"] = "never",
    candidates: int | None = None,
) -> RiskSets:
    """Declare a table in which people start a treatment some time after entry. It goes wherever data go.

    Each start is matched among those who are still followed, event-free and untreated then, and it becomes their time
    zero. The outcome is the time at which follow-up ends, on the clock of `treated_at`. docs/survival.md has the rules.

    Args:
        table: One row for each person; or several, with covariates that change between them.
        treated_at: The column of each person's start, as a number or a date, with no value for never. With several
            rows for each person it may instead be a yes/no column.
        unit: The column that labels the people.
        interval: The columns (start, stop) between which each row holds; or the stop alone, if all enter at 0. By
            default the outcome is the stop. `match` sees no outcome, and so needs this.
        against: What starting now is compared with. With "never", a control who is treated later is censored then,
            and the rest are weighted for it. With "not_yet", that control stays.
        candidates: How many of those at risk to draw for each treated person, for the matcher to choose from. By
            default all take part; or, where that makes over 200,000 rows, as many as fit, and at least 6.

    Returns:
        A value for `match` and `estimate`, which then take no `treatment`.

    Example:
        >>> import matchwork as mw
        >>> table = {"start": [2, None, 5, None], "end": [9, 4, 8, 7], "age": [50, 52, 61, 60]}
        >>> design = mw.match(mw.risk_sets(table, treated_at="start", interval="end"), covariates="age")
        >>> mw.pairs(design)["match"].tolist()
        [(1, 2.0), (3, 5.0)]
    """
    if against not in ("never", "not_yet"):
        raise SpecError(f"against must be 'never' or 'not_yet', not {against!r}.")
    is_count = isinstance(candidates, int | np.integer) and not isinstance(candidates, bool)
    if candidates is not None and not (is_count and candidates > 0):
        raise SpecError(f"candidates must be a whole number from 1 up, not {candidates!r}.")
    ends = (
        None if interval is None else tuple(map(str, [interval] if isinstance(interval, str) else interval))
    )
    if ends is not None and len(ends) not in (1, 2):
        raise SpecError(f"interval names the columns (start, stop), or the stop alone; not {interval!r}.")
    found = RiskSets(
        as_table(table), str(treated_at), None if unit is None else str(unit), ends, against, candidates
    )
    for name in (found.treated_at, *filter(None, [found.unit]), *(ends or ())):
        column_named(found.table, name)
    return found
