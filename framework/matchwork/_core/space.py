"""Where a metric puts the units, and the propensity score behind it, if any."""

from typing import Literal, Protocol

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Floats, floats
from matchwork._core.sample import Sample
from matchwork._errors import PluginError


@attrs.frozen(eq=False)
class ScoreModel:
    """A fitted parametric propensity score, p = F(z'g).

    `regressors` holds z, with its constant, in any basis of full rank. `covariance` is the inverse
    observed information of `coefficients` in that basis. `scale` is the one matched on.
    """

    regressors: Floats = attrs.field(converter=floats)
    coefficients: Floats = attrs.field(converter=floats)
    covariance: Floats = attrs.field(converter=floats)
    link: Literal["logit", "probit"] = "logit"
    scale: Literal["probability", "index"] = "probability"

    @property
    def index(self) -> Floats:
        """z'g for every unit."""
        # Not a matrix product: identical rows must give identical scores, to the last bit.
        index: Floats = (self.regressors * self.coefficients).sum(axis=1)
        return index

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
        return Space((index if self.scale == "index" else score)[:, None], score=score, score_model=self)


@attrs.frozen(eq=False)
class Space:
    """One row of `coordinates` per unit; the metric is the Euclidean distance between rows.

    `score` is the score of a score metric. `score_model` is set if it was estimated from this sample.
    """

    coordinates: Floats = attrs.field(converter=floats)
    score: Floats | None = attrs.field(default=None, converter=attrs.converters.optional(floats))
    score_model: ScoreModel | None = None

    def __attrs_post_init__(self) -> None:
        if self.coordinates.ndim != 2 or not np.isfinite(self.coordinates).all():
            raise PluginError("A Space needs a finite matrix of coordinates, one row per unit.")


class Metric(Protocol):
    """Places units in a space, fitting a propensity score if need be."""

    def place(self, sample: Sample, /) -> Space: ...
