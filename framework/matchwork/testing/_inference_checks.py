"""Checks of specs/inference.md, except the statistical tier."""

import attrs
import numpy as np

from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork.testing._case import Case
from matchwork.testing._invariants import (
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)


def _infer(method: Inference, case: Case, fit: Fit | None = None) -> Uncertainty:
    fit = fit or case.fit()
    if method.verdict(fit).status == "invalid":
        raise NotApplicableError
    uncertainty = method.infer(fit, case.rng())
    require(
        isinstance(uncertainty, Uncertainty),
        f"infer returned a {type(uncertainty).__name__}, not an Uncertainty",
    )
    return uncertainty


def _defined(method: Inference, case: Case) -> tuple[Fit, Uncertainty]:
    fit = case.fit()
    uncertainty = _infer(method, case, fit)
    if not (uncertainty.std_error > 1e-6 * np.abs(fit.outcome).max()).all():
        raise NotApplicableError
    return fit, uncertainty


@invariant("inference", 1)
def every_fit_gets_a_verdict_with_its_reason(method: Inference, case: Case) -> None:
    verdict = method.verdict(case.fit())
    require(isinstance(verdict, Verdict), f"verdict returned a {type(verdict).__name__}, not a Verdict")
    require(verdict.status == "valid" or verdict.reason, f"the verdict {verdict.status!r} has no reason")


@invariant("inference", 2)
def variance_is_non_negative_or_explained(method: Inference, case: Case) -> None:
    fit = case.fit()
    uncertainty = _infer(method, case, fit)
    covariance = uncertainty.covariance
    require(covariance.shape == (len(fit.terms),) * 2, f"the covariance has shape {covariance.shape}")
    if not np.isfinite(covariance).all():
        require(uncertainty.notes, "the variance is undefined, and no note says why")
        return
    require_close(covariance, covariance.T, "the covariance against its transpose")
    rounding = 1e-9 * np.abs(covariance).max() + 1e-20 * np.abs(fit.outcome).max() ** 2
    require(np.linalg.eigvalsh(covariance)[0] >= -rounding, f"a variance is negative: {covariance.tolist()}")


@invariant("inference", 3)
def the_standard_error_scales_with_the_outcome(method: Inference, case: Case) -> None:
    _, uncertainty = _defined(method, case)
    require_close(
        _infer(method, case.with_outcome(8 * case.outcomes())).std_error,
        8 * uncertainty.std_error,
        "the standard error for 8Y",
    )


@invariant("inference", 4)
def intervals_are_ordered_and_centred_on_the_estimate(method: Inference, case: Case) -> None:
    fit, uncertainty = _defined(method, case)
    (low, high), (lower, higher) = (
        uncertainty.confidence_interval(fit.estimate, level) for level in (0.5, 0.95)
    )
    require(
        ((lower <= low) & (low <= high) & (high <= higher)).all(), "the 50% and 95% intervals are not nested"
    )
    if uncertainty.draws is not None and len(uncertainty.draws) >= 10:
        # An effect far from zero shows draws that were left centred on zero.
        fit, uncertainty = _defined(method, case.with_outcome(case.outcomes() + 1000 * case.sample().treated))
        assert uncertainty.draws is not None
        gap = np.abs(uncertainty.draws.mean(axis=0) - fit.estimate)
        require(
            (gap <= 10 * uncertainty.std_error).all(), f"the draws are centred {gap} away from the estimate"
        )


@invariant("inference", 5)
def same_seed_same_answer(method: Inference, case: Case) -> None:
    first, second = _infer(method, case), _infer(method, case)
    require_identical(first.covariance, second.covariance, "the covariance")
    if first.draws is not None and second.draws is not None:
        require_identical(first.draws, second.draws, "the draws")


@invariant("inference", 6)
def another_seed_gives_other_draws(method: Inference, case: Case) -> None:
    fit = case.fit()
    first, second = _infer(method, case, fit), _infer(method, attrs.evolve(case, seed=case.seed + 1), fit)
    if first.draws is not None and second.draws is not None and len(np.unique(first.draws[:, 0])) >= 10:
        require(not np.array_equal(first.draws, second.draws), "two seeds gave the same draws")


@invariant("inference", 7)
def inputs_are_untouched(method: Inference, case: Case) -> None:
    fit = case.fit()
    with untouched(fit.design.sample, fit.outcome, fit.estimate, fit.contributions, fit.design.usage):
        _infer(method, case, fit)
