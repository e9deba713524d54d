"""The flags that declare a special kind of table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matchwork._errors import SpecError

if TYPE_CHECKING:
    import pandas as pd


def _option(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words, rich_help_panel="Over time")


Unit = Annotated[str | None, _option("COLUMN", "Labels the units of a panel.")]
Time = Annotated[str | None, _option("COLUMN", "A panel's periods: numbers or dates, a regular step apart.")]
Start = Annotated[str | None, _option("COLUMN", "Each unit's first treated period, in place of --treatment.")]
Controls = Annotated[str | None, _option("WHO", "not_yet or never treated.  [default: not_yet]")]
Lags = Annotated[int | None, _option("N", "Placebo effects before the start.  [default: all]")]
Leads = Annotated[int | None, _option("N", "Periods after the start.  [default: all]")]
History = Annotated[
    int | None, _option("N", "Match on the treatment over this many periods, if it can switch off.")
]
Anticipation = Annotated[int | None, _option("N", "Periods before its start in which a unit may respond.")]
Base = Annotated[
    str | None, _option("KIND", "The placebos' base period: varying or universal.  [default: varying]")
]
Balanced = Annotated[
    bool | None,
    typer.Option(
        "--balanced/--unbalanced", help="Keep only the units seen in all leads.", rich_help_panel="Over time"
    ),
]

_OF_A_PANEL = (
    "unit",
    "time",
    "start",
    "controls",
    "lags",
    "leads",
    "history",
    "anticipation",
    "base",
    "balanced",
)
_COLUMNS = ("treatment", "unit", "time", "start")


def columns_to_read(given: Mapping[str, Any], used: list[str]) -> list[str]:
    """Those that the flags name, and those behind the `used` names. A wrong set of flags is refused first."""
    from matchwork._cli.options import split_names
    from matchwork._input.over_time.lags import columns_behind
    from matchwork._input.over_time.layout import AVERAGES

    if _panel_options(given):
        averages = set(split_names(given["by"])) & set(AVERAGES)
        used = columns_behind(name for name in used if name not in averages)
    if given["treatment"] is None and given.get("start") is None:
        raise SpecError("Missing option '--treatment'.")
    return [*(given[name] for name in _COLUMNS if given.get(name) is not None), *used]


def _panel_options(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: given[name] for name in _OF_A_PANEL if given.get(name) is not None}
    if options and not options.keys() >= {"unit", "time"}:
        raise SpecError(f"--{next(iter(options))} is for a panel, which needs both --unit and --time.")
    return options


def declared(rows: "pd.DataFrame", given: Mapping[str, Any]) -> Any:
    """What goes where data go."""
    import matchwork as mw

    options = _panel_options(given)
    return mw.panel(rows, **options) if options else rows
