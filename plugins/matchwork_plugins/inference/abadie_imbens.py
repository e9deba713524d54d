"""The analytic variance of matching with replacement."""

from collections.abc import Iterator
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import Caveat, Combination, Fit, Imputation, Price, SpecError, Uncertainty, Verdict
from matchwork.toolkit import (
    Floats,
    caveats_or_valid,
    flag,
    for_each_comparison,
    omissions,
    one_of,
    whole_number,
)
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._clusters import COMBINED
from matchwork_plugins.inference._correction import (
    squared_weight_added_by_model,
    uncorrected_bias,
)
from matchwork_plugins.inference._neighborhoods import local_variances
from matchwork_plugins.inference._verdicts import NEEDS_AVERAGE_EFFECT

_NOTABLY_LARGER = 1.25
_NOTABLY_SMALLER = 1.07


@attrs.frozen
class AbadieImbens:
    """The analytic variance for matching on covariates or a known score.

    With T targets, w_j = T_j + U_j each unit's weight, and s2_j its local outcome variance:

        conditional   sum_j w_j^2 s2_j / T^2
        population    [sum_targets (e_i - tau)^2 + sum_j (w_j^2 - T_j - U2_j) s2_j] / T^2

    `homoskedastic` replaces s2_j by half the mean square of the (corrected) pair differences about tau.
    `correction_error` counts, in w_j, what Y_j adds through the fitted outcome model.
    Abadie and Imbens (2006), Theorem 7; (2011), section 2.3 and appendix B.

    Args:
        neighbors: How many of a unit's own arm give its noise.
        variance: "population", or "conditional" on the sample's covariates.
        homoskedastic: Take the noise to be the same for all units.
        correction_error: Add the error of the bias correction.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, inference="abadie_imbens(neighbors=4)")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    neighbors: int = attrs.field(default=2, validator=whole_number())
    variance: Literal["population", "conditional"] = attrs.field(
        default="population", validator=one_of("population", "conditional")
    )
    homoskedastic: bool = attrs.field(default=False, validator=flag)
    correction_error: bool = attrs.field(default=False, validator=flag)
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2006,)
    description: ClassVar[str] = "the analytic {variance} variance for matching estimators"

    def __attrs_post_init__(self) -> None:
        if self.homoskedastic and self.neighbors != 2:
            raise SpecError("abadie_imbens: homoskedastic=True uses no neighbors. Give only one of the two.")

    @property
    def handles(self) -> frozenset[str]:
        unequal = (
            []
            if self.homoskedastic
            else ["sampling_weights", "several_targets", "weighted_links", "weighted_targets"]
        )
        return frozenset([*COMBINED, *unequal, *(["model_error"] if self.correction_error else [])])

    def verdict(self, fit: Fit) -> Verdict:
        if fit.combination is not None and self != AbadieImbens(self.neighbors):
            return Verdict(
                "invalid", "With several arms it takes only the option neighbors (Yang et al. 2016)."
            )
        own = self._verdict(fit)
        if own.status == "invalid" or fit.combination is None or fit.combination.shares_outcome:
            return own
        return caveats_or_valid(
            [
                "It takes a unit to have the same noise in every comparison, and over time it has not.",
                *own.caveats,
            ],
            "",
        )

    @for_each_comparison
    def _verdict(self, fit: Fit) -> Verdict:
        if fit.imputation is None:
            return NEEDS_AVERAGE_EFFECT
        caveats = []
        if fit.design.scheme in ("weighted", "unmatched"):
            caveats.append("It assumes a few close matches for each unit (Abadie and Imbens 2006).")
        else:
            caveats.extend(uncorrected_bias(fit))
            caveats.extend(omissions(fit) if self.correction_error else [])
        return caveats_or_valid(
            caveats,
            "It accounts for the matching and for units used more than once (Abadie and Imbens 2006).",
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        if fit.combination is not None:
            return _combined_variance(fit.combination, self.neighbors)
        found = matching_variance(self, fit, fit.design.space.coordinates, fit.outcome)
        error = found.std_error[0]
        return attrs.evolve(found, caveats=(*self._overstated(fit, error), *self._unequal_noise(fit, error)))

    def _overstated(self, fit: Fit, error: float) -> Iterator[str]:
        """The caveat, if neighbours on a known score differ much in what the bias correction removes."""
        space, imputation = fit.design.space, fit.imputation
        if (
            space.scoring is None
            or space.scoring.origin == "likelihood"
            or not (imputation and imputation.has_model)
        ):
            return
        corrected = matching_variance(self, fit, space.coordinates, imputation.residuals).std_error[0]
        if error > _NOTABLY_LARGER * corrected:
            text = (
                "On a score it counts as noise what the bias correction removes (Abadie and Imbens 2011, appendix "
                f"B). Without that the standard error would be about {corrected:.3g}."
            )
            yield Caveat(text, "inference", price=Price())

    def _unequal_noise(self, fit: Fit, error: float) -> Iterator[str]:
        if not self.homoskedastic:
            return
        robust = attrs.evolve(self, homoskedastic=False)
        other = matching_variance(robust, fit, fit.design.space.coordinates, fit.outcome).std_error[0]
        if max(other, error) > _NOTABLY_SMALLER * min(other, error):
            text = (
                f"The noise seems to differ between units: without homoskedastic=True the standard error is "
                f"{other:.3g}, not {error:.3g}."
            )
            yield Caveat(text, "inference", price=Price(inflation=max(1, other / error) if error else 1))


def matching_variance(options: AbadieImbens, fit: Fit, points: Floats, outcome: Floats) -> Uncertainty:
    """The variance, with s2 taken from `outcome` among neighbours in `points`."""
    design, imputation = fit.design, fit.imputation
    if imputation is None:
        return Uncertainty.undefined(len(fit.terms), "the formula covers only average effects")
    as_target = design.as_target
    count = as_target.sum()
    coefficients, spread = design.weight**2, 0.0
    if design.is_target.sum() < 2 and (options.variance == "population" or options.homoskedastic):
        return Uncertainty.undefined(1, "one matched unit says nothing about the spread of effects")
    if options.variance == "population":
        coefficients = coefficients - as_target**2 - design.squared_usage
        spread = ((as_target * (imputation.effects - fit.estimate[0])) ** 2).sum()
    if options.correction_error:
        coefficients = coefficients + squared_weight_added_by_model(fit)
    if options.homoskedastic:
        return Uncertainty((spread + _pooled_variance(fit, imputation) * coefficients.sum()) / count**2)
    # A unit used by one target has coefficient zero, up to rounding, and needs no search.
    needed = np.abs(coefficients) > 1e-12 * np.maximum(design.weight**2, options.correction_error)
    variances, notes = local_variances(design, points, outcome, needed, options.neighbors)
    if np.isnan(variances).any():
        return Uncertainty.undefined(1, "an arm has one unit, whose outcome variance cannot be estimated")
    variance = (spread + (coefficients * variances).sum()) / count**2
    return (
        Uncertainty(variance, notes=notes)
        if variance >= 0
        else Uncertainty.undefined(1, "its estimate is negative")
    )


def _combined_variance(combination: Combination, neighbors: int) -> Uncertainty:
    """The spread of the units' imputed terms, plus the noise that this misses where a unit serves as a match.

    Unit j's outcome enters the terms by b_j as a target and by u_j as a match. The spread counts its noise b_j b_j'
    times, and once for each squared weight that it has as a match; the truth is (b_j + u_j)(b_j + u_j)'. For the
    contrasts of several arms this is the variance of Yang, Imbens, Cui, Faries and Kadziola (2016).
    """
    fits, slopes = list(combination.fits.values()), combination.slopes
    parts = [_parts_of(fit, neighbors) for fit in fits]
    gaps, as_target, as_match, squares, variances = (
        combination.by_unit(columns) for columns in zip(*(part for part, _ in parts), strict=True)
    )
    if np.isnan(variances).any():
        return Uncertainty.undefined(
            slopes.shape[1], "an arm has one unit, whose outcome variance cannot be estimated"
        )
    # A unit may give matches in several comparisons, each of which estimates its noise.
    noise = variances.sum(axis=1) / np.maximum((as_match != 0).sum(axis=1), 1)
    spread = gaps @ slopes + combination.own_influence
    counted = as_target @ slopes
    whole = counted + as_match @ slopes
    missed = (
        (whole.T * noise) @ whole - (counted.T * noise) @ counted - (slopes.T * (noise @ squares)) @ slopes
    )
    return Uncertainty(spread.T @ spread + missed, notes=tuple(note for _, notes in parts for note in notes))


def _parts_of(fit: Fit, neighbors: int) -> tuple[tuple[Floats, ...], tuple[str, ...]]:
    """For each row: its gap from the estimate, its signed weights as a target and a match, U2, and s2. Then notes."""
    design, imputation = fit.design, fit.imputation
    assert imputation is not None
    total = design.as_target.sum()
    signed = np.where(design.sample.treated, 1, -1) / total
    gaps = design.as_target * (imputation.effects - fit.estimate[0]) / total
    variances, notes = local_variances(
        design, design.space.coordinates, fit.outcome, design.usage > 0, neighbors
    )
    weights = signed * design.as_target, signed * design.usage, design.squared_usage / total**2
    return (gaps, *weights, variances), notes


def _pooled_variance(fit: Fit, imputation: Imputation) -> float:
    links, targets, residuals = fit.design.links, fit.design.is_target, imputation.residuals
    among_matches = np.nan_to_num(links.covariance(residuals, residuals))[targets]
    gaps = imputation.effects[targets] - fit.estimate[0]
    return float((gaps**2 + among_matches * (1 - 1 / links.set_size[targets])).mean() / 2)
