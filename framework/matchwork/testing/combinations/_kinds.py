"""A process's sample as a special kind of table, with the same true effect."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.design import Design
from matchwork._input.imputed import Imputed, imputed
from matchwork._input.over_time.panel import Panel, panel
from matchwork._input.over_time.risk_sets import RiskSets, risk_sets
from matchwork._input.source import imputations_of, source_of
from matchwork._input.survey import Survey, survey

# Fewer than a study would use, for speed. Rubin's degrees of freedom allow for that.
IMPUTATIONS = 5
_STRATA = 5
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


def as_survey(table: pd.DataFrame, rng: np.random.Generator) -> Survey:
    """The clusters are the sampling units, and are numbered within strata."""
    unit, stratum = np.divmod(table["cluster"], _STRATA)
    return survey(table.assign(stratum=stratum, unit=unit), weights="weight", strata="stratum", psu="unit")


def with_gaps(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """A confounder is missing at random, given the treatment and the outcome."""
    chance = 0.05 + 0.1 * (table["w"] > 0) + 0.2 * table["y"].rank(pct=True)
    return table.assign(x2=table["x2"].mask(rng.random(len(table)) < chance))


def with_harmless_gaps(table: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Under a linear shape x1 does not drive the treatment. It and the outcome go missing by x0."""
    chance = 0.25 * table["x0"].rank(pct=True)
    return table.assign(**{name: table[name].mask(rng.random(len(table)) < chance) for name in ("x1", "y")})


def as_imputations(table: pd.DataFrame, rng: np.random.Generator) -> Imputed:
    """A tenth of x2 is drawn afresh, from a regression that is fitted to a bootstrap sample of the rest."""
    is_gap, x2 = rng.random(len(table)) < 0.1, table["x2"].to_numpy()
    terms = np.column_stack(
        [np.ones(len(table)), table[["x0", "x1", "level", "w"]], table["y"].rank(pct=True)]
    )
    copies = []
    for _ in range(IMPUTATIONS):
        rows = rng.choice(np.flatnonzero(~is_gap), len(table))
        fitted = terms @ np.linalg.lstsq(terms[rows], x2[rows])[0]
        copies.append(table.assign(x2=np.where(is_gap, fitted + (x2 - fitted)[rows], x2)))
    return imputed(copies)


KINDS: dict[str, Callable[[pd.DataFrame, np.random.Generator], Any]] = {
    "panel": as_panel,
    "risk_sets": as_risk_sets,
    "survey": as_survey,
    "imputed": as_imputations,
    "gaps": with_gaps,
    "dropped": with_gaps,
    "indicated": with_harmless_gaps,
}


def weights_by_unit(design: Design, size: int, kind: str) -> np.ndarray:
    """How much each of the sample's units counts as a target, over all its rows and imputations.

    A panel's target counts for each period from its start on.
    """
    total = np.zeros(size)
    for one in imputations_of(design):
        labels = source_of(one).labels_of(one.sample)
        unit, start = (labels.get_level_values(level).to_numpy().astype(np.int64) for level in (0, -1))
        total += np.bincount(
            unit, (one.weight - one.usage) * (PERIODS - start if kind == "panel" else 1), size
        )
    return total
