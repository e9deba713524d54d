"""A matching problem, and the design that a matcher makes of it."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, Literal, Protocol, TypeAlias, get_args

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, bools, floats, ints, optional_floats, optional_ints
from matchwork._core.capabilities import Capabilities
from matchwork._core.claims import false_claims
from matchwork._core.features import Features, Statement, stated
from matchwork._core.first_stage import FirstStage
from matchwork._core.links import Links
from matchwork._core.notebook import summary_html
from matchwork._core.sample import Sample
from matchwork._core.smoother import Smoother, Widened
from matchwork._core.space import Metric, Space, Targets, placed
from matchwork._core.trimming import without
from matchwork._errors import DataError, PluginError, SpecError

Scheme: TypeAlias = Literal["with_replacement", "disjoint", "partition", "weighted", "unmatched"]


@attrs.frozen(eq=False)
class Problem:
    """What a matcher is given: the sample, its place in the matcher's metric, and whom to match.

    Args:
        sample: The units.
        space: Where the metric put them.
        targets: Which arm needs matches.
        matcher: The matcher itself.
        metric: Its metric.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> int(design.problem.wanted.sum())
        185
    """

    sample: Sample
    space: Space
    targets: Targets
    matcher: "Matcher"
    metric: Metric

    @classmethod
    def pose(
        cls,
        sample: Sample,
        targets: Targets,
        matcher: "Matcher",
        metric: Metric,
        rng: np.random.Generator | None = None,
        *,
        trim: bool = True,
    ) -> "Problem":
        """The problem of matching `sample`, placed by `metric`, less any units that the matcher trims.

        `rng` is for a metric that takes one.
        """
        if sample.treated.all() or not sample.treated.any():
            raise DataError("Matching needs both treated and control units, and one arm is empty.")
        space = placed(metric, sample, rng, targets)
        if not isinstance(space, Space) or len(space.coordinates) != len(sample):
            raise PluginError(f"{type(metric).__name__}.place must return a Space with a row for each unit.")
        problem = cls(sample, space, targets, matcher, metric)
        return after_trimming(problem, rng) if trim else problem

    @cached_property
    def wanted(self) -> Bools:
        """The units that should get matches."""
        treated = self.sample.treated
        return bools({"treated": treated, "control": ~treated, "both": np.ones_like(treated)}[self.targets])

    def solve(self, rng: np.random.Generator) -> "Design":
        """Run the matcher."""
        if self.space.distance is not None and not Capabilities(self.matcher).takes_distance:
            raise SpecError(
                f"{type(self.matcher).__name__} matches on coordinates, and the distance of "
                f"{type(self.metric).__name__} is not Euclidean.",
                remedies=[{"matcher": None, "matcher.metric": self.metric}],
            )
        if self.space.excluded is not None and self.space.excluded.any():
            return self._solve_among(np.flatnonzero(~self.space.excluded), rng)
        design = self.matcher.match(self, rng)
        if not isinstance(design, Design):
            raise PluginError(f"{type(self.matcher).__name__}.match must return a Design.")
        if not len(design.links.source):
            raise DataError(
                f"No unit could be matched ({design.unmatched_reason}). Widen the caliper or match "
                "exactly on fewer columns."
            )
        if self.sample.weights is None:
            return design
        if design.scheme in ("weighted", "unmatched") and not Capabilities(self.matcher).takes_weights:
            raise SpecError(
                f"{type(self.matcher).__name__} weights whole arms, and does not state that it takes sampling weights."
            )
        return design._weighted(self.sample.weights)

    def _solve_among(self, kept: Ints, rng: np.random.Generator) -> "Design":
        """The design of the `kept` units alone, with the others added back in a cell that has no links."""
        sample, size = self.sample.take(kept), len(self.sample)
        if sample.treated.all() or not sample.treated.any():
            raise DataError(f"A whole arm is left out of the matching: {self.space.excluded_reason}.")
        inner = attrs.evolve(self, sample=sample, space=self.space._among or self.space.take(kept)).solve(rng)

        def widened(values: np.ndarray | None, is_label: bool = False) -> Any:
            if values is None:
                return None
            whole = np.full(size, values.max() + 1 if is_label else 0, dtype=values.dtype)
            whole[kept] = values
            return whole

        return attrs.evolve(
            inner,
            problem=self,
            links=attrs.evolve(inner.links, cell=widened(inner.links.cell, True)),
            strata=widened(inner.strata, True),
            share=widened(inner.share),
            switched_usage=widened(inner.switched_usage),
            target_weights=widened(inner.target_weights),
            target_shifts=None,
            quick_usage=None,
            features=None,
            first_stage=None,
            smoother=inner.smoother and Widened(inner.smoother, kept, size),
            inner=inner,
        )


def after_trimming(problem: Problem, rng: np.random.Generator | None) -> Problem:
    """The problem less any units that its matcher leaves out."""
    trimmed = Capabilities(problem.matcher).trimmed
    if trimmed is None or (found := trimmed(problem.sample, problem.space, rng)) is None:
        return problem
    place = partial(placed, problem.metric, rng=rng, targets=problem.targets)
    return attrs.evolve(problem, space=without(problem.space, found[0], found[1], problem.sample, place))


@attrs.frozen(eq=False, repr=False)
class Design:
    """The matches, and what inference needs to know about them.

    Attributes:
        problem: What the matcher was given.
        links: Who is matched to whom.
        scheme: How units are shared. "with_replacement": near neighbours, each free to serve many
            targets. "disjoint": sets of one target and its matches, with no unit in two sets. "partition":
            many small sets, in each of which every target is matched to all units of the other arm.
            "weighted": a few large blocks, or smooth weights. "unmatched": each arm against the whole of
            the other.
        m: The number of matches asked for.
        strata: Labels of the exact strata, from 0 upwards.
        share: Each unit's weight as a match, the same for all its targets; it sums to one over a target's matches.
            Without it, or weights on the links, a target's matches count equally.
        normalised: False if the weights of a target's matches do not sum to one by construction.
        target_weights: Each unit's weight in the average over targets, if they do not count equally.
        features: What a standard error must account for, such as "estimated_weights"; or () for nothing.
            A design with weights that states nothing gets a caveat. One that states its features has its
            claims checked at once, and a false one is an error instead of a caveat.
        first_stage: The equations that estimated the weights, with those of any score behind them; or a function
            that computes them.
        smoother: Weights that are computed instead of listed. `links` then join each target to all that it may use.
        population: A short name for whose effect it is, if `target_weights` make that another group, such as "ato".
        target_shifts: Where `target_weights` come from a score without equations: how far each unit's own treatment
            moves, through that score, the weight of the targets with its covariates.
        switched_usage: The usage a unit would have in the other arm, for designs that know it.
        quick_usage: A shortcut for `rematch`, from rows of positions on a line to rows of usage, for a
            matcher that never leaves a target unmatched.
        unmatched_reason: Why a wanted unit may have no match.
        notes: Each reaches the user as a warning.
        details: They go into the result's record.
        is_arbitrary: Whether another seed would give other matches, as where ties are broken at random.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> round(float(design.usage.sum()))
        185
    """

    problem: Problem
    links: Links
    scheme: Scheme
    m: int = attrs.field(default=1, kw_only=True)
    strata: Ints | None = attrs.field(default=None, converter=optional_ints, kw_only=True)
    share: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    normalised: bool = attrs.field(default=True, kw_only=True)
    switched_usage: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    quick_usage: Callable[[Floats], Floats] | None = attrs.field(default=None, kw_only=True)
    unmatched_reason: str = attrs.field(default="no admissible match", kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    details: Mapping[str, str | float] = attrs.field(factory=dict, kw_only=True)
    target_weights: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    _features: Statement | None = attrs.field(default=None, converter=stated, kw_only=True)
    first_stage: FirstStage | Callable[[], FirstStage] | None = attrs.field(default=None, kw_only=True)
    smoother: Smoother | None = attrs.field(default=None, kw_only=True)
    population: str | None = attrs.field(default=None, kw_only=True)
    # Whatever the pipeline needs to find the table again.
    _source: object = attrs.field(default=None, kw_only=True)
    # The matcher's own design, where the space excludes some units.
    _inner: "Design | None" = attrs.field(default=None, kw_only=True)
    target_shifts: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    is_arbitrary: bool = attrs.field(default=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.scheme not in get_args(Scheme):
            raise PluginError(f"A Design's scheme is one of {get_args(Scheme)}, not {self.scheme!r}.")
        if len(self.links.cell) != len(self.sample):
            raise PluginError("A Design's links must give a cell for every unit of the sample.")
        if sum(part is not None for part in (self.share, self.links.weight, self.smoother)) > 1:
            raise PluginError(
                "A Design takes weights on its links, a share for each unit or a smoother, not both."
            )
        weights = self.target_weights
        if weights is not None and not (
            weights.shape == self.links.cell.shape
            and np.isfinite(weights).all()
            and (weights[self.is_target] > 0).all()
        ):
            raise PluginError("target_weights needs a finite number for each unit, positive for a target.")
        if isinstance(self.first_stage, FirstStage) and len(self.first_stage.moments) != len(self.sample):
            raise PluginError("A Design's first_stage needs a row for each unit.")
        if self._features is not None:
            object.__setattr__(
                self, "_features", self._features.applied_to(self.links, self.share, self.scheme)
            )
        if self.features is not None and self.false_claims:
            raise PluginError(
                f"{type(self.problem.matcher).__name__} made a false claim: {self.false_claims[0]}."
            )

    def _weighted(self, weights: Floats) -> "Design":
        """Targets count by their sampling weights, which their matches inherit."""
        own = weights if self.target_weights is None else weights * self.target_weights
        return attrs.evolve(self, target_weights=own, quick_usage=None)

    def __repr__(self) -> str:
        return (
            f"<Design: {self.scheme}, {self.is_target.sum():,} of {self.problem.wanted.sum():,} targets "
            f"matched to {(self.usage != 0).sum():,} units>"
        )

    def _repr_html_(self) -> str | None:
        return summary_html(self)

    @property
    def sample(self) -> Sample:
        return self.problem.sample

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def features(self) -> Features | None:
        """What it states that a standard error must account for; None if it states nothing."""
        return None if self._features is None else self._features.words

    @cached_property
    def is_target(self) -> Bools:
        """The units that have matches. The estimate is an average over them."""
        return bools(self.links.set_size > 0)

    @property
    def unmatched(self) -> Bools:
        """The units that should have had matches and have none."""
        return self.problem.wanted & ~self.is_target

    @cached_property
    def false_claims(self) -> tuple[str, ...]:
        """Each way in which the links contradict the problem, `scheme`, `strata` or `normalised`."""
        return self._find_false_claims()

    def _find_false_claims(self) -> tuple[str, ...]:
        if self._inner is not None:
            return self._inner.false_claims
        return tuple(
            false_claims(
                self.links,
                self.scheme,
                self.sample.treated,
                self.problem.wanted,
                self.strata,
                self.impute if has_weights(self) else None,
                self.normalised,
            )
        )

    @cached_property
    def as_target(self) -> Floats:
        """T_i, each unit's weight as a target: 1 or its `target_weights`, and 0 for other units."""
        return floats(self.is_target if self.target_weights is None else self.is_target * self.target_weights)

    @cached_property
    def usage(self) -> Floats:
        """U_j, unit j's total weight as a match: the papers' K_M(j)/M."""
        return self.spread(self.as_target)

    @cached_property
    def squared_usage(self) -> Floats:
        """The sum over targets of the square of unit j's weight as a match."""
        links, squares = self.links, self.as_target**2
        if self.smoother is not None:
            return floats(self.smoother.spread(squares, squared=True))
        if links.weight is not None:
            return floats(links.spread(squares, links.weight**2))
        if self.share is None:
            return self.spread(squares / np.maximum(links.set_size, 1))
        return floats(self.spread(squares) * self.share)

    @cached_property
    def weight(self) -> Floats:
        """Each unit's weight in the comparison of arms: its weight as a target, plus its usage."""
        return floats(self.as_target + self.usage)

    @cached_property
    def sets(self) -> Ints | None:
        """Labels 0, 1, ... of the matched sets or blocks, and -1 outside them; None with replacement."""
        return self._find_sets()

    def _find_sets(self) -> Ints | None:
        if self.scheme == "with_replacement" or self.smoother is not None:
            return None
        links = self.links
        if self.scheme == "partition" or (self.scheme == "weighted" and links.weight is not None):
            return links.components()
        first = links.source if self.scheme == "disjoint" else np.minimum(links.source, links.match)
        label = np.full(len(links.cell_size), -1)
        label[links.source] = label[links.match] = np.unique(first, return_inverse=True)[1]
        return ints(label[links.cell])

    def impute(self, values: Floats) -> Floats:
        """For each target, the weighted mean of `values` over its matches; 0 for other units."""
        if self.smoother is not None:
            return self.smoother.impute(values)
        if self.links.weight is not None:
            return self.links.sum(values, self.links.weight)
        return self.links.mean(values) if self.share is None else self.links.sum(self.share * values)

    def spread(self, values: Floats) -> Floats:
        """The transpose of `impute`: each target's value, shared out among its matches."""
        if self.smoother is not None:
            return floats(self.smoother.spread(values))
        if self.links.weight is not None:
            return floats(self.links.spread(values, self.links.weight))
        if self.share is None:
            return floats(self.links.spread(values / np.maximum(self.links.set_size, 1)))
        return floats(self.links.spread(values) * self.share)

    def rematch(self, space: Space, rng: np.random.Generator) -> "Design":
        """Match the same units again, placed in another space."""
        return attrs.evolve(self.problem, space=space).solve(rng)

    def resample(self, units: Ints, rng: np.random.Generator) -> "Design":
        """Place and match these units from the start, refitting any score. They are not trimmed again."""
        problem = self.problem
        sample = self.sample.take(units)
        return Problem.pose(sample, problem.targets, problem.matcher, problem.metric, rng, trim=False).solve(
            rng
        )


@attrs.frozen(eq=False, repr=False)
class StandIn(Design):
    """The weights that several comparisons give to two arms, in the form that an estimand takes.

    The targets may lie outside both arms, so an average effect is not taken on these weights: `Fit.of` asks `average`,
    which fits each comparison and combines them.
    """

    average: Callable[..., Any] = attrs.field(kw_only=True)


def has_weights(design: Design) -> bool:
    """Whether a target's matches may count unequally."""
    return design.share is not None or design.links.weight is not None or design.smoother is not None


def among_the_kept(design: Design) -> Design:
    """The matcher's own design, which lacks the units that the space excludes."""
    return design._inner or design


def with_origin(design: Design, origin: object) -> Design:
    """A copy that remembers its table. Building it anew would check every link a second time."""
    marked = copy.copy(design)
    object.__setattr__(marked, "_source", origin)
    object.__setattr__(marked, "false_claims", design.false_claims)
    return marked


def origin_of(design: Design) -> object:
    """Whatever the pipeline left to find the table again, or None."""
    return design._source


class Matcher(Protocol):
    """Turns covariates and treatment into a Design. It never sees the outcome.

    `problem.space` comes from the matcher's `metric` attribute (a Metric or a spec string), or is the
    Mahalanobis space if it has none. Its optional abilities, in `matchwork.capabilities`, are TakesDistance,
    TakesWeights, Trims and TiltsArms.

    Example:
        >>> import matchwork as mw
        >>> class SameAge:
        ...     def match(self, problem, rng):
        ...         sample = problem.sample
        ...         links = mw.Links.from_groups(sample.column("age"), sample.treated, problem.wanted)
        ...         return mw.Design(problem, links, "with_replacement")
        >>> mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", matcher=SameAge())
        <Design: with_replacement, 175 of 185 targets matched to 242 units>
    """

    def match(self, problem: Problem, rng: np.random.Generator, /) -> Design: ...
