"""Where a metric puts the units, and the propensity score behind it, if any."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, Protocol, TypeAlias, get_args

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints, floats, optional_bools, optional_floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.features import Features, Statement, stated
from matchwork._core.first_stage import FirstStage
from matchwork._core.sample import Sample
from matchwork._errors import DataError, PluginError

Targets: TypeAlias = Literal["treated", "control", "both"]
ScoreScale: TypeAlias = Literal["probability", "index"]
Origin: TypeAlias = Literal["known", "likelihood", "equations", "learned", "unstated"]


@attrs.frozen(eq=False)
class ScoreModel:
    """A fitted parametric propensity score, p = F(z'g).

    Args:
        regressors: z, with its constant, in any basis of full rank.
        coefficients: g, in that basis.
        covariance: Their inverse observed information.
        link: Which F.
        scale: The one matched on.
        limit: Under quasi-separation, 1 or -1 for the units whose index tends to plus or minus infinity, and 0 for
            the rest.

    Example:
        >>> import matchwork as mw
        >>> mw.ScoreModel([[1], [1]], [0], [[2]]).probability
        array([0.5, 0.5])
    """

    regressors: Floats = attrs.field(converter=floats)
    coefficients: Floats = attrs.field(converter=floats)
    covariance: Floats = attrs.field(converter=floats)
    link: Literal["logit", "probit"] = "logit"
    scale: Literal["probability", "index"] = "probability"
    limit: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)

    @property
    def index(self) -> Floats:
        """z'g for every unit."""
        # Not a matrix product: identical rows must give identical scores, to the last bit.
        index: Floats = (self.regressors * self.coefficients).sum(axis=1)
        return index if self.limit is None else np.where(self.limit, np.copysign(np.inf, self.limit), index)

    @property
    def probability(self) -> Floats:
        """F(z'g)."""
        return self.inverse_link(self.index)

    @property
    def density(self) -> Floats:
        """F'(z'g)."""
        index = self.index
        if self.link == "logit":
            return floats(special.expit(index) * special.expit(-index))
        return floats(np.exp(-0.5 * index**2) / np.sqrt(2 * np.pi))

    def inverse_link(self, index: Floats) -> Floats:
        """F."""
        return special.expit(index) if self.link == "logit" else special.ndtr(index)

    def space(self) -> "Space":
        """The line on which this score places the units."""
        index = self.index
        score = self.inverse_link(index)
        line = index if self.scale == "index" else score
        if self.limit is None or not self.limit.any():
            return Space(line[:, None], score=score, score_model=self, score_scale="probability")
        edge = np.abs(line[self.limit == 0]).max(initial=0) + 1
        return Space(
            np.clip(line, -edge, edge)[:, None],
            score=score,
            score_model=self,
            score_scale="probability",
            excluded=self.limit != 0,
            excluded_reason="the score predicts its arm perfectly",
        )


@attrs.frozen(eq=False)
class Score:
    """One number for each unit, with its scale and its origin.

    Args:
        values: The numbers.
        scale: "probability" for the chance of treatment. "index" for any other number, such as a prognostic score.
        origin: "known" if it was not fitted to this sample. Otherwise "likelihood" with its `model`, "equations" with
            its `first_stage`, or "learned" in any other way. "unstated" is a caveat.
        model: The logit or probit behind it.
        first_stage: The equations that estimated it.

    Example:
        >>> import matchwork as mw
        >>> mw.Score([0.5, 0.75], "probability", "known").space().scoring.index.round(2)
        array([0. , 1.1])
    """

    values: Floats = attrs.field(converter=floats)
    scale: ScoreScale
    origin: Origin
    model: ScoreModel | None = attrs.field(default=None, kw_only=True)
    first_stage: FirstStage | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        scales, origins = get_args(ScoreScale), get_args(Origin)
        if self.scale not in scales or self.origin not in origins:
            raise PluginError(f"A Score needs a scale from {scales} and an origin from {origins}.")
        if _fitted_origin(self.model, self.first_stage) != (self.origin if self.has_equations else None):
            raise PluginError(
                'A Score needs a model for the origin "likelihood", and a first_stage for "equations".'
            )
        if self.is_probability and not _within_unit_interval(self.values):
            low, high = self.values.min(), self.values.max()
            raise DataError(f"The score is stated to be a probability, and runs from {low:g} to {high:g}.")

    @property
    def is_probability(self) -> bool:
        return self.scale == "probability"

    @property
    def has_log_odds(self) -> bool:
        """Whether it is a probability that is nowhere 0 or 1."""
        return self.is_probability and bool(self.values.min() > 0 and self.values.max() < 1)

    @property
    def is_estimated(self) -> bool:
        return self.origin not in ("known", "unstated")

    @property
    def has_equations(self) -> bool:
        """Whether its own error can be carried into an influence function."""
        return self.origin in ("likelihood", "equations")

    @property
    def index(self) -> Floats:
        """The score on a line without ends: its model's z'g, or else its log odds if it has them, or else itself."""
        if self.model is not None:
            return self.model.index
        return floats(special.logit(self.values)) if self.has_log_odds else self.values

    def space(self) -> "Space":
        """The line on which the values place the units."""
        return Space(
            self.values[:, None],
            self.values,
            self.model,
            features={"known": (), "learned": ("estimated_score",)}.get(self.origin),
            first_stage=self.first_stage,
            score_scale=self.scale,
        )


def _fitted_origin(model: ScoreModel | None, first_stage: FirstStage | None) -> Origin | None:
    if model is not None:
        return "likelihood"
    return None if first_stage is None else "equations"


def _within_unit_interval(values: Floats) -> bool:
    return not (values.min(initial=0) < 0 or values.max(initial=1) > 1)


@attrs.frozen(eq=False)
class Space:
    """Where a metric puts the units.

    Attributes:
        coordinates: One row per unit. The metric is the Euclidean distance between rows.
        score: The values of a score. `Score.space` fills in this and the next four, and `scoring` reads them back.
        score_model: The logit or probit behind `score`, if it was fitted to this sample.
        features: What a standard error must account for: "estimated_score" for a score fitted in any
            other way, or () for none. A score that states nothing gets a caveat.
        first_stage: The equations that estimated `score`. `ipw` carries them into the influence.
        score_scale: Whether `score` is a "probability" or an "index". If that is not stated, it is a probability
            just if it lies from 0 to 1.
        distance: A function of two arrays of positions that gives the matrix of distances between them,
            infinite where a pair is forbidden. It replaces the Euclidean distance between the arms;
            `coordinates` still find a unit's neighbours in its own arm.
        excluded: The units that can take no part. The matcher, estimand and inference are given the others alone,
            and an excluded target is listed as unmatched.
        excluded_reason: Why.
        notes: Each reaches the user as a warning.
        seed_noise: For a learned score, the standard deviation of a typical unit's log odds over seeds.

    Example:
        >>> import matchwork as mw
        >>> mw.Space([[0, 0], [3, 4]]).distances([0], [1])
        array([[5.]])
    """

    coordinates: Floats = attrs.field(converter=floats)
    score: Floats | None = attrs.field(default=None, converter=attrs.converters.optional(floats))
    score_model: ScoreModel | None = None
    _features: Statement | None = attrs.field(default=None, converter=stated, kw_only=True)
    first_stage: FirstStage | None = attrs.field(default=None, kw_only=True)
    distance: Callable[[Ints, Ints], Floats] | None = attrs.field(default=None, kw_only=True)
    excluded: Bools | None = attrs.field(default=None, converter=optional_bools, kw_only=True)
    excluded_reason: str = attrs.field(default="the metric excludes it", kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    _is_trimmed: bool = attrs.field(default=False, kw_only=True)
    # The space of the units that trimming left, where their score was fitted again.
    _among: "Space | None" = attrs.field(default=None, kw_only=True)
    score_scale: ScoreScale | None = attrs.field(default=None, kw_only=True)
    seed_noise: float = attrs.field(default=0.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.coordinates.ndim != 2 or not np.isfinite(self.coordinates).all():
            raise PluginError("A Space needs a finite matrix of coordinates, one row per unit.")
        if self._features is not None:
            object.__setattr__(self, "_features", self._features.applied_to(self.coordinates, self.score))
        if self.first_stage is not None and (
            self.score is None or len(self.first_stage.moments) != len(self.score)
        ):
            raise PluginError("A Space's first_stage needs a score, and a row for each unit.")
        if self.excluded is not None and self.excluded.shape != self.coordinates.shape[:1]:
            raise PluginError("A Space's excluded needs one truth value for each unit.")

    @property
    def features(self) -> Features | None:
        """What it states that a standard error must account for; None if it states nothing."""
        return None if self._features is None else self._features.words

    @cached_property
    def scoring(self) -> Score | None:
        """The score with its scale and origin, if there is one."""
        if self.score is None:
            return None
        # A copy with other values may still carry the word "probability", so the range has the last say.
        is_probability = self.score_scale != "index" and _within_unit_interval(self.score)
        origin = _fitted_origin(self.score_model, self.first_stage)
        if origin is None and self.features is not None:
            origin = "learned" if "estimated_score" in self.features else "known"
        return Score(
            self.score,
            "probability" if is_probability else "index",
            origin or "unstated",
            model=self.score_model,
            first_stage=self.first_stage,
        )

    def take(self, units: Ints) -> "Space":
        """The places of these units, none of them excluded."""
        model, distance = self.score_model, self.distance
        return Space(
            self.coordinates[units],
            None if self.score is None else self.score[units],
            model and attrs.evolve(model, regressors=model.regressors[units], limit=None),
            features=self.features,
            score_scale=self.score_scale,
            seed_noise=self.seed_noise,
            first_stage=self.first_stage and self.first_stage.take(units),
            distance=distance and (lambda some, others: distance(units[some], units[others])),
        )

    def distances(self, units: Ints, others: Ints) -> Floats:
        """The matrix of distances from each of `units` to each of `others`, both given by position."""
        if self.distance is None:
            import scipy

            return floats(scipy.spatial.distance.cdist(self.coordinates[units], self.coordinates[others]))
        matrix = floats(self.distance(units, others))
        if matrix.shape != (len(units), len(others)) or not (matrix >= 0).all():
            raise PluginError("A Space's distance must give a matrix, units x others, of numbers from 0 up.")
        return matrix


class Metric(Protocol):
    """Places units in a space, fitting a propensity score if need be.

    Its optional abilities, in `matchwork.capabilities`, are TakesRng, TakesTargets, TakesWeights and HasTerms.

    Example:
        >>> import matchwork as mw
        >>> class AgeAlone:
        ...     def place(self, sample):
        ...         return mw.Space(sample.matrix(["age"]), features=())
        >>> AgeAlone().place(mw.Sample([1, 0], {"age": [30, 41]}, ("age",))).distances([0], [1])
        array([[11.]])
    """

    def place(self, sample: Sample, /) -> Space: ...


def placed(
    metric: Metric, sample: Sample, rng: np.random.Generator | None, targets: Targets = "both"
) -> Space:
    """The space of `sample` under `metric`, which is given `rng` and `targets` if it takes them.

    Args:
        metric: An object.
        sample: The units.
        rng: A generator, or None.
        targets: Whose effect is wanted.

    Returns:
        The Space.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.toolkit.placed(design.problem.metric, design.sample, None).coordinates.shape
        (445, 2)
    """
    capabilities = Capabilities(metric)
    place: Callable[..., Space] = metric.place
    options = {"targets": targets} if capabilities.takes_targets else {}
    if not capabilities.takes_rng:
        return place(sample, **options)
    if rng is None:
        raise PluginError(f"{type(metric).__name__} needs random numbers, and was given no generator.")
    return place(sample, rng, **options)


def is_trimmed(space: Space) -> bool:
    """Whether a matcher's own rule excluded units, as against the metric."""
    return space._is_trimmed
