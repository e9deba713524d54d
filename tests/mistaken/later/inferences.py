"""Inferences with one mistake each, and their mended twins."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

import matchwork as mw
from matchwork import neighbors, toolkit


def _count(name, value, least):
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise mw.SpecError(f"{name} must be a whole number from {least} upwards, not {value!r}.")


class _OverSets:
    """What the methods that treat disjoint matched sets as independent have in common."""

    def caveats(self, fit):
        return toolkit.omissions(fit)

    def verdict(self, fit):
        if fit.design.scheme != "disjoint" or fit.linearise is None:
            return mw.Verdict("invalid", "It needs disjoint sets and an influence function.")
        caveats = list(self.caveats(fit))
        if fit.design.space.score_model is not None:
            caveats.append("It leaves out the error of the fitted score.")
        return toolkit.caveats_or_valid(caveats, "Disjoint matched sets are independent.")

    def infer(self, fit, rng):
        sets = fit.design.sets
        if fit.linearise is None or sets is None or len(np.unique(sets[sets >= 0])) < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "it needs an influence and two matched sets")
        # A unit outside the sets can still have influence, by way of an outcome model.
        used = (sets >= 0) | (fit.influence != 0).any(axis=1)
        labels = np.where(sets >= 0, sets, sets.max() + 1 + np.arange(len(sets)))[used]
        group = np.unique(labels, return_inverse=True)[1]
        totals = np.column_stack([np.bincount(group, column) for column in fit.influence[used].T])
        return self.from_totals(fit.estimate, totals - totals.mean(axis=0), rng)


@dataclass(frozen=True)
class SetSandwich(_OverSets):
    """The variance from the influence, summed within matched sets."""

    def uncertainty(self, covariance):
        return mw.Uncertainty(covariance)

    def from_totals(self, estimate, totals, rng):
        return self.uncertainty(totals.T @ totals * len(totals) / (len(totals) - 1))


class ErrorForVariance(SetSandwich):
    """Gives `Uncertainty` the standard errors where it expects the covariance.

    The standard error is 0.44 where the mended one's and the true spread are 0.19 (300 samples).
    """

    def uncertainty(self, covariance):
        return mw.Uncertainty(np.diag(np.sqrt(np.diag(covariance))))


class OmissionsUnread(SetSandwich):
    """Does not read `fit.omitted`, so it calls itself valid when the influence leaves out an error.

    With a fitted correction on 12 covariates its 95% intervals cover 91%, yet are marked valid in 61% of
    samples, and the mended one's in none (150 samples).
    """

    def caveats(self, fit):
        return []


@dataclass(frozen=True)
class SetMultipliers(_OverSets):
    """A multiplier bootstrap over matched sets, with bounded multipliers and equal-tailed intervals."""

    draws: int = 999

    def __post_init__(self):
        _count("draws", self.draws, 2)

    def multipliers(self, rng, size):
        return rng.uniform(-np.sqrt(3), np.sqrt(3), size)

    def replicates(self, estimate, shifts):
        return estimate + shifts

    def from_totals(self, estimate, totals, rng):
        shifts = np.array([self.multipliers(rng, len(totals)) @ totals for _ in range(self.draws)])
        return mw.Uncertainty.from_draws(self.replicates(estimate, shifts), "equal_tailed")


class NarrowMultipliers(SetMultipliers):
    """Draws multipliers uniformly between -1 and 1, where their variance is a third and not one.

    Covers 71% where the mended one covers 94%, with optimal pairs (300 samples).
    """

    def multipliers(self, rng, size):
        return rng.uniform(-1, 1, size)


class DrawsAboutZero(SetMultipliers):
    """Returns the shifts as draws without adding the estimate, so the interval lies about twice the
    estimate.

    Covers 5% where the mended one covers 94%, for an effect of 1 (300 samples).
    """

    def replicates(self, estimate, shifts):
        return shifts


@dataclass(frozen=True)
class SetResampling(_OverSets):
    """Draw matched sets with replacement, and add up their influence."""

    draws: int = 999

    def __post_init__(self):
        _count("draws", self.draws, 2)

    def shift(self, totals, drawn):
        return totals[drawn].sum(axis=0)

    def from_totals(self, estimate, totals, rng):
        size = len(totals)
        shifts = [self.shift(totals, rng.integers(size, size=size)) for _ in range(self.draws)]
        return mw.Uncertainty.from_draws(estimate + np.array(shifts))


class RepeatsCountOnce(SetResampling):
    """Selects the resampled sets with `isin`, so a set that is drawn several times counts once.

    Covers 85% where the mended one covers 96%, with optimal pairs (300 samples).
    """

    def shift(self, totals, drawn):
        kept = np.isin(np.arange(len(totals)), drawn)
        return len(totals) * totals[kept].mean(axis=0)


@dataclass(frozen=True)
class LocalVariance:
    """The variance of an average effect after matching with replacement, robust to unequal noise."""

    neighbours: int = 2

    def __post_init__(self):
        _count("neighbours", self.neighbours, 1)

    def verdict(self, fit):
        design = fit.design
        plain = fit.imputation is not None and design.target_weights is None
        if design.scheme != "with_replacement" or not plain:
            return mw.Verdict("invalid", "It needs a plain average effect from matching with replacement.")
        caveats = list(toolkit.omissions(fit))
        if design.space.score_model is not None:
            caveats.append("It leaves out the error of the fitted score.")
        return toolkit.caveats_or_valid(caveats, "It accounts for the reuse of matches.")

    def noise(self, local, treated):
        return local

    def reuse(self, design):
        return design.usage**2 + 2 * design.as_target * design.usage - design.squared_usage

    def infer(self, fit, rng):
        design, treated = fit.design, fit.design.sample.treated
        if fit.imputation is None or design.is_target.sum() < 2 or min(treated.sum(), (~treated).sum()) < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "it needs a mean effect and two units per arm")
        everyone, residuals = np.ones(len(treated), dtype=bool), fit.imputation.residuals
        points = design.space.coordinates
        near = neighbors.search(points, treated, everyone, self.neighbours + 1, own_arm=True)
        noise = self.noise(near.covariance(residuals, residuals), treated)
        effects = fit.imputation.effects[design.is_target]
        total = ((effects - effects.mean()) ** 2).sum() + self.reuse(design) @ noise
        return mw.Uncertainty(max(total, 0.0) / len(effects) ** 2)


class NoisePooled(LocalVariance):
    """Averages the local variances over each arm, though it promises to be robust to unequal noise.

    Covers 80% where the mended one covers 93%, when the most used controls are the noisiest (300 samples).
    """

    def noise(self, local, treated):
        return np.where(treated, local[treated].mean(), local[~treated].mean())


class NoCrossTerm(LocalVariance):
    """Uses the ATT's reuse term for the ATE too, forgetting that a match is also a target.

    Covers 90% where the mended one covers 95%, for the ATE with one match each (300 samples).
    """

    def reuse(self, design):
        return design.usage**2 - design.squared_usage


@dataclass(frozen=True)
class Refit:
    """The ordinary bootstrap of the whole estimator, for designs that are smooth in the data."""

    draws: int = 199
    handles = ("estimated_score", "estimated_weights")

    def __post_init__(self):
        _count("draws", self.draws, 2)

    def verdict(self, fit):
        if fit.design.scheme not in ("weighted", "unmatched"):
            return mw.Verdict("invalid", "Resampling units does not reproduce matching to near neighbours.")
        return mw.Verdict("valid", "The estimator is smooth, and every step of it is repeated.")

    def units(self, treated, rng):
        return rng.integers(len(treated), size=len(treated))

    def infer(self, fit, rng):
        treated, kept = fit.design.sample.treated, []
        if min(treated.sum(), (~treated).sum()) < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "an arm has a single unit")
        for _ in range(self.draws):
            units = self.units(treated, rng)
            if treated[units].all() or not treated[units].any():
                continue
            try:
                again = fit.resample(units, rng)
            except mw.DataError:
                continue
            if again.terms == fit.terms and np.isfinite(again.estimate).all():
                kept.append(again.estimate)
        lost = self.draws - len(kept)
        if len(kept) < 2:
            return mw.Uncertainty.undefined(len(fit.terms), "fewer than two resamples could be fitted")
        caveats = (f"{lost} of {self.draws} resamples could not be fitted.",) * (lost > 0.05 * self.draws)
        return mw.Uncertainty(np.atleast_2d(np.cov(np.array(kept).T)), kept, caveats=caveats)


class ControlsHeldFixed(Refit):
    """Resamples the treated alone, so the controls' noise never reaches the standard error.

    Covers 70% where the mended one covers 93%, when weighting by the propensity score (60 samples).
    """

    def units(self, treated, rng):
        return np.r_[rng.choice(np.flatnonzero(treated), treated.sum()), np.flatnonzero(~treated)]


PAIRS = [
    (ErrorForVariance(), SetSandwich()),
    (OmissionsUnread(), SetSandwich()),
    (NarrowMultipliers(), SetMultipliers()),
    (DrawsAboutZero(), SetMultipliers()),
    (RepeatsCountOnce(), SetResampling()),
    (NoisePooled(), LocalVariance()),
    (NoCrossTerm(), LocalVariance()),
    (ControlsHeldFixed(), Refit()),
]
