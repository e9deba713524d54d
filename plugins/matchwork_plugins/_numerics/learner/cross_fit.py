"""Both stages in folds, so that no unit's prediction has seen its own response."""

import attrs
import numpy as np
from scipy import special

from matchwork import DataError, Sample
from matchwork.toolkit import Floats, Ints, likelihood, progress, require_memory, serial_blas, thread_map
from matchwork_plugins._numerics.learner.smooth import Smooth
from matchwork_plugins._numerics.learner.terms import Scaling
from matchwork_plugins._numerics.learner.trees import MOST_BATCHES, Trees

_MOST_ROWS = 300_000
_MOST_SMOOTH_ROWS = 50_000
_MOST_AVERAGED = 20_000
# Enough to know the noise of the folds to within about a tenth.
_ROWS_FOR_NOISE = 100


@attrs.frozen(eq=False)
class CrossFit:
    """The fitted index: a mean in standard units, or the log odds of a binary response.

    `ids` are the fitted units', in order, and `fold` has the fold that holds out each.
    """

    scaling: Scaling
    smooth: Smooth
    trees: Trees
    ids: Ints
    fold: Ints

    @classmethod
    def fit(
        cls,
        columns: Floats,
        y: Floats,
        ids: Ints,
        folds: int,
        is_binary: bool,
        rng: np.random.Generator,
        task: str,
        mass: Floats | None = None,
    ) -> "CrossFit":
        """There must be two distinct `ids`. Copies of a unit share an id, and so a fold. `mass` weights the loss."""
        distinct, first, unit = np.unique(ids, return_index=True, return_inverse=True)
        if len(distinct) < 2:
            raise DataError("A flexible model needs two clusters in each arm, to hold one out.")
        order = rng.permutation(len(distinct))[:_MOST_ROWS]
        rank = np.full(len(distinct), _MOST_ROWS)
        rank[order] = np.arange(len(order))
        if is_binary:
            # Dealt class by class, so that each fold has its share of both.
            order = order[np.argsort(y[first[order]], kind="stable")]
        fold = np.full(len(distinct), -1)
        fold[order] = np.arange(len(order)) % folds
        rows = np.flatnonzero(fold[unit] >= 0)
        few = rank[unit[rows]] < _MOST_SMOOTH_ROWS
        terms = columns.shape[1] + 500
        require_memory(
            32 * terms * (few.sum() + folds * terms), "The flexible model", "Use fewer covariates."
        )

        with progress(MOST_BATCHES + 1, task) as advance, serial_blas():
            scaling = Scaling.of(columns[rows])
            x, y, own = scaling(columns[rows]), y[rows], fold[unit[rows]]
            mass = None if mass is None else mass[rows] / mass[rows].mean()
            smooth = Smooth.fit(x[few], y[few], own[few], is_binary, 1.0 if mass is None else mass[few])
            advance(1)
            trees = Trees.fit(x, y, own, smooth.predict(x), is_binary, advance, mass)
        return cls(scaling, smooth, trees, distinct[fold >= 0], fold[fold >= 0])

    def predict(self, columns: Floats, ids: Ints) -> Floats:
        """A fitted unit's index is from the model without its fold. Any other's is the mean over the models."""
        x, place = self.scaling(columns), np.minimum(np.searchsorted(self.ids, ids), len(self.ids) - 1)
        with serial_blas():
            smooth = self.smooth.predict(x)
        folds = smooth.shape[1]
        # With many rows the models are alike, and one of them will do.
        otherwise = -1 if len(self.ids) <= _MOST_AVERAGED else ids % folds
        fold = np.where(self.ids[place] == ids, self.fold[place], otherwise)

        def part(k: int) -> Floats:
            rows, index = np.flatnonzero((fold == k) | (fold < 0)), np.zeros(len(x))
            index[rows] = self.trees.predict(x[rows], k, smooth[rows, k])
            return index

        return np.asarray(np.sum(thread_map(part, range(folds)), axis=0) / np.where(fold < 0, folds, 1))

    def by_fold(self, columns: Floats) -> Floats:
        """Each fold's index for some evenly spaced rows; fold x row. Another seed differs as another fold does."""
        x = self.scaling(columns[:: len(columns) // _ROWS_FOR_NOISE + 1])
        with serial_blas():
            smooth = self.smooth.predict(x)
        return np.array([self.trees.predict(x, k, smooth[:, k]) for k in range(smooth.shape[1])])


def noise(by_fold: Floats) -> float:
    """The standard deviation of a typical row over the folds."""
    return float(np.sqrt(by_fold.var(axis=0).mean()))


def calibration(index: Floats, y: Floats, mass: Floats | None = None) -> tuple[float, float]:
    """The level and slope of a logit of binary `y` on its held-out `index`. The slope is never negative.

    The responses are drawn in as by Platt (1999), so that the fit exists even where the index separates them.
    """
    ones, spread = y.sum(), index.std()
    softened = np.where(y > 0, (ones + 1) / (ones + 2), 1 / (len(y) - ones + 2))
    mass = np.ones(len(y)) if mass is None else mass
    if spread > 1e-9:
        basis = np.column_stack([np.ones(len(y)), (index - index.mean()) / spread])
        ((level, slope),), (converged,) = likelihood.maximise("binomial", basis, softened, mass[None])
        if converged and slope > 0:
            return level - slope * index.mean() / spread, slope / spread
    return float(special.logit(np.average(softened, weights=mass))), 0.0


def fold_keys(sample: Sample) -> Ints:
    """What a fold keeps whole: each cluster, or else each unit with its copies."""
    return sample.rows if sample.clusters is None else sample.clusters
