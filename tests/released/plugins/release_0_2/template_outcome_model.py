"""An outcome model for matchwork."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats
from matchwork.toolkit.least_squares import LeastSquares, Standardiser


@dataclass(frozen=True)
class Example:
    """Least squares on the whole arm, in each covariate and a bounded bend of it."""

    traits: ClassVar[tuple[str, ...]] = ("equivariant",)

    def fit(self, arm: mw.Arm, rng: np.random.Generator) -> mw.Predictor:
        # The basis is fixed here, from the arm, so that it does not depend on who is predicted.
        standardise = Standardiser.of(arm.sample.covariates)

        def basis(sample: mw.Sample) -> Floats:
            standard = standardise(sample.covariates)
            return np.hstack([standard, np.tanh(standard) ** 2])

        return LeastSquares.fit(basis, arm, np.ones(len(arm.outcome)), noise=1e-9)


@mw.hookimpl
def matchwork_outcome_models() -> dict[str, type[mw.OutcomeModel]]:
    return {"example": Example}
