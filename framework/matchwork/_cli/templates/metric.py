"""A metric for matchwork."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import matchwork as mw


@dataclass(frozen=True)
class Example:
    """Euclidean distance, with each covariate in units of its range."""

    traits: ClassVar[tuple[str, ...]] = ("scale_invariant",)
    # Nothing is fitted, so it is right under sampling weights too.
    takes_weights: ClassVar[bool] = True

    def place(self, sample: mw.Sample) -> mw.Space:
        covariates = sample.covariates
        width = np.ptp(covariates, axis=0)
        coordinates = (covariates - covariates.min(axis=0)) / np.where(width > 0, width, 1)
        # features=() says that no score was estimated, so no standard error need allow for one.
        return mw.Space(coordinates, features=())


@mw.hookimpl
def matchwork_metrics() -> dict[str, type[mw.Metric]]:
    return {"example": Example}
