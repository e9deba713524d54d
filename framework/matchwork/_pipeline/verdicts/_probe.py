"""A cheap, flexible regression in one arm, to learn how much an imbalance in the covariates matters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, floats
from matchwork._pipeline.verdicts._basis import Basis
from matchwork._pipeline.verdicts._corner import clearest_corner
from matchwork._pipeline.verdicts._difference import Difference
from matchwork._pipeline.verdicts._posterior import Posterior, posterior

# The fit takes the whole arm up to the first number. Beyond it, a draw trades the check's precision for its time.
_FEWEST_ROWS = 2000
_MOST_ROWS = 30_000
# The draw grows with the arm, because the standard error that it is compared with shrinks; and with the terms.
_ARM_ROWS_PER_FITTED_ROW = 10
_ROWS_PER_COLUMN = 100
# Choosing the terms needs only a ranking of imbalances, which a draw of this many units gives more cheaply.
_MOST_SCREENED = 5000
# Centring costs a degree of freedom for each stratum. Below this, it leaves the arm under a fifth of its rows.
_FEWEST_ROWS_PER_STRATUM = 1.25
# A draw of units that kept fewer for each stratum would lose over a tenth of its rows in that way.
_FEWEST_DRAWN_PER_STRATUM = 10
# Residuals below this share of the largest outcome are the rounding error of an exact fit.
_ROUNDING = 1e-11


class Probe(NamedTuple):
    """A fitted regression of one arm's residuals."""

    basis: Basis
    fitted: Posterior

    def imbalance_and_surface(self, columns: Floats, loadings: Floats) -> tuple[Floats, Floats]:
        """Each term's sum under the `loadings`; and each unit's fitted value, or 0 where it has no loading."""
        loaded = (loadings != 0).nonzero()[0]
        coefficients = self.fitted.axes @ self.fitted.mean
        imbalance = np.zeros(self.basis.size)
        surface = np.zeros(len(loadings))
        for chunk, terms in self.basis.in_chunks(columns.take(loaded, axis=1)):
            units = loaded[chunk]
            imbalance += terms @ loadings[units]
            surface[units] = coefficients @ terms
        return imbalance, surface


def fit_probe(
    difference: Difference,
    in_arm: Bools,
    columns: Floats,
    loadings: Floats,
    generator: Callable[[], np.random.Generator],
    residuals: Floats,
    is_learnt: bool = False,
) -> Probe | None:
    """Regress an arm's residuals on a flexible basis, within any exact strata. None if nothing is left to explain.

    Args:
        difference: Has the design.
        in_arm: Whether each unit is in the arm.
        columns: Column x unit.
        loadings: The arm's weights, less the targets'.
        generator: Makes a generator. Small tables need none, and so do not pay for one.
        residuals: What to regress, for each unit.
        is_learnt: Whether a learner has already taken out what it could. Its leavings are all shrunk alike.
    """
    rows, strata = _fitted_rows(
        difference.design.strata, in_arm, ~np.isnan(residuals), len(columns), generator
    )
    (response,) = _centre(residuals[None, rows], strata)
    freedom = len(rows) - (1 if strata is None else strata.max() + 1)
    scale = difference.fit.outcome if residuals is difference.residuals else residuals
    # A slope and the noise about it need a degree of freedom each.
    if freedom < 2 or np.abs(response).max() <= _ROUNDING * np.abs(scale).max():
        return None

    screened = (loadings != 0).nonzero()[0]
    if len(screened) > _MOST_SCREENED:
        screened = generator().choice(screened, _MOST_SCREENED)
    fitted_columns = columns.take(rows, axis=1)
    basis = Basis.of(
        columns.take(screened, axis=1),
        loadings[screened],
        arm_mean=fitted_columns.sum(axis=1) / len(rows),
        freedom=freedom,
        corner=clearest_corner(fitted_columns, response),
    )

    terms = _centre(basis(fitted_columns), strata)
    if strata is not None and not in_arm[rows].all():
        # Both arms are in the fit, so the treatment is partialled out. Its effect would otherwise pass for a slope.
        (treatment,) = _centre(in_arm[None, rows].astype(np.float64), strata)
        terms -= np.outer(terms @ treatment / (treatment @ treatment), treatment)
        response = response - treatment * (response @ treatment) / (treatment @ treatment)
    emphasis = np.concatenate([np.ones(len(basis.kept) * is_learnt), basis.emphasis])
    return Probe(basis, posterior(terms, response, emphasis, freedom, is_wary=not is_learnt))


def unexplained(
    difference: Difference,
    in_arm: Bools,
    columns: Floats,
    values: Floats,
    generator: Callable[[], np.random.Generator],
) -> Floats:
    """What the flexible basis and any exact strata leave of `values`, for each unit of the arm."""
    design = difference.design
    loadings = difference.loadings(in_arm)
    probe = fit_probe(difference, in_arm, columns, loadings, generator, values) if len(columns) else None
    surface = 0 if probe is None else probe.imbalance_and_surface(columns, floats(in_arm))[1]
    strata = None if design.strata is None else np.unique(design.strata[in_arm], return_inverse=True)[1]
    return np.asarray(_centre((values - surface)[None, in_arm], strata)[0])


def _fitted_rows(
    strata: Ints | None,
    in_arm: Bools,
    has_residual: Bools,
    columns: int,
    generator: Callable[[], np.random.Generator],
) -> tuple[Ints, Ints | None]:
    """The units to fit on, and their strata. They are the arm's, unless it hardly varies within the strata."""
    rows = (in_arm & has_residual).nonzero()[0]
    wanted = max(_FEWEST_ROWS, len(rows) // _ARM_ROWS_PER_FITTED_ROW, _ROWS_PER_COLUMN * columns)
    most = min(wanted, _MOST_ROWS)
    if strata is None:
        if len(rows) > most:
            rows = np.sort(generator().choice(rows, most, replace=False))
        return rows, None

    occupied = np.count_nonzero(np.bincount(strata[rows]))
    if len(rows) < _FEWEST_ROWS_PER_STRATUM * occupied:
        rows = has_residual.nonzero()[0]
    if len(rows) > most:
        if _FEWEST_DRAWN_PER_STRATUM * occupied > most:
            # Small strata are drawn whole, or each would keep one unit.
            lots = generator().random(strata.max() + 1)[strata[rows]]
        else:
            lots = generator().random(len(rows))
        rows = np.sort(rows[np.argpartition(lots, most)[:most]])
    return rows, np.unique(strata[rows], return_inverse=True)[1]


def _centre(variables: Floats, strata: Ints | None) -> Floats:
    """Subtract from `variables` (variable x unit), in place, their means within any strata."""
    if strata is None:
        variables -= variables.sum(axis=1, keepdims=True) / variables.shape[1]
    else:
        sizes = np.bincount(strata)
        for variable in variables:
            variable -= (np.bincount(strata, variable) / sizes)[strata]
    return variables
