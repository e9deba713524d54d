"""Weights on so many pairs that they are computed instead of listed."""

from typing import Protocol

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, totals
from matchwork._core.links import Links


class Smoother(Protocol):
    """The matrix A, with A[i, j] the weight of unit j as a match of target i.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", matcher="kernel")
        >>> design.smoother.impute(design.sample.column("age"))[:2].round()
        array([37., 22.])
    """

    @property
    def pair_count(self) -> int:
        """How many entries of A may differ from zero."""

    def impute(self, values: Floats, /) -> Floats:
        """A times `values`."""

    def spread(self, values: Floats, /, squared: bool = False) -> Floats:
        """The transpose of A, or of its squared entries, times `values`."""

    def links(self) -> Links:
        """Every pair, with its weight."""


@attrs.frozen(eq=False)
class Widened:
    """A smoother of the `kept` units, among `size` units in all."""

    inner: Smoother
    kept: Ints
    size: int

    @property
    def pair_count(self) -> int:
        return self.inner.pair_count

    def impute(self, values: Floats) -> Floats:
        return totals(self.kept, self.inner.impute(values[self.kept]), self.size)

    def spread(self, values: Floats, squared: bool = False) -> Floats:
        return totals(self.kept, self.inner.spread(values[self.kept], squared), self.size)

    def links(self) -> Links:
        links = self.inner.links()
        cell = np.full(self.size, links.cell.max() + 1)
        cell[self.kept] = links.cell
        return attrs.evolve(links, cell=cell)
