"""A simulation's performance as a table for people."""

import itertools

import numpy as np
import xarray as xr

from matchwork._display.style import Style
from matchwork._display.table import Table
from matchwork._simulation.performance import performance

_HEADINGS = (
    "Bias",
    "Med. bias",
    "RMSE",
    "Med. |error|",
    "SD",
    "Mean SE",
    "Coverage",
    "Rejects 0",
    "Length",
    "Valid",
    "Valid, misses",
)


def _texts(values: xr.DataArray, style: Style, usual: str, form: str = "{}") -> list[str]:
    return ["" if np.isnan(x) else form.format(style.number(x, format(x, usual))) for x in values.values]


def simulation_table(simulation: xr.Dataset, style: Style) -> Table:
    return performance_table(performance(simulation), style)


def performance_table(figures: xr.Dataset, style: Style) -> Table:
    # The last two columns give it already: one less their ratio.
    figures = figures.drop_sel(statistic="coverage_when_valid")
    dims = [str(dim) for dim in figures["value"].dims if dim != "statistic"]
    shown = [dim for dim in dims if figures.sizes[dim] > 1 or dim == "estimator"]
    rows = []
    for labels in itertools.product(*(figures[dim].values for dim in dims)):
        cell = figures.sel(dict(zip(dims, labels, strict=True)))
        if cell["value"].notnull().any() or cell["failures"]:
            counts = (str(cell[name].item()) for name in ("failures", "undefined"))
            rows.append(
                (
                    *(style.name(cell[dim].item()) for dim in shown),
                    *_texts(cell["value"], style, ".3g"),
                    *counts,
                )
            )
            rows.append((*[""] * len(shown), *_texts(cell["mc_error"], style, ".2g", "({})"), "", ""))
    return Table(
        f"{figures.attrs['replications']:,} replications; Monte Carlo standard errors in brackets",
        (),
        (*shown, *_HEADINGS, "Failed", "No SE"),
        tuple(rows),
        labels=len(shown),
    )
