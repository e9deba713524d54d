"""How far chance imbalance alone would move the estimate. The standard error counts that part, so it is no bias."""

import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, totals
from matchwork._core.design import Design
from matchwork._pipeline.verdicts._difference import Difference

# Bins of the score stand for what matching on it balances. Wide bins would count the score's own trend as chance,
# and centring in small ones would hide some of the chance.
_MOST_SCORE_BINS = 20
_UNITS_PER_SCORE_BIN = 20
# Keeps p (1 - p) above 0 where the score separates the arms.
_LEAST_PROBABILITY = 1e-12


def chance_parts(
    difference: Difference, surface: Floats, loadings: Floats, in_other_arm: Bools, sign: int
) -> Floats:
    """Each unit's part in the move, about what the design balances by construction.

    Args:
        difference: Has the design.
        surface: The flexible model of one arm, at each unit.
        loadings: Each unit's weight in the move.
        in_other_arm: Whether each unit is outside that arm.
        sign: That arm's sign in the estimate.
    """
    design = difference.design
    # A smoother balances each target with the units near it, as matching does.
    if design.scheme in ("weighted", "unmatched") and design.smoother is None and design.links.weight is None:
        return _parts_within_blocks(surface, loadings, difference.blocks)
    if design.space.score is not None:
        return _parts_within_blocks(surface, loadings, _score_bins(design.space.score, loadings))
    # Matching on covariates balances each target with its own matches. Their mean gap is the bias, not chance.
    share = design.as_target * in_other_arm
    gaps = design.impute(surface) - surface
    mean_gap = share @ gaps / share.sum()
    return np.asarray(sign * share * (gaps - mean_gap) / difference.total)


def _score_bins(score: Floats, loadings: Floats) -> Ints:
    """Bins with equal numbers of the units that have a loading."""
    loaded = (loadings != 0).nonzero()[0]
    count = min(_MOST_SCORE_BINS, len(loaded) // _UNITS_PER_SCORE_BIN + 1)
    by_score = loaded[np.argsort(score[loaded])]
    bins = np.zeros(len(score), dtype=np.int64)
    bins[by_score] = np.arange(len(loaded)) * count // len(loaded)
    return bins


def _parts_within_blocks(surface: Floats, loadings: Floats, block: Ints) -> Floats:
    mass = np.abs(loadings)
    # The floor gives an empty block a mean of 0.
    mean = np.bincount(block, mass * surface) / np.maximum(np.bincount(block, mass), 1e-300)
    return loadings * (surface - mean[block])


def chance_spread(design: Design, parts: Floats) -> float:
    """The standard deviation of the sum of `parts`, which are independent but for any clusters.

    Fitting a score or weights takes out the part of a chance imbalance that their own equations explain. So the parts
    lose their projection on those equations, as in Abadie and Imbens (2016).
    """
    if parts.any() and (equations := _equations(design)) is not None:
        parts = parts - equations @ np.linalg.lstsq(equations.T @ equations, parts @ equations)[0]
    if (clusters := design.sample.clusters) is not None:
        parts = totals(clusters, parts, clusters.max() + 1)
    return float(np.linalg.norm(parts))


def _equations(design: Design) -> Floats | None:
    """Each unit's terms in the equations behind the weights, or else behind the score; unit x equation."""
    if (stage := design.first_stage or design.space.first_stage) is not None:
        return (stage() if callable(stage) else stage).moments
    if (model := design.space.score_model) is None:
        return None
    probability = np.clip(model.probability, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    # The slope of each unit's log likelihood in its linear index.
    slope = (design.sample.treated - probability) * model.density / (probability * (1 - probability))
    weights = design.sample.weights
    return model.regressors * (slope if weights is None else slope * weights)[:, None]
