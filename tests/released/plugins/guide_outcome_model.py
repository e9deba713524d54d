from dataclasses import dataclass

import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats


@dataclass(frozen=True)
class Plane:
    level: float
    slopes: Floats

    def predict(self, sample: mw.Sample) -> Floats:
        return self.level + sample.covariates @ self.slopes


@dataclass(frozen=True)
class Ridge:
    """Ridge regression on the whole arm, in standard units."""

    penalty: float = 1.0
    traits = ("equivariant",)

    def fit(self, arm: mw.Arm, rng: np.random.Generator) -> mw.Predictor:
        x, mean = arm.sample.covariates, arm.sample.covariates.mean(axis=0)
        scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        z = (x - mean) / scale
        slopes = np.linalg.solve(z.T @ z + self.penalty * np.eye(len(mean)), z.T @ arm.outcome) / scale
        return Plane(arm.outcome.mean() - mean @ slopes, slopes)


outcome_model: mw.OutcomeModel = Ridge()
