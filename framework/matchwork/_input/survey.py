"""mw.survey."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Ints
from matchwork._core.sample import Sample, label_rows
from matchwork._errors import DataError, listing
from matchwork._input.columns import as_column, as_outcome, is_missing
from matchwork._input.frames import as_table
from matchwork._input.names import column_named


@attrs.frozen(eq=False, repr=False)
class Survey:
    """A table with the arguments of `survey`.

    The rows that are analysed are `is_in`. `psu_of_row` is for those, and `stratum_of_psu` for the whole design.
    """

    table: pd.DataFrame
    arguments: dict[str, Any]
    is_in: Bools
    psu_of_row: Ints
    stratum_of_psu: Ints

    def __repr__(self) -> str:
        units, strata = len(self.stratum_of_psu), self.stratum_of_psu.max() + 1
        return f"<Survey: {len(self.table):,} rows, in {units:,} sampling units of {strata:,} strata>"

    def applied(self, sample: Sample) -> Sample:
        return attrs.evolve(sample, clusters=self.psu_of_row[sample.rows], cluster_strata=self.stratum_of_psu)

    def notes(self) -> Iterator[str]:
        if alone := int((np.bincount(self.stratum_of_psu) == 1).sum()):
            yield (
                f"{alone:,} of the strata have a single sampling unit. Each is compared with the mean of all units, "
                "which tends to overstate the variance. To avoid that, merge each with a similar stratum."
            )

    @property
    def record(self) -> dict[str, Any]:
        return {
            "kind": "survey",
            "arguments": self.arguments,
            "units": len(self.stratum_of_psu),
            "strata": self.stratum_of_psu.max() + 1,
            "outside": (~self.is_in).sum(),
        }


def survey(
    table: Any,
    *,
    weights: str,
    strata: str | None = None,
    psu: str | None = None,
    subpopulation: str | None = None,
) -> Survey:
    """Declare a survey's design. Its value goes wherever data go.

    The variance is that between the sampling units within each stratum, taken as drawn with replacement. Its degrees
    of freedom are the units less the strata. Rows with no weight, outside the subpopulation or dropped for a missing
    value are not analysed, and their units still count in the variance.

    Args:
        table: All the survey's rows.
        weights: The column of sampling weights, from 0 up.
        strata: The column of strata.
        psu: The column of primary sampling units. They may be numbered within strata. By default each row is one.
        subpopulation: A yes/no column that marks the rows to analyse. Give it in place of leaving the others out.

    Returns:
        A value for `match` and `estimate`.

    Example:
        >>> import matchwork as mw
        >>> table = mw.datasets.nsw().assign(size=2, region=lambda d: d.index % 5, town=lambda d: d.index % 4)
        >>> mw.survey(table, weights="size", strata="region", psu="town")
        <Survey: 445 rows, in 20 sampling units of 5 strata>
    """
    given = {"weights": weights, "strata": strata, "psu": psu, "subpopulation": subpopulation}
    arguments = {name: None if column is None else str(column) for name, column in given.items()}
    table, weights = as_table(table), str(weights)
    values = as_column(column_named(table, weights), weights)
    if isinstance(values, pd.Categorical):
        raise DataError(
            f"The sampling weights {weights!r} must be numbers, and hold {listing(values.categories)}."
        )
    is_in = values != 0
    if subpopulation is not None:
        is_in &= _marked(table, str(subpopulation))
    if not is_in.any():
        raise DataError("No row of the survey is both in the subpopulation and has a weight.")
    stratum = np.zeros(len(table), dtype=np.int64) if strata is None else _labels(table, str(strata), values)
    unit = np.arange(len(table)) if psu is None else _labels(table, str(psu), values)
    is_placed = (stratum >= 0) & (unit >= 0)
    psu_of_row = np.full(len(table), -1)
    psu_of_row[is_placed] = label_rows([stratum[is_placed], unit[is_placed]], int(is_placed.sum()))
    stratum_of_psu = np.zeros(psu_of_row.max() + 1, dtype=np.int64)
    stratum_of_psu[psu_of_row[is_placed]] = np.unique(stratum[is_placed], return_inverse=True)[1]
    if len(stratum_of_psu) == stratum_of_psu.max() + 1:
        raise DataError("No stratum has two sampling units, so there is no variance. Check strata= and psu=.")
    return Survey(table, arguments, is_in, psu_of_row[is_in], stratum_of_psu)


def _marked(table: pd.DataFrame, name: str) -> Bools:
    column = as_column(column_named(table, name), name)
    if is_missing(column).any() or not np.isin(values := as_outcome(column, name), (0, 1)).all():
        raise DataError(f"The subpopulation {name!r} must be 1 or yes, or else 0 or no, in every row.")
    return np.asarray(values == 1)


def _labels(table: pd.DataFrame, name: str, weights: np.ndarray) -> Ints:
    """Only a row with no weight may lack one, and then has -1."""
    codes: Ints = pd.factorize(column_named(table, name))[0]
    if lacking := int(((codes < 0) & (weights != 0)).sum()):
        raise DataError(f"{name!r} is missing in {lacking:,} row(s) that have a weight. Mend or drop them.")
    return codes
