"""A panel's balance at each start, and in each period before the starts."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.comparisons import Comparisons, Contrast
from matchwork._core.design import Design
from matchwork._errors import SpecError
from matchwork._input.columns import as_column
from matchwork._input.over_time.lags import columns_behind
from matchwork._input.source import source_of
from matchwork._pipeline.merging import unplaced, weighting

# Further back than this, few starts have a period, and the table grows too long to read.
_MOST_PERIODS = 12


def by_cohort(design: Design) -> Iterator[Contrast]:
    for group in Comparisons.of(design).groups:
        for one in group.comparisons:
            yield Contrast(
                group.label, one.label, ("Treated", "Controls"), one.design, group.units[one.units]
            )


def by_period(design: Design, names: list[str]) -> Iterator[tuple[Contrast, dict[str, Floats]]]:
    """The numeric columns behind these names, in each period before the start, under the weights of all starts."""
    layout = source_of(design).panel
    assert layout is not None
    panel, columns = layout.panel, list(dict.fromkeys(columns_behind(names)))
    latest_base = max(start.period for start in layout.starts) - panel.anticipation
    for lag in range(min(latest_base, _MOST_PERIODS if panel.lags is None else panel.lags + 1), 0, -1):
        lagged = layout.lagged(f"lag({name}, {lag})" for name in columns)[0]
        found = {
            name: as_column(pd.Series(values), name)[design.sample.rows]
            for name, values in zip(columns, lagged.values(), strict=True)
        }
        numbers = {name: values for name, values in found.items() if isinstance(values, np.ndarray)}
        if not numbers:
            raise SpecError(
                "Balance by period follows numeric columns, and there is none. Name some with columns=."
            )
        is_known = np.asarray(np.isfinite(list(numbers.values())).all(axis=0))
        for contrast in Comparisons.of(design).contrasts():
            own, rows = contrast.design, np.flatnonzero(is_known[contrast.units])
            sample, weight = own.sample.take(rows), own.weight[rows]
            if weight[sample.treated].any() and weight[~sample.treated].any():
                problem = unplaced(sample, "treated", own.problem.matcher)
                among = Design(problem, **weighting(sample.treated, weight, own), normalised=False)
                name = f"event={-lag - panel.anticipation}"
                yield contrast._replace(name=name, design=among, units=contrast.units[rows]), numbers
