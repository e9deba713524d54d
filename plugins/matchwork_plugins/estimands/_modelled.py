"""Fitting the outcome model of an average effect, arm by arm or to both at once."""

import copy
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from matchwork import Arm, Design, LinearisedPredictor, OutcomeModel, PluginError, Predictions, Predictor
from matchwork.capabilities import Capabilities
from matchwork.toolkit import Floats


class Modelled(NamedTuple):
    """The predictions, and the fields of an Imputation that depend on the model.

    `weighted_arms` are those fitted by least squares under the design's weights.
    """

    if_control: Floats
    if_treated: Floats
    has_model: bool
    through_model: Callable[[], Floats] | None
    held_out: Callable[[], Floats] | None
    seed_noise: float
    doubt: float = 0.0
    is_joint: bool = False
    weighted_arms: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()


def modelled(design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Modelled:
    if (fit_both := Capabilities(model).fit_both) is not None:
        return _of_both(design, model, fit_both(design, outcome, rng))
    gives_matches = [arm for arm in (False, True) if design.is_target[design.sample.treated != arm].any()]
    fitted = {arm: _fit_arm(design, outcome, model, rng, arm) for arm in gives_matches}
    predictors = {arm: predictor for arm, predictor in fitted.items() if predictor is not None}
    predictions = {arm: _checked(one.predict(design.sample), design) for arm, one in predictors.items()}
    # With matches from one arm only, the other arm's mu cancels out of every formula.
    spare = next(iter(predictions.values()), np.zeros(len(outcome)))
    abilities = {arm: Capabilities(predictor) for arm, predictor in predictors.items()}
    through_model = held_out = None
    if predictors and all(isinstance(predictor, LinearisedPredictor) for predictor in predictors.values()):
        through_model = _Once(partial(_through_model, design, predictors))
    if predictors and all(one.is_cross_fitted for one in abilities.values()):
        held_out = _Once(partial(_own_residuals, design, outcome, model, copy.deepcopy(rng), predictions))
    return Modelled(
        predictions.get(False, spare),
        predictions.get(True, spare),
        bool(predictors),
        through_model,
        held_out,
        max((one.seed_noise for one in abilities.values()), default=0),
        weighted_arms=tuple(arm for arm, one in abilities.items() if one.is_weighted),
        notes=tuple(dict.fromkeys(note for one in abilities.values() for note in one.misspelt)),
    )


def _of_both(design: Design, model: OutcomeModel, found: object) -> Modelled:
    if not isinstance(found, Predictions):
        raise PluginError(f"{type(model).__name__}.fit_both must return Predictions.")
    return Modelled(
        _checked(found.if_control, design),
        _checked(found.if_treated, design),
        has_model=True,
        through_model=partial(np.asarray, _checked(found.through_model, design)),
        held_out=partial(np.asarray, _checked(found.held_out, design)),
        seed_noise=found.seed_noise,
        doubt=found.doubt,
        is_joint=True,
    )


@attrs.define(eq=False)
class _Once:
    """A cached function that, unlike functools.cache, can be pickled.

    Its value takes the function's place, which frees the fitted models and their copies of the sample.
    """

    _held: Callable[[], Floats] | Floats

    def __call__(self) -> Floats:
        held = self._held
        self._held = value = held() if callable(held) else held
        return value


def _fit_arm(
    design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator, arm: bool
) -> Predictor | None:
    units = design.sample.treated == arm
    # Weighting can give a unit negative usage, and a local line even a negative weight.
    weights = np.maximum((design.weight if design.scheme == "weighted" else design.usage)[units], 0)
    predictor = model.fit(Arm(design.sample.take(units), outcome[units], weights), rng)
    if predictor is not None and not hasattr(predictor, "predict"):
        raise PluginError(f"{type(model).__name__}.fit must return a Predictor, or None.")
    return predictor


def _checked(predicted: object, design: Design) -> Floats:
    values = np.asarray(predicted, dtype=np.float64)
    if values.shape != (len(design.sample),) or not np.isfinite(values).all():
        raise PluginError("The outcome model must predict one finite number for each unit.")
    return values


def _own_residuals(
    design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator, known: dict[bool, Floats]
) -> Floats:
    """An arm that gives no matches needed no model for the estimate, and gets one here."""
    residuals, treated = outcome.copy(), design.sample.treated
    for arm in (False, True):
        if arm in known:
            residuals -= (treated == arm) * known[arm]
            continue
        own = design.sample.take(treated == arm)
        predictor = model.fit(Arm(own, outcome[treated == arm], design.weight[treated == arm]), rng)
        if predictor is not None:
            residuals[treated == arm] -= predictor.predict(own)
    return residuals


def _through_model(design: Design, predictors: dict[bool, Predictor]) -> Floats:
    treated, sensitivity = design.sample.treated, np.zeros(len(design.sample))
    for arm, predictor in predictors.items():
        assert isinstance(predictor, LinearisedPredictor)
        loadings = (1 if arm else -1) * (design.as_target - (treated == arm) * design.weight)
        sensitivity[treated == arm] = predictor.sensitivity(design.sample, loadings)
    return sensitivity
