"""Average treatment effects, with or without bias correction."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar

import attrs
import numpy as np

from matchwork import (
    Arm,
    Design,
    Fit,
    Imputation,
    LinearisedPredictor,
    OutcomeModel,
    PluginError,
    Predictor,
    SpecError,
    Targets,
)
from matchwork.capabilities import Capabilities
from matchwork.toolkit import Floats
from matchwork_plugins._numerics.blocks import block_means, net_of_normalising


class _AverageEffect:
    """The mean, over the T targets, of e_i = mu_1(X_i) - mu_0(X_i) + (2W_i - 1)(r_i - mean of r over J(i)).

    r_j = Y_j - mu_Wj(X_j). This is equation (3) of Abadie and Imbens (2011). Unit i contributes
    [T_i (mu_1 - mu_0) + (2W_i - 1)(T_i + U_i) r_i] / T, where T_i is its weight as a target and U_i is its usage:
    equation (2.5) of Walsh, Jentsch and Hossain.
    """

    targets: ClassVar[Targets]
    _term: ClassVar[str]
    takes_weights: ClassVar[bool] = True
    is_average_effect: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"equivariant", "additive"})

    def fit(self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        treated, as_target, count = design.sample.treated, design.as_target, design.as_target.sum()
        predictors = _fit_arms(design, outcome, model, rng)
        predictions = {arm: _predict(predictor, design) for arm, predictor in predictors.items()}
        # With matches from one arm only, the other arm's mu cancels out of every formula.
        spare = next(iter(predictions.values()), np.zeros(len(outcome)))
        if_control, if_treated = predictions.get(False, spare), predictions.get(True, spare)
        residuals = outcome - np.where(treated, if_treated, if_control)
        model_effects = if_treated - if_control

        sign = np.where(treated, 1.0, -1.0)
        effects = design.is_target * (model_effects + sign * (residuals - design.impute(residuals)))
        estimate = (as_target * effects).sum() / count
        contributions = (as_target * model_effects + sign * design.weight * residuals) / count
        uncorrected = (sign * design.weight * outcome).sum() / count if predictors else estimate
        accountable = all(isinstance(predictor, LinearisedPredictor) for predictor in predictors.values())
        through_model = (
            _Once(partial(_through_model, design, predictors)) if predictors and accountable else None
        )
        imputation = Imputation(
            effects,
            residuals,
            model_effects,
            float(uncorrected),
            bool(predictors),
            through_model,
            is_cross_fitted=bool(predictors) and _are_cross_fitted(predictors),
            seed_noise=max((Capabilities(one).seed_noise for one in predictors.values()), default=0),
        )
        return Fit(
            design,
            outcome,
            (design.population or self._term,),
            [estimate],
            contributions[:, None],
            imputation=imputation,
            linearise=partial(_influence, design, imputation),
            weight_slopes=partial(_weight_slopes, design, imputation, predictors),
            target_slopes=partial(_target_slopes, design, imputation),
            notes=tuple({note: None for one in predictors.values() for note in Capabilities(one).misspelt}),
            omitted="" if accountable else "the estimation error of the outcome model",
        )


@attrs.frozen
class ATE(_AverageEffect):
    """The average effect over all units.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, estimand="ate")
        >>> result["estimate"].values.round(1)
        array([1.7])
    """

    targets: ClassVar[Targets] = "both"
    _term: ClassVar[str] = "ate"
    description: ClassVar[str] = "the average effect"


@attrs.frozen
class ATT(_AverageEffect):
    """The average effect on the treated.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, estimand="att")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    targets: ClassVar[Targets] = "treated"
    _term: ClassVar[str] = "att"
    description: ClassVar[str] = "the average effect"


@attrs.frozen
class ATC(_AverageEffect):
    """The average effect on the controls.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, estimand="atc")
        >>> result["estimate"].values.round(1)
        array([1.4])
    """

    targets: ClassVar[Targets] = "control"
    _term: ClassVar[str] = "atc"
    description: ClassVar[str] = "the average effect"


@attrs.frozen
class ATO(_AverageEffect):
    """The average effect where the arms overlap: each unit counts by p(1 - p) (Li, Morgan and Zaslavsky 2018).

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, estimand="ato")
        >>> result["estimate"].values.round(1)
        array([1.7])
    """

    targets: ClassVar[Targets] = "both"
    default_matcher: ClassVar[str] = "matchwork.overlap"
    # It must first look at the design's population.
    is_average_effect: ClassVar[bool] = False
    _term: ClassVar[str] = "ato"
    description: ClassVar[str] = "the average effect"

    def fit(self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        if design.population != "ato":
            raise SpecError("ato needs the overlap weights.", remedies=[{"matcher": "matchwork.overlap"}])
        return Fit.of(design, outcome, ATE(), model, rng)


@attrs.frozen(eq=False)
class _Once:
    """A cached function that, unlike functools.cache, can be pickled."""

    _compute: Callable[[], Floats]

    @cached_property
    def _value(self) -> Floats:
        return self._compute()

    def __call__(self) -> Floats:
        return self._value


def _fit_arms(
    design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator
) -> dict[bool, Predictor]:
    # Weighting can give a unit negative usage, and a local line even a negative weight.
    weights = np.maximum(design.weight if design.scheme == "weighted" else design.usage, 0)
    predictors = {}
    for arm in (False, True):
        units = design.sample.treated == arm
        if design.is_target[~units].any():
            predictor = model.fit(Arm(design.sample.take(units), outcome[units], weights[units]), rng)
            if predictor is not None:
                if not hasattr(predictor, "predict"):
                    raise PluginError(f"{type(model).__name__}.fit must return a Predictor, or None.")
                predictors[arm] = predictor
    return predictors


def _are_cross_fitted(predictors: dict[bool, Predictor]) -> bool:
    return all(Capabilities(predictor).is_cross_fitted for predictor in predictors.values())


def _predict(predictor: Predictor, design: Design) -> Floats:
    values = np.asarray(predictor.predict(design.sample), dtype=np.float64)
    if values.shape != (len(design.sample),) or not np.isfinite(values).all():
        raise PluginError("The outcome model must predict one finite number for each unit.")
    return values


def _through_model(design: Design, predictors: dict[bool, Predictor]) -> Floats:
    treated, sensitivity = design.sample.treated, np.zeros(len(design.sample))
    for arm, predictor in predictors.items():
        assert isinstance(predictor, LinearisedPredictor)
        loadings = (1 if arm else -1) * (design.as_target - (treated == arm) * design.weight)
        sensitivity[treated == arm] = predictor.sensitivity(design.sample, loadings)
    return sensitivity


def _influence(design: Design, imputation: Imputation) -> Floats:
    """The contributions, centred within arm and block, plus each unit's effect through the outcome model."""
    treated, as_target, weight = design.sample.treated, design.as_target, design.weight
    sign = np.where(treated, 1.0, -1.0)
    residuals, effects = imputation.residuals, imputation.model_effects
    if design.normalised:
        among_controls, among_treated = block_means(design, residuals)
        residuals = residuals - np.where(treated, among_treated, among_controls)
        effects = effects + among_treated - among_controls
    estimate = (as_target * imputation.effects).sum() / as_target.sum()
    influence = as_target * (effects - estimate) + sign * weight * residuals
    if imputation.through_model is not None:
        influence += imputation.through_model() * imputation.residuals
    scaled: Floats = influence[:, None] / as_target.sum()
    return scaled


def _weight_slopes(design: Design, imputation: Imputation, predictors: dict[bool, Predictor]) -> Floats:
    treated, scaled = design.sample.treated, imputation.residuals / design.as_target.sum()
    slopes = net_of_normalising(design, (np.where(treated, 1, -1) * scaled)[:, None])
    weighted_arms = [arm for arm, predictor in predictors.items() if Capabilities(predictor).is_weighted]
    if not weighted_arms or imputation.through_model is None:
        return slopes
    # In least squares, more weight on a unit acts as a larger residual does.
    per_weight = imputation.through_model() / np.where(design.weight > 0, design.weight, np.inf)
    return np.asarray(slopes + (np.isin(treated, weighted_arms) * per_weight * scaled)[:, None])


def _target_slopes(design: Design, imputation: Imputation) -> Floats:
    effects, as_target = imputation.model_effects, design.as_target
    return np.asarray((effects - np.average(effects, weights=as_target))[:, None] / as_target.sum())
