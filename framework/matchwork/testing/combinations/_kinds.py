"""A process's sample as a special kind of table, with the same true effect."""

import numpy as np
import pandas as pd

from matchwork._input.over_time.panel import Panel, panel

PERIODS = 4
_COHORTS = (2, 3)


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


def weights_by_unit(as_target: "pd.Series[float]", size: int) -> np.ndarray:
    """From a panel's rows to its units. A target counts once for each period from its start on."""
    unit, start = (as_target.index.get_level_values(level).to_numpy().astype(np.int64) for level in (0, 1))
    return np.bincount(unit, as_target.to_numpy() * (PERIODS - start), size)
