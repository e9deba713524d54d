"""A cheap, flexible regression in one arm, to learn how much an imbalance in the covariates matters."""

from collections.abc import Iterator

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints
from matchwork._pipeline.verdicts._corner import Half

_KNOTS = np.array([0.25, 0.5, 0.75])
_DIRECTION_KNOTS = np.array([[-1.0], [0], [1]])
_RIDGE = 0.05
_MOST_PRODUCTS = 30
_ROWS_PER_COLUMN = 3
_CHUNK_ENTRIES = 2**17
_PRIOR_SCALES = np.concatenate([[0], np.logspace(-2.5, 5, 24)])
_NEARLY_AS_LIKELY = 1
_COLLINEAR = 1e-10
_MOST_PLAIN = 5


@attrs.frozen(eq=False)
class Basis:
    """Standardised columns; a square and three hinges of each that has several values; some products; and a corner.

    The combination of columns that best tells the targets from the arm is bent too, and comes last among
    those: a correction extrapolates along it, so its curves cause the most bias.
    """

    kept: Ints
    mean: Floats
    inverse_sd: Floats
    direction: Floats
    bent: Ints
    knots: Floats
    first: Ints
    second: Ints
    corner: tuple[Half, ...] = ()

    @classmethod
    def of(cls, columns: Floats, loadings: Floats, arm_mean: Floats, rows: int) -> "Basis":
        """For a fit on `rows` units, from `columns` (column x unit), where targets have negative `loadings`.

        Of too many terms, the least balanced stay.
        """
        ordered = np.sort(columns[:, :: columns.shape[1] // 1000 + 1], axis=1)
        mean = columns.sum(axis=1, keepdims=True) / columns.shape[1]
        scaled = columns - mean
        sd = np.sqrt(np.einsum("ij,ij->i", scaled, scaled) / columns.shape[1])[:, None]
        kept = (sd > 1e-14 * np.abs(mean)).nonzero()[0]
        if len(kept) < len(sd):
            scaled, sd, mean, ordered = scaled[kept], sd[kept], mean[kept], ordered[kept]
        scaled /= sd
        if len(kept) > (most := max(1, rows // _ROWS_PER_COLUMN)):
            top = np.argsort(-np.abs(scaled @ loadings))[:most]
            kept, scaled, sd, mean, ordered = kept[top], scaled[top], sd[top], mean[top], ordered[top]
        bent = ((ordered[:, 1:] != ordered[:, :-1]).sum(axis=1) > 1).nonzero()[0]
        knots = ((ordered[:, (_KNOTS * ordered.shape[1]).astype(int)] - mean) / sd)[bent].T
        direction = np.zeros((0, len(kept)))
        if len(kept) > 1:
            as_target = np.minimum(loadings, 0)
            gap = scaled @ as_target / (as_target.sum() or 1) - (arm_mean[kept] - mean[:, 0]) / sd[:, 0]
            spread = scaled @ scaled.T / scaled.shape[1] + _RIDGE * np.eye(len(kept))
            direction = np.linalg.solve(spread, gap)[None]
            direction /= np.sqrt(direction @ spread @ direction.T) or 1
            knots = np.concatenate([knots, _DIRECTION_KNOTS], axis=1)
        first, second = (np.arange(len(kept))[:, None] < np.arange(len(kept))).nonzero()
        if len(first) > _MOST_PRODUCTS:
            imbalance = ((scaled * loadings) @ scaled.T)[first, second]
            chance = ((scaled * loadings) ** 2 @ (scaled**2).T)[first, second]
            top = np.argsort(-(imbalance**2) / np.maximum(chance, 1e-300))[:_MOST_PRODUCTS]
            first, second = first[top], second[top]
        return cls(kept, mean, 1 / sd, direction, bent, knots, first, second)

    @property
    def size(self) -> int:
        return self.additive + len(self.first) + bool(self.corner)

    @property
    def additive(self) -> int:
        return len(self.kept) + (1 + len(_KNOTS)) * int(self.knots.shape[1])

    @property
    def emphasis(self) -> Floats:
        """The prior spread of each term that is not linear. The direction's terms get as much as all others."""
        emphasis, width = np.ones(self.size - len(self.kept)), self.knots.shape[1]
        if len(self.direction):
            own = 1 + len(_KNOTS)
            emphasis[width - 1 : own * width : width] = np.sqrt(max(len(emphasis) / own - 1, 1))
        return emphasis

    def __call__(self, columns: Floats) -> Floats:
        """Term x unit."""
        terms, linear = np.empty((self.size, columns.shape[1])), len(self.kept)
        scaled = terms[:linear]
        np.subtract(columns[self.kept], self.mean, out=scaled)
        scaled *= self.inverse_sd
        curves = terms[linear : self.additive].reshape(1 + len(_KNOTS), self.knots.shape[1], columns.shape[1])
        bent = np.concatenate([scaled[self.bent], self.direction @ scaled])
        np.square(bent, out=curves[0])
        np.maximum(bent, self.knots[:, :, None], out=curves[1:])
        np.multiply(
            scaled[self.first],
            scaled[self.second],
            out=terms[self.additive : self.additive + len(self.first)],
        )
        if self.corner:
            terms[-1] = 2.0 * (self.corner[0].holds(columns) & self.corner[1].holds(columns))
        return terms

    def in_chunks(self, columns: Floats) -> Iterator[tuple[slice, Floats]]:
        step = max(256, _CHUNK_ENTRIES // max(self.size, 1))
        for start in range(0, columns.shape[1], step):
            yield slice(start, start + step), self(columns[:, start : start + step])


@attrs.frozen(eq=False)
class Posterior:
    """Independent components of the coefficients: `axes` is term x component. The first `rank` are the linear fit.

    `variance` is at the weakest penalty that the data find nearly as likely as the best.
    """

    axes: Floats
    mean: Floats
    variance: Floats
    rank: int


def posterior(terms: Floats, response: Floats, emphasis: Floats, freedom: int) -> Posterior:
    """Least squares on the first terms, and ridge on those with an `emphasis`, at the penalty of greatest likelihood.

    `terms` (term x unit) and `response` are centred, which left them `freedom` degrees of freedom.
    """
    linear = len(terms) - len(emphasis)
    gram, moments = terms @ terms.T, terms @ response
    spread, axes = np.linalg.eigh(gram[:linear, :linear])
    varies = spread > _COLLINEAR * len(response)
    flat = axes[:, varies] / np.sqrt(spread[varies])
    overlap, explained = flat.T @ gram[:linear, linear:], moments[:linear] @ flat
    rest = gram[linear:, linear:] - overlap.T @ overlap
    total, freedom = response @ response, max(freedom - len(explained), 1)
    left = total - explained @ explained
    rank, smallest = len(explained), _COLLINEAR * len(response)
    unexplained, directions = moments[linear:] - explained @ overlap, np.eye(len(rest))

    # One penalty for all would shrink a lone strong term away, so those that are plain to see get none.
    plain: list[Floats] = []
    means: list[float] = []
    for _ in range(_MOST_PLAIN + 1):
        size = rest.diagonal()
        scale = np.where(size > smallest, size, np.inf) ** -0.5
        gains = (unexplained * scale) ** 2
        is_beyond_chance = len(gains) and gains.max() * freedom > 2 * np.log(2 * len(gains)) * max(
            left, 1e-14 * total
        )
        if len(plain) == _MOST_PLAIN or not is_beyond_chance:
            break
        term = gains.argmax()
        along = rest[term] * scale[term]
        plain.append(directions[:, term] * scale[term])
        means.append(unexplained[term] * scale[term])
        rest, directions = rest - np.outer(along, along), directions - np.outer(plain[-1], along)
        unexplained, left, freedom = unexplained - along * means[-1], left - gains[term], freedom - 1

    scale *= emphasis
    spread, axes = np.linalg.eigh(rest * scale * scale[:, None])
    axes *= scale[:, None]
    signal = unexplained @ axes
    ratios = 1 + _PRIOR_SCALES[:, None] * np.maximum(spread, 0)
    shrunk = _PRIOR_SCALES[:, None] / ratios
    lefts = np.maximum(left - shrunk @ signal**2, 1e-14 * total)
    deviance = np.log(ratios).sum(axis=1) + freedom * np.log(lefts)
    best, weakest = deviance.argmin(), (deviance <= deviance.min() + _NEARLY_AS_LIKELY).nonzero()[0][-1]

    axes = np.column_stack([*plain, directions @ axes]) if plain else axes
    both = np.zeros((len(terms), rank + axes.shape[1]))
    both[:linear, :rank], both[:linear, rank:], both[linear:, rank:] = flat, -flat @ (overlap @ axes), axes
    variance = np.concatenate([np.ones(rank + len(plain)), shrunk[weakest]]) * (lefts[best] / freedom)
    return Posterior(both, np.concatenate([explained, means, shrunk[best] * signal]), variance, rank)
