"""The optional abilities of components, each as a protocol.

A component has one by having the attribute; nothing needs to inherit. A line such as
`_: capabilities.TakesWeights = Mine()` makes mypy check its name and type.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from matchwork._core.arrays import Bools, Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design, Matcher, Problem
from matchwork._core.outcome_model import Predictions
from matchwork._core.sample import Sample
from matchwork._core.space import Space

__all__ = [
    "Capabilities",
    "Cites",
    "Described",
    "FitsBothArms",
    "Handles",
    "HasDefaultMatcher",
    "HasOutcomeColumns",
    "HasSeedNoise",
    "HasTerms",
    "HasTraits",
    "IsAverageEffect",
    "IsCrossFitted",
    "IsWeighted",
    "ReadsColumns",
    "SkipsInfinitePositions",
    "TakesDistance",
    "TakesFollowUp",
    "TakesOutcomeModel",
    "TakesRng",
    "TakesTargets",
    "TakesWeights",
    "TiltsArms",
    "Trims",
]


@runtime_checkable
class TakesRng(Protocol):
    """A metric that needs random numbers. Its `place` gets a generator as a second argument.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("metric", "flexible_propensity"), mw.capabilities.TakesRng)
        True
    """

    @property
    def takes_rng(self) -> bool: ...


@runtime_checkable
class TakesTargets(Protocol):
    """A metric that depends on whose effect is wanted. Its `place` gets the keyword argument `targets`.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     takes_targets = True
        >>> isinstance(Mine(), mw.capabilities.TakesTargets)
        True
    """

    @property
    def takes_targets(self) -> bool: ...


@runtime_checkable
class TakesWeights(Protocol):
    """A metric, matcher or estimand that is right under sampling weights.

    A metric says so if it is fitted with `sample.weights`, or has no need of them; any other gets a caveat. A matcher
    that weights whole arms must count them in its shares, and an estimand must average its targets by
    `design.as_target`; any other is refused.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "ipw"), mw.capabilities.TakesWeights)
        True
    """

    @property
    def takes_weights(self) -> bool: ...


@runtime_checkable
class TakesDistance(Protocol):
    """A matcher that honours a Space's own `distance`. Any other is refused such a Space.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "nearest"), mw.capabilities.TakesDistance)
        True
    """

    @property
    def takes_distance(self) -> bool: ...


@runtime_checkable
class Trims(Protocol):
    """A matcher that leaves some units out before it matches.

    `trimmed` returns None, or a mask of those units and the reason.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "ipw"), mw.capabilities.Trims)
        True
    """

    def trimmed(
        self, sample: Sample, space: Space, rng: np.random.Generator | None, /
    ) -> tuple[Bools, str] | None: ...


@runtime_checkable
class TiltsArms(Protocol):
    """A matcher whose population depends on the scores of all of several arms.

    `for_arms` is given one problem for each arm, in which that arm is the treated one and all other units are targets.
    It returns a matcher for each. Their designs must have the same `target_weights`, for every unit.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "overlap"), mw.capabilities.TiltsArms)
        True
    """

    def for_arms(self, problems: Sequence[Problem], /) -> Sequence[Matcher]: ...


@runtime_checkable
class HasTerms(Protocol):
    """A metric with a ScoreModel that can name its regressors, for `score_coefficients`.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("metric", "propensity"), mw.capabilities.HasTerms)
        True
    """

    def terms(self, sample: Sample, /) -> Mapping[str, Floats]: ...


@runtime_checkable
class TakesOutcomeModel(Protocol):
    """An estimand that says whether it has a use for a bias correction. If not, it is given none.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("estimand", "regression(treat)"), mw.capabilities.TakesOutcomeModel)
        True
    """

    @property
    def takes_outcome_model(self) -> bool: ...


@runtime_checkable
class HasDefaultMatcher(Protocol):
    """An estimand that chooses the matcher, if the caller names none.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("estimand", "ato"), mw.capabilities.HasDefaultMatcher)
        True
    """

    @property
    def default_matcher(self) -> str | Matcher: ...


@runtime_checkable
class IsAverageEffect(Protocol):
    """An estimand that is the mean of its targets' effects, and nothing more.

    Where an estimate draws on several comparisons, it is fitted in each of them and the results are combined.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("estimand", "att"), mw.capabilities.IsAverageEffect)
        True
    """

    @property
    def is_average_effect(self) -> bool: ...


@runtime_checkable
class HasOutcomeColumns(Protocol):
    """An estimand for which some of its `extra_columns` are part of the outcome, as an event is of a time.

    Two outcomes that share such a column get a caveat.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("estimand", "hazard_ratio(died)"), mw.capabilities.HasOutcomeColumns)
        True
    """

    @property
    def outcome_columns(self) -> Iterable[str]: ...


@runtime_checkable
class TakesFollowUp(Protocol):
    """An estimand that reads `Sample.follow_up`: it censors the controls who are treated later, and weights for that.

    Without it, an estimand serves risk sets only under against="not_yet".

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("estimand", "hazard_ratio(died)"), mw.capabilities.TakesFollowUp)
        True
    """

    @property
    def takes_follow_up(self) -> bool: ...


@runtime_checkable
class Handles(Protocol):
    """An inference that lists the features that it accounts for. Any other feature is a caveat.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("inference", "sandwich"), mw.capabilities.Handles)
        True
    """

    @property
    def handles(self) -> Iterable[str]: ...


@runtime_checkable
class FitsBothArms(Protocol):
    """An outcome model that fits both arms together, and sees the design. An average effect then calls no `fit`.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("outcome_model", "ensemble"), mw.capabilities.FitsBothArms)
        True
    """

    def fit_both(self, design: Design, outcome: Floats, rng: np.random.Generator, /) -> Predictions: ...


@runtime_checkable
class IsCrossFitted(Protocol):
    """A Predictor that says whether no unit's prediction has seen that unit's own outcome.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     is_cross_fitted = True
        >>> isinstance(Mine(), mw.capabilities.IsCrossFitted)
        True
    """

    @property
    def is_cross_fitted(self) -> bool: ...


@runtime_checkable
class HasSeedNoise(Protocol):
    """A Predictor that gives the standard deviation of a typical prediction over seeds. The result then has its own.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     seed_noise = 0.1
        >>> isinstance(Mine(), mw.capabilities.HasSeedNoise)
        True
    """

    @property
    def seed_noise(self) -> float: ...


@runtime_checkable
class IsWeighted(Protocol):
    """A Predictor that says whether it is least squares under its arm's weights.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     is_weighted = True
        >>> isinstance(Mine(), mw.capabilities.IsWeighted)
        True
    """

    @property
    def is_weighted(self) -> bool: ...


@runtime_checkable
class SkipsInfinitePositions(Protocol):
    """A Design's `quick_usage` that leaves out the units whose position is infinite.

    Example:
        >>> import matchwork as mw
        >>> class Mine:
        ...     skips_infinite_positions = True
        >>> isinstance(Mine(), mw.capabilities.SkipsInfinitePositions)
        True
    """

    @property
    def skips_infinite_positions(self) -> bool: ...


@runtime_checkable
class ReadsColumns(Protocol):
    """A component that lists the columns that it reads besides the covariates.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("metric", "score(p)"), mw.capabilities.ReadsColumns)
        True
    """

    @property
    def extra_columns(self) -> Iterable[str]: ...


@runtime_checkable
class HasTraits(Protocol):
    """A component that promises further invariants, for matchwork.testing to check.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "nearest"), mw.capabilities.HasTraits)
        True
    """

    @property
    def traits(self) -> Iterable[str]: ...


@runtime_checkable
class Described(Protocol):
    """A component with words for reports, in which `{name}` stands for one of its attributes.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("matcher", "ipw"), mw.capabilities.Described)
        True
    """

    @property
    def description(self) -> str: ...


@runtime_checkable
class Cites(Protocol):
    """A component with sources for a report to cite.

    Example:
        >>> import matchwork as mw
        >>> isinstance(mw.toolkit.resolve("metric", "propensity"), mw.capabilities.Cites)
        True
    """

    @property
    def references(self) -> Iterable[str]: ...
