"""A process's sample as a special kind of table, with the same true effect."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._input.over_time.panel import Panel, panel
from matchwork._input.over_time.risk_sets import RiskSets, risk_sets

PERIODS = 4
_COHORTS = (2, 3)
# So soon after the first start that the controls' times are all but the same from either.
_SECOND_START = 0.001


def as_panel(table: pd.DataFrame, rng: np.random.Generator) -> Panel:
    """A unit's untreated outcome is its trend, and its effect is added from a random start on."""
    start = table["w"].to_numpy() * rng.choice(_COHORTS, len(table))
    level = 2 * table["w"] + rng.normal(size=len(table))
    periods = []
    for period in range(PERIODS):
        is_treated = (start > 0) & (period >= start)
        y = level + period * table["untreated"] + is_treated * (table["y"] - table["untreated"])
        periods.append(table.assign(period=period, w=is_treated, y=y + rng.normal(size=len(table))))
    return panel(pd.concat(periods).rename_axis("id").reset_index(), unit="id", time="period")


def as_risk_sets(table: pd.DataFrame, rng: np.random.Generator) -> RiskSets:
    """The treated enter at one of two starts, and the controls are at risk at both."""
    entry = table["w"] * rng.choice([0, _SECOND_START], len(table))
    people = table.assign(entry=entry, start=entry.where(table["w"] > 0), y=entry + table["y"])
    return risk_sets(people, treated_at="start", interval=("entry", "y"))


KINDS: dict[str, Callable[[pd.DataFrame, np.random.Generator], Any]] = {
    "panel": as_panel,
    "risk_sets": as_risk_sets,
}


def weights_by_unit(as_target: "pd.Series[float]", size: int, kind: str) -> np.ndarray:
    """From a result's rows to the sample's units. A panel's target counts for each period from its start on."""
    unit, start = (as_target.index.get_level_values(level).to_numpy().astype(np.int64) for level in (0, -1))
    return np.bincount(unit, as_target.to_numpy() * (PERIODS - start if kind == "panel" else 1), size)
