"""Where a metric puts the units, and the propensity score behind it, if any."""

from collections.abc import Callable
from typing import Literal, Protocol

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints, floats, optional_bools, optional_floats
from matchwork._core.features import Features, stated, stated_about
from matchwork._core.first_stage import FirstStage
from matchwork._core.sample import Sample
from matchwork._errors import PluginError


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
            return Space(line[:, None], score=score, score_model=self)
        edge = np.abs(line[self.limit == 0]).max(initial=0) + 1
        return Space(
            np.clip(line, -edge, edge)[:, None],
            score=score,
            score_model=self,
            excluded=self.limit != 0,
            excluded_reason="the score predicts its arm perfectly",
        )


@attrs.frozen(eq=False)
class Space:
    """Where a metric puts the units.

    Attributes:
        coordinates: One row per unit. The metric is the Euclidean distance between rows.
        score: The score of a score metric.
        score_model: The logit or probit behind `score`, if it was fitted to this sample.
        features: What a standard error must account for: "estimated_score" for a score fitted in any
            other way, or () for none. A score that states nothing gets a caveat.
        first_stage: The equations that estimated `score`. `ipw` carries them into the influence.
        distance: A function of two arrays of positions that gives the matrix of distances between them,
            infinite where a pair is forbidden. It replaces the Euclidean distance between the arms;
            `coordinates` still find a unit's neighbours in its own arm.
        excluded: The units that can take no part. The matcher, estimand and inference are given the others alone,
            and an excluded target is listed as unmatched.
        excluded_reason: Why.
        notes: Each reaches the user as a warning.

    Example:
        >>> import matchwork as mw
        >>> mw.Space([[0, 0], [3, 4]]).distances([0], [1])
        array([[5.]])
    """

    coordinates: Floats = attrs.field(converter=floats)
    score: Floats | None = attrs.field(default=None, converter=attrs.converters.optional(floats))
    score_model: ScoreModel | None = None
    features: Features | None = attrs.field(default=None, converter=stated, kw_only=True)
    first_stage: FirstStage | None = attrs.field(default=None, kw_only=True)
    distance: Callable[[Ints, Ints], Floats] | None = attrs.field(default=None, kw_only=True)
    excluded: Bools | None = attrs.field(default=None, converter=optional_bools, kw_only=True)
    excluded_reason: str = attrs.field(default="the metric excludes it", kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    _is_trimmed: bool = attrs.field(default=False, kw_only=True)
    # The space of the units that trimming left, where their score was fitted again.
    _among: "Space | None" = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.coordinates.ndim != 2 or not np.isfinite(self.coordinates).all():
            raise PluginError("A Space needs a finite matrix of coordinates, one row per unit.")
        object.__setattr__(self, "features", stated_about(self.features, self.coordinates, self.score))
        if self.first_stage is not None and (
            self.score is None or len(self.first_stage.moments) != len(self.score)
        ):
            raise PluginError("A Space's first_stage needs a score, and a row for each unit.")
        if self.excluded is not None and self.excluded.shape != self.coordinates.shape[:1]:
            raise PluginError("A Space's excluded needs one truth value for each unit.")

    def take(self, units: Ints) -> "Space":
        """The places of these units, none of them excluded."""
        model, distance = self.score_model, self.distance
        return Space(
            self.coordinates[units],
            None if self.score is None else self.score[units],
            model and attrs.evolve(model, regressors=model.regressors[units], limit=None),
            features=None if self.features is None else tuple(self.features),
            first_stage=self.first_stage and self.first_stage.take(units),
            distance=distance and (lambda some, others: distance(units[some], units[others])),
        )

    def distances(self, units: Ints, others: Ints) -> Floats:
        """The matrix of distances from each of `units` to each of `others`, both given by position."""
        if self.distance is None:
            from scipy.spatial.distance import cdist

            return floats(cdist(self.coordinates[units], self.coordinates[others]))
        matrix = floats(self.distance(units, others))
        if matrix.shape != (len(units), len(others)) or not (matrix >= 0).all():
            raise PluginError("A Space's distance must give a matrix, units x others, of numbers from 0 up.")
        return matrix


class Metric(Protocol):
    """Places units in a space, fitting a propensity score if need be.

    One that needs random numbers sets `takes_rng = True`, and its `place` gets a generator as a second argument.

    Example:
        >>> import matchwork as mw
        >>> class AgeAlone:
        ...     def place(self, sample):
        ...         return mw.Space(sample.matrix(["age"]), features=())
        >>> AgeAlone().place(mw.Sample([1, 0], {"age": [30, 41]}, ("age",))).distances([0], [1])
        array([[11.]])
    """

    def place(self, sample: Sample, /) -> Space: ...


def placed(metric: Metric, sample: Sample, rng: np.random.Generator | None) -> Space:
    """The space of `sample` under `metric`, which is given `rng` if it takes one.

    Args:
        metric: An object.
        sample: The units.
        rng: A generator, or None.

    Returns:
        The Space.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.toolkit.placed(design.problem.metric, design.sample, None).coordinates.shape
        (445, 2)
    """
    if not getattr(metric, "takes_rng", False):
        return metric.place(sample)
    if rng is None:
        raise PluginError(f"{type(metric).__name__} needs random numbers, and was given no generator.")
    place: Callable[..., Space] = metric.place
    return place(sample, rng)
