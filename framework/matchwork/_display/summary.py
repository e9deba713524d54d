"""mw.summary: the table for whichever kind of result it is given."""

from collections.abc import Mapping

import xarray as xr

from matchwork._display.diagnostics import balance_table, sensitivity_table
from matchwork._display.estimates import estimate_table, estimates_table
from matchwork._display.simulation import simulation_table
from matchwork._display.table import Table
from matchwork._errors import SpecError

_TABLE_BY_VARIABLE = {
    "failure": simulation_table,
    "validity": estimate_table,
    "normalised_difference": balance_table,
    "critical_gamma": sensitivity_table,
}


def summary(result: xr.Dataset | Mapping[str, xr.Dataset]) -> Table:
    """A readable table of a result of `estimate`, `balance`, `sensitivity` or `simulate`, or of a dict of estimates.

    It is text in a terminal and HTML in a notebook, and has `to_markdown()`, `to_latex()` and `to_html()`.
    """
    if isinstance(result, Mapping) and not isinstance(result, xr.Dataset):
        return estimates_table(result)
    for variable, table in _TABLE_BY_VARIABLE.items():
        if isinstance(result, xr.Dataset) and variable in result:
            return table(result)
    raise SpecError(
        f"summary needs a result of estimate, balance, sensitivity or simulate, not this {type(result).__name__}."
    )
