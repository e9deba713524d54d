"""An estimand for matchwork."""

from dataclasses import dataclass
from typing import ClassVar

import attrs
import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats, average_effect


@dataclass(frozen=True)
class Example:
    """The effect on the treated for the outcome's inverse hyperbolic sine, a logarithm that allows zeros."""

    targets: ClassVar[mw.Targets] = "treated"
    takes_weights: ClassVar[bool] = True

    def fit(
        self, design: mw.Design, outcome: Floats, model: mw.OutcomeModel, rng: np.random.Generator
    ) -> mw.Fit:
        # An average effect brings its influence and imputation, and with them every standard error.
        fit = average_effect(design, np.arcsinh(outcome), model, rng)
        return attrs.evolve(fit, terms=("example",))


@mw.hookimpl
def matchwork_estimands() -> dict[str, type[mw.Estimand]]:
    return {"example": Example}
