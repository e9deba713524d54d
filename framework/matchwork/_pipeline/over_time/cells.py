"""The cells of a panel: each start's comparison of one change in the outcome."""

import copy
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.comparisons import Comparison
from matchwork._core.design import Design
from matchwork._core.first_stage import FirstStage
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._errors import DataError
from matchwork._input.over_time.layout import PanelLayout
from matchwork._input.over_time.treatment import Start
from matchwork._pipeline.over_time.starts import Solve, attempted


class Cell(NamedTuple):
    """The change from the period `base` to `period`, for the start at `cohort`."""

    label: str
    cohort: int
    period: int
    base: int
    is_placebo: bool = False

    @property
    def event(self) -> int:
        return self.period - self.cohort


class Fitted(NamedTuple):
    """A cell's fit, or why it has none. Of the start's `targets`, so many `lack_outcome` in it, as do some controls."""

    cell: Cell
    fit: Fit | DataError
    targets: int
    lack_outcome: int
    controls_lacking: int


def cells_of(layout: PanelLayout, start: Start, periods_matched_on: int) -> Iterator[Cell]:
    """The placebos, and then the periods of anticipation and those from the start on."""
    panel = layout.panel
    base = start.period - 1 - panel.anticipation

    def cell(period: int, since: int, is_placebo: bool = False) -> Cell:
        return Cell(
            f"{start.label} in {panel.periods.labels[period]}", start.period, period, since, is_placebo
        )

    # Matching makes the arms agree in the outcomes that it saw, so those periods can test nothing.
    latest = base - periods_matched_on
    earliest = 0 if panel.lags is None else max(0, base - panel.lags)
    for earlier in range(earliest, latest):
        yield cell(earlier + 1, earlier, True) if panel.base == "varying" else cell(earlier, latest, True)
    yield from (cell(period, base) for period in range(base + 1, layout.periods_after(start).stop))


class Task(NamedTuple):
    """The cells of one comparison that have the same rows, and so one design."""

    comparison: int
    is_kept: Bools
    cells: list[Fitted]


@attrs.define(eq=False)
class _Shared:
    """A first stage that is kept while the cells of its design are fitted. It is too large to keep for every design."""

    compute: Callable[[], FirstStage]
    known: FirstStage | None

    def __call__(self) -> FirstStage:
        return self.known or self.compute()


@attrs.frozen(eq=False)
class Fitting:
    """Fits the cells of some `comparisons`, in an `outcome` of period x unit. `owners` has the unit of each row."""

    comparisons: tuple[Comparison, ...]
    owners: Ints
    outcome: Floats
    solve: Solve
    estimand: Estimand
    model: OutcomeModel
    rng: np.random.Generator

    def tasks(self, layout: PanelLayout, periods_matched_on: int) -> Iterator[Task]:
        is_known = ~np.isnan(self.outcome)
        for at, one in enumerate(self.comparisons):
            sample, tasks = one.design.sample, dict[bytes, Task]()
            start, units = layout.starts[layout.start_of_row[sample.rows[0]]], self.owners[sample.rows]
            for cell in cells_of(layout, start, periods_matched_on):
                may_serve = sample.treated | layout.treatment.is_control_until(units, cell.period)
                has_change = (is_known[cell.period] & is_known[cell.base])[units]
                is_kept, lacking = may_serve & has_change, may_serve & ~has_change
                counts = (
                    int(rows.sum())
                    for rows in (sample.treated, lacking & sample.treated, lacking & ~sample.treated)
                )
                task = tasks.setdefault(np.packbits(is_kept).tobytes(), Task(at, is_kept, []))
                task.cells.append(Fitted(cell, DataError(), *counts))
            yield from tasks.values()

    def __call__(self, task: Task) -> list[Fitted]:
        design = self._design(task)
        if not isinstance(design, Design):
            return [one._replace(fit=design) for one in task.cells]
        if not callable(design.first_stage) or len(task.cells) == 1:
            return [one._replace(fit=self._fit(design, one.cell)) for one in task.cells]
        stage = _Shared(design.first_stage, design.first_stage())
        design = attrs.evolve(design, first_stage=stage)
        found = [one._replace(fit=self._fit(design, one.cell)) for one in task.cells]
        stage.known = None
        return found

    def _design(self, task: Task) -> Design | DataError:
        design = self.comparisons[task.comparison].design
        if task.is_kept.all():
            return design
        sample = design.sample.take(task.is_kept)
        found = attempted(self.solve, sample)
        # The matcher saw only its own columns, and the outcome model may read others.
        return (
            attrs.evolve(found, problem=attrs.evolve(found.problem, sample=sample))
            if isinstance(found, Design)
            else found
        )

    def _fit(self, design: Design, cell: Cell) -> Fit | DataError:
        change = (self.outcome[cell.period] - self.outcome[cell.base])[self.owners[design.sample.rows]]
        try:
            fit = Fit.of(design, change, self.estimand, self.model, copy.deepcopy(self.rng))
        except DataError as error:
            return error
        if fit.linearise is not None:
            # Every inference wants it, and here it is computed side by side.
            assert fit.stacked_influence.size
        return fit
