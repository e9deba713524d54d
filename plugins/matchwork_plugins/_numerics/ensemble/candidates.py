"""Which terms the ridge regression is offered: some always, some by relevance, and some by a test on its residuals.

A `start` is only a first guess at a variance, which the fit then learns.
"""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
from scipy import special

from matchwork.toolkit import Floats, Ints
from matchwork_plugins._numerics.ensemble.atoms import Atom, Table
from matchwork_plugins._numerics.ensemble.inputs import BOTH, TREATED, Data, Inputs
from matchwork_plugins._numerics.ensemble.terms import LEVEL, Group, Term

# The fit takes the cube of the number of terms, and the next seven limits keep that under about 1,500.
_WIDE = 100
_WAVES = {False: 6, True: 3}
_MOST_PRODUCTS = {"mean": 150, "logit": 50}
_MOST_LINES_BY_ARM = 60
_MOST_CURVES_BY_ARM = 10
_MOST_PRODUCTS_BY_ARM = 20
_MOST_FOUND = 25
# The search for products takes the square of the number of atoms.
_MOST_SEARCHED = 250
_MOST_STEPPED = 20
_STEP_QUANTILES = np.arange(1, 8) / 8
# The last frequency of each band of finer waves.
_BANDS = (12, 24, 48)
# A band that is wrongly let in is shrunk away, so the test is lenient: this many are expected to pass by chance.
_FALSE_BANDS = 0.2
# Every column gets an equal part of this much relevance, since one that does nothing alone may matter in a product.
_EVEN_RELEVANCE = 0.2
# A term's size goes as this power of its columns' relevance: a hint, which the fit can overrule.
_TILT = 0.25


@attrs.frozen(eq=False)
class Candidates:
    """`_offered` remembers what the tests have let in."""

    inputs: Inputs
    table: Table
    data: Data
    is_logit: bool
    redundancy: float
    _offered: set[tuple[object, ...]] = attrs.field(factory=set, init=False)

    @cached_property
    def _curved(self) -> list[int]:
        """The covariates with over two values."""
        return [column for column in range(self.inputs.width) if len(self.table.ranks[column]) > 2]

    @property
    def _coarse(self) -> int:
        return _WAVES[len(self._curved) >= _WIDE]

    def additive(self) -> Iterator[Group]:
        """The levels; and a line and a curve in each covariate, and in any score."""
        yield Group(LEVEL, [Term(())], 0)
        if self.data.treated is not None:
            yield Group(LEVEL, [Term(())], 0, TREATED)
        width = self.inputs.width
        yield from (Group("line", [Term((Atom(column),))], 0.3 / width) for column in range(width))
        yield from (Group("curve", self._curve(column, self._coarse), 0.3 / width) for column in self._curved)
        if self.inputs.has_score:
            yield Group("score", [Term((Atom(width),))], 0.05)
            yield Group("score", self._curve(width, 8), 0.02)

    def by_relevance(self, relevance: Floats) -> Iterator[Group]:
        """Products of the covariates that matter most alone, each arm's own terms, and the bends of any link."""
        ranked, pairs = np.argsort(-relevance, kind="stable").tolist(), self._pairs(relevance)
        yield from (Group("product", [pair], 0.003) for pair in pairs)
        for side in self.data.sides[1:]:
            if self.inputs.has_score:
                yield Group("line", [Term((Atom(self.inputs.width),))], 0.01, side)
            for column in ranked[:_MOST_LINES_BY_ARM]:
                yield Group("line", [Term((Atom(column),), relevance[column] ** _TILT)], 0.02, side)
            for column in [column for column in ranked if column in self._curved][:_MOST_CURVES_BY_ARM]:
                yield Group("curve", self._curve(column, 4, relevance[column] ** _TILT), 0.01, side)
            yield from (Group("product", [pair], 0.003, side) for pair in pairs[:_MOST_PRODUCTS_BY_ARM])
        for column, link in enumerate(self.inputs.links, self.inputs.width + self.inputs.has_score):
            yield from _bends(column, link.side, ranked[:_MOST_LINES_BY_ARM])

    def by_test(self, residuals: Floats, relevance: Floats, by_arm: bool) -> Iterator[Group]:
        """Finer waves that explain the residuals or the treatment, and products that explain the residuals."""
        yield from self._bands(residuals)
        atoms = self._searched(relevance)
        values = np.array([self.table.values(atom) for atom in atoms])
        for side in self.data.sides if by_arm else (BOTH,):
            rows = self.data.on(side)
            for first, second in _telling_pairs(values[:, rows], residuals[rows], self.redundancy):
                spread = (values[first] * values[second]).std()
                if spread > 1e-6 and self._is_new(side, atoms[first], atoms[second]):
                    yield Group("found", [Term((atoms[first], atoms[second]), 1 / spread)], 0.01, side)

    def _is_new(self, *key: object) -> bool:
        is_new = key not in self._offered
        self._offered.add(key)
        return is_new

    def _frequencies(self, column: int, first: int, last: int) -> Ints:
        """A column with k values has room for k - 1 waves."""
        return np.arange(first, min(last, len(self.table.ranks[column]) - 1) + 1)

    def _curve(self, column: int, last: int, scale: float = 1) -> list[Term]:
        """Amplitudes that fall as 1 / k make the prior a Brownian motion in the ranks."""
        frequencies = self._frequencies(column, 1, last)
        return self._waves(column, frequencies, 1 / frequencies, scale)

    def _waves(self, column: int, frequencies: Ints, amplitudes: Floats, scale: float = 1) -> list[Term]:
        """Their variances add up to `scale` squared."""
        atoms = [self.table.standardised(Atom(column, "wave", k)) for k in frequencies.tolist()]
        sizes = amplitudes * [atom.spread for atom in atoms]
        sizes *= scale / np.linalg.norm(sizes)
        return [Term((atom,), size) for atom, size in zip(atoms, sizes.tolist(), strict=True)]

    def _pairs(self, relevance: Floats) -> list[Term]:
        first, second = np.triu_indices(self.inputs.width)
        # The square of a column with two values is a line.
        is_new = (first != second) | np.isin(first, self._curved)
        first, second = first[is_new], second[is_new]
        strength = relevance[first] * relevance[second]
        best = np.argsort(-strength, kind="stable")[: _MOST_PRODUCTS["logit" if self.is_logit else "mean"]]
        mild = [self.table.standardised(Atom(column, "mild")) for column in range(self.inputs.width)]
        total = strength[best].sum()
        return [Term((mild[first[at]], mild[second[at]]), (strength[at] / total) ** _TILT) for at in best]

    def _bands(self, residuals: Floats) -> Iterator[Group]:
        treated = self.data.treated
        responses = [residuals] if treated is None else [residuals, treated - treated.mean()]
        for column in self._curved:
            for after, last in zip((self._coarse, *_BANDS), _BANDS, strict=False):
                frequencies = self._frequencies(column, after + 1, last)
                if not len(frequencies):
                    break
                limit = self.redundancy * special.chdtri(len(frequencies), _FALSE_BANDS / len(self._curved))
                is_telling = any(self._chi_squared(column, frequencies, one) > limit for one in responses)
                if is_telling and self._is_new(column, last):
                    waves = self._waves(column, frequencies, np.ones(len(frequencies)))
                    yield Group("band", waves, 0.1 if self.is_logit else 0.01)

    def _chi_squared(self, column: int, frequencies: Ints, response: Floats) -> float:
        ranks, bins = self.table.ranks[column], self.table.bins(column)
        counts, sums, squares = (
            np.bincount(bins, part, len(ranks)) for part in (None, response, response**2)
        )
        waves = ranks.waves(frequencies)
        waves -= (waves @ counts / len(bins))[:, None]
        return float(((waves @ sums) ** 2 / np.maximum(waves**2 @ squares, 1e-300)).sum())

    def _searched(self, relevance: Floats) -> list[Atom]:
        """Lines; and unless the table is wide, a constant, ranks, and steps in the covariates that matter most."""
        ranked = np.argsort(-relevance, kind="stable").tolist()[:_MOST_SEARCHED]
        lines = [Atom(column) for column in ranked]
        if self.inputs.width >= _WIDE:
            return lines
        curved = [column for column in ranked if column in self._curved]
        others = [Atom(column, "wave", 1) for column in curved]
        for column in curved[:_MOST_STEPPED]:
            # Cuts between the bins lie on no unit, so rounding cannot move a unit across one.
            ranks = self.table.ranks[column]
            below = np.unique(np.searchsorted(ranks.middles, _STEP_QUANTILES).clip(1, len(ranks) - 1) - 1)
            others += [Atom(column, "step", cut) for cut in ranks.cuts[below].tolist()]
        return [Atom(0, "polynomial", 0), *lines, *map(self.table.standardised, others)]


def relevance_of(variances: Floats) -> Floats:
    """Each covariate's share, from the variance of its line and curve."""
    return np.asarray(variances / max(variances.sum(), 1e-300) + _EVEN_RELEVANCE / len(variances))


def _bends(column: int, side: int, covariates: list[int]) -> Iterator[Group]:
    """Polynomials in a link's index; and its products with the covariates, which turn the index to a better one."""
    for degree, start in ((2, 0.05), (3, 0.01), (4, 0.01)):
        yield Group("link", [Term((Atom(column, "polynomial", degree),), 2.0 ** (1 - degree))], start, side)
    for degree in (1, 2):
        index = Atom(column, "polynomial", degree)
        turns = [Term((index, Atom(other)), len(covariates) ** -0.5) for other in covariates]
        yield Group("turn", turns, 0.01, side)


def _telling_pairs(values: Floats, residuals: Floats, redundancy: float) -> list[tuple[int, int]]:
    """The pairs of rows of `values` whose product explains more of the residuals than the best would by chance."""
    squares = values**2 * np.abs(residuals)
    strength = np.triu(((values * residuals) @ values.T) ** 2 / np.maximum(squares @ squares.T, 1e-300))
    # The largest of k independent chi-squared statistics is about 2 ln k.
    limit = redundancy * 2 * np.log(len(values) ** 2 / 2 + 1)
    best = np.argsort(-strength, axis=None, kind="stable")[:_MOST_FOUND]
    return [divmod(int(at), len(values)) for at in best if strength.flat[at] > limit]
