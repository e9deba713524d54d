"""The checks that put a component through the generated scenarios of `combinations`."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count, product
from typing import Any

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.outcome_model import Arm, OutcomeModel
from matchwork._registry.kinds import Kind
from matchwork.testing._case import Case, simulated
from matchwork.testing._consistency_checks import learns, require_small
from matchwork.testing._hosting import Hosted, as_sample
from matchwork.testing._invariants import (
    REFUSALS,
    NotApplicableError,
    ViolationError,
    columns_of,
    invariant,
)
from matchwork.testing._processes import Filling
from matchwork.testing.combinations import Attempt, Scenario, is_faulty, shrunk

# Each is mild enough for a correct method. Harsh ones would test the pipeline's checks, and not the component.
_PROCESSES: tuple[dict[str, str], ...] = (
    {"outcome": "skewed"},
    {"outcome": "binary", "overlap": "fair"},
    {"outcome": "normal", "effect": "seen", "signal": "strong"},
    {"outcome": "skewed", "shape": "square", "effect": "unseen"},
    {"outcome": "binary", "shape": "step", "covariates": "normal"},
    {"outcome": "whole", "shape": "product", "effect": "seen"},
    {"outcome": "normal", "clusters": "mixed"},
    {"outcome": "skewed", "clusters": "whole"},
    {"outcome": "normal", "sampling": "unseen", "effect": "unseen"},
    {"outcome": "skewed", "sampling": "covariate", "effect": "seen"},
)

# The built-ins around each kind. The scenarios take turns among the calls in which it is valid on easy data.
_CALLS: dict[Kind, tuple[dict[str, str], ...]] = {
    "matcher": ({}, {"estimand": "ate"}, {"estimand": "atc"}),
    "metric": ({}, {"estimand": "ate"}, {"matcher": "ipw", "inference": "m_estimation"}),
    "outcome_model": ({}, {"estimand": "ate"}, {"matcher": "none"}),
    "estimand": (
        {},
        {"matcher": "entropy"},
        {"matcher": "greedy"},
        {"matcher": "ipw", "inference": "m_estimation"},
    ),
    "inference": (
        {},
        {"estimand": "ate"},
        {"matcher": "greedy", "model": "linear"},
        {"metric": "propensity"},
        {"matcher": "ipw", "estimand": "ate"},
        {"matcher": "entropy"},
        {"matcher": "none", "model": "linear"},
    ),
}
_FILLINGS: dict[Kind, tuple[Filling, ...]] = {
    "matcher": ("score", "levels"),
    "metric": ("score", "levels"),
    "outcome_model": ("copies", "levels"),
    "estimand": ("flags", "noise"),
    "inference": ("noise", "levels"),
}

# One miss in these makes a scenario suspect. `is_faulty` then uses samples 1 to 64, so it starts afresh.
_FIRST_SAMPLES = (0, 100)
# The default is cleared by few misses at either look. One that misses a quarter of the time seldom is.
_MOST_MISSES_OF_THE_DEFAULT = {16: 1, 32: 4}
# Without smearing, a model of the logarithm is 16% too low on the generator's skewed outcome.
_MOST_ERROR_IN_LEVEL = 0.05


def _outcomes(kind: Kind, component: Any, wanted: str) -> tuple[str, ...]:
    """The wanted type, and those for a component that refuses it.

    An estimand may have no regular meaning for an outcome that it accepts: a ratio of means near zero, or the
    median of 0 and 1. So it gets a positive one, unless it is additive.
    """
    if kind == "estimand" and "additive" not in Capabilities(component).traits:
        return "skewed", "binary"
    return tuple(dict.fromkeys((wanted, "skewed", "binary")))


def _is_declared(kind: Kind, component: Any, traits: dict[str, str]) -> bool:
    """Only an inference declares clusters, and an outcome model need not declare weights."""
    capabilities = Capabilities(component)
    if kind == "inference":
        needed = {"clusters": "clusters", "sampling": "sampling_weights"}
        return all(feature in capabilities.handles for name, feature in needed.items() if name in traits)
    return "sampling" not in traits or kind == "outcome_model" or capabilities.takes_weights


def _attempt(scenario: Hosted, replication: int) -> Attempt:
    """A crash counts against the component, unless the default crashes too."""
    try:
        return scenario.attempt(replication)
    except (NotApplicableError, *REFUSALS):
        return Attempt("refused", "The scenario has no truth for it.")
    except Exception as error:
        try:
            scenario.with_the_default().attempt(replication)
        except Exception:
            return Attempt("refused", "The default fails too.")
        problem = f"it raised {type(error).__name__}: {error}, in {scenario!r}"
        raise ViolationError(problem, scenario.script(replication)) from error


def _accepted(versions: list[Hosted]) -> tuple[Hosted, Attempt]:
    """The first that is not refused, or else the last, with its first attempt."""
    for version in versions:
        if (first := _attempt(version, _FIRST_SAMPLES[0])).status != "refused":
            break
    return version, first


def _valid_calls(kind: Kind, component: Any, case: Case) -> Iterator[Hosted]:
    fillings = _FILLINGS[kind][: None if columns_of(kind, component) else 1]
    for number, call in enumerate(_CALLS[kind]):
        choices: dict[str, Any] = {**call, "kind": kind, "component": component, "seed": case.seed + number}
        options = product(_outcomes(kind, component, "normal"), fillings)
        versions = [Hosted(**choices, outcome=outcome, filling=filling) for outcome, filling in options]
        scenario, first = _accepted(versions)
        if first.status == "valid":
            yield scenario


def _suspects(kind: Kind, component: Any, case: Case) -> Iterator[Hosted]:
    calls = list(_valid_calls(kind, component, case))
    if not calls:
        raise NotApplicableError
    for number, traits in enumerate(_PROCESSES):
        if not _is_declared(kind, component, traits):
            continue
        # Seeds are a thousand apart, and the next one pairs the processes with other calls.
        call = calls[(number + case.seed // 1000) % len(calls)]
        choices: dict[str, Any] = {**traits, "seed": case.seed + number}
        outcomes = _outcomes(kind, component, choices.pop("outcome"))
        scenario, first = _accepted([attrs.evolve(call, **choices, outcome=one) for one in outcomes])
        if first.status != "refused" and (
            first.is_false_assurance or _attempt(scenario, _FIRST_SAMPLES[1]).is_false_assurance
        ):
            yield scenario


def _is_faulty(scenario: Scenario) -> bool:
    with suppress(NotApplicableError, *REFUSALS):
        return is_faulty(scenario)
    return False


def _fails_with_the_default(scenario: Hosted) -> bool:
    """Any miss counts, with a caveat or not: the rest of the call then gives no right interval here."""
    default = scenario.with_the_default()
    seen: list[Attempt] = []
    for look, most in _MOST_MISSES_OF_THE_DEFAULT.items():
        seen += [default.attempt(1 + at) for at in range(len(seen), look)]
        if sum(one.status != "refused" and not one.covers for one in seen) <= most:
            return False
    return True


def _wrong_numbers_are_not_called_valid(kind: Kind, component: Any, case: Case) -> None:
    for scenario in _suspects(kind, component, case):
        if not _is_faulty(scenario) or _fails_with_the_default(scenario):
            continue
        simplest: Any = shrunk(scenario, _is_faulty)
        if simplest != scenario and _fails_with_the_default(simplest):
            simplest = scenario
        attempts = ((at, simplest.attempt(at)) for at in count(1))
        at, miss = next((at, one) for at, one in attempts if one.is_false_assurance)
        raise ViolationError(
            f"in {simplest!r}, intervals that are called valid miss the truth far more often than they should, and "
            f"those of the default {kind.replace('_', ' ')} do not. Sample {at} is {miss.errors_off:.1f} standard "
            "errors off",
            simplest.script(at),
        )


def _generated(component: object) -> list[Case]:
    return [simulated("generated scenarios")]


_NUMBERS: dict[Kind, int] = {
    "metric": 14,
    "matcher": 22,
    "outcome_model": 16,
    "estimand": 14,
    "inference": 15,
}
for _kind, _number in _NUMBERS.items():
    _bound: Any = partial(_wrong_numbers_are_not_called_valid, _kind)
    _bound.__name__ = _wrong_numbers_are_not_called_valid.__name__.lstrip("_")
    invariant(_kind, _number, statistical=True, trials=_generated, varies_options=False)(_bound)


@invariant("outcome_model", 15, statistical=True, trials=_generated)
def it_predicts_the_mean_of_a_skewed_outcome(model: OutcomeModel, case: Case) -> None:
    """A median or a geometric mean is too low by a factor, and corrects that much too little of any imbalance."""
    if not learns(model, attrs.evolve(case, process="confounding")):
        raise NotApplicableError
    scenario = Hosted(
        kind="outcome_model", component=model, filling="copies", outcome="skewed", seed=case.seed
    )
    call = scenario.call()

    def shortfall(number: int) -> Floats:
        table = scenario.sample(number)
        outcome, treated = table.pop("y").to_numpy(), table.pop(call["treatment"]).to_numpy() == 1
        controls = as_sample(table, treated, call["covariates"]).take(~treated)
        arm = Arm(controls, outcome[~treated], np.ones(len(controls)))
        if (predictor := model.fit(arm, np.random.default_rng([case.seed, number]))) is None:
            raise NotApplicableError
        return np.array([1 - np.mean(predictor.predict(controls)) / arm.outcome.mean()])

    try:
        require_small(shortfall, _MOST_ERROR_IN_LEVEL, lambda at: "the controls' mean outcome")
    except ViolationError as error:
        raise ViolationError(
            f"{error}, once its predictions are taken away. It must predict the mean: a fit to the logarithm needs "
            f"a smearing factor (Duan 1983). The samples are those of {scenario!r}",
            scenario.script(),
        ) from None
