"""mw.summary: the table for whichever kind of result it is given."""

from collections.abc import Mapping

import attrs
import xarray as xr

from matchwork._core.design import Design
from matchwork._display.designs import design_table
from matchwork._display.diagnostics import balance_table, coefficients_table, e_value_table, sensitivity_table
from matchwork._display.estimates import estimate_table, estimates_table, side_by_side_table
from matchwork._display.simulation import simulation_table
from matchwork._display.style import Style
from matchwork._display.table import Table
from matchwork._errors import SpecError

_TABLE_BY_VARIABLE = {
    "failure": simulation_table,
    "validity": estimate_table,
    "normalised_difference": balance_table,
    "critical_gamma": sensitivity_table,
    "z": coefficients_table,
    "limit": e_value_table,
}


def summary(
    result: xr.Dataset | Design | Mapping[str, xr.Dataset],
    *,
    digits: int | None = None,
    caption: str | None = None,
    labels: Mapping[str, str] | None = None,
    side_by_side: bool = False,
    notes: bool = True,
) -> Table:
    """A table for people to read.

    Args:
        result: A Design; a result of `estimate`, `pool`, `balance`, `score_coefficients`, `sensitivity`,
            `e_value`, `tie_spread`, `simulate` or `performance`; or a dict of estimates by name.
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
        ('Training', 'abadie_imbens', '1.7', '0.7')
    """
    table = _table(result, Style(digits, labels), side_by_side)
    table = table if caption is None else attrs.evolve(table, title=str(caption))
    return table if notes else attrs.evolve(table, facts=(), notes=())


def _table(result: object, style: Style, side_by_side: bool) -> Table:
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        return (side_by_side_table if side_by_side else estimates_table)(result, style)
    if side_by_side:
        raise SpecError("side_by_side needs a dict of results from estimate, each under its heading.")
    if isinstance(result, Design):
        return design_table(result)
    for variable, table in _TABLE_BY_VARIABLE.items():
        if isinstance(result, xr.Dataset) and variable in result:
            return table(result, style)
    raise SpecError(
        "summary needs a design, or a result of estimate, balance, score_coefficients, sensitivity or simulate, not "
        f"this {type(result).__name__}."
    )
