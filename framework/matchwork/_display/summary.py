"""mw.summary: the table for whichever kind of result it is given."""

import inspect
from collections.abc import Mapping
from typing import Any

import attrs
import pandas as pd
import xarray as xr

from matchwork._core.design import Design
from matchwork._display.designs import design_table
from matchwork._display.diagnostics import (
    balance_table,
    coefficients_table,
    e_value_table,
    sensitivity_table,
    tie_spread_table,
)
from matchwork._display.estimates import estimate_table, estimates_table, side_by_side_table
from matchwork._display.simulation import performance_table, simulation_table
from matchwork._display.style import Style
from matchwork._display.table import Table
from matchwork._errors import SpecError
from matchwork._input.imputed import Imputed
from matchwork._input.over_time.panel import Panel
from matchwork._input.over_time.risk_sets import RiskSets
from matchwork._input.survey import Survey
from matchwork._pipeline.api import estimate

_FIRST_ROWS = 10
_TABLE_BY_VARIABLE = {
    "failure": simulation_table,
    "validity": estimate_table,
    "normalised_difference": balance_table,
    "critical_gamma": sensitivity_table,
    "z": coefficients_table,
    "limit": e_value_table,
    "mc_error": performance_table,
    "seed": tie_spread_table,
}


def summary(
    result: Any,
    *,
    digits: int | None = None,
    caption: str | None = None,
    labels: Mapping[str, str] | None = None,
    side_by_side: bool = False,
    notes: bool = True,
) -> Table:
    """A table for people to read.

    Args:
        result: Whatever a function of matchwork returns; or a dict of estimates by name.
        digits: The number of decimals. By default they suit each figure's precision.
        caption: The title.
        labels: Words to stand for the names of terms and columns.
        side_by_side: Give each of a dict of estimates a column, as in a journal, instead of rows.
        notes: False leaves out the settings and notes under the table.

    Returns:
        A Table.

    Example:
        >>> import matchwork as mw
        >>> result = mw.estimate(mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age")
        >>> mw.summary(result, digits=1, labels={"att": "Training"}).rows[0][:4]
        ('Training', 'Abadie-Imbens', '1.7', '0.7')
    """
    table = _table(result, Style(digits, labels), side_by_side)
    table = table if caption is None else attrs.evolve(table, title=str(caption))
    return table if notes else attrs.evolve(table, facts=(), notes=())


def _of_rows(rows: pd.DataFrame, style: Style) -> Table:
    cells = (
        tuple(style.number(cell, f"{cell:.4g}") if isinstance(cell, float) else str(cell) for cell in row)
        for row in rows.head(_FIRST_ROWS).itertuples(index=False)
    )
    title = f"{len(rows):,} rows" + f", of which these are the first {_FIRST_ROWS}" * (
        len(rows) > _FIRST_ROWS
    )
    return Table(title, (), tuple(map(style.name, rows.columns)), tuple(cells))


def _is_a_remedy(given: object) -> bool:
    if not (isinstance(given, dict) and given) or any(isinstance(one, xr.Dataset) for one in given.values()):
        return False
    return given.keys() <= inspect.signature(estimate).parameters.keys()


def _table(result: Any, style: Style, side_by_side: bool) -> Table:
    if isinstance(result, Table):
        return result
    if isinstance(result, pd.DataFrame):
        return _of_rows(result, style)
    if isinstance(result, Panel | RiskSets | Survey | Imputed):
        kind, _, words = repr(result).strip("<>").partition(": ")
        return Table(kind, (), ("",), ((words,),))
    if _is_a_remedy(result):
        return Table(
            "Remedy", (), ("Argument", "Value"), tuple((k, repr(v)) for k, v in result.items()), labels=2
        )
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        return (side_by_side_table if side_by_side else estimates_table)(result, style)
    if side_by_side:
        raise SpecError("side_by_side needs a dict of results from estimate, each under its heading.")
    if isinstance(result, Design):
        return design_table(result)
    for variable, table in _TABLE_BY_VARIABLE.items():
        if isinstance(result, xr.Dataset) and variable in result:
            return table(result, style)
    raise SpecError(f"summary needs what a function of matchwork returns, not this {type(result).__name__}.")
