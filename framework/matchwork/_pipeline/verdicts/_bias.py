"""Measuring the bias that matching and its correction leave: how far a flexible model would move the estimate.

The limits were set by simulation. A lower one lets fewer wrong intervals pass, and gives more sound ones a caveat.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Bools, Floats
from matchwork._core.caveat import Price
from matchwork._core.design import Design
from matchwork._core.sample import Sample
from matchwork._errors import MatchworkError
from matchwork._pipeline.verdicts._chance import chance_parts, chance_spread
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._pipeline.verdicts._probe import fit_probe
from matchwork._registry.registry import defaults
from matchwork._results.analysed import Finding

# In standard errors. With this much bias, a 95% interval misses 8% of the time.
MOST_BIAS = 0.5
# In spreads of a chance imbalance. A normal one goes further in under 4% of samples.
BEYOND_CHANCE = 2.1
# In standard errors. With an unknown bias of this spread, a 95% interval misses 9% of the time.
MOST_DOUBT = 0.6

# Weights are of order 1, so a stratum whose loadings sum to more than this is out of balance beyond rounding.
_UNBALANCED_STRATUM = 1e-6
# Keeps the logit finite at a score of 0 or 1.
_LEAST_PROBABILITY = 1e-12
# The flexible model has a fixed basis, so it may misjudge a bias by about this share, beyond its own noise.
_SHARE_MISJUDGED = 0.25
# A learner's splines follow a few far units where a covariate has a larger kurtosis. That of a normal one is 3.
_MOST_KURTOSIS = 15
# With fewer rows for each column, it shrinks even plain slopes by much.
_FEWEST_ROWS_PER_COLUMN = 20
# The kurtosis comes from at most this many evenly spaced rows, to bound the time.
_MOST_ROWS = 20_000


@attrs.frozen
class Bias:
    """`move` is the estimate less its value under the flexible model, and `doubt` that model's error in it.

    `chance` computes the spread that random imbalance alone gives the move. The standard error counts that part.
    `is_linear` says that a linear correction would remove over half of the move.
    """

    move: float = 0.0
    doubt: float = 0.0
    chance: Callable[[], float] = float
    is_linear: bool = False


def bias_findings(bias: Bias, difference: Difference, error: float) -> Iterator[Finding]:
    """The checks `bias` and `unchecked_bias`, for an estimate with the standard error `error`."""
    if not error > 0:
        return
    move = abs(bias.move) / error
    # The standard error cannot have counted more chance than its own size.
    limit = MOST_BIAS if move <= MOST_BIAS else max(MOST_BIAS, BEYOND_CHANCE * min(bias.chance() / error, 1))
    doubt = bias.doubt / error
    # Such a model has the flexible one's terms and more, and the standard error counts what it is unsure of. So the
    # move says something only where it is beyond its own noise.
    counts_own_doubt = "joint_model" in difference.fit.features
    limit = max(limit, BEYOND_CHANCE * doubt) if counts_own_doubt else limit
    subject = "the estimate" if difference.fit.imputation is not None else "the difference between the arms"
    caveat = ""
    if move > limit:
        caveat = (
            f"Bias is left: a flexible model of the outcome would move {subject} by {-bias.move:+.2g}, or "
            f"{move:.1f} standard errors."
        )
    imputation = difference.fit.imputation
    lacks_a_plane = caveat and bias.is_linear and imputation is not None and not imputation.is_cross_fitted
    remedies = ({"outcome_model": defaults().correction(difference.design)},) if lacks_a_plane else ()
    price = Price(bias.move / error, float(np.hypot(doubt, _SHARE_MISJUDGED * move)))
    yield Finding("bias", move, limit, caveat, miss_rate(move), about="bias", price=price, remedies=remedies)
    if counts_own_doubt:
        return

    unsure = ""
    if doubt > MOST_DOUBT and not caveat:
        unsure = (
            f"The arms differ too much to rule out a bias of {2 * bias.doubt:.2g}, or {2 * doubt:.1f} standard "
            "errors."
        )
    yield Finding(
        "unchecked_bias", doubt, MOST_DOUBT, unsure, miss_rate(inflation=np.hypot(1, doubt)), about="bias"
    )


def leftover_bias(difference: Difference, generator: Callable[[], np.random.Generator]) -> Bias:
    """Sum, over the arms that give matches, the imbalance in a flexible model of that arm's residuals.

    specs/verdicts.md has the formula. `generator` makes the generator for any draw from a large table.
    """
    design = difference.design
    if _is_exact(design):
        return Bias()
    treated = design.sample.treated
    columns = _columns(design)
    move = linear_move = variance = 0.0
    by_chance = np.zeros(len(treated))
    is_learnt = _is_well_learnt(difference, columns)
    for arm, sign in ((False, -1), (True, 1)):
        gives_matches = design.is_target[difference.arms[not arm]].any()
        if not len(columns) or not gives_matches:
            continue
        in_arm = treated == arm
        loadings = _loadings(difference, in_arm) * (1 / difference.total)
        probe = fit_probe(difference, in_arm, columns, loadings, generator, difference.residuals, is_learnt)
        if probe is None:
            continue

        signed_loadings = sign * loadings
        imbalance, surface = probe.imbalance_and_surface(columns, signed_loadings)
        fitted = probe.fitted
        # The imbalance along each of the fit's components. They are independent, so their variances add.
        exposure = imbalance @ fitted.axes
        move += float(exposure @ fitted.mean)
        linear_move += float(exposure[: fitted.rank] @ fitted.mean[: fitted.rank])
        variance += float(exposure**2 @ fitted.variance)
        by_chance += chance_parts(difference, surface, signed_loadings, ~in_arm, sign)
    is_linear = abs(move - linear_move) < abs(move) / 2
    return Bias(move, variance**0.5, cache(partial(chance_spread, design, by_chance)), is_linear)


def _is_well_learnt(difference: Difference, columns: Floats) -> bool:
    """Whether the residuals are a learner's, on a table where it leaves no more of the slopes than of the curves."""
    imputation = difference.fit.imputation
    if imputation is None or not imputation.is_cross_fitted:
        return False
    if columns.shape[1] < _FEWEST_ROWS_PER_COLUMN * len(columns):
        return False
    sample = difference.design.sample
    for name in sample.continuous_covariates:
        values = sample.numeric(name)[:: len(sample) // _MOST_ROWS + 1]
        if np.mean(((values - values.mean()) / values.std()) ** 4) > _MOST_KURTOSIS:
            return False
    return True


def _loadings(difference: Difference, in_arm: Bools) -> Floats:
    """The arm's weights, less the targets'."""
    design = difference.design
    as_target = design.as_target
    loadings = in_arm * difference.full_weight - as_target
    if design.strata is not None and np.abs(np.bincount(design.strata, loadings)).max() > _UNBALANCED_STRATUM:
        # A model fitted across strata unbalances them, and the probe has no term for a stratum.
        loadings = difference.loadings(in_arm)
    if not design.normalised:
        # Chance in the sum of the weights is no imbalance.
        loadings -= loadings.sum() * as_target / difference.total
    return np.asarray(loadings)


def _is_exact(design: Design) -> bool:
    """Whether every pair agrees in every covariate."""
    space = design.space
    if space.score is not None or space.distance is not None or design.links.distance.any():
        return False
    # A metric may coarsen the covariates or leave some out, so distances of 0 prove nothing.
    links, prints = design.links, fingerprints(design.sample)
    one_of_cell = np.zeros(len(links.cell_size))
    one_of_cell[links.cell] = prints
    is_linked = np.zeros(len(one_of_cell), dtype=bool)
    is_linked[links.source] = is_linked[links.match] = True
    is_unlike_its_cell = (prints != one_of_cell[links.cell]) & is_linked[links.cell]
    return not is_unlike_its_cell.any() and np.array_equal(
        one_of_cell[links.source], one_of_cell[links.match]
    )


def fingerprints(sample: Sample) -> Floats:
    """A number for each unit, which two units share just if they agree in every covariate, but for a fluke."""
    prints = np.zeros(len(sample))
    for position, name in enumerate(sample.covariate_names):
        column = sample.column(name)
        values = column if isinstance(column, np.ndarray) else column.codes
        low, high = values.min(), values.max()
        # No sum of whole multiples of the sines of whole numbers is zero, so differences do not cancel.
        prints += (values - low) * (np.sin(position + 1) / (float(high - low) or 1))
    return prints


def covariate_columns(sample: Sample) -> Floats:
    """Column x unit."""
    try:
        return sample.covariates.T
    except MatchworkError:
        # A category too large to encode is no error where no component needs it.
        return sample.matrix(n for n in sample.covariate_names if isinstance(sample.column(n), np.ndarray)).T


def _columns(design: Design) -> Floats:
    """The covariates, and the index of any score."""
    columns = covariate_columns(design.sample)
    scoring = design.space.scoring
    if scoring is None:
        return columns
    score = scoring.values
    if scoring.is_probability:
        score = special.logit(np.clip(score, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY))
    return np.vstack([columns, score])
