"""Matching by distance, within exact strata and calipers."""

from collections.abc import Mapping
from typing import Any, ClassVar, Generic, TypeVar, cast

import attrs
import numpy as np

from matchwork import Metric, Problem, Space
from matchwork.neighbors import Limits
from matchwork.toolkit import Floats, Ints, column_names, columns_read_by, whole_number
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.matchers._calipers import Caliper, Rule, as_caliper, as_distance, window_of
from matchwork_plugins.matchers._trimming import Trimming
from matchwork_plugins.metrics.covariates import Mahalanobis

Count = TypeVar("Count")

# In standard deviations of the score's index: the width that Austin (2011) found best.
_STANDARD_WIDTH = 0.2
# Stands for an infinite index. Its probability already rounds to 1.
_SEPARATED_INDEX = 40


@attrs.frozen
class Constrained(Trimming):
    """The constraints on a pair. Each subclass has the options `metric`, `exact` and `caliper`.

    `exact` lists columns that must agree, and `anti_exact` those that must differ. `caliper` is the largest distance in
    the metric's own units, so a probability on a propensity score; or 'standard', for 0.2 standard deviations of the
    score's index; or by column, a largest difference or a window. `score_caliper` is in standard deviations of `score`.
    """

    anti_exact: tuple[str, ...] = attrs.field(default=(), converter=column_names, kw_only=True)
    score_caliper: float | None = attrs.field(
        default=None, converter=attrs.converters.optional(as_distance), kw_only=True
    )
    takes_distance: ClassVar[bool] = True

    @property
    def _own(self) -> tuple[tuple[str, ...], Caliper]:
        return cast(Any, self).exact, cast(Any, self).caliper

    @property
    def extra_columns(self) -> tuple[str, ...]:
        exact, caliper = self._own
        return (
            *exact,
            *(caliper if isinstance(caliper, Mapping) else ()),
            *self.anti_exact,
            *columns_read_by(self.score),
        )

    @property
    def _needs_score(self) -> bool:
        return self.trim is not None or self.score_caliper is not None or isinstance(self._own[1], str)

    def _if_caliper_is_explicit(self, trait: str) -> frozenset[str]:
        # A checker cannot tell which pairs a named caliper or a window admits.
        caliper = self._own[1]
        widths = caliper.values() if isinstance(caliper, Mapping) else [caliper]
        is_plain = self.score_caliper is None and not any(isinstance(width, str | tuple) for width in widths)
        return frozenset([trait] if is_plain else ())

    def _constrained(
        self, problem: Problem, rng: np.random.Generator, is_mutual: bool = False
    ) -> tuple[Problem, Limits]:
        """The limits that a tree can search, and the problem with every other forbidden pair infinitely far apart.

        With `is_mutual`, both arms search, and a window is about the unit of the targets' arm, or the treated one.
        """
        sample, (exact, caliper) = problem.sample, self._own
        is_target = sample.treated if is_mutual and problem.targets == "both" else problem.wanted
        radius = caliper if isinstance(caliper, float) else np.inf
        boxes: list[tuple[Floats, float]] = []
        rules = [_differing(sample.strata([name])) for name in self.anti_exact]
        for name, width in caliper.items() if isinstance(caliper, Mapping) else ():
            window, values = window_of(width), sample.numeric(name)
            if (box := window.as_box(values, is_target)) is None:
                rules.append(window.as_rule(values))
            else:
                boxes.append(box)
        for line, deviations in self._score_calipers(problem, rng):
            width = deviations * float(line.std(ddof=1))
            if problem.space.distance is None and np.array_equal(line[:, None], problem.space.coordinates):
                radius = min(radius, width)
            else:
                boxes.append((line, width))
        limits = Limits(sample.strata(exact) if exact else None, radius)
        if boxes:
            columns, widths = zip(*boxes, strict=True)
            limits = attrs.evolve(limits, columns=np.column_stack(columns), widths=np.array(widths))
        return (attrs.evolve(problem, space=_forbidding(problem.space, rules)) if rules else problem), limits

    def _score_calipers(self, problem: Problem, rng: np.random.Generator) -> list[tuple[Floats, float]]:
        is_standard = isinstance(self._own[1], str)
        if not is_standard and self.score_caliper is None:
            return []
        scored = self._scored(problem.sample, problem.space, rng)
        found = [(_score_index(scored), _STANDARD_WIDTH)] if is_standard else []
        return (
            found if self.score_caliper is None else [*found, (scored.coordinates[:, 0], self.score_caliper)]
        )


def _differing(labels: Ints) -> Rule:
    return lambda units, others: labels[units, None] != labels[others]


def _forbidding(space: Space, rules: list[Rule]) -> Space:
    def distance(units: Ints, others: Ints) -> Floats:
        allowed = np.logical_and.reduce([rule(units, others) for rule in rules])
        return np.where(allowed, space.distances(units, others), np.inf)

    return attrs.evolve(space, distance=distance)


def _valid_m(matcher: "DistanceMatcher[Any]", option: "attrs.Attribute[Any]", value: object) -> None:
    whole_number(also=matcher._named_counts)(matcher, option, value)


@attrs.frozen
class DistanceMatcher(Constrained, Generic[Count]):
    """The options that nearest, optimal and greedy share."""

    m: Count = attrs.field(default=cast(Any, 1), validator=_valid_m)
    metric: Metric = attrs.field(default=Mahalanobis(), converter=as_metric)
    exact: tuple[str, ...] = attrs.field(default=(), converter=column_names)
    caliper: Caliper = attrs.field(default=None, converter=as_caliper, hash=False)
    _named_counts: ClassVar[tuple[str, ...]] = ()


def caliper_details(space: Space, limits: Limits) -> dict[str, str | float]:
    """Other software gives a caliper on a score in standard deviations, so the record shows it that way too."""
    if space.score is None or limits.radius == np.inf or not (spread := space.coordinates.std(ddof=1)):
        return {}
    return {
        "caliper": f"{limits.radius:.3g}, or {limits.radius / spread:.3g} standard deviations of the score"
    }


def _score_index(space: Space) -> Floats:
    assert space.scoring is not None
    return np.nan_to_num(space.scoring.index, posinf=_SEPARATED_INDEX, neginf=-_SEPARATED_INDEX)
