"""The analytic variance of matching on an estimated propensity score."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Caveat, Fit, Imputation, Metric, Price, ScoreModel, Uncertainty, Verdict, neighbors
from matchwork.toolkit import Floats, caveats_or_valid, columns_read_by, placed, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.inference._score_derivative import effect_slopes, with_score_columns
from matchwork_plugins.inference._verdicts import (
    NEEDS_AVERAGE_EFFECT,
    NEEDS_FITTED_SCORE,
)
from matchwork_plugins.inference.abadie_imbens import AbadieImbens, matching_variance
from matchwork_plugins.metrics.covariates import Mahalanobis

_FEWEST_DEGREES = 3

# Measured by simulation; see specs/abadie_imbens_2016.md.
_IN_STRATA = Caveat(
    "Under exact strata it takes out too much for the score, and can be about a tenth too small.",
    "inference",
    price=Price(inflation=1.15),
)


@attrs.frozen
class AbadieImbens2016:
    """The analytic variance for matching with replacement on an estimated score.

    V = V0 - c'V_g c + d'V_g d (Abadie and Imbens 2016). V0 is the variance for a known score, V_g that
    of the score's coefficients, c their covariance with the estimate, and d the derivative of the ATT or
    ATC in them; d is 0 for the ATE. Local moments follow Stata's teffects psmatch, which
    derivative_metric='euclidean' reproduces. After a bias correction, its residuals stand in for Y.

    Args:
        neighbors: How many neighbours on the score give the local moments.
        derivative_metric: The distance on the covariates for the ATT's derivative.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> methods = {"matcher": "nearest(metric=propensity)", "inference": "abadie_imbens_2016"}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, **methods)
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    neighbors: int = attrs.field(default=1, validator=whole_number())
    derivative_metric: Metric = attrs.field(default=Mahalanobis(), converter=as_metric)
    handles: ClassVar[frozenset[str]] = frozenset({"estimated_score"})
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2016,)
    description: ClassVar[str] = "the analytic variance for matching on an estimated score"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return columns_read_by(self.derivative_metric)

    def verdict(self, fit: Fit) -> Verdict:
        if fit.design.space.score_model is None:
            return NEEDS_FITTED_SCORE
        if fit.imputation is None:
            return NEEDS_AVERAGE_EFFECT
        if fit.design.scheme != "with_replacement":
            return Verdict("invalid", "It is derived for matching with replacement (Abadie and Imbens 2016).")
        return caveats_or_valid(
            [] if fit.design.strata is None else [_IN_STRATA],
            "It accounts for the matching and for estimating the score (Abadie and Imbens 2016).",
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        design, model, imputation = fit.design, fit.design.space.score_model, fit.imputation
        if model is None or imputation is None:
            return Uncertainty.undefined(
                len(fit.terms), "the formula needs an average effect and a fitted score"
            )
        if np.bincount(design.sample.treated).min() < 2:
            return Uncertainty.undefined(1, "an arm has only one unit")
        known = matching_variance(
            AbadieImbens(self.neighbors), fit, model.probability[:, None], imputation.residuals
        )
        c = self._covariance_with_coefficients(fit, model, imputation)
        variance = known.covariance[0, 0] - c @ model.covariance @ c
        if design.problem.targets != "both":
            points = placed(self.derivative_metric, with_score_columns(design), rng).coordinates
            closest = neighbors.search(
                points, design.sample.treated, np.ones(len(points), dtype=bool), design.m
            )
            d = effect_slopes(fit, model, imputation, closest) @ model.regressors
            variance += d @ model.covariance @ d
        if variance < 0:
            return Uncertainty.undefined(
                1,
                f"the adjusted variance is negative ({variance:.3g}), as it can be under poor overlap",
            )
        return Uncertainty(variance, notes=known.notes, caveats=_unstable(fit, variance, known))

    def _covariance_with_coefficients(self, fit: Fit, model: ScoreModel, imputation: Imputation) -> Floats:
        treated, outcome, targets = (
            fit.design.sample.treated,
            imputation.residuals,
            fit.design.problem.targets,
        )
        line, everyone, h = model.probability[:, None], np.ones(len(treated), dtype=bool), self.neighbors + 1
        own = neighbors.search(line, treated, everyone, h, own_arm=True)
        other = neighbors.search(line, treated, everyone, h)
        centred = outcome - outcome.mean()

        def summed(among_treated: Floats, among_controls: Floats) -> Floats:
            """The units' local covariances of z and Y in each arm, under these weights. It is linear in z."""
            loadings = np.zeros(len(treated))
            for links, is_treated in ((own, treated), (other, ~treated)):
                weights = np.where(is_treated, among_treated, among_controls) / (links.set_size - 1)
                loadings += centred * links.spread(weights) - links.spread(weights * links.mean(centred))
            return loadings @ model.regressors

        index, density = model.index, model.density
        # f/p and f/(1 - p), which stay finite where the score rounds to 0 or 1.
        per_treated, per_control = (
            density / np.maximum(model.inverse_link(i), 1e-300) for i in (index, -index)
        )
        if targets == "both":
            return summed(per_treated, per_control) / len(treated)

        wider = neighbors.search(line, treated, everyone, h + 1, own_arm=True)
        own_mean = (wider.sum(outcome) - outcome) / (wider.set_size - 1)
        effect = imputation.model_effects + np.where(treated, 1, -1) * (own_mean - other.mean(outcome))
        spread = (density * (effect - fit.estimate[0])) @ model.regressors
        if targets == "treated":
            c = spread + summed(density, per_control - density)
        else:
            c = -spread + summed(per_treated - density, density)
        return np.asarray(c / fit.design.problem.wanted.sum())


def _unstable(fit: Fit, variance: float, known: Uncertainty) -> tuple[str, ...]:
    """The caveat, if V is what little is left of V0, and so no larger than the noise in V0."""
    squares = fit.design.weight**2
    degrees = squares.sum() ** 2 / (squares @ squares)
    if not degrees * variance**2 < _FEWEST_DEGREES * known.covariance[0, 0] ** 2:
        return ()
    return (
        f"Allowing for the fitted score cuts the standard error from {known.std_error[0]:.2g} to "
        f"{variance**0.5:.2g}, and what is left is mostly noise.",
    )
