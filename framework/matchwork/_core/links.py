"""Who is matched to whom, held between cells of interchangeable units."""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from matchwork._core.arrays import Floats, Ints, floats, ints, optional_floats, ranks_within, totals
from matchwork._core.sample import label_rows
from matchwork._errors import PluginError


@attrs.frozen(eq=False)
class Links:
    """Who is matched to whom. J(i) denotes all the units that i is matched to.

    Links join cells of interchangeable units, which keeps memory linear under ties.

    Args:
        cell: Each unit's cell.
        source: For each link, the cell whose every unit it matches.
        match: The cell to whose every unit they are matched.
        distance: NaN where a link has none.
        weight: If a target's matches do not count equally, the weight of each unit of `match` in it.

    Example:
        >>> import matchwork as mw
        >>> mw.Links.from_pairs(3, unit=[0, 0], match=[1, 2]).mean([0, 10, 20])
        array([15.,  0.,  0.])
    """

    cell: Ints = attrs.field(converter=ints)
    source: Ints = attrs.field(converter=ints)
    match: Ints = attrs.field(converter=ints)
    distance: Floats = attrs.field(converter=floats)
    weight: Floats | None = attrs.field(default=None, converter=optional_floats)

    def __attrs_post_init__(self) -> None:
        if not (self.source.ndim == 1 and self.source.shape == self.match.shape == self.distance.shape):
            raise PluginError("Links need one source, one match and one distance for each link.")
        if self.weight is not None and self.weight.shape != self.source.shape:
            raise PluginError("Links need one weight for each link, or none.")
        for ends in (self.source, self.match):
            if len(ends) and (ends.min() < 0 or ends.max() >= len(self.cell_size)):
                raise PluginError("A link names a cell that does not exist.")

    @classmethod
    def from_pairs(
        cls,
        size: int,
        unit: ArrayLike,
        match: ArrayLike,
        distance: ArrayLike | None = None,
        weight: ArrayLike | None = None,
    ) -> "Links":
        """Links that match `unit[l]` to `match[l]`, both positions among `size` units."""
        unit = ints(unit)
        known = np.full(len(unit), np.nan) if distance is None else distance
        return cls(np.arange(size), unit, match, known, weight)

    @classmethod
    def from_groups(cls, group: ArrayLike, treated: ArrayLike, wanted: ArrayLike) -> "Links":
        """Links that match each `wanted` unit to all units of the other arm with the same `group` label."""
        labels = np.asarray(group)
        cell = 2 * label_rows([labels], len(labels)) + ints(treated)
        cells = (cell.max() | 1) + 1
        asks = np.bincount(cell[np.asarray(wanted)], minlength=cells) > 0
        partner_exists = np.bincount(cell ^ 1, minlength=cells) > 0
        source = np.flatnonzero(asks & partner_exists)
        return cls(cell, source, source ^ 1, np.full(len(source), np.nan))

    @cached_property
    def cell_size(self) -> Ints:
        """The number of units in each cell."""
        return ints(np.bincount(self.cell))

    @cached_property
    def _set_size(self) -> Floats:
        return self._over_matches(self.cell_size.astype(np.float64))

    @property
    def set_size(self) -> Floats:
        """The size of J(i), for every unit."""
        return self._set_size[self.cell]

    @property
    def pair_count(self) -> int:
        """How many rows `pairs` would have."""
        return int((self.cell_size[self.source] * self.cell_size[self.match]).sum())

    def sum(self, values: Floats, by_link: Floats | None = None) -> Floats:
        """The sum of `values` over J(i), for every unit i; each times its link's entry of `by_link`, if given."""
        return self._over_matches(self._in_cells(values), by_link)[self.cell]

    def mean(self, values: Floats) -> Floats:
        """The mean of `values` over J(i); 0 where J(i) is empty."""
        return self.sum(values) / np.maximum(self.set_size, 1)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        """The sample covariance over J(i), with divisor `|J(i)|` - 1; NaN for fewer than two units."""
        # Within-cell plus between-cell parts: raw sums of squares would cancel for large means.
        within_first, between_first = self._deviations(first)
        within_second, between_second = (
            (within_first, between_first) if second is first else self._deviations(second)
        )
        by_link = self._in_cells(within_first * within_second)[self.match]
        by_link += self.cell_size[self.match] * between_first * between_second
        divisor = np.where(self._set_size > 1, self._set_size - 1, np.nan)
        return floats(totals(self.source, by_link, len(self.cell_size)) / divisor)[self.cell]

    def spread(self, values: Floats, by_link: Floats | None = None) -> Floats:
        """The transpose of `sum`: for every unit j, the sum of `values` over the units i that have j in J(i)."""
        sent = self._in_cells(values)[self.source]
        return totals(self.match, sent if by_link is None else sent * by_link, len(self.cell_size))[self.cell]

    def pick(self, uniform: Floats) -> Ints:
        """One member of J(i) for each unit, all equally likely, given a uniform number each; -1 if none."""
        order = np.lexsort((self.match, self.source))
        size = self.cell_size[self.match[order]]
        end = np.cumsum(size)
        asks = np.flatnonzero(self.set_size)
        rank = (np.cumsum(self._set_size) - self._set_size)[self.cell[asks]].astype(np.int64)
        rank += (uniform[asks] * self.set_size[asks]).astype(np.int64)
        link = np.searchsorted(end, rank, side="right")
        cell_end = np.cumsum(self.cell_size)[self.match[order[link]]]
        picked = np.full(len(self.cell), -1)
        picked[asks] = np.argsort(self.cell, kind="stable")[cell_end - end[link] + rank]
        return picked

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Every pair as (unit, match, distance), by unit, then distance. See `pair_count` first."""
        unit, match, link = self._pairs_by_link()
        return unit, match, self.distance[link]

    def _pairs_by_link(self) -> tuple[Ints, Ints, Ints]:
        """As `pairs`, with each pair's link in place of its distance."""
        members = np.argsort(self.cell, kind="stable")
        start = np.cumsum(self.cell_size) - self.cell_size
        width = self.cell_size[self.match]
        sizes = self.cell_size[self.source] * width
        link = np.repeat(np.arange(len(sizes)), sizes)
        row, column = np.divmod(ranks_within(sizes), width[link])
        unit = members[start[self.source[link]] + row]
        match = members[start[self.match[link]] + column]
        order = np.lexsort((match, self.distance[link], unit))
        return unit[order], match[order], link[order]

    def _weights_of(self, unit: Ints, match: Ints, link: Ints, share: Floats | None) -> Floats:
        """The weight of each of the `_pairs_by_link`, under a Design's `share`."""
        if self.weight is not None:
            return self.weight[link]
        return 1 / self.set_size[unit] if share is None else share[match]

    def components(self) -> Ints:
        """A label for each unit, equal for units that a chain of links joins; -1 for a unit with no link."""
        from scipy.sparse import coo_array, csgraph

        cells = len(self.cell_size)
        graph = coo_array((np.ones(len(self.source)), (self.source, self.match)), (cells, cells))
        component, label = csgraph.connected_components(graph, directed=False)[1], np.full(cells, -1)
        label[self.source] = label[self.match] = np.unique(component[self.source], return_inverse=True)[1]
        return ints(label[self.cell])

    def _in_cells(self, values: Floats) -> Floats:
        return totals(self.cell, values, len(self.cell_size))

    def _over_matches(self, by_cell: Floats, by_link: Floats | None = None) -> Floats:
        taken = by_cell[self.match]
        return totals(self.source, taken if by_link is None else taken * by_link, len(by_cell))

    def _deviations(self, values: Floats) -> tuple[Floats, Floats]:
        total = self._in_cells(values)
        cell_mean = total / np.maximum(self.cell_size, 1)
        set_mean = self._over_matches(total) / np.maximum(self._set_size, 1)
        return values - cell_mean[self.cell], cell_mean[self.match] - set_mean[self.source]
