"""Checks of specs/outcome_model.md."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.fit import Arm, LinearisedPredictor, OutcomeModel
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case
from matchwork.testing._invariants import (
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)


def _arm(case: Case) -> Arm:
    """The controls, weighted by their usage."""
    controls = ~case.sample().treated
    usage = attrs.evolve(case, targets="treated", matcher="matchwork.nearest(m=3)").design().usage
    return Arm(case.sample().take(controls), case.outcomes()[controls], usage[controls])


def _predictions(model: OutcomeModel, case: Case, arm: Arm | None = None) -> Floats:
    predictor = model.fit(arm or _arm(case), case.rng())
    return np.zeros(len(case.treated)) if predictor is None else np.asarray(predictor.predict(case.sample()))


@invariant("outcome_model", 1)
def every_unit_gets_a_finite_prediction(model: OutcomeModel, case: Case) -> None:
    predictions = _predictions(model, case)
    require(predictions.shape == (len(case.treated),), f"the predictions have shape {predictions.shape}")
    require(np.isfinite(predictions).all(), "a prediction is not finite")


@invariant("outcome_model", 2)
def same_seed_same_predictions(model: OutcomeModel, case: Case) -> None:
    require_identical(_predictions(model, case), _predictions(model, case), "the predictions")


@invariant("outcome_model", 3)
def inputs_are_untouched(model: OutcomeModel, case: Case) -> None:
    arm = _arm(case)
    with untouched(arm.sample, arm.outcome, arm.weights):
        _predictions(model, case, arm)


@invariant("outcome_model", 4)
def a_prediction_depends_on_its_own_unit_alone(model: OutcomeModel, case: Case) -> None:
    predictor, sample = model.fit(_arm(case), case.rng()), case.sample()
    if predictor is not None:
        units = case.rng().permutation(len(sample))[: len(sample) // 2 + 1]
        expected = np.asarray(predictor.predict(sample))[units]
        require_close(predictor.predict(sample.take(units)), expected, "predictions for some units alone", 1)


@invariant("outcome_model", 5)
def sensitivity_is_the_derivative(model: OutcomeModel, case: Case) -> None:
    rng, arm = case.rng(), _arm(case)
    # Off any exact fit, where a model that selects its own form may have no derivative.
    arm = attrs.evolve(arm, outcome=arm.outcome + rng.normal(size=len(arm.outcome)))
    predictor = model.fit(arm, case.rng())
    if isinstance(predictor, LinearisedPredictor):
        loadings, change = rng.normal(size=len(case.treated)), rng.normal(size=len(arm.outcome))
        sensitivity = predictor.sensitivity(case.sample(), loadings)
        require(sensitivity.shape == change.shape, f"the sensitivity has shape {sensitivity.shape}")
        up, down = (
            _predictions(model, case, attrs.evolve(arm, outcome=arm.outcome + h * change))
            for h in (1e-6, -1e-6)
        )
        size = np.abs(sensitivity).sum() + np.abs(up).sum() + 1
        require_close(
            sensitivity @ change,
            loadings @ (up - down) / 2e-6,
            "the derivative along a random direction",
            size,
        )


@invariant("outcome_model", 6, "equivariant")
def predictions_follow_the_outcomes_units(model: OutcomeModel, case: Case) -> None:
    changed = _predictions(model, case.with_outcome(7 - 3 * case.outcomes()))
    require_close(changed, 7 - 3 * _predictions(model, case), "predictions for 7 - 3Y", 7)


@invariant("outcome_model", 7, "weighted")
def a_weight_counts_as_copies(model: OutcomeModel, case: Case) -> None:
    arm = _arm(case)
    copies = case.rng().integers(0, 4, size=len(arm.outcome))
    if not copies.any():
        raise NotApplicableError
    units = np.repeat(np.arange(len(copies)), copies)
    expected = _predictions(model, case, Arm(arm.sample.take(units), arm.outcome[units], np.ones(len(units))))
    require_close(
        _predictions(model, case, attrs.evolve(arm, weights=copies)), expected, "weighted predictions", 1
    )


@invariant("outcome_model", 8, "scale_invariant")
def units_and_row_order_change_no_prediction(model: OutcomeModel, case: Case) -> None:
    order = case.rng().permutation(len(case.treated))
    changed = case.in_other_units(keep=columns_read_by(model)).take(order)
    require_close(_predictions(model, changed), _predictions(model, case)[order], "the predictions", 1)
