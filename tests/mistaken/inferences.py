"""Inferences with one mistake each, and their mended twins."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw
from matchwork import neighbors, toolkit


def check_count(name, value, least):
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise mw.SpecError(f"{name} must be a whole number of at least {least}, not {value!r}.")


@dataclass(frozen=True)
class NeighbourVariance:
    """The variance of a population average effect, after matching with replacement (Abadie and Imbens)."""

    neighbors: int = 2
    handles = ()

    def __post_init__(self):
        check_count("neighbors", self.neighbors, 1)

    def verdict(self, fit):
        design = fit.design
        if design.scheme != "with_replacement" or fit.imputation is None:
            return mw.Verdict("invalid", "It needs an average effect from matching with replacement.")
        if design.target_weights is not None or not design.normalised:
            return mw.Verdict("invalid", "It needs equal targets, and match weights that sum to one.")
        return toolkit.caveats_or_valid(toolkit.omissions(fit), "Abadie and Imbens (2006).")

    def local_variance(self, links, values):
        return links.covariance(values, values)

    def noise(self, fit):
        design, residuals = fit.design, fit.imputation.residuals
        points, treated = design.space.coordinates, design.sample.treated
        noise = np.where(design.weight > 0, np.nan, 0.0)
        # A unit alone in its stratum takes its neighbours from the whole arm.
        for limits in (neighbors.Limits(design.strata), None):
            missing = np.isnan(noise)
            if missing.any():
                m = self.neighbors + 1
                links = neighbors.search(points, treated, missing, m, own_arm=True, limits=limits)
                noise[missing] = self.local_variance(links, residuals)[missing]
        return noise

    def counted_already(self, design):
        """The weight that the spread of the effects already gives to a match's noise."""
        return design.squared_usage

    def spread(self, fit, noise):
        return ((fit.imputation.effects[fit.design.is_target] - fit.estimate[0]) ** 2).sum()

    def infer(self, fit, rng):
        design = fit.design
        if fit.imputation is None or design.is_target.sum() < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "it needs an average over two or more targets")
        noise = self.noise(fit)
        if np.isnan(noise).any():
            return mw.Uncertainty.undefined(1, "an arm has only one unit")
        reuse = design.usage * (design.usage + 2 * design.is_target) - self.counted_already(design)
        total = max(self.spread(fit, noise) + reuse @ noise, 0.0)
        return mw.Uncertainty(total / design.is_target.sum() ** 2)


class ConstantEffects(NeighbourVariance):
    """Takes the spread of the effects to be noise alone, which gives the variance of the sample's effect.

    Covers 66% where the mended one covers 94%, with effects that vary (300 samples).
    """

    def spread(self, fit, noise):
        return (fit.design.is_target + fit.design.squared_usage) @ noise


class DivisorOfSetSize(NeighbourVariance):
    """Divides each local sum of squares by the number of units in it, not by one fewer.

    The ATE's standard error is 12% too small, and covers 91% where the mended one covers 94% (500
    samples).
    """

    def local_variance(self, links, values):
        return super().local_variance(links, values) * (1 - 1 / np.maximum(links.set_size, 1))


class SingleMatchFormula(NeighbourVariance):
    """Uses the reuse term K(K - 1), which holds only if every target has exactly one match.

    Covers 86% where the mended one covers 94%, with four matches each (500 samples).
    """

    def counted_already(self, design):
        return design.usage


class ClaimsEstimatedScore(NeighbourVariance):
    """Says that it handles an estimated score, for which it makes no adjustment.

    An ATE's standard error of 0.31, for a true spread of 0.14, is called valid, where the mended one gets
    a caveat (200 samples).
    """

    handles = ("estimated_score",)


@dataclass(frozen=True)
class PairedDifferences:
    """The standard error of the mean of the matched differences."""

    def independent(self, design):
        return design.scheme == "disjoint"

    def verdict(self, fit):
        design = fit.design
        if fit.imputation is None or design.target_weights is not None or not self.independent(design):
            return mw.Verdict("invalid", "It needs a plain average of differences that share no unit.")
        caveats = toolkit.omissions(fit)
        if fit.imputation.has_model:
            caveats = [*caveats, "It leaves out the error of the outcome model."]
        return toolkit.caveats_or_valid(caveats, "The matched differences are independent.")

    def infer(self, fit, rng):
        if fit.imputation is None or fit.design.is_target.sum() < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "there are not two matched differences")
        effects = fit.imputation.effects[fit.design.is_target]
        return mw.Uncertainty(effects.var(ddof=1) / len(effects))


class AcceptsReuse(PairedDifferences):
    """Calls itself valid after matching with replacement, where the differences share their matches.

    An interval that covers 82% is called valid, where the mended one refuses, with arms of equal size
    (300 samples).
    """

    def independent(self, design):
        return design.scheme in ("disjoint", "with_replacement")


@dataclass(frozen=True)
class SetMultipliers:
    """A multiplier bootstrap of the influence, with one normal multiplier for each matched set."""

    draws: int = 999

    def __post_init__(self):
        check_count("draws", self.draws, 2)

    def verdict(self, fit):
        if fit.design.scheme != "disjoint" or fit.linearise is None:
            return mw.Verdict("invalid", "It needs disjoint sets and an influence function.")
        return toolkit.caveats_or_valid(toolkit.omissions(fit), "The matched sets are independent.")

    def groups(self, design):
        # A unit outside the sets may still move the estimate, through the outcome model.
        units = len(design.sets)
        return np.where(design.sets >= 0, design.sets, units + np.arange(units))

    def shifts(self, totals, rng):
        return np.array([rng.standard_normal(len(totals)) @ totals for _ in range(self.draws)])

    def infer(self, fit, rng):
        sets = fit.design.sets
        if fit.linearise is None or sets is None or sets.max() < 1:
            return mw.Uncertainty.undefined(len(fit.terms), "it needs an influence and two matched sets")
        group = np.unique(self.groups(fit.design), return_inverse=True)[1]
        totals = np.column_stack([np.bincount(group, column) for column in fit.influence.T])
        return mw.Uncertainty.from_draws(fit.estimate + self.shifts(totals, rng))


class MultipliersByTerm(SetMultipliers):
    """Draws fresh multipliers for each term, which loses the covariance between the terms.

    The standard error of a regression's intercept plus its effect averages 0.164, where the mended one
    gives 0.095, for a true spread of 0.103 (150 samples).
    """

    def shifts(self, totals, rng):
        return np.array([(rng.standard_normal(totals.shape) * totals).sum(0) for _ in range(self.draws)])


class TargetsApart(SetMultipliers):
    """Gives each target its own multiplier, apart from that of its matches.

    The standard error averages 0.30 and covers 100%, where the mended one gives 0.13 and 96%, with a
    strong covariate (200 samples).
    """

    def groups(self, design):
        group = super().groups(design)
        return np.where(design.is_target, -1 - group, group)


@dataclass(frozen=True)
class Subsampling:
    """Reruns the whole estimator on subsamples drawn without replacement: the delete-d jackknife."""

    draws: int = 199
    fraction: float = 0.5

    def __post_init__(self):
        check_count("draws", self.draws, 2)
        if not isinstance(self.fraction, int | float) or not 0 < self.fraction < 1:
            raise mw.SpecError(f"fraction must lie between 0 and 1, not {self.fraction!r}.")

    def verdict(self, fit):
        if fit.design.scheme in ("weighted", "unmatched"):
            return mw.Verdict("valid", "The estimator is smooth in the data.")
        return mw.Verdict("caveat", "Matches jump between subsamples, which can inflate the variance.")

    def rescale(self, kept, units):
        return np.sqrt(kept / (units - kept))

    def infer(self, fit, rng):
        units, estimates = len(fit.outcome), []
        kept = int(self.fraction * units)
        for _ in range(self.draws):
            chosen = np.sort(rng.choice(units, kept, replace=False))
            if not 0 < fit.design.sample.treated[chosen].sum() < kept:
                continue
            try:
                again = fit.resample(chosen, rng)
            except mw.DataError:
                continue
            if again.terms == fit.terms:
                estimates.append(again.estimate)
        lost = self.draws - len(estimates)
        if len(estimates) < max(2, lost):
            return mw.Uncertainty.undefined(len(fit.terms), "most subsamples give no estimate")
        draws = fit.estimate + self.rescale(kept, units) * (estimates - np.mean(estimates, axis=0))
        caveats = (f"{lost} of {self.draws} subsamples gave no estimate.",) if lost else ()
        return mw.Uncertainty(np.atleast_2d(np.cov(draws.T)), draws, caveats=caveats)


class NoFiniteCorrection(Subsampling):
    """Rescales by the root of b/n, as if the subsamples were drawn with replacement.

    Covers 82% where the mended one covers 93%, for a difference in means (200 samples).
    """

    def rescale(self, kept, units):
        return np.sqrt(kept / units)


PAIRS = [
    (ConstantEffects(), NeighbourVariance()),
    (DivisorOfSetSize(), NeighbourVariance()),
    (SingleMatchFormula(), NeighbourVariance()),
    (ClaimsEstimatedScore(), NeighbourVariance()),
    (AcceptsReuse(), PairedDifferences()),
    (MultipliersByTerm(), SetMultipliers()),
    (TargetsApart(), SetMultipliers()),
    (NoFiniteCorrection(), Subsampling()),
]
