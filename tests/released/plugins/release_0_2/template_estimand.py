"""An estimand for matchwork."""

from dataclasses import dataclass
from typing import ClassVar

import attrs
import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats, resolve


@dataclass(frozen=True)
class Example:
    """The effect on the treated for the outcome's inverse hyperbolic sine, a logarithm that allows zeros."""

    targets: ClassVar[mw.Targets] = "treated"

    def fit(
        self, design: mw.Design, outcome: Floats, model: mw.OutcomeModel, rng: np.random.Generator
    ) -> mw.Fit:
        # Building on att keeps its influence and imputation, and with them every standard error.
        fit = resolve("estimand", "att").fit(design, np.arcsinh(outcome), model, rng)
        return attrs.evolve(fit, terms=("example",))


@mw.hookimpl
def matchwork_estimands() -> dict[str, type[mw.Estimand]]:
    return {"example": Example}
