"""Averages of a panel's cells, each cell weighted by its targets (Callaway and Sant'Anna 2021)."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, totals
from matchwork._core.design import Design
from matchwork._core.fit import Combination, Fit, Imputation
from matchwork._pipeline.merging import unplaced, weighting
from matchwork._pipeline.over_time.cells import Cell
from matchwork._pipeline.over_time.starts import stacked


@attrs.frozen(eq=False)
class Pool:
    """The `fits` of the `cells` of one group, whose `design` has a row for each unit at each start.

    `owners` has the unit of each row of the whole table.
    """

    design: Design
    owners: Ints
    cells: Sequence[Cell]
    fits: Sequence[Fit]

    @cached_property
    def _numbering(self) -> tuple[Ints, Ints]:
        """Each of the group's units' first row in it; and for every unit of the table, its place among them."""
        own, first = np.unique(self.owners[self.design.sample.rows], return_index=True)
        order, place = np.argsort(first), np.full(self.owners.max() + 1, -1)
        place[own[order]] = np.arange(len(own))
        return first[order], place

    def _units_of(self, design: Design) -> Ints:
        return np.asarray(self._numbering[1][self.owners[design.sample.rows]])

    @cached_property
    def _units(self) -> list[Ints]:
        """Of each fit's rows. Fits of the same rows share one array."""
        known = {id(fit.design.sample.rows): fit.design for fit in self.fits}
        units = {key: self._units_of(design) for key, design in known.items()}
        return [units[id(fit.design.sample.rows)] for fit in self.fits]

    @cached_property
    def sizes(self) -> Floats:
        return np.array([fit.design.as_target.sum() for fit in self.fits])

    @cached_property
    def _targets(self) -> list[tuple[Ints, Floats]]:
        """Each cell's targets, and their shares of it."""
        found = []
        for fit, units, size in zip(self.fits, self._units, self.sizes, strict=True):
            rows = np.flatnonzero(fit.design.is_target)
            found.append((units[rows], fit.design.as_target[rows] / size))
        return found

    @cached_property
    def _by_unit(self) -> Design:
        """A row for each unit, with its weights summed over the starts. It counts in the arm where they are larger."""
        design, first = self.design, self._numbering[0]
        unit, sign = self._units_of(design), np.where(design.sample.treated, 1, -1)
        weight, net = (
            totals(unit, part, len(first)) for part in (np.abs(design.weight), sign * design.weight)
        )
        sample = attrs.evolve(design.sample.take(first), treated=net > 0)
        problem = unplaced(sample, "both", design.problem.matcher)
        return Design(problem, **weighting(sample.treated, weight, design), normalised=False)

    def shares(self, averages: Mapping[str, Bools]) -> Floats:
        """Each cell's weight in each of these averages over some of the cells; cell x term."""
        sizes = np.column_stack(list(averages.values())) * self.sizes[:, None]
        return np.asarray(sizes / sizes.sum(axis=0))

    def averaged(self, averages: Mapping[str, Bools]) -> tuple[Fit, Floats]:
        """The Fit of these terms, and the effective number of distinct targets behind each."""
        slopes, effects = self.shares(averages), np.array([fit.estimate[0] for fit in self.fits])
        estimate = effects @ slopes
        used: list[int] = np.flatnonzero(slopes.any(axis=1)).tolist()
        # Which cohort a unit falls in is itself random, and moves the shares.
        through_shares, counts = np.zeros((len(averages), len(self._numbering[0]))), np.zeros(len(averages))
        for term, own in enumerate(through_shares):
            cells = np.flatnonzero(slopes[:, term])
            units = np.concatenate([self._targets[at][0] for at in cells])
            weights = [slopes[at, term] * self._targets[at][1] for at in cells]
            counts[term] = 1 / (np.bincount(units, np.concatenate(weights)) ** 2).sum()
            if len(cells) > 1:
                gaps = [
                    weight * (effects[at] - estimate[term]) for at, weight in zip(cells, weights, strict=True)
                ]
                own[:] = totals(units, np.concatenate(gaps), len(own))
        combination = Combination(
            {self.cells[at].label: self.fits[at] for at in used},
            tuple(self._units[at] for at in used),
            slopes[used],
            through_shares.T,
            shares_outcome=len(used) == 1,
        )
        fit = Fit(
            self._by_unit,
            np.zeros(len(self._by_unit.sample)),
            tuple(averages),
            estimate,
            linearise=combination.influence if all(fit.linearise for fit in self.fits) else None,
            omitted=self.fits[0].omitted,
            features=["combined"],
            combination=combination,
        )
        return fit, counts

    def stacked(self, estimate: float) -> Fit:
        """Each start's middle cell after it, counted once for each such cell, as one comparison clustered by unit."""
        after: dict[str, list[Fit]] = {}
        for cell, fit in zip(self.cells, self.fits, strict=True):
            if cell.event >= 0:
                after.setdefault(cell.label.rpartition(" in ")[0], []).append(fit)
        middle = {label: fits[len(fits) // 2] for label, fits in after.items()}
        fits, sample = list(middle.values()), self.design.sample
        rows = np.concatenate([fit.design.sample.rows for fit in fits])
        sample = sample if len(rows) == len(sample) else sample.take(np.searchsorted(sample.rows, rows))
        sample = sample if sample.clusters is not None else attrs.evolve(sample, clusters=self.owners[rows])
        design = stacked(
            unplaced(sample, "treated", self.design.problem.matcher),
            {label: fit.design for label, fit in middle.items()},
        )
        counts = np.repeat([len(own) for own in after.values()], [len(fit.outcome) for fit in fits])
        design = attrs.evolve(design, target_weights=counts * design.as_target)
        parts = [fit.imputation for fit in fits if fit.imputation is not None]
        through_model = [part.through_model for part in parts if part.through_model is not None]
        imputation = Imputation(
            np.concatenate([part.effects for part in parts]),
            np.concatenate([part.residuals for part in parts]),
            np.concatenate([part.model_effects for part in parts]),
            estimate,
            parts[0].has_model,
            partial(np.multiply, counts, np.concatenate([one() for one in through_model]))
            if len(through_model) == len(fits)
            else None,
            is_cross_fitted=parts[0].is_cross_fitted,
        )
        outcome = np.concatenate([fit.outcome for fit in fits])
        return Fit(
            design, outcome, fits[0].terms, [estimate], imputation=imputation, features=fits[0].features
        )
