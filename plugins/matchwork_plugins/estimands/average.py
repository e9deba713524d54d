"""Average treatment effects, with or without bias correction."""

from functools import partial
from typing import ClassVar

import attrs
import numpy as np

from matchwork import Design, Fit, Imputation, OutcomeModel, SpecError, Targets
from matchwork.toolkit import Floats
from matchwork_plugins._numerics.blocks import block_means, net_of_normalising
from matchwork_plugins.estimands._modelled import modelled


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
        found = modelled(design, outcome, model, rng)
        if_control, if_treated = found.if_control, found.if_treated
        residuals = outcome - np.where(treated, if_treated, if_control)
        # With one arm's model they are all 0, and fresh zeros take no memory. A panel keeps dozens of fits.
        model_effects = np.zeros(len(outcome)) if if_treated is if_control else if_treated - if_control

        sign = np.where(treated, 1.0, -1.0)
        effects = design.is_target * (model_effects + sign * (residuals - design.impute(residuals)))
        estimate = (as_target * effects).sum() / count
        contributions = (as_target * model_effects + sign * design.weight * residuals) / count
        uncorrected = (sign * design.weight * outcome).sum() / count if found.has_model else estimate
        imputation = Imputation(
            effects,
            residuals,
            model_effects,
            float(uncorrected),
            found.has_model,
            found.through_model,
            is_cross_fitted=found.held_out is not None,
            seed_noise=found.seed_noise,
            held_out=found.held_out,
            doubt=found.doubt,
        )
        is_accountable = found.through_model is not None or not found.has_model
        return Fit(
            design,
            outcome,
            (design.population or self._term,),
            [estimate],
            contributions[:, None],
            imputation=imputation,
            linearise=partial(_joint_influence if found.is_joint else _influence, design, imputation),
            weight_slopes=partial(_weight_slopes, design, imputation, found.weighted_arms),
            target_slopes=partial(_target_slopes, design, imputation),
            notes=found.notes,
            omitted="" if is_accountable else "the estimation error of the outcome model",
            features={"joint_model"} if found.is_joint else (),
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


def _joint_influence(design: Design, imputation: Imputation) -> Floats:
    """Each outcome's whole weight times its held-out residual, plus the targets' modelled effects about their mean."""
    assert imputation.through_model is not None
    assert imputation.held_out is not None
    full_weight = np.where(design.sample.treated, 1, -1) * design.weight + imputation.through_model()
    parts = full_weight * imputation.held_out() + design.as_target * imputation.model_effects
    total = design.as_target.sum()
    return np.asarray((parts - design.as_target * parts.sum() / total)[:, None] / total)


def _weight_slopes(design: Design, imputation: Imputation, weighted_arms: tuple[bool, ...]) -> Floats:
    treated, scaled = design.sample.treated, imputation.residuals / design.as_target.sum()
    slopes = net_of_normalising(design, (np.where(treated, 1, -1) * scaled)[:, None])
    if not weighted_arms or imputation.through_model is None:
        return slopes
    # In least squares, more weight on a unit acts as a larger residual does.
    per_weight = imputation.through_model() / np.where(design.weight > 0, design.weight, np.inf)
    return np.asarray(slopes + (np.isin(treated, weighted_arms) * per_weight * scaled)[:, None])


def _target_slopes(design: Design, imputation: Imputation) -> Floats:
    effects, as_target = imputation.model_effects, design.as_target
    return np.asarray((effects - np.average(effects, weights=as_target))[:, None] / as_target.sum())
