"""What a fit of both arms does to a design's estimate: its predictions, its implied weights, and its doubt."""

import numpy as np

from matchwork import Design, Predictions
from matchwork.toolkit import Floats
from matchwork_plugins._numerics.ensemble.inputs import Data
from matchwork_plugins._numerics.ensemble.stack import Prediction, Stack, joined


def contrasted(stack: Stack, data: Data, y: Floats, design: Design, level: float, unit: float) -> Predictions:
    """The outcome is `level` + `unit` y. specs/ensemble.md has the formulas."""
    treated, ridge = design.sample.treated, stack.ridge
    signed_weight = np.where(treated, 1, -1) * design.weight
    by_arm: tuple[list[Prediction], list[Prediction]] = ([], [])
    imbalance, by_chance = np.zeros((2, len(ridge.terms)))
    for chunk in stack.chunks(data):
        as_target, weight = design.as_target[chunk.rows], design.weight[chunk.rows]
        for arm, sign in ((False, -1), (True, 1)):
            by_arm[arm].append(stack.predicted(chunk, arm))
            own, counts = weight * (treated[chunk.rows] == arm), ridge.terms.in_arm(arm)
            imbalance += sign * counts * (chunk.values @ (as_target - own))
            by_chance += counts * np.einsum("ij,ij,j->i", chunk.values, chunk.values, own**2)
    controls, of_treated = joined(by_arm[0]), joined(by_arm[1])

    through_model = np.zeros(len(y))
    through_model[stack.rows] = ridge.weights * (ridge.solve(imbalance) @ stack.values)
    full_weight = signed_weight + through_model
    imbalance -= stack.values @ through_model[stack.rows]
    by_chance += stack.values**2 @ (full_weight**2 - signed_weight**2)[stack.rows]

    held_out = y - np.where(treated, of_treated.held_out, controls.held_out)
    by_trees = np.where(treated, of_treated.by_trees, controls.by_trees)
    by_split = (of_treated.by_trees - controls.by_trees) @ design.as_target - by_trees @ full_weight
    of_folds = by_split.var(ddof=1) / len(by_split) if len(by_split) > 1 else 0.0
    variance = _unlearnt(stack, imbalance, by_chance, float(np.mean(held_out**2))) + of_folds
    return Predictions(
        level + unit * controls.fitted,
        level + unit * of_treated.fitted,
        held_out=unit * held_out,
        through_model=through_model,
        doubt=unit * variance**0.5 / design.as_target.sum(),
        seed_noise=unit * max(controls.seed_noise, of_treated.seed_noise),
    )


def _unlearnt(stack: Stack, imbalance: Floats, by_chance: Floats, noise: float) -> float:
    """The variance of the bias from the terms' remaining imbalance.

    Under the fitted prior it is the sum of each one's square times its variance. But the fit shrinks to nothing a term
    that is too small to detect, so imbalance beyond chance also counts at a coefficient of one standard error.
    """
    ridge = stack.ridge
    under_the_prior = imbalance**2 @ ridge.variances[ridge.terms.group]
    # A term that is 0 in nearly every fitted row has no standard error to speak of. It counts as having one row.
    information = np.maximum(np.einsum("ij,ij->i", stack.values, stack.values), 1)
    undetectable = noise * ((imbalance**2 - by_chance) / information).sum()
    return float(under_the_prior + max(undetectable, 0))
