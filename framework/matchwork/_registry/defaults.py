"""The choices that are made for a caller who names no component."""

from collections.abc import Container, Mapping
from typing import Protocol

from matchwork._core.design import Design
from matchwork._core.fit import Fit


class Defaults(Protocol):
    """Only matchwork's own distribution supplies these, so that installing a plugin changes no result."""

    @property
    def RESERVED(self) -> Container[str]:
        """The built-ins' names that no plugin can take. A later built-in gives way to a plugin of its name."""

    @property
    def PRESETS(self) -> Mapping[str, Mapping[str, str]]:
        """For each preset, the spec that it gives to each argument of `estimate`."""

    def outcome_model(self, design: Design, /) -> str:
        """The spec that "auto" stands for."""

    def inference(self, fit: Fit, /) -> str:
        """The spec that "auto" stands for."""
