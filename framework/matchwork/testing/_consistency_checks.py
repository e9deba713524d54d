"""The statistical tier of metrics, matchers and outcome models: they remove confounding, and are what they declare."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import special, stats

from matchwork._core.arrays import Floats
from matchwork._core.design import Design, Matcher, has_weights
from matchwork._core.outcome_model import Arm, OutcomeModel
from matchwork._core.space import Metric, placed
from matchwork._errors import SpecError
from matchwork._pipeline.matching import matching_columns
from matchwork._registry.specs import columns_read_by, metric_of, resolve
from matchwork.testing._case import Case, simulated
from matchwork.testing._invariants import REFUSALS, NotApplicableError, first_accepted, invariant, require
from matchwork.testing._processes import Filling, untidy
from matchwork.testing._variance_checks import Experiment

MOST_LEFT = 0.15
# Five blocks leave about a tenth of the imbalance, and two a third.
MOST_LEFT_IN_BLOCKS = 0.4
MOST_LEFT_BY_MODEL = 0.25
_FILLINGS: tuple[Filling, ...] = ("score", "levels")
_FLAGS = simulated("rare and common flags")
_ALL_TARGETS = ("treated", "control", "both")


def require_small(shares: Callable[[int], Floats], limit: float, names: Callable[[int], str]) -> None:
    """Fails once the mean of a figure over samples is surely beyond the limit, on either side of zero."""
    seen: list[Floats] = []
    for count in (6, 12, 24, 48):
        seen.extend(map(shares, range(len(seen), count)))
        mean, error = np.mean(seen, axis=0), stats.sem(seen)
        beyond = np.abs(mean) - stats.t.ppf(0.9995, count - 1) * error - limit
        at = int(beyond.argmax())
        require(beyond[at] <= 0, f"{mean[at]:.0%} of {names(at)} is left, over {count} samples")
        if (np.abs(mean) + 2 * error < 1.5 * limit).all():
            return


def _first_design(matcher: Matcher, case: Case, filling: Filling) -> Design:
    return case._design(
        case._draw(0, matching_columns(matcher), filling, size=600, odds=-2.0).sample, matcher
    )


def _filling(matcher: Matcher, case: Case) -> Filling:
    """Any column may be a score, unless the matcher takes it as strata."""

    def attempt(filling: Filling) -> Filling:
        _first_design(matcher, case, filling)
        return filling

    return first_accepted(attempt, _FILLINGS)


def _room(matcher: Matcher, design: Design) -> dict[str, Any]:
    """Without replacement, close matches need spare donors everywhere."""
    m = getattr(matcher, "m", 1)
    return (
        {"size": 4000, "odds": -3 - np.log(m if type(m) is int else 1)} if design.scheme == "disjoint" else {}
    )


def _imbalance(design: Design) -> Floats:
    """For each arm of targets and each covariate, the gap from their matches over the gap between the arms."""
    x, treated = design.sample.covariates, design.sample.treated
    before = x[treated].mean(axis=0) - x[~treated].mean(axis=0)
    gaps = np.array([(column - design.impute(column)) * design.as_target for column in x.T])
    return np.asarray(gaps @ np.where(treated, 1, -1) / design.as_target.sum() / before)


def _require_balance(matcher: Matcher, case: Case) -> None:
    filling, scored = _filling(matcher, case), columns_read_by(metric_of(matcher))

    changes = _room(matcher, _first_design(matcher, case, filling))

    def design(number: int) -> Design:
        sample = case._draw(number, matching_columns(matcher), filling, **changes).sample
        scores = dict.fromkeys(scored, sample.columns["true_score"])
        return case._design(attrs.evolve(sample, columns={**sample.columns, **scores}), matcher)

    first = design(0)
    if first.scheme == "unmatched":
        raise NotApplicableError
    is_blocked = first.scheme == "weighted" and not has_weights(first)
    limit = MOST_LEFT_IN_BLOCKS if is_blocked else MOST_LEFT
    require_small(lambda number: _imbalance(design(number)), limit, lambda at: f"the imbalance in x{at}")


def _confounded(component: object) -> list[Case]:
    return [simulated("confounding", targets) for targets in _ALL_TARGETS]  # type: ignore[arg-type]


@invariant("matcher", 17, statistical=True, trials=lambda matcher: [*_confounded(matcher), _FLAGS])
def a_large_sample_is_balanced(matcher: Matcher, case: Case) -> None:
    _require_balance(matcher, case)


def _with_much_to_gain(component: object) -> list[Case]:
    """Estimating weights changes the variance most where the covariates predict the outcome or the effect."""
    return [
        simulated(process, targets)  # type: ignore[arg-type]
        for process, targets in (
            ("a strong prognosis", "treated"),
            ("effects that vary", "treated"),
            ("a strong prognosis", "both"),
            ("noisy matches", "control"),
        )
    ]


def _require_true_declarations(matcher: Matcher, case: Case) -> None:
    filling = _filling(matcher, case)
    design = _first_design(matcher, case, filling)
    is_on_covariates = design.scheme == "with_replacement" and design.space.score is None
    if design.scheme in ("with_replacement", "partition"):
        method = "weighted_bootstrap(None)" if is_on_covariates else "abadie_imbens"
    else:
        method = "cluster" if design.scheme == "disjoint" else "matchwork.m_estimation"
    is_corrected = (
        is_on_covariates or design.scheme == "partition" or "selected_for_balance" in (design.features or ())
    )
    case = attrs.evolve(case, outcome_model="linear(fit_on='arm')" if is_corrected else "none")
    columns, changes = matching_columns(matcher), _room(matcher, design)
    Experiment(resolve("inference", method), case, matcher, columns, filling, changes).require_calibrated(
        True
    )


@invariant("matcher", 18, statistical=True, trials=_with_much_to_gain)
def the_standard_error_that_its_design_allows_is_right(matcher: Matcher, case: Case) -> None:
    _require_true_declarations(matcher, case)


def _on(spec: str, metric: Metric) -> Any:
    matcher: Any = resolve("matcher", spec)
    return attrs.evolve(matcher, metric=metric)


def _is_probability(metric: Metric, case: Case) -> bool:
    space = placed(metric, case._draw(0, columns_read_by(metric), "score").sample, case.rng())
    return space.scoring is not None and space.scoring.is_estimated and space.scoring.is_probability


@invariant("metric", 11, statistical=True, trials=lambda metric: [simulated("confounding"), _FLAGS])
def matching_and_weighting_on_it_balance_a_large_sample(metric: Metric, case: Case) -> None:
    try:
        is_probability = _is_probability(metric, case)
    except SpecError:
        raise NotApplicableError from None
    _require_balance(_on("nearest", metric), case)
    try:
        if is_probability:
            _require_balance(_on("ipw", metric), case)
    except REFUSALS:
        return


@invariant("metric", 12, statistical=True, trials=_with_much_to_gain)
def its_first_stage_gives_the_right_standard_error(metric: Metric, case: Case) -> None:
    if placed(metric, case._draw(0, columns_read_by(metric), "score").sample, case.rng()).first_stage is None:
        raise NotApplicableError
    _require_true_declarations(_on("ipw", metric), case)


@invariant("outcome_model", 13, statistical=True, trials=lambda model: _confounded(model)[:2])
def it_removes_the_bias_of_each_covariate(model: OutcomeModel, case: Case) -> None:
    """The arm's units have uneven weights, and some have none, as after matching."""
    columns = columns_read_by(model)

    def shares(number: int, binary: bool) -> Floats:
        draw, rng = case._draw(number, columns, "copies"), np.random.default_rng([case.seed, number])
        sample, x = untidy(draw.sample), draw.sample.covariates.copy()
        x[:, -1] = (np.digitize(x[:, -1], [-1 / 3, 1 / 3]) - 1) * 2 / 3
        own = sample.treated == (case.targets == "control")
        left = []
        for column in x.T[: len(columns) or None]:
            mean = special.expit(2 * column) if binary else 10 + 3 * column
            outcome = rng.random(len(mean)) < mean if binary else mean + rng.normal(size=len(mean))
            predictor = model.fit(Arm(sample.take(own), outcome[own], rng.poisson(1.5, own.sum())), rng)
            if predictor is None or not np.ptp(found := np.asarray(predictor.predict(sample))):
                raise NotApplicableError
            errors, gap = mean - found, mean[~own].mean() - mean[own].mean()
            left += [(errors[~own].mean() - errors[own].mean()) / gap, errors[own].mean() / gap]
        return np.array(left)

    def attempt(binary: bool) -> None:
        what = "a 0/1 outcome" if binary else "an outcome"
        require_small(
            lambda number: shares(number, binary),
            MOST_LEFT_BY_MODEL,
            lambda at: (
                f"the bias in {what} that rests on x{at // 2}" + (", as an error in its level," * (at % 2))
            ),
        )

    if not learns(model, case):
        raise NotApplicableError
    first_accepted(attempt, (False, True))
    if case.targets == "treated":
        try:
            attempt(True)
        except REFUSALS:
            return


def learns(model: OutcomeModel, case: Case) -> bool:
    """False for a function that is given, not fitted."""
    sample = case._draw(0, columns_read_by(model), "copies", size=300).sample
    arm = sample.take(~sample.treated)

    def attempt(lowest: float) -> bool:
        outcomes = (lowest + (x > 0) for x in arm.covariates.T[:2])
        fits = (model.fit(Arm(arm, outcome, np.ones(len(arm))), case.rng()) for outcome in outcomes)
        first, second = (None if fit is None else fit.predict(sample) for fit in fits)
        return first is not None and not np.array_equal(first, second)  # type: ignore[arg-type]

    # One model needs a positive outcome, and another one of 0 and 1.
    return first_accepted(attempt, (1.0, 0.0))
