"""The hooks through which every component, built-in or not, is registered."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pluggy

PROJECT = "matchwork"
hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)

Factories: TypeAlias = Mapping[str, Callable[..., Any]]


@_hookspec
def matchwork_metrics() -> Factories:  # type: ignore[empty-body]
    """Metric classes, by the name used in spec strings."""


@_hookspec
def matchwork_matchers() -> Factories:  # type: ignore[empty-body]
    """Matcher classes, by the name used in spec strings."""


@_hookspec
def matchwork_outcome_models() -> Factories:  # type: ignore[empty-body]
    """OutcomeModel classes, by the name used in spec strings."""


@_hookspec
def matchwork_estimands() -> Factories:  # type: ignore[empty-body]
    """Estimand classes, by the name used in spec strings."""


@_hookspec
def matchwork_inferences() -> Factories:  # type: ignore[empty-body]
    """Inference classes, by the name used in spec strings."""


@_hookspec
def matchwork_studies() -> Factories:  # type: ignore[empty-body]
    """Study classes, by the name that `matchwork replicate` takes."""
