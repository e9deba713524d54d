"""Estimands that are, to first order, average effects on a made-up outcome.

Unit i's made-up outcome is how far the estimate moves with its weight, per unit of its arm's total weight. An average
effect on it then has the estimand's influence, its bias correction, and every one of its standard errors.
"""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._registry.registry import defaults
from matchwork._registry.specs import built_in


def average_effect(design: Design, values: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
    """The bias-corrected average effect on `values`, over the design's targets.

    It can be resampled, and with several arms it draws on every comparison.

    Args:
        design: The one that the estimand was given.
        values: The outcome, or a made-up one, for each unit.
        model: The outcome model.
        rng: It is copied, so that every part gets the same folds.

    Returns:
        A Fit of one term. Its `arm_means` are the two means, and its `correction` is what the model added.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> model = mw.toolkit.resolve("outcome_model", "none")
        >>> mw.toolkit.average_effect(design, mw.datasets.nsw()["re78"], model, None).estimate.round(1)
        array([2.1])
    """
    average = built_in("estimand", defaults().AVERAGES[design.problem.targets])
    return Fit.of(design, values, average, model, copy.deepcopy(rng))


def fit_from_parts(
    outcome: Floats, terms: Sequence[str], estimate: ArrayLike, parts: Sequence[Fit], **more: Any
) -> Fit:
    """A Fit whose terms move, to first order, as these average effects do. Every inference then serves it.

    Args:
        outcome: The real one.
        terms: A name for each term.
        estimate: A value for each.
        parts: For each, the `average_effect` on its made-up outcome.
        **more: Further arguments of Fit, such as `scale`.

    Returns:
        The Fit.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> outcome, model = mw.datasets.nsw()["re78"], mw.toolkit.resolve("outcome_model", "none")
        >>> part = mw.toolkit.average_effect(design, 1000 * outcome, model, None)
        >>> mw.toolkit.fit_from_parts(outcome, ["dollars"], part.estimate, [part]).influence.shape
        (445, 1)
    """
    return Fit(
        parts[0].design,
        outcome,
        tuple(terms),
        estimate,
        parts=tuple(parts),
        linearise=_side_by_side([part.linearise for part in parts]),
        weight_slopes=_side_by_side([part.weight_slopes for part in parts]),
        target_slopes=_side_by_side([part.target_slopes for part in parts]),
        omitted=parts[0].omitted,
        **more,
    )


def _side_by_side(computations: Sequence[Callable[[], Floats] | None]) -> Callable[[], Floats] | None:
    return partial(_stacked, computations) if all(computations) else None


def _stacked(computations: Sequence[Any]) -> Floats:
    return np.hstack([compute() for compute in computations])
