"""Targets beyond the other arm's scores, for whom a flexible outcome model can only guess."""

from collections.abc import Iterator

import numpy as np

from matchwork._core.arrays import Bools, Floats
from matchwork._core.caveat import Price
from matchwork._core.design import Design
from matchwork._pipeline.verdicts._bias import MOST_BIAS, covariate_columns
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._results.analysed import Finding
from matchwork.toolkit.least_squares import Standardiser

# A learner cannot bend to fewer units than this, so it knows nothing past the third most extreme of an arm.
_FEWEST_BEYOND = 3
# In errors of the move itself. Noise alone passes it in under 5% of samples.
_BEYOND_CHANCE = 2
# With fewer targets for each covariate, their plane would be mostly noise, and a line in the score takes its place.
_TARGETS_PER_COVARIATE = 5
# The plane is fitted on at most this many evenly spaced targets, to bound the time.
_MOST_ROWS = 20_000


def unsupported_targets(difference: Difference, error: float) -> Iterator[Finding]:
    """Where a curve goes on beyond one arm's units, a learner lags behind it, and those targets' effects stand out.

    The move is what they add to the estimate, beyond a plane through the other targets' effects. Effects that really
    bend out there look the same, and the data cannot tell the two apart.
    """
    design, imputation = difference.design, difference.fit.imputation
    scoring = design.space.scoring
    if imputation is None or not imputation.is_cross_fitted or scoring is None or not error > 0:
        return
    is_beyond = design.is_target & _beyond_the_other_arm(scoring.values, design.sample.treated)
    is_within = design.is_target & ~is_beyond
    if not is_beyond.any() or is_within.sum() < 2 * _TARGETS_PER_COVARIATE:
        return
    gaps, noise = _gaps_from_a_plane(design, imputation.effects, scoring.values, is_within, is_beyond)
    shares = design.as_target[is_beyond] / difference.total
    move = float(shares @ gaps)
    size = abs(move) / error
    limit = max(MOST_BIAS, _BEYOND_CHANCE * noise * float(np.linalg.norm(shares)) / error)
    caveat = (
        f"{is_beyond.sum():,} target(s) have scores that the other arm hardly reaches, so their effects are "
        f"extrapolated. They stand out from the others', and move the estimate by {move:+.2g}, or {size:.1f} standard "
        "errors."
    )
    caveat = caveat if size > limit else ""
    price = Price(move=move / error)
    yield Finding("unsupported_targets", size, limit, caveat, miss_rate(size), about="overlap", price=price)


def _beyond_the_other_arm(score: Floats, treated: Bools) -> Bools:
    of_treated, of_controls = np.sort(score[treated]), np.sort(score[~treated])
    is_above = score > of_controls[-_FEWEST_BEYOND:][0]
    is_below = score < of_treated[:_FEWEST_BEYOND][-1]
    return np.asarray(np.where(treated, is_above, is_below))


def _gaps_from_a_plane(
    design: Design, effects: Floats, score: Floats, is_within: Bools, is_beyond: Bools
) -> tuple[Floats, float]:
    """The gaps of the targets beyond, and the spread of those within."""
    columns = covariate_columns(design.sample)
    if not 0 < len(columns) * _TARGETS_PER_COVARIATE <= is_within.sum():
        columns = score[None]
    rows = np.flatnonzero(is_within)
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    standardise, level = Standardiser.of(columns[:, rows].T), effects[rows].mean()
    terms = standardise(columns[:, rows].T)
    slopes = np.linalg.lstsq(terms, effects[rows] - level)[0]
    gaps = effects[is_beyond] - level - standardise(columns[:, is_beyond].T) @ slopes
    return gaps, float(np.std(effects[rows] - terms @ slopes))
