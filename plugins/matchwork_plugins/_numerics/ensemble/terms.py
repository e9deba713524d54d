"""The terms of the ridge regression, in groups that share a prior variance."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from matchwork.toolkit import Bools, Floats, Ints
from matchwork_plugins._numerics.ensemble.atoms import Atom, Table
from matchwork_plugins._numerics.ensemble.inputs import BOTH

LEVEL = "level"


class Term(NamedTuple):
    """`scale` times the product of no, one or two atoms."""

    atoms: tuple[Atom, ...]
    scale: float = 1.0


class Group(NamedTuple):
    """Groups of one `kind` and `side` borrow from each other's variances. `start` is the first guess at this one's."""

    kind: str
    terms: Sequence[Term]
    start: float
    side: int = BOTH


@attrs.frozen(eq=False)
class Terms:
    groups: tuple[Group, ...]

    def __len__(self) -> int:
        return len(self.group)

    @cached_property
    def group(self) -> Ints:
        """That of each term."""
        return np.repeat(np.arange(len(self.groups)), [len(group.terms) for group in self.groups])

    @cached_property
    def family(self) -> Ints:
        """A label for each group's kind and side."""
        labels: dict[tuple[str, int], int] = {}
        return np.array([labels.setdefault((group.kind, group.side), len(labels)) for group in self.groups])

    @cached_property
    def is_level(self) -> Bools:
        """The groups that are not shrunk."""
        return np.array([group.kind == LEVEL for group in self.groups])

    @cached_property
    def _side(self) -> Ints:
        return np.array([group.side for group in self.groups])[self.group]

    def in_arm(self, treated: bool) -> Bools:
        """The terms that count for a unit of that arm."""
        return np.asarray((self._side == BOTH) | (self._side == treated))

    def values(self, table: Table) -> Floats:
        """Term x unit, as if each counted in both arms."""
        values = np.empty((len(self), len(table)))
        for row, term in zip(values, (term for group in self.groups for term in group.terms), strict=True):
            row[:] = term.scale
            for atom in term.atoms:
                row *= table.values(atom)
        return values

    def observed(self, table: Table, treated: Bools | None) -> Floats:
        """Term x unit, with 0 where a term is of the other arm."""
        values = self.values(table)
        for at in np.flatnonzero(self._side != BOTH):
            values[at] *= treated == self._side[at]
        return values
