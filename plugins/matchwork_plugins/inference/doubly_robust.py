"""The variance of a bias-corrected estimate, from its outcome model's residuals."""

from typing import ClassVar, Literal

import attrs
import numpy as np
from scipy import special

from matchwork import Caveat, Fit, Uncertainty, Verdict
from matchwork.toolkit import Floats, caveats_or_valid, for_each_comparison, one_of
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._clusters import COMBINED, SAMPLING, of_influence
from matchwork_plugins.inference._verdicts import NEEDS_AVERAGE_EFFECT, NEEDS_INFLUENCE

MOST_UNSUPPORTED = 0.1
_FAR_LOG_ODDS = 0.5


@attrs.frozen
class DoublyRobust:
    """The variance of the efficient influence function, with the design's weights for the odds of treatment.

    V = sum_i [T_i (mu_1(X_i) - mu_0(X_i) - tau) + (2W_i - 1)(T_i + U_i) r_i]^2 / T^2, for residuals r (Lin, Ding
    and Han 2023). Where the outcome model is right, errors in the score and the weights have no first-order effect.
    Under overlap weights with tilt h, unit i also adds h'(p_i)(W_i - p_i)(mu_1 - mu_0 - tau) through the population.
    A model of both arms together adds its own weights on the residuals, and the variance of the bias that it may leave.

    Args:
        variance: "population" for the population's effect. "conditional" is for the mean effect of these targets, given
            their covariates, and keeps only the residuals.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> result = mw.estimate(design, outcome="re78", outcome_model="flexible", inference="doubly_robust")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    variance: Literal["population", "conditional"] = attrs.field(
        default="population", validator=one_of("population", "conditional")
    )
    handles: ClassVar[frozenset[str]] = (
        SAMPLING | COMBINED | {"estimated_score", "model_error", "joint_model"}
    )
    references: ClassVar[tuple[str, ...]] = (cited.LIN_DING_HAN,)
    description: ClassVar[str] = "the efficient influence function"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        imputation = fit.imputation
        if imputation is None:
            return NEEDS_AVERAGE_EFFECT
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if not imputation.has_model:
            return Verdict(
                "invalid",
                "It needs the residuals of an outcome model, such as flexible (Lin, Ding and Han 2023).",
            )
        caveats = _unsupported(fit)
        if not imputation.is_cross_fitted:
            caveats.append(
                "It needs an outcome model that is flexible and cross-fitted, or its residuals mislead (Chernozhukov "
                "et al. 2018)."
            )
        elif fit.design.scheme == "unmatched":
            caveats.append(
                Caveat("Without matching, nothing corrects the outcome model's own error.", "bias")
            )
        return caveats_or_valid(
            caveats, "The matching and the outcome model correct each other (Lin, Ding and Han 2023)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        imputations = [one.imputation for one in fit.comparisons]
        if self.variance == "population":
            found = of_influence(fit, _through_population(fit))
        else:
            found = of_influence(fit, fit.over_comparisons(_noise) - fit.influence)
        doubts = np.array([0 if one is None else one.doubt for one in imputations])
        if not doubts.any():
            return found
        slopes = doubts[:, None] * fit.slopes
        return attrs.evolve(found, covariance=found.covariance + slopes.T @ slopes)


def _noise(fit: Fit) -> Floats:
    """What each unit's own noise adds to the estimate."""
    design, imputation = fit.design, fit.imputation
    assert imputation is not None
    residuals = np.nan_to_num(imputation.residuals) if imputation.held_out is None else imputation.held_out()
    weight = np.where(design.sample.treated, 1, -1) * design.weight
    if imputation.through_model is not None:
        weight = weight + imputation.through_model()
    return np.asarray(weight * residuals / design.as_target.sum())[:, None]


def _through_population(fit: Fit) -> Floats | float:
    """A population that a fitted score defines is itself estimated, which matters as far as the effects vary."""
    design, imputation = fit.design, fit.imputation
    if design.population is not None and fit.comparisons[0].design.first_stage is not None:
        return fit.stacked_influence - fit.influence
    if design.target_shifts is None or imputation is None:
        return 0
    effects = imputation.model_effects
    if design.problem.targets != "both":
        # Only one arm has a model, so a plane through the targets' imputed effects stands in for the other's.
        columns = np.column_stack([design.sample.covariates, np.asarray(design.space.score)])
        terms = Standardiser.of(columns)(columns)
        terms = terms - np.average(terms, axis=0, weights=design.as_target)
        root = np.sqrt(design.as_target)
        effects = terms @ np.linalg.lstsq(terms * root[:, None], imputation.effects * root)[0]
    gaps = effects - np.average(effects, weights=design.as_target)
    return np.asarray(design.target_shifts * gaps / design.as_target.sum())[:, None]


def _unsupported(fit: Fit) -> list[str]:
    """The caveat, if many targets' matches have quite other odds of treatment. Only the model speaks for those."""
    design, scoring = fit.design, fit.design.space.scoring
    if scoring is None or not scoring.has_log_odds or design.scheme in ("weighted", "unmatched"):
        return []
    index = special.logit(scoring.values)
    is_far = design.is_target & (np.abs(index - design.impute(index)) > _FAR_LOG_ODDS)
    if (share := is_far.sum() / design.is_target.sum()) <= MOST_UNSUPPORTED or fit.imputation is None:
        return []
    part = fit.imputation.effects[is_far].sum() / design.is_target.sum()
    text = (
        f"Overlap is thin: {share:.0%} of the targets have no matches with a like score, so their part of the "
        f"estimate, {part:.2g}, is extrapolated."
    )
    return [Caveat(text, "overlap")]
