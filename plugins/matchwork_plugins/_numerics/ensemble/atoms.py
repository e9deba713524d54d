"""Functions of one column. Every term of the ridge regression is one of them, or a product of two."""

from typing import Literal, NamedTuple

import attrs
import numpy as np

from matchwork.toolkit import Floats, Ints

# Ranks are rounded to this many bins, so that a wave is a look-up. The finest wave still has 40 bins to a period.
_BINS = 1024
# In standard deviations. A product of two outliers would otherwise be fitted to that one unit.
_MILD = 3


@attrs.frozen(eq=False)
class Ranks:
    """The bins of one column: the `cuts` between them, and each one's mid-rank, from 0 to 1."""

    cuts: Floats
    middles: Floats

    @classmethod
    def of(cls, values: Floats) -> "Ranks":
        places = np.linspace(0, len(values) - 1, min(len(values), _BINS)).astype(np.int64)
        centres = np.unique(np.sort(values)[places])
        cuts = (centres[:-1] + centres[1:]) / 2
        counts = np.bincount(np.searchsorted(cuts, values), minlength=len(centres))
        return cls(cuts, (counts.cumsum() - counts / 2) / len(values))

    def __len__(self) -> int:
        return len(self.middles)

    def waves(self, frequencies: Ints | float) -> Floats:
        """cos(pi k u) at each bin's rank u; frequency x bin."""
        return np.asarray(np.cos(np.pi * np.multiply.outer(frequencies, self.middles)))


class Atom(NamedTuple):
    """(shape(column) - centre) / spread. `at` is a wave's frequency, a step's cut, or a polynomial's degree."""

    column: int
    shape: Literal["line", "mild", "wave", "step", "polynomial"] = "line"
    at: float = 0
    centre: float = 0
    spread: float = 1


@attrs.frozen(eq=False)
class Table:
    """Some units' standardised columns (column x unit), which remembers each shape that it has computed."""

    columns: Floats
    ranks: list[Ranks]
    _bins: dict[int, Ints] = attrs.field(factory=dict, init=False)
    _shapes: dict[tuple[int, str, float], Floats] = attrs.field(factory=dict, init=False)

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    def bins(self, column: int) -> Ints:
        if column not in self._bins:
            self._bins[column] = np.searchsorted(self.ranks[column].cuts, self.columns[column])
        return self._bins[column]

    def values(self, atom: Atom) -> Floats:
        return (self._shape(atom) - atom.centre) / atom.spread

    def standardised(self, atom: Atom) -> Atom:
        """The atom with mean 0 and variance 1 in these units."""
        values = self._shape(atom)
        return atom._replace(centre=float(values.mean()), spread=max(float(values.std()), 1e-6))

    def _shape(self, atom: Atom) -> Floats:
        key, column = (atom.column, atom.shape, atom.at), self.columns[atom.column]
        if atom.shape == "line":
            return np.asarray(column)
        if atom.shape == "step":
            return np.asarray(column > atom.at, dtype=np.float64)
        if atom.shape == "wave":
            return np.asarray(self.ranks[atom.column].waves(atom.at)[self.bins(atom.column)])
        if key not in self._shapes:
            is_mild = atom.shape == "mild"
            self._shapes[key] = np.clip(column, -_MILD, _MILD) if is_mild else hermite(column, int(atom.at))
        return self._shapes[key]


def hermite(values: Floats, degree: int) -> Floats:
    """Hermite's polynomial. Those of different degrees are uncorrelated if the values are standard normal."""
    return np.asarray(np.polynomial.hermite_e.hermeval(values, [0] * degree + [1]))
