"""The choices that are made for a caller who names no component."""

from collections.abc import Container, Mapping
from typing import Protocol

from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.space import Targets


class Defaults(Protocol):
    """Only matchwork's own distribution supplies these, so that installing a plugin changes no result."""

    @property
    def RESERVED(self) -> Container[str]:
        """The built-ins' names that no plugin can take. A later built-in gives way to a plugin of its name."""

    @property
    def PRESETS(self) -> Mapping[str, Mapping[str, str]]:
        """For each preset, the spec that it gives to each argument of `estimate`."""

    @property
    def MATCHER(self) -> str:
        """For a call that names none."""

    @property
    def METRIC(self) -> str:
        """For a matcher that has none."""

    @property
    def SCORE(self) -> str:
        """The metric whose score shows the overlap of a design that has no score."""

    @property
    def NO_MODEL(self) -> str:
        """The outcome model that corrects nothing."""

    @property
    def AVERAGES(self) -> Mapping[Targets, str]:
        """The average effect on each kind of target."""

    @property
    def AVERAGE_TERMS(self) -> Container[str]:
        """The names under which a record has an estimand that is a difference in means."""

    def first_outcome_model(self, design: Design, /) -> str:
        """What "auto" stood for in release 0.1.0, whose checkpoints go on that way."""

    def outcome_model(self, design: Design, /) -> str:
        """The spec that "auto" stands for."""

    def inference(self, fit: Fit, /) -> str:
        """The spec that "auto" stands for."""
