"""The variance of matching on a fitted score, from one pass over the matches."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Design, Fit, Uncertainty, Verdict
from matchwork.toolkit import Floats, caveats_or_valid, for_each_comparison, omissions, totals
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.weights import mass_of
from matchwork_plugins.inference._clusters import COMBINED, SAMPLING, of_parts
from matchwork_plugins.inference._matched_sets import TOO_FEW_SETS, set_totals
from matchwork_plugins.inference._verdicts import NEEDS_AVERAGE_EFFECT, NEEDS_FITTED_SCORE, NEEDS_INFLUENCE

# The trend in the score is a cubic, or of a lower degree where there are under this many matches for each term.
_HIGHEST_DEGREE = 3
_MATCHES_PER_TERM = 25
# A stratum's own level takes a share 1 / k of its k matches' noise with it, so smaller strata get none.
_MATCHES_PER_STRATUM = 25
# The trend is fitted on at most this many evenly spaced matches, to bound the time.
_MOST_ROWS = 50_000
# Keeps p (1 - p) above 0 where the score rounds to 0 or 1.
_LEAST_VARIANCE = 1e-12


@attrs.frozen
class ScoreAdjusted:
    """The variance over matched sets or clusters, less what fitting the score takes out of it. It never matches again.

    Unit i's part is psi_i - c' V s_i. psi is its influence, net of the outcome's trend in the score. s_i is its term in
    the score's equations, and V the coefficients' covariance. c = sum_targets T_i sum_j w_ij r_j (z_j - z_i) / T is the
    covariance, given the score, of the matches' outcomes with the score's regressors z (Abadie and Imbens 2016).

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, preset="pairs")
        >>> result["inference"].item(), result["std_error"].values.round(1)
        ('score_adjusted', array([[0.7]]))
    """

    handles: ClassVar[frozenset[str]] = (
        SAMPLING | COMBINED | {"estimated_score", "model_error", "several_targets", "weighted_links"}
    )
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2016, cited.ABADIE_SPIESS)
    description: ClassVar[str] = "the variance over matched sets, adjusted for the fitted score"

    @for_each_comparison
    def verdict(self, fit: Fit) -> Verdict:
        if fit.design.space.score_model is None:
            return NEEDS_FITTED_SCORE
        if fit.linearise is None:
            return NEEDS_INFLUENCE
        if fit.design.scheme in ("weighted", "unmatched"):
            return Verdict("invalid", "It is derived for matches, not for weights (Abadie and Imbens 2016).")
        if fit.imputation is None and fit.design.sets is None:
            return NEEDS_AVERAGE_EFFECT
        return caveats_or_valid(
            omissions(fit),
            "It accounts for the matches and for estimating the score (Abadie and Imbens 2016).",
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        designs = [one.design for one in fit.comparisons]
        if any(design.space.score_model is None for design in designs):
            return Uncertainty.undefined(len(fit.terms), "the formula needs a fitted score")
        if any(design.is_target.sum() < 2 for design in designs):
            return Uncertainty.undefined(len(fit.terms), TOO_FEW_SETS)
        parts = fit.influence + fit.over_comparisons(_adjustment)
        design = fit.design
        if design.sets is None or design.scheme not in ("disjoint", "partition"):
            return of_parts(fit, parts)
        inside, outside = set_totals(design, parts), parts[design.sets < 0]
        return of_parts(fit, parts, sets=inside.T @ inside + outside.T @ outside)


def _adjustment(fit: Fit) -> Floats:
    """What each unit's part gains, beside its influence; unit x term."""
    design = fit.design
    treated, total = design.sample.treated, design.as_target.sum()
    if fit.imputation is not None:
        residuals = fit.imputation.residuals[:, None]
    else:
        # A regression's influence, for each unit of weight, stands in for a residual.
        signed_weight = np.where(treated, 1, -1) * np.where(design.weight != 0, design.weight, np.inf)
        residuals = fit.influence * (total / signed_weight)[:, None]
    columns = []
    for column in residuals.T:
        if_control, if_treated = _trends(design, column)
        parts = -_through_score(design, column - np.where(treated, if_treated, if_control))
        if fit.imputation is not None:
            # Matches share their trend with their targets, so it cancels, however the units are clustered.
            parts += _loadings(design, False) * if_control - _loadings(design, True) * if_treated
        columns.append(parts / total)
    return np.column_stack(columns)


def _loadings(design: Design, arm: bool) -> Floats:
    """The arm's usage, less the weights of the targets that it serves."""
    return np.where(design.sample.treated == arm, design.usage, -design.as_target)


def _trends(design: Design, values: Floats) -> tuple[Floats, Floats]:
    """For the controls and then the treated: the matches' regression on the score, about their weighted mean."""
    model = design.space.score_model
    assert model is not None
    score, trends = model.probability, []
    for arm in (False, True):
        units = np.flatnonzero((design.sample.treated == arm) & (design.usage > 0))
        if not len(units):
            trends.append(np.zeros(len(values)))
            continue
        some = units[:: len(units) // _MOST_ROWS + 1]
        # Targets beyond the matches' range get the value at its end.
        line = np.clip(model.index, *np.quantile(model.index[some], [0, 1]))
        degree = min(_HIGHEST_DEGREE, len(units) // _MATCHES_PER_TERM, len(np.unique(score[some])) - 1)
        trend = np.zeros(len(values))
        if degree > 0:
            scaled = (line - line[some].mean()) / line[some].std()
            slopes = np.linalg.lstsq(np.vander(scaled[some], degree + 1), values[some])[0]
            trend = np.polyval(slopes, scaled)
        trend += _levels_of_strata(design, units, values - trend)
        weight = design.weight * (design.sample.treated == arm)
        trends.append(trend - weight @ trend / weight.sum())
    return trends[0], trends[1]


def _levels_of_strata(design: Design, units: np.ndarray, values: Floats) -> Floats | float:
    if design.strata is None:
        return 0.0
    count = design.strata.max() + 1
    sizes = np.bincount(design.strata[units], minlength=count)
    levels = totals(design.strata[units], values[units], count) / np.maximum(sizes, 1)
    return np.where(sizes >= _MATCHES_PER_STRATUM, levels, values[units].mean())[design.strata]


def _through_score(design: Design, residuals: Floats) -> Floats:
    """T c' V s_i: how far each unit's treatment moves the imbalance in the outcome, by way of the coefficients."""
    model, treated = design.space.score_model, design.sample.treated
    assert model is not None
    probability = model.probability
    # The slope of the log odds in the index, which is 1 for a logit.
    slope = model.density / np.maximum(probability * (1 - probability), _LEAST_VARIANCE)
    for arm in (treated, ~treated):
        if (usage := design.usage * arm).any():
            residuals = residuals - arm * (usage @ residuals / usage.sum())
    loadings = design.usage * residuals - design.as_target * design.impute(residuals)
    direction = model.covariance @ ((slope * loadings) @ model.regressors)
    return np.asarray(
        mass_of(design.sample) * slope * (treated - probability) * (model.regressors @ direction)
    )
