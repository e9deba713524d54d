"""The terms of the flexible regression by which the bias check measures an imbalance."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints
from matchwork._pipeline.verdicts._corner import Half

# A column bends at its quartiles, so that each straight piece has a like share of the units.
_KNOT_QUANTILES = np.array([0.25, 0.5, 0.75])
# The direction has mean 0 and a variance near 1, so fixed knots serve and spare a sort.
_DIRECTION_KNOTS = np.array([[-1.0], [0], [1]])
# A square, and a hinge at each knot.
_CURVES_PER_COLUMN = 1 + len(_KNOT_QUANTILES)
# Knots need not be exact, so quantiles come from at most this many evenly spaced units.
_MOST_SORTED = 1000
# A standard deviation below this share of the mean is the rounding error of a constant column.
_CONSTANT = 1e-14
# Added to the diagonal of the correlations. Without it, nearly collinear columns would decide the direction.
_DIRECTION_RIDGE = 0.05
# Products grow as the square of the columns. More would catch more interactions, at more time and noise.
_MOST_PRODUCTS = 30
# Linear terms have no penalty, so they may use up no more than a third of the degrees of freedom.
_ROWS_PER_COLUMN = 3
# A chunk of terms is 1 MiB, so memory does not grow with the units. The floor limits the calls to NumPy.
_CHUNK_ENTRIES = 2**17
_FEWEST_UNITS_PER_CHUNK = 256


class _Standardised(NamedTuple):
    """Some columns: their positions among all, and their values (column x unit) at mean 0 and variance 1.

    `ordered` has the values of some of the units, sorted and on the original scale.
    """

    positions: Ints
    values: Floats
    mean: Floats
    sd: Floats
    ordered: Floats

    def only(self, chosen: Ints) -> "_Standardised":
        return _Standardised._make(field[chosen] for field in self)


@attrs.frozen(eq=False)
class Basis:
    """Standardised columns; a square and three hinges of each that has several values; some products; and a corner.

    The combination of columns that best tells the targets from the arm is bent too, and comes last among
    those: a correction extrapolates along it, so its curves cause the most bias.

    Attributes:
        kept: The positions of the columns in use. `bent` and the factors are positions among these.
        mean: Of each kept column.
        inverse_sd: Of each kept column.
        direction: That combination, as one row; or no row, with under two columns.
        bent: The columns that get curves.
        knots: Knot x bent column, and then the direction's.
        first_factor: Of each product.
        second_factor: Of each product.
        corner: The two halves whose overlap has an indicator, or none.
    """

    kept: Ints
    mean: Floats
    inverse_sd: Floats
    direction: Floats
    bent: Ints
    knots: Floats
    first_factor: Ints
    second_factor: Ints
    corner: tuple[Half, ...]

    @classmethod
    def of(
        cls, columns: Floats, loadings: Floats, arm_mean: Floats, freedom: int, corner: tuple[Half, ...]
    ) -> "Basis":
        """Choose the terms. Of too many, the least balanced stay, because a balanced term causes no bias.

        Args:
            columns: Column x unit, for targets and their matches.
            loadings: The units' weights in an imbalance. Targets have negative ones.
            arm_mean: Each column's mean in the rows that will be fitted.
            freedom: The degrees of freedom of those rows.
            corner: From `clearest_corner`.
        """
        kept = _standardise_varying(columns)
        most_columns = max(1, freedom // _ROWS_PER_COLUMN)
        if len(kept.positions) > most_columns:
            imbalance = np.abs(kept.values @ loadings)
            kept = kept.only(np.argsort(-imbalance)[:most_columns])

        bent, knots = _bent_columns_and_knots(kept)
        direction = np.zeros((0, len(kept.positions)))
        if len(kept.positions) > 1:
            direction = _discriminant(kept, loadings, arm_mean)
            knots = np.concatenate([knots, _DIRECTION_KNOTS], axis=1)
        first, second = _least_balanced_products(kept.values, loadings)
        return cls(kept.positions, kept.mean, 1 / kept.sd, direction, bent, knots, first, second, corner)

    @property
    def size(self) -> int:
        """The number of terms."""
        return self._first_product + len(self.first_factor) + bool(self.corner)

    @property
    def _first_product(self) -> int:
        return len(self.kept) + _CURVES_PER_COLUMN * int(self.knots.shape[1])

    @property
    def emphasis(self) -> Floats:
        """The prior spread of each term that is not linear. The direction's terms get as much as all others."""
        emphasis = np.ones(self.size - len(self.kept))
        if len(self.direction):
            curved = self.knots.shape[1]
            directions_terms = slice(curved - 1, _CURVES_PER_COLUMN * curved, curved)
            others_per_term = len(emphasis) / _CURVES_PER_COLUMN - 1
            emphasis[directions_terms] = np.sqrt(max(others_per_term, 1))
        return emphasis

    def __call__(self, columns: Floats) -> Floats:
        """Term x unit. Each kind of term is written in its place, which spares a copy of the whole."""
        units = columns.shape[1]
        terms = np.empty((self.size, units))
        first_product = self._first_product

        linear = terms[: len(self.kept)]
        np.subtract(columns[self.kept], self.mean, out=linear)
        linear *= self.inverse_sd

        bent = np.concatenate([linear[self.bent], self.direction @ linear])
        curves = terms[len(self.kept) : first_product].reshape(_CURVES_PER_COLUMN, len(bent), units)
        np.square(bent, out=curves[0])
        # max(x, knot) is the usual hinge plus a constant, which centring removes.
        np.maximum(bent, self.knots[:, :, None], out=curves[1:])

        products = terms[first_product : first_product + len(self.first_factor)]
        np.multiply(linear[self.first_factor], linear[self.second_factor], out=products)

        if self.corner:
            one, other = self.corner
            # Doubled, an indicator has a standard deviation of up to 1, like a standardised column.
            terms[-1] = 2.0 * (one.holds(columns) & other.holds(columns))
        return terms

    def in_chunks(self, columns: Floats) -> Iterator[tuple[slice, Floats]]:
        """Slices of the units, each with its terms."""
        step = max(_FEWEST_UNITS_PER_CHUNK, _CHUNK_ENTRIES // max(self.size, 1))
        for start in range(0, columns.shape[1], step):
            chunk = slice(start, start + step)
            yield chunk, self(columns[:, chunk])


def _standardise_varying(columns: Floats) -> _Standardised:
    """The columns that are not constant."""
    units = columns.shape[1]
    ordered = np.sort(columns[:, :: units // _MOST_SORTED + 1], axis=1)
    mean = columns.sum(axis=1, keepdims=True) / units
    values = columns - mean
    sd = np.sqrt(np.einsum("ij,ij->i", values, values) / units)[:, None]
    varying = (sd > _CONSTANT * np.abs(mean)).nonzero()[0]
    if len(varying) < len(columns):
        values, mean, sd, ordered = (each[varying] for each in (values, mean, sd, ordered))
    values /= sd
    return _Standardised(varying, values, mean, sd, ordered)


def _bent_columns_and_knots(columns: _Standardised) -> tuple[Ints, Floats]:
    """Any function of a column with two values is a line, so only those with more are bent."""
    ordered = columns.ordered
    changes_of_value = (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)
    bent = (changes_of_value > 1).nonzero()[0]
    quantiles = ordered[:, (_KNOT_QUANTILES * ordered.shape[1]).astype(int)]
    knots = (quantiles - columns.mean) / columns.sd
    return bent, knots[bent].T


def _discriminant(columns: _Standardised, loadings: Floats, arm_mean: Floats) -> Floats:
    """Fisher's linear discriminant between the targets and the arm, as one row, scaled to a variance near 1."""
    values = columns.values
    as_target = np.minimum(loadings, 0)
    targets_centre = values @ as_target / (as_target.sum() or 1)
    arms_centre = (arm_mean[columns.positions] - columns.mean[:, 0]) / columns.sd[:, 0]
    correlation = values @ values.T / values.shape[1] + _DIRECTION_RIDGE * np.eye(len(values))
    direction: Floats = np.linalg.solve(correlation, targets_centre - arms_centre)[None]
    direction /= np.sqrt(direction @ correlation @ direction.T) or 1
    return direction


def _least_balanced_products(values: Floats, loadings: Floats) -> tuple[Ints, Ints]:
    """Pairs of columns, ranked by their product's squared imbalance over its variance under chance."""
    position = np.arange(len(values))
    first, second = (position[:, None] < position).nonzero()
    if len(first) <= _MOST_PRODUCTS:
        return first, second
    loaded = values * loadings
    imbalance = (loaded @ values.T)[first, second]
    chance_variance = (loaded**2 @ (values**2).T)[first, second]
    # The floor turns 0 / 0, for a product that is zero throughout, into 0.
    chi_squared = imbalance**2 / np.maximum(chance_variance, 1e-300)
    worst = np.argsort(-chi_squared)[:_MOST_PRODUCTS]
    return first[worst], second[worst]
