"""The whole learner: a ridge regression, and boosted trees on what it leaves, over repeated folds."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from matchwork import DataError
from matchwork.toolkit import Floats, Ints, progress, serial_blas, thread_map
from matchwork_plugins._numerics.ensemble.candidates import Candidates
from matchwork_plugins._numerics.ensemble.growing import PASSES, grown
from matchwork_plugins._numerics.ensemble.inputs import Data, Inputs, redundancy_of
from matchwork_plugins._numerics.ensemble.ridge import Ridge
from matchwork_plugins._numerics.learner.trees import Trees

_FOLDS = 5
# The terms of the fitted rows are held in memory. There are about 12 for each column, and 400 more.
_MOST_VALUES = 30_000_000
_MOST_ROWS = 50_000
# With more rows than this, one split's trees are much like another's.
_MOST_REPEATED_ROWS = 20_000
_CHUNK = 8192


class Chunk(NamedTuple):
    """Some `rows`, with their terms as if each counted in both arms (term x unit), and the columns of the trees."""

    rows: slice
    data: Data
    values: Floats
    x: Floats


@attrs.frozen(eq=False)
class Split:
    """One division into folds: the `fold` of each of the sorted `ids`, and both stages without each fold."""

    ids: Ints
    fold: Ints
    coefficients: Floats
    trees: Trees

    def folds_of(self, ids: Ints) -> Ints:
        """A unit that was not fitted may take any model."""
        place = np.minimum(np.searchsorted(self.ids, ids), len(self.ids) - 1)
        return np.asarray(np.where(self.ids[place] == ids, self.fold[place], ids % len(self.coefficients)))

    def held_out(self, x: Floats, smooth_by_fold: Floats, ids: Ints) -> tuple[Floats, Floats]:
        """Each unit's ridge index without its fold, and what the trees add to that."""
        fold = self.folds_of(ids)
        smooth, added = smooth_by_fold[fold, np.arange(len(fold))], np.zeros(len(fold))
        for k in range(len(smooth_by_fold)):
            rows = fold == k
            added[rows] = self.trees.predict(x[rows], k, smooth[rows]) - smooth[rows]
        return smooth, added


class Prediction(NamedTuple):
    """The `fitted` index; the same without the unit's fold; and the trees' part in it (split x unit)."""

    fitted: Floats
    held_out: Floats
    by_trees: Floats

    @property
    def seed_noise(self) -> float:
        """The standard deviation of a typical index over seeds. One split cannot tell, and then it is small."""
        splits = len(self.by_trees)
        return float(np.sqrt(self.by_trees.var(axis=0, ddof=1).mean() / splits)) if splits > 1 else 0.0


@attrs.frozen(eq=False)
class Stack:
    """The fitted index: a mean in standard units, or log odds. `values` are the terms of the fitted `rows`."""

    inputs: Inputs
    ridge: Ridge
    splits: list[Split]
    rows: Ints
    values: Floats

    @classmethod
    def fit(
        cls, data: Data, y: Floats, is_logit: bool, repeats: int, rng: np.random.Generator, task: str
    ) -> "Stack":
        classes = y if is_logit else np.zeros(len(y)) if data.treated is None else data.treated
        rows = _fitted_rows(classes, data.columns.shape[1], rng)
        data, y, classes = data.take(rows), y[rows], classes[rows]
        if len(np.unique(data.ids)) < 2:
            raise DataError("An ensemble needs two units or clusters, to hold one out.")
        repeats = repeats if len(y) <= _MOST_REPEATED_ROWS else 1
        with progress(PASSES + repeats, task) as advance, serial_blas():
            redundancy = redundancy_of(data, y)
            inputs = Inputs.of(data, y, not is_logit, redundancy)
            table = inputs.table(data)
            ridge, values = grown(Candidates(inputs, table, data, is_logit, redundancy), y, advance)
            x = _for_trees(inputs, table.columns, data.treated)
            splits, by_trees = [], np.zeros(len(y))
            for _ in range(repeats):
                splits.append(split := _split(ridge, values, x, y, data, classes, is_logit, rng))
                by_trees += split.held_out(x, split.coefficients @ values, data.ids)[1] / repeats
                advance(1)
            if not is_logit:
                # The ridge then balances its own terms as exactly as it did without the trees.
                refitted = ridge.solve(values @ (ridge.weights * (y - by_trees)))
                ridge = attrs.evolve(ridge, coefficients=refitted)
        return cls(inputs, ridge, splits, rows, values)

    def chunks(self, data: Data) -> Iterator[Chunk]:
        """In memory that does not grow with the rows."""
        for start in range(0, len(data.ids), _CHUNK):
            rows = slice(start, start + _CHUNK)
            table = self.inputs.table(some := data.take(rows))
            yield Chunk(
                rows, some, self.ridge.terms.values(table), _for_trees(self.inputs, table.columns, None)
            )

    def predicted(self, chunk: Chunk, treated: bool | None = None) -> Prediction:
        """In that arm, if the arms were fitted together."""
        counts = self.ridge.terms.in_arm(bool(treated))
        x = chunk.x if treated is None else np.column_stack([chunk.x, np.full(len(chunk.x), treated)])

        def held_out(split: Split) -> tuple[Floats, Floats]:
            return split.held_out(x, (split.coefficients * counts) @ chunk.values, chunk.data.ids)

        smooth, by_trees = np.array(thread_map(held_out, self.splits)).transpose(1, 0, 2)
        index = (self.ridge.coefficients * counts) @ chunk.values + by_trees.mean(axis=0)
        return Prediction(index, (smooth + by_trees).mean(axis=0), by_trees)

    def predict(self, data: Data) -> Prediction:
        with serial_blas():
            return joined([self.predicted(chunk) for chunk in self.chunks(data)])


def joined(predictions: list[Prediction]) -> Prediction:
    return Prediction(*(np.concatenate(parts, axis=-1) for parts in zip(*predictions, strict=True)))


def _fitted_rows(classes: np.ndarray, width: int, rng: np.random.Generator) -> Ints:
    """All rows, or a random part of them in which the smaller of two classes has up to half."""
    most = min(_MOST_ROWS, _MOST_VALUES // (12 * width + 400))
    if len(classes) <= most:
        return np.arange(len(classes))
    smaller, larger = sorted((np.flatnonzero(classes == 0), np.flatnonzero(classes != 0)), key=len)
    smaller = rng.permutation(smaller)[: most // 2]
    return np.sort(np.concatenate([smaller, rng.permutation(larger)[: most - len(smaller)]]))


def _for_trees(inputs: Inputs, columns: Floats, treated: np.ndarray | None) -> Floats:
    """A link's index has seen every response, so trees on it would not be held out."""
    own = columns[: inputs.width + inputs.has_score]
    return np.ascontiguousarray((own if treated is None else np.vstack([own, treated])).T)


def _split(
    ridge: Ridge,
    values: Floats,
    x: Floats,
    y: Floats,
    data: Data,
    classes: np.ndarray,
    is_logit: bool,
    rng: np.random.Generator,
) -> Split:
    ids, first, unit = np.unique(data.ids, return_index=True, return_inverse=True)
    order = rng.permutation(len(ids))
    # Dealt class by class, so that each fold has its share of both.
    order = order[np.argsort(classes[first[order]], kind="stable")]
    fold = np.empty(len(ids), dtype=np.int64)
    fold[order] = np.arange(len(ids)) % _FOLDS
    held = [np.flatnonzero(fold[unit] == k) for k in range(fold.max() + 1)]
    coefficients = np.array(thread_map(lambda rows: ridge.without(values, rows), held))
    mass = None if data.mass is None else data.mass / data.mass.mean()
    trees = Trees.fit(x, y, fold[unit], (coefficients @ values).T, is_logit, lambda batches: None, mass)
    return Split(ids, fold, coefficients, trees)
