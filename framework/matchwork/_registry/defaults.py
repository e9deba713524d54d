"""The choices that are made for a caller who names no component."""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from typing import Protocol

from matchwork._core.caveat import Change
from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Fit
from matchwork._core.outcome_model import OutcomeModel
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
    def PRESET_OPTIONS(self) -> Mapping[str, str]:
        """Each option that a preset takes, and the argument whose component gets it."""

    @property
    def PAIR_CONSTRAINTS(self) -> frozenset[str]:
        """The options that only a matcher of pairs takes."""

    @property
    def CONSTRAINED_MATCHERS(self) -> Mapping[str, str]:
        """The matcher that a preset of weights takes instead, when it is given one of those."""

    @property
    def QUICK_INFERENCES(self) -> Sequence[str]:
        """Those that a remedy may try in place of the call's own, the best first."""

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

    @property
    def TERMS_IN_WORDS(self) -> Mapping[str, str]:
        """What a table calls the built-in estimands' terms."""

    @property
    def METHODS_IN_WORDS(self) -> Mapping[str, str]:
        """What it calls the components whose names are not words already."""

    @property
    def FOR_TIMES(self) -> str:
        """The estimands for a time to an event, as an error lists them."""

    def first_outcome_model(self, design: Design, /) -> str:
        """What "auto" stood for in release 0.1.0, whose checkpoints go on that way."""

    def outcome_model(self, design: Design, /, is_over_time: bool = False) -> str:
        """The spec that "auto" stands for."""

    def inference(self, fit: Fit, /) -> str:
        """The spec that "auto" stands for."""

    def is_quick(self, component: object, /) -> bool:
        """Whether a remedy may run it on trial."""

    def is_conditional(self, inference: object, /) -> bool:
        """Whether its interval is for this sample's effect, and not the population's."""

    def correction(self, design: Design, /) -> str:
        """The outcome model that removes a bias which is linear in the covariates."""

    def quick_changes(self, problems: Collection[str], fit: Fit, matcher: Matcher, /) -> Iterable[Change]:
        """Those to try, for caveats about these `problems`."""

    def last_resorts(self, problems: Collection[str], fit: Fit, /) -> Iterable[Change]:
        """Those to try where nothing else is left. They may change the population."""

    def next_steps(
        self, problems: Collection[str], fit: Fit, matcher: Matcher, model: OutcomeModel, /
    ) -> Iterable[Change]:
        """Stronger methods. No chain of them has over two steps, since one other remedy may have come first."""

    def is_last_step(self, matcher: Matcher, model: OutcomeModel | None, /) -> bool:
        """Whether a chain of three can end here."""
