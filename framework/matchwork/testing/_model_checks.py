"""Checks of specs/outcome_model.md."""

import attrs
import numpy as np
from scipy import stats

from matchwork._core.arrays import Floats, Ints
from matchwork._core.capabilities import Capabilities
from matchwork._core.outcome_model import Arm, LinearisedPredictor, OutcomeModel
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case, simulated
from matchwork.testing._invariants import (
    NotApplicableError,
    first_accepted,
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


def predictions(model: OutcomeModel, case: Case, arm: Arm | None = None) -> Floats:
    predictor = model.fit(arm or _arm(case), case.rng())
    return np.zeros(len(case.treated)) if predictor is None else np.asarray(predictor.predict(case.sample()))


@invariant("outcome_model", 1)
def every_unit_gets_a_finite_prediction(model: OutcomeModel, case: Case) -> None:
    found = predictions(model, case)
    require(found.shape == (len(case.treated),), f"the predictions have shape {found.shape}")
    require(np.isfinite(found).all(), "a prediction is not finite")


@invariant("outcome_model", 2)
def same_seed_same_predictions(model: OutcomeModel, case: Case) -> None:
    require_identical(predictions(model, case), predictions(model, case), "the predictions")


@invariant("outcome_model", 3)
def inputs_are_untouched(model: OutcomeModel, case: Case) -> None:
    arm = _arm(case)
    with untouched(arm.sample, arm.outcome, arm.weights):
        predictions(model, case, arm)


@invariant("outcome_model", 4)
def a_prediction_depends_on_its_own_unit_alone(model: OutcomeModel, case: Case) -> None:
    predictor, sample = model.fit(_arm(case), case.rng()), case.sample()
    if predictor is None:
        raise NotApplicableError
    units = case.rng().permutation(len(sample))[: len(sample) // 2 + 1]
    expected = np.asarray(predictor.predict(sample))[units]
    require_close(predictor.predict(sample.take(units)), expected, "predictions for some units alone", 1)


@invariant("outcome_model", 5)
def sensitivity_is_the_derivative(model: OutcomeModel, case: Case) -> None:
    rng, arm = case.rng(), _arm(case)
    # Off any exact fit, where a model that selects its own form may have no derivative. Positive stays positive.
    arm = attrs.evolve(arm, outcome=arm.outcome + np.abs(rng.normal(size=len(arm.outcome))))
    predictor = model.fit(arm, case.rng())
    if not isinstance(predictor, LinearisedPredictor):
        raise NotApplicableError
    loadings, change = rng.normal(size=len(case.treated)), rng.normal(size=len(arm.outcome))
    sensitivity = predictor.sensitivity(case.sample(), loadings)
    require(sensitivity.shape == change.shape, f"the sensitivity has shape {sensitivity.shape}")
    up, down = (
        predictions(model, case, attrs.evolve(arm, outcome=arm.outcome + h * change)) for h in (1e-6, -1e-6)
    )
    size = np.abs(sensitivity).sum() + np.abs(up).sum() + 1
    require_close(
        sensitivity @ change, loadings @ (up - down) / 2e-6, "the derivative along a random direction", size
    )


@invariant("outcome_model", 6, "equivariant")
def predictions_follow_the_outcomes_units(model: OutcomeModel, case: Case) -> None:
    changed = predictions(model, case.with_outcome(7 - 3 * case.outcomes()))
    require_close(changed, 7 - 3 * predictions(model, case), "predictions for 7 - 3Y", 7)


@invariant("outcome_model", 7, "weighted")
def a_weight_counts_as_copies(model: OutcomeModel, case: Case) -> None:
    arm = _arm(case)
    copies = case.rng().integers(0, 4, size=len(arm.outcome))
    if not copies.any():
        raise NotApplicableError
    units = np.repeat(np.arange(len(copies)), copies)
    expected = predictions(model, case, Arm(arm.sample.take(units), arm.outcome[units], np.ones(len(units))))
    require_close(
        predictions(model, case, attrs.evolve(arm, weights=copies)), expected, "weighted predictions", 1
    )


@invariant("outcome_model", 8, "scale_invariant")
def units_and_row_order_change_no_prediction(model: OutcomeModel, case: Case) -> None:
    order = case.rng().permutation(len(case.treated))
    changed = case.in_other_units(keep=columns_read_by(model)).take(order)
    require_close(predictions(model, changed), predictions(model, case)[order], "the predictions", 1)


def _small_study(model: OutcomeModel, case: Case, size: int, binary: bool) -> Case:
    study = case._filled(case._draw(0, columns_read_by(model), size=size))
    return study.with_outcome(study.outcomes() > 3 if binary else study.outcomes() + 5)


def _on_easy_data(model: OutcomeModel) -> list[Case]:
    return [simulated("easy data")]


@invariant("outcome_model", 11, trials=_on_easy_data)
def fitting_the_other_arm_leaves_a_predictor_as_it_was(model: OutcomeModel, case: Case) -> None:
    def compare(binary: bool) -> None:
        study = _small_study(model, case, 300, binary)
        sample, treated = study.sample(), study.sample().treated
        if (predictor := model.fit(_arm(study), study.rng())) is None:
            raise NotApplicableError
        before = np.array(predictor.predict(sample))
        model.fit(Arm(sample.take(treated), study.outcomes()[treated], np.ones(treated.sum())), study.rng())
        require_identical(before, predictor.predict(sample), "the predictions of the controls' model")

    first_accepted(compare, (False, True))


@invariant("outcome_model", 12, trials=_on_easy_data)
def a_cross_fitted_prediction_ignores_its_own_outcome(model: OutcomeModel, case: Case) -> None:
    """In any fit to all n units, a unit's own outcome has a weight of about 1 / n or more."""
    study = _small_study(model, case, 80, False)
    arm = _arm(study)
    arm, count = attrs.evolve(arm, weights=np.ones(len(arm.outcome))), len(arm.outcome)

    def own(outcome: Floats) -> Floats:
        predictor = model.fit(attrs.evolve(arm, outcome=outcome), study.rng())
        if predictor is None or not Capabilities(predictor).is_cross_fitted:
            raise NotApplicableError
        return np.asarray(predictor.predict(study.sample()))[~study.sample().treated]

    before = own(arm.outcome)
    shares = [(own(arm.outcome + (np.arange(count) == unit)) - before)[unit] for unit in range(0, count, 3)]
    require(
        np.mean(shares) - 4 * stats.sem(shares) < 0.5 / count,
        f"it says it is cross-fitted, and {np.mean(shares):.1%} of a change in an outcome shows in its own prediction",
    )


@invariant("outcome_model", 14, trials=_on_easy_data)
def weights_count_as_copies_or_not_at_all(model: OutcomeModel, case: Case) -> None:
    """The outcome is curved, so a rigid model's fit depends on where the weight lies."""
    sample = case._draw(0, columns_read_by(model), "copies", size=900).sample
    sample, x = sample.take(~sample.treated), sample.numeric("x0")[~sample.treated]
    outcome, copies, ones = np.exp(2 * x), 1 + 4 * (x > 0.3), np.ones(len(x))

    def fitted(units: Ints, weights: Floats) -> Floats:
        predictor = model.fit(Arm(sample.take(units), outcome[units], weights), case.rng())
        return 0 * x if predictor is None else np.asarray(predictor.predict(sample))

    everyone = np.arange(len(x))
    plain, weighted = fitted(everyone, ones), fitted(everyone, ones * copies)
    if np.abs(weighted - plain).mean() < 0.05 * outcome.std():
        raise NotApplicableError
    copied = fitted(np.repeat(everyone, copies), np.ones(copies.sum()))
    share = np.abs(weighted - plain).mean() / np.abs(copied - plain).mean()
    require(0.75 < share < 1.33, f"weights move its fit {share:.2g} times as far as that many copies do")
