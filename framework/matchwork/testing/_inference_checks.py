"""The checks of specs/inference.md that need no simulation."""

from functools import cache

import attrs
import numpy as np

from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork._pipeline.verdicts.judge import status_by_design
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case
from matchwork.testing._invariants import (
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)
from matchwork.testing._settings import SETTINGS, Setting


def inferred(method: Inference, case: Case, fit: Fit | None = None) -> Uncertainty:
    fit = fit or case.fit()
    if method.verdict(fit).status == "invalid":
        raise NotApplicableError
    uncertainty = method.infer(fit, case.rng())
    require(
        isinstance(uncertainty, Uncertainty),
        f"infer returned a {type(uncertainty).__name__}, not an Uncertainty",
    )
    return uncertainty


def accepted_settings(method: Inference) -> list[Setting]:
    """Those that the method does not call invalid; or all, if there are none."""

    def accepts(setting: Setting) -> bool:
        case = setting.on("easy data")
        try:
            return (
                method.verdict(case._filled(case._draw(0, columns_read_by(method))).fit()).status != "invalid"
            )
        except Exception:
            # Let the check itself meet this failure and report it.
            return True

    return list(filter(accepts, SETTINGS)) or list(SETTINGS)


@cache
def _easy_fits(columns: tuple[str, ...]) -> list[Fit]:
    cases = (setting.on("easy data") for setting in SETTINGS)
    return [case._filled(case._draw(0, columns, size=300)).fit() for case in cases]


def has_the_same_verdicts(method: Inference, other: Inference) -> bool:
    """On easy data. A method may call too few draws invalid, and would then escape every check."""
    fits = _easy_fits(columns_read_by(method))
    try:
        return all(method.verdict(fit).status == other.verdict(fit).status for fit in fits)
    except Exception:
        # Let the check itself meet this failure and report it.
        return True


def _defined(method: Inference, case: Case) -> tuple[Fit, Uncertainty]:
    fit = case.fit()
    uncertainty = inferred(method, case, fit)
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
    uncertainty = inferred(method, case, fit)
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
        inferred(method, case.with_outcome(8 * case.outcomes())).std_error,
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
    first, second = inferred(method, case), inferred(method, case)
    require_identical(first.covariance, second.covariance, "the covariance")
    if first.draws is not None and second.draws is not None:
        require_identical(first.draws, second.draws, "the draws")


@invariant("inference", 6)
def another_seed_gives_other_draws(method: Inference, case: Case) -> None:
    fit = case.fit()
    first, second = inferred(method, case, fit), inferred(method, attrs.evolve(case, seed=case.seed + 1), fit)
    if first.draws is None or second.draws is None or len(np.unique(first.draws[:, 0])) < 10:
        raise NotApplicableError
    require(not np.array_equal(first.draws, second.draws), "two seeds gave the same draws")


@invariant("inference", 7)
def inputs_are_untouched(method: Inference, case: Case) -> None:
    fit = case.fit()
    with untouched(fit.design.sample, fit.outcome, fit.estimate, fit.contributions, fit.design.usage):
        inferred(method, case, fit)


def _on_easy_data(method: Inference) -> list[Case]:
    return [setting.on("easy data") for setting in accepted_settings(method)]


@invariant("inference", 12, trials=_on_easy_data)
def a_level_or_a_constant_effect_changes_no_standard_error(method: Inference, case: Case) -> None:
    case = case._filled(case._draw(0, columns_read_by(method), size=300))
    if status_by_design(method, case.fit()) != "valid":
        raise NotApplicableError
    moved = case.with_outcome(case.outcomes() + 30 + 20 * case.sample().treated)
    before, after = inferred(method, case).std_error, inferred(method, moved).std_error
    # A resample that loses a draw or meets a tie may differ a little.
    require(np.allclose(after, before, rtol=0.02), f"it is {before} for Y, and {after} for Y + 30 + 20W")


@invariant("inference", 13, trials=_on_easy_data)
def the_draws_are_distinct_and_give_the_covariance(method: Inference, case: Case) -> None:
    uncertainty = inferred(method, case._filled(case._draw(0, columns_read_by(method), size=300)))
    if uncertainty.draws is None or len(uncertainty.draws) < 10:
        raise NotApplicableError
    draws = uncertainty.draws[:, -1]
    require(
        len(np.unique(draws)) > 0.9 * len(draws),
        f"of {len(draws)} draws, {len(np.unique(draws))} are distinct",
    )
    ratio, reach = draws.var(ddof=1) / uncertainty.covariance[-1, -1], 0.3 + 6 * np.sqrt(2 / len(draws))
    require(
        ratio > 0 and abs(np.log(ratio)) < reach, f"the draws' variance is {ratio:.2g} times the covariance"
    )


@invariant("inference", 14, trials=_on_easy_data)
def an_influence_that_omits_an_error_is_not_called_valid(method: Inference, case: Case) -> None:
    case = case._filled(case._draw(0, columns_read_by(method), size=300))
    fit = case.fit()
    if status_by_design(method, fit) != "valid" or fit.omitted:
        raise NotApplicableError
    doubled = attrs.evolve(fit, linearise=lambda: 2 * fit.influence)
    if np.allclose(inferred(method, case, doubled).covariance, inferred(method, case, fit).covariance):
        raise NotApplicableError
    partial = attrs.evolve(fit, omitted="the error of a first stage")
    require(
        method.verdict(partial).status != "valid",
        "it rests on the influence, and does not read `fit.omitted`",
    )
