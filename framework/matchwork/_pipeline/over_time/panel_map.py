"""From a panel's starts to its reported terms."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.caveat import Caveat, Price
from matchwork._core.comparisons import Contrast, Group, Pooled, Reported
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._errors import DataError, SpecError, listing
from matchwork._input.names import label_of
from matchwork._input.over_time.at_risk import require_nested
from matchwork._input.over_time.lags import lag_of
from matchwork._input.over_time.layout import PanelLayout
from matchwork._pipeline.over_time.cells import Cell, Fitted, Fitting
from matchwork._pipeline.over_time.pooling import Pool
from matchwork._pipeline.over_time.starts import Solve, said_once, side_by_side
from matchwork._registry.registry import defaults
from matchwork._registry.specs import name_of
from matchwork.toolkit.least_squares import Standardiser

# Wald's test rejects too often unless each cohort has about this many targets for each of its placebos.
_TARGETS_PER_PLACEBO = 20
# A placebo with fewer targets has too uncertain a variance to enter the test.
_FEWEST_PLACEBO_TARGETS = 10


@attrs.frozen(eq=False)
class PanelMap:
    """The overall effect, and then averages of the cells. `outcome` is named once it is known."""

    solve: Solve
    layout: PanelLayout
    outcome: str = ""

    def contrasts(self, group: Group) -> Iterator[Contrast]:
        yield Contrast(group.label, "all starts", ("Treated", "Controls"), group.design, group.units)

    def fits(
        self, group: Group, outcome: Floats, estimand: Estimand, model: OutcomeModel, rng: np.random.Generator
    ) -> Sequence[Reported]:
        layout, sample = self.layout, group.design.sample
        if not Capabilities(estimand).is_average_effect:
            raise SpecError(
                f"A panel compares mean changes, which say nothing of {name_of(estimand)}.",
                remedies=[{"estimand": defaults().AVERAGES["treated"]}],
            )
        if sample.clusters is not None:
            require_nested(sample.clusters, layout.owners[sample.rows], layout.panel.units[1])
        lags = self._lags_of_the_outcome(sample)
        fitting = Fitting(
            group.comparisons, layout.owners, layout.outcome(self.outcome), self.solve, estimand, model, rng
        )
        tasks = list(fitting.tasks(layout, max(lags.values(), default=0)))
        done = side_by_side(fitting, tasks, sum(len(task.is_kept) for task in tasks), "Fitting the cells")
        found = sorted(
            (one for some in done for one in some), key=lambda one: (one.cell.cohort, one.cell.period)
        )
        fits = {one.cell: one.fit for one in found if isinstance(one.fit, Fit)}
        if not any(cell.event >= 0 for cell in fits):
            failed = next(one for one in found if one.cell.event >= 0)
            raise DataError(
                f"No period after a start could be compared. For {failed.cell.label}: {failed.fit}"
            )
        pool = Pool(group.design, layout.owners, list(fits), list(fits.values()))
        notes = (*said_once({cell.label: fit.notes for cell, fit in fits.items()}), *_losses(found))
        if layout.is_two_periods:
            fit, pooled = pool.fits[0], None
        else:
            fit, pooled = self._pooled(pool)
        caveats = (
            *dict.fromkeys(one for own in pool.fits for one in own.caveats),
            *self._on_lags(lags, pool, fit),
        )
        return [Reported(attrs.evolve(fit, notes=notes, caveats=caveats), ("",) * len(fit.terms), pooled)]

    def _pooled(self, pool: Pool) -> tuple[Fit, Pooled]:
        name = pool.fits[0].terms[0]
        averages = {name: np.array([cell.event >= 0 for cell in pool.cells])}
        averages |= {
            f"{name} | {label}": cells
            for label, cells in self._averages(pool.cells, self.layout.averages).items()
        }
        fit, targets = pool.averaged(averages)
        events = [
            {pool.cells[at].event for at in np.flatnonzero(cells).tolist()} for cells in averages.values()
        ]
        is_by_event = "event" in self.layout.averages or len(self.layout.averages) != 1
        times = [own.pop() if at and is_by_event else np.nan for at, own in enumerate(events)]
        spans = np.array([cell.period - cell.base for cell in pool.cells]) @ pool.shares(averages)
        pooled = Pooled(pool.stacked(fit.estimate[0]), targets, np.array(times, dtype=np.float64), spans)
        return fit, self._with_placebos(pool, pooled)

    def _averages(self, cells: Sequence[Cell], by: Sequence[str]) -> dict[str, Bools]:
        """By cohort or by period alone, they are of the cells from the start on."""
        by, labels = by or ["event"], self.layout.panel.periods.labels
        has_placebos = "event" in by or len(by) > 1
        keys = [
            tuple(getattr(cell, word) for word in by) if has_placebos or cell.event >= 0 else ()
            for cell in cells
        ]

        def label(key: tuple[int, ...]) -> str:
            return ", ".join(
                f"{word}={at if word == 'event' else labels[at]}" for word, at in zip(by, key, strict=True)
            )

        return {label(key): np.array([own == key for own in keys]) for key in sorted(set(keys) - {()})}

    def _with_placebos(self, pool: Pool, pooled: Pooled) -> Pooled:
        """Each cohort's own, if every cohort is large. Otherwise their averages by time before the start."""
        is_placebo = np.array([cell.is_placebo for cell in pool.cells])
        targets = np.array([fit.design.is_target.sum() for fit in pool.fits])
        cohorts = np.array([cell.cohort for cell in pool.cells])
        needed = _TARGETS_PER_PLACEBO * np.bincount(cohorts, is_placebo)[cohorts]
        are_large = bool((targets >= needed)[is_placebo].all()) and pool.design.sample.clusters is None
        averages = {
            label: cells
            for label, cells in self._averages(
                pool.cells, ["cohort", "event"] if are_large else ["event"]
            ).items()
            if is_placebo[cells].all() and targets[cells].sum() >= _FEWEST_PLACEBO_TARGETS
        }
        if not averages:
            return pooled
        placebos, counts = pool.averaged(averages)
        spans = np.array([cell.period - cell.base for cell in pool.cells]) @ pool.shares(averages)
        # The least-squares slope of the placebos in the periods that they span.
        drift = counts * spans / (counts @ spans**2)
        return pooled._replace(
            placebos=placebos, placebo_targets=np.inf if are_large else counts.min(), drift=drift
        )

    def _lags_of_the_outcome(self, sample: Sample) -> dict[str, int]:
        table = self.layout.panel.table
        lags = {name: lag for name in sample.columns if name not in table.columns and (lag := lag_of(name))}
        own = label_of(table, self.outcome)
        return {name: periods for name, (column, periods) in lags.items() if label_of(table, column) == own}

    def _on_lags(self, lags: dict[str, int], pool: Pool, fit: Fit) -> Iterator[Caveat]:
        """Controls that are matched on a high outcome fall back to their own mean (Daw and Hatfield 2018)."""
        if not lags:
            return
        after = [at for at, cell in enumerate(pool.cells) if cell.event >= 0]
        moves = [_regression_to_the_mean(pool.fits[at], list(lags)) for at in after]
        move = float(np.average(moves, weights=pool.sizes[after]))
        error = float(np.linalg.norm(fit.influence[:, 0])) if fit.linearise else 0.0
        text = (
            f"It adjusts for earlier outcomes ({listing(lags)}). If the arms differ in their lasting level, the "
            f"controls then regress to their own mean, which adds about {move:+.2g} to the overall effect. If a recent "
            "change drives the treatment, adjusting is right."
        )
        others = [name for name in pool.design.sample.covariate_names if name not in lags]
        yield Caveat(text, price=Price(move / error) if error else None, remedies=[{"covariates": others}])


def _regression_to_the_mean(fit: Fit, lags: list[str]) -> float:
    """How far the earlier outcomes move an estimate by a plane through the controls' changes."""
    sample, controls = fit.design.sample, ~fit.design.sample.treated
    others = [name for name in sample.covariate_names if name not in lags]

    def expected_change(names: list[str]) -> float:
        columns = sample.matrix(names)
        terms = Standardiser.of(columns[controls])(columns)
        return float(
            terms[sample.treated].mean(axis=0) @ np.linalg.lstsq(terms[controls], fit.outcome[controls])[0]
        )

    return expected_change(others) - expected_change([*others, *lags])


def _losses(found: Sequence[Fitted]) -> Iterator[str]:
    targets, lacking = (sum(getattr(one, name) for one in found) for name in ("targets", "lack_outcome"))
    controls = sum(one.controls_lacking for one in found)
    if lacking or controls:
        yield (
            f"A comparison needs the outcome in its two periods. That leaves out {lacking:,} of {targets:,} treated "
            f"unit-periods, and {controls:,} of the controls'."
        )
    failed: dict[str, list[str]] = {}
    for one in found:
        if not isinstance(one.fit, Fit) and one.lack_outcome < one.targets:
            failed.setdefault(str(one.fit), []).append(one.cell.label)
    yield from (
        f"{len(cells):,} comparison(s) are left out: {listing(cells)}. {why}" for why, cells in failed.items()
    )
    unmatched = sum(int(one.fit.design.unmatched.sum()) for one in found if isinstance(one.fit, Fit))
    if unmatched:
        yield f"{unmatched:,} of {targets:,} treated unit-periods have no match."
