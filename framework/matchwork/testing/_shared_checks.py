"""Checks that every protocol has: a component remembers nothing, and uses the columns that it asks for."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.space import placed
from matchwork._registry.kinds import Kind
from matchwork.testing._case import Case, simulated
from matchwork.testing._inference_checks import accepted_settings, inferred
from matchwork.testing._invariants import (
    REFUSALS,
    NotApplicableError,
    columns_of,
    first_accepted,
    invariant,
    require,
    require_identical,
)
from matchwork.testing._metric_checks import distances
from matchwork.testing._model_checks import predictions
from matchwork.testing._processes import Filling

_FILLINGS: tuple[Filling, ...] = ("noise", "levels", "flags", "wide")
_SIZE = 240


def _design_summary(matcher: Any, case: Case) -> Floats:
    design = case.design(matcher)
    return np.concatenate([design.weight, design.impute(case.outcomes())])


_ANSWERS: dict[Kind, Callable[[Any, Case], Floats]] = {
    "metric": lambda metric, case: distances(placed(metric, case.sample(), case.rng())),
    "matcher": _design_summary,
    "outcome_model": predictions,
    "estimand": lambda estimand, case: case.fit(estimand).estimate,
    "inference": lambda method, case: inferred(method, case).covariance,
}


def _trials(kind: Kind, component: Any) -> list[Case]:
    if kind == "inference":
        return [setting.on("easy data") for setting in accepted_settings(component)[:3]]
    if kind == "estimand" and Capabilities(component).default_matcher:
        return [simulated("easy data", component.targets, component.default_matcher)]
    if kind == "estimand":
        return [
            simulated("easy data", component.targets, matcher) for matcher in ("nearest", "greedy", "none")
        ]
    return [
        simulated("easy data", targets)
        for targets in (("treated", "both") if kind == "matcher" else ("treated",))
    ]


def _data(kind: Kind, component: Any, case: Case, filling: Filling, binary: bool, number: int = 0) -> Case:
    filled = case._filled(case._draw(number, columns_of(kind, component), filling, size=_SIZE))
    outcome = filled.outcomes()
    return filled.with_outcome(outcome > np.median(outcome) if binary else outcome - outcome.min() + 1)


def _one_sample_leaves_no_trace_on_the_next(kind: Kind, component: Any, case: Case) -> None:
    def compare(option: tuple[Filling, bool]) -> None:
        first, second = (_data(kind, component, case, *option, number) for number in (0, 1))
        # The same arms, so that a cache keyed on their sizes is hit.
        first = attrs.evolve(first, treated=second.treated)
        used, fresh = copy.deepcopy(component), copy.deepcopy(component)
        _ANSWERS[kind](used, first)
        require_identical(
            _ANSWERS[kind](fresh, second),
            _ANSWERS[kind](used, second),
            "the answer alone, and after another sample",
        )

    first_accepted(compare, [(filling, binary) for binary in (False, True) for filling in _FILLINGS])


def _each_declared_column_matters(kind: Kind, component: Any, case: Case) -> None:
    unmoved = dict.fromkeys(name for name in columns_of(kind, component) if name != "treated")
    was_tried = False
    for filling, binary in ((filling, binary) for binary in (False, True) for filling in _FILLINGS):
        for name in list(unmoved):
            with suppress(*REFUSALS):
                data = _data(kind, component, case, filling, binary)
                before = _ANSWERS[kind](component, data)
                rng = data.rng()
                # One shuffle can leave a count, and so a discrete answer, the same by chance.
                shuffles = (
                    {**data.columns, name: rng.permutation(data.columns[name]).tolist()} for _ in range(4)
                )
                answers = (_ANSWERS[kind](component, attrs.evolve(data, columns=one)) for one in shuffles)
                has_moved = any(
                    before.shape != after.shape
                    or not np.allclose(before, after, rtol=1e-9, atol=0, equal_nan=True)
                    for after in answers
                )
                # An answer of exactly zero, as when all times are past a horizon, tests nothing.
                was_tried = was_tried or has_moved or bool(before.any())
                if has_moved:
                    del unmoved[name]
    if not was_tried:
        raise NotApplicableError
    require(not unmoved, f"shuffling {list(unmoved)} changes nothing, though it is listed in extra_columns")


_FIRST_NUMBERS: dict[Kind, int] = {
    "metric": 5,
    "matcher": 13,
    "outcome_model": 9,
    "estimand": 8,
    "inference": 10,
}
for _kind, _first in _FIRST_NUMBERS.items():
    for _number, _test in enumerate(
        (_one_sample_leaves_no_trace_on_the_next, _each_declared_column_matters), _first
    ):
        _bound: Any = partial(_test, _kind)
        _bound.__name__ = _test.__name__.lstrip("_")
        invariant(_kind, _number, trials=partial(_trials, _kind))(_bound)
