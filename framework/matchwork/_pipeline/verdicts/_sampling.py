"""Checks of the conditions under which a design may leave some sampling weights aside."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from matchwork._core.arrays import Bools, Floats
from matchwork._core.caveat import Price
from matchwork._core.design import Design
from matchwork._pipeline.verdicts._bias import MOST_BIAS, MOST_DOUBT, covariate_columns
from matchwork._pipeline.verdicts._difference import Difference, miss_rate
from matchwork._pipeline.verdicts._probe import unexplained
from matchwork._results.analysed import Finding

# In errors of the move itself. Weights that say nothing of the outcome pass it in under 5% of samples.
_BEYOND_CHANCE = 2
# The same for the treatment, where a false alarm is not held back by a second limit on the size: 1% of samples.
_CLEAR_Z = 2.6
# No miss rate is known for a score of the wrong population. Where it was measured, every interval missed.
_WRONG_SCORE_HARM = 0.5


class Move(NamedTuple):
    """How far the estimate would move if the matches counted by their own sampling weights, and the error of that."""

    size: float
    error: float


def move_by_own_weights(difference: Difference, generator: Callable[[], np.random.Generator]) -> Move | None:
    """None unless the design has matches, which inherit their targets' weights in place of their own.

    That is right if the weights s say nothing of the outcome, given the covariates. Otherwise an arm's mean is off by
    Cov(Y, s | X) / E[s | X], which is estimated on the whole arm (DuMouchel and Duncan 1983).
    """
    design = difference.design
    weights = design.sample.weights
    if weights is None or design.scheme in ("weighted", "unmatched"):
        return None
    move = variance = 0.0
    for arm, sign in ((False, -1), (True, 1)):
        in_arm = (design.sample.treated == arm) & ~np.isnan(difference.residuals)
        share = design.usage[in_arm].sum() / difference.total
        if share and np.ptp(weights[in_arm]):
            parts = _covariance_parts(difference, in_arm, weights, generator)
            move += sign * share * parts.mean()
            variance += share**2 * parts.var() / len(parts)
    return Move(move, variance**0.5)


def _covariance_parts(
    difference: Difference, in_arm: Bools, weights: Floats, generator: Callable[[], np.random.Generator]
) -> Floats:
    columns = covariate_columns(difference.design.sample)
    of_outcome, of_weight = (
        unexplained(difference, in_arm, columns, values, generator)
        for values in (difference.residuals, weights)
    )
    expected_weight = np.maximum(weights[in_arm] - of_weight, weights[in_arm].min())
    return np.asarray(of_outcome * of_weight / expected_weight)


def ignored_weights(move: Move | None, error: float) -> Iterator[Finding]:
    if move is None or not error > 0:
        return
    size, doubt = abs(move.size) / error, move.error / error
    limit, caveat = max(MOST_BIAS, _BEYOND_CHANCE * doubt), ""
    if size > limit:
        caveat = (
            "Who was sampled depends on the outcome, and the matches do not count by their own sampling weights. "
            f"Those would move the estimate by about {move.size:+.2g}, or {size:.1f} standard errors."
        )
    elif doubt > MOST_DOUBT:
        caveat = (
            "The matches do not count by their own sampling weights, which vary too much to rule out a bias of "
            f"{2 * move.error:.2g}, or {2 * doubt:.1f} standard errors."
        )
    price = Price(-move.size / error, doubt)
    yield Finding("ignored_weights", size, limit, caveat, miss_rate(size), about="weights", price=price)


def unweighted_score(design: Design) -> Iterator[Finding]:
    """Weights made from a probability need the population's, which makes sum_i s_i (W_i - p_i) as small as chance does.

    Blocks and kernels need only the order of the score, and a score with equations is left to its metric's word.
    """
    scoring, weights = design.space.scoring, design.sample.weights
    if weights is None or scoring is None or not scoring.is_probability or scoring.has_equations:
        return
    if design.scheme != "weighted" or design.sets is None or design.sets.max() > 0:
        return
    gaps = weights * (design.sample.treated - scoring.values)
    # A fitted score's gaps sum to zero without the weights, so only the weights' variation leaves them room.
    room = weights - weights.mean() * scoring.is_estimated
    spread = np.sqrt(room**2 @ (scoring.values * (1 - scoring.values)))
    if not (np.ptp(weights) and spread > 0):
        return
    z = float(abs(gaps.sum()) / spread)
    predicted = np.average(scoring.values, weights=weights)
    caveat = (
        f"The score is not the population's: under the sampling weights it predicts that {predicted:.1%} are treated, "
        f"and {predicted + gaps.sum() / weights.sum():.1%} are."
    )
    caveat = caveat if z > _CLEAR_Z else ""
    yield Finding("unweighted_score", z, _CLEAR_Z, caveat, _WRONG_SCORE_HARM, about="weights")
