"""The bootstrap that resamples whole matched sets."""

from collections.abc import Callable
from numbers import Real
from typing import ClassVar

import attrs
import numpy as np

from matchwork import Equations, Fit, SpecError, Uncertainty, Verdict
from matchwork.toolkit import Floats, likelihood, require_memory
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._matched_sets import (
    HANDLED_BY_SETS,
    TOO_FEW_SETS,
    outside_sets,
    set_count,
    set_totals,
    verdict_on_sets,
)
from matchwork_plugins.inference._resampling import (
    Interval,
    in_batches,
    multinomial_counts,
    valid_draws,
    valid_interval,
)

_GUARD_RATE = 0.25
_NEARLY_SINGULAR = 1e-3


@attrs.frozen
class MatchedBootstrap:
    """Resample matched sets with replacement, and refit.

    b* solves the estimating equations with each set weighted by its multinomial count (Abadie and Spiess
    2021, section 3.3). The guard of their Proposition 7 sets b* = b when `|H* - H|` > guard k / n^(1/4),
    for k terms and n rows, in the basis where H is the identity; so do a nearly singular H* and
    separation. An average effect is resampled through its influence, which is exact without an outcome model.

    Args:
        draws: How many.
        guard: How far a draw's regressors may stray from the sample's; see specs/matched_bootstrap.md.
        interval: "normal", "equal_tailed" or "symmetric".

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="optimal", inference="matched_bootstrap")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    draws: int = attrs.field(default=999, validator=valid_draws)
    guard: float = 10.0
    interval: Interval = attrs.field(default="normal", validator=valid_interval)
    handles: ClassVar[frozenset[str]] = HANDLED_BY_SETS
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_SPIESS,)
    description: ClassVar[str] = "a bootstrap of the matched sets"

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.guard, Real) and self.guard > 0):
            raise SpecError(f"matched_bootstrap: guard must be a positive number, not {self.guard!r}.")

    def verdict(self, fit: Fit) -> Verdict:
        return verdict_on_sets(fit)

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        sets = set_count(fit.design)
        if sets < 2:
            return Uncertainty.undefined(len(fit.terms), TOO_FEW_SETS)
        shift = _linear_shift(fit, rng) if fit.equations is None else self._refitted_shift(fit, fit.equations)
        shifts = in_batches(
            self.draws, sets, "Matched bootstrap", lambda n: shift(multinomial_counts(n, sets, rng))
        )
        guarded = int(np.isnan(shifts[:, 0]).sum())
        if guarded > self.draws / 2:
            return Uncertainty.undefined(
                len(fit.terms), f"{guarded:,} of {self.draws:,} draws were ill-conditioned"
            )
        notes: tuple[str, ...] = ()
        if guarded > 0.01 * self.draws:
            notes = (
                f"{guarded:,} of {self.draws:,} draws were ill-conditioned or separated and were set to the "
                "estimate, which understates the variance. Simplify the formula, or use cluster.",
            )
        return Uncertainty.from_draws(
            fit.estimate + np.nan_to_num(shifts), self.interval, notes, {"guarded_draws": guarded}
        )

    def _refitted_shift(self, fit: Fit, equations: Equations) -> Callable[[Floats], Floats]:
        """A function from counts to b* - b, which is NaN where the guard applies."""
        design, units, weights, terms = fit.design, equations.units, equations.weights, len(fit.terms)
        require_memory(32 * len(fit.outcome) * terms**2, "The matched bootstrap", "Use cluster instead.")
        response = fit.outcome[units]
        transform = likelihood.orthonormaliser(equations.regressors, weights)
        basis = equations.regressors @ transform
        residuals = response - equations.regressors @ fit.estimate
        row, column = np.triu_indices(terms)
        moments, share = np.zeros((len(row) + terms, len(fit.outcome))), weights / weights.sum()
        factors = [*zip(basis.T[row], basis.T[column], strict=True), *((term, residuals) for term in basis.T)]
        for moment, (one, other) in zip(moments, factors, strict=True):
            moment[units] = one * other * share
        by_set = np.asfortranarray(set_totals(design, moments.T))
        start = np.asarray(np.linalg.solve(transform, fit.estimate), dtype=np.float64)

        def unit_weights(counts: Floats) -> Floats:
            if design.scheme == "partition" and design.sets is not None:
                return weights * counts[design.sets[units]]
            by_unit = np.zeros(len(fit.outcome))
            by_unit[design.is_target] = counts * design.as_target[design.is_target]
            return weights * (by_unit + design.spread(by_unit))[units] / design.weight[units]

        def shift(counts: Floats) -> Floats:
            sums = counts @ by_set
            hessian = np.empty((len(counts), terms, terms))
            hessian[:, row, column] = hessian[:, column, row] = sums[:, : len(row)]
            spectrum = np.linalg.eigvalsh(hessian)
            sound = np.linalg.norm(spectrum - 1, axis=1) <= self.guard * terms / len(units) ** _GUARD_RATE
            sound &= spectrum[:, 0] > _NEARLY_SINGULAR
            steps = np.full((len(counts), terms), np.nan)
            if equations.family == "gaussian":
                steps[sound] = np.linalg.solve(hessian[sound], sums[sound, len(row) :, None])[..., 0]
            elif sound.any():
                resampled = np.array([unit_weights(draw) for draw in counts[sound]])
                found, converged = likelihood.maximise(equations.family, basis, response, resampled, start)
                steps[sound] = np.where(converged[:, None], found - start, np.nan)
            return np.asarray(steps @ transform.T)

        return shift


def _linear_shift(fit: Fit, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    totals, outside = set_totals(fit.design, fit.influence), outside_sets(fit)

    def shift(counts: Floats) -> Floats:
        moved: Floats = counts @ totals - totals.sum(axis=0)
        for draw in moved if len(outside) else ():
            draw += (multinomial_counts(1, len(outside), rng)[0] - 1) @ outside
        return moved

    return shift
