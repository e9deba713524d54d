"""Matching by distance, within exact strata and calipers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar, cast

import attrs
import numpy as np
from scipy import special

from matchwork import Metric, Problem, Space, SpecError
from matchwork.neighbors import Limits
from matchwork.toolkit import Floats, column_names, whole_number
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.metrics.covariates import Mahalanobis

Caliper: TypeAlias = float | str | Mapping[str, float] | None

Count = TypeVar("Count")

STANDARD_CALIPER = "standard"
_STANDARD_WIDTH = 0.2


def _as_caliper(caliper: Caliper) -> Caliper:
    if caliper is None or caliper == STANDARD_CALIPER:
        return caliper
    if isinstance(caliper, Mapping):
        return {str(column): _width(width) for column, width in caliper.items()} or None
    return _width(caliper)


def _width(width: Any) -> float:
    if isinstance(width, bool) or not isinstance(width, Real) or not 0 <= float(width) < np.inf:
        raise SpecError(
            f"A caliper cannot be {width!r}. Give a distance of 0 or more, a mapping such as {{'age': 2}}, "
            f"or {STANDARD_CALIPER!r} for 0.2 standard deviations of the score's index."
        )
    return float(width)


def _valid_m(matcher: "DistanceMatcher[Any]", option: "attrs.Attribute[Any]", value: object) -> None:
    whole_number(also=matcher._named_counts)(matcher, option, value)


@attrs.frozen
class DistanceMatcher(Generic[Count]):
    """The options that nearest, optimal and greedy share.

    `exact` lists columns that must agree. `caliper` is the largest distance in the metric's own units, so
    a probability on a propensity score; or the largest difference by column; or 'standard', for 0.2
    standard deviations of the score's index.
    """

    m: Count = attrs.field(default=cast(Any, 1), validator=_valid_m)
    metric: Metric = attrs.field(default=Mahalanobis(), converter=as_metric)
    exact: tuple[str, ...] = attrs.field(default=(), converter=column_names)
    caliper: Caliper = attrs.field(default=None, converter=_as_caliper, hash=False)
    _named_counts: ClassVar[tuple[str, ...]] = ()

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (*self.exact, *(self.caliper if isinstance(self.caliper, Mapping) else ()))

    def _if_caliper_is_explicit(self, trait: str) -> frozenset[str]:
        # A checker cannot tell which pairs a named caliper admits.
        return frozenset(() if isinstance(self.caliper, str) else [trait])

    def _limits(self, problem: Problem) -> Limits:
        sample, caliper = problem.sample, self.caliper
        strata = sample.strata(self.exact) if self.exact else None
        if isinstance(caliper, Mapping):
            columns = np.column_stack([sample.numeric(name) for name in caliper])
            return Limits(strata, columns=columns, widths=np.array(list(caliper.values())))
        if not isinstance(caliper, str):
            return Limits(strata, np.inf if caliper is None else caliper)
        index = _score_index(problem.space)
        width = _STANDARD_WIDTH * float(index.std(ddof=1))
        if np.array_equal(index, problem.space.coordinates[:, 0]):
            return Limits(strata, width)
        return Limits(strata, columns=index[:, None], widths=np.array([width]))


def caliper_details(space: Space, limits: Limits) -> dict[str, str | float]:
    """Other software gives a caliper on a score in standard deviations, so the record shows it that way too."""
    if space.score is None or limits.radius == np.inf or not (spread := space.coordinates.std(ddof=1)):
        return {}
    return {
        "caliper": f"{limits.radius:.3g}, or {limits.radius / spread:.3g} standard deviations of the score"
    }


def _score_index(space: Space) -> Floats:
    if space.score_model is not None:
        return space.score_model.index
    if space.score is None:
        raise SpecError(
            f"caliper={STANDARD_CALIPER!r} needs a score: use metric=propensity or score(column)."
        )
    is_probability = ((space.score > 0) & (space.score < 1)).all()
    return special.logit(space.score) if is_probability else space.score
