"""mw.imputed."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._errors import DataError, SpecError, listing
from matchwork._input.frames import as_table
from matchwork._input.names import column_named, label_of
from matchwork._input.over_time.panel import Panel
from matchwork._input.over_time.risk_sets import RiskSets
from matchwork._input.survey import Survey

# What mice, Stata, SAS and SPSS call the number of the imputation, and the first two the row.
_NUMBERS = (".imp", "_mi_m", "_Imputation_", "Imputation_")
_ROWS = (".id", "_mi_id")
# Copies of one table agree wherever it had a value. Under this share of cells, they are not the same rows.
_LEAST_AGREEMENT = 0.5


@attrs.frozen(eq=False, repr=False)
class Imputed:
    """Completed copies of one table, each maybe of a special kind. `original` is the unimputed one, if it was given."""

    members: tuple[Any, ...]
    original: pd.DataFrame | None = None
    by: str | None = None

    def __repr__(self) -> str:
        return f"<Imputed: {len(self.members)} copies of {len(_table_of(self.members[0])):,} rows>"


def imputed(tables: Any, *, by: str | None = None) -> Imputed:
    """Declare imputations that were made elsewhere. Its value goes wherever data go.

    Each is matched on its own, and the estimates are pooled as by `pool`. The imputation model should have held the
    treatment and the outcome.

    Args:
        tables: A list of tables, or of `survey`, `panel` or `risk_sets`. Or one long table that stacks them, as mice,
            Stata (flong or mlong), SAS and SPSS write it. Its imputation 0, the unimputed copy, is left out.
        by: The long table's column that numbers the imputations, unless it has the name that those programs give it.

    Returns:
        A value for `match` and `estimate`.

    Example:
        >>> import matchwork as mw
        >>> copies = [mw.datasets.nsw().assign(age=lambda d, k=k: d.age + k * (d.index < 9)) for k in range(3)]
        >>> result = mw.estimate(mw.imputed(copies), outcome="re78", treatment="treat", covariates="age")
        >>> result["missing_information"].dims
        ('inference', 'term')
    """
    is_one = (
        isinstance(tables, Mapping | str) or hasattr(tables, "columns") or not isinstance(tables, Iterable)
    )
    if by is not None and not is_one:
        raise SpecError("by names a column of one long table, and this is a list of tables. Leave it out.")
    if is_one:
        found = _split(as_table(tables), None if by is None else str(by))
    else:
        found = Imputed(
            tuple(one if isinstance(one, Survey | Panel | RiskSets) else as_table(one) for one in tables)
        )
    if len(found.members) < 2:
        raise SpecError(f"imputed needs at least two imputations, and found {len(found.members)}.")
    first = _table_of(found.members[0])
    members = (_like(first, one, number) for number, one in enumerate(found.members, 1))
    return attrs.evolve(found, members=tuple(members))


def _table_of(member: Any) -> pd.DataFrame:
    return member if isinstance(member, pd.DataFrame) else member.table


def _split(table: pd.DataFrame, by: str | None) -> Imputed:
    names = {str(name).casefold(): str(name) for name in table.columns}
    by = by or next((names[name.casefold()] for name in _NUMBERS if name.casefold() in names), None)
    if by is None:
        raise SpecError(
            f"Name the column that numbers the imputations with by=. It is none of {listing(_NUMBERS)}."
        )
    number = column_named(table, by)
    if number.isna().any():
        raise DataError(
            f"{by!r} is missing in {number.isna().sum():,} row(s). Give the unimputed copy the number 0."
        )
    row = next((names[name] for name in _ROWS if name in names), None)
    copies, original = [], None
    for label, copy in table.drop(columns=label_of(table, by)).groupby(number.to_numpy()):
        copy = copy.reset_index(drop=True) if row is None else copy.set_axis(pd.Index(copy[row].to_numpy()))
        if str(label) in ("0", "0.0", "Original data"):
            original = copy
        else:
            copies.append(copy)
    if original is not None and row is not None and "_mi_miss" in names:
        copies = [_with_complete_rows(copy, original) for copy in copies]
    is_alike = original is not None and bool(copies) and original.index.equals(copies[0].index)
    return Imputed(tuple(copies), original if is_alike else None, by)


def _with_complete_rows(copy: pd.DataFrame, original: pd.DataFrame) -> pd.DataFrame:
    """Stata's mlong repeats only the rows that were incomplete."""
    complete = original[(column_named(original, "_mi_miss") == 0) & ~original.index.isin(copy.index)]
    whole = pd.concat([complete, copy])
    return (
        whole.loc[original.index] if whole.index.sort_values().equals(original.index.sort_values()) else whole
    )


def _like(first: pd.DataFrame, member: Any, number: int) -> Any:
    """The member, with its rows in the order of the first. It must have the same ones."""
    table = _table_of(member)
    problem = (
        f"The imputations must have the same rows and columns, and number {number} differs from the first"
    )
    if len(table) != len(first):
        raise DataError(f"{problem}: it has {len(table):,} rows, not {len(first):,}.")
    if unshared := set(table.columns) ^ set(first.columns):
        raise DataError(f"{problem}: only one of them has {listing(sorted(map(str, unshared)))}.")
    is_shared = first.index.isin(table.index)
    if is_shared.any() and not is_shared.all():
        raise DataError(f"{problem}: it lacks the rows {listing(first.index[~is_shared])}.")
    if member is table and is_shared.all() and first.index.is_unique and table.index.is_unique:
        member = table = table.loc[first.index]
    # A sample of the rows shows a shift or a shuffle as well as all would.
    cells = (
        one[first.columns].iloc[:: len(first) // 1000 + 1].astype(str).to_numpy() for one in (first, table)
    )
    if (agreement := np.equal(*cells).mean()) < _LEAST_AGREEMENT:
        raise DataError(
            f"{problem}: only {agreement:.0%} of their cells agree. Put the rows in the same order."
        )
    return table.set_axis(first.index) if member is table else member
