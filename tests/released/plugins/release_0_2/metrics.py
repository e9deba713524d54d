"""Metrics that each use an ability which release 0.2.0 added."""

from dataclasses import dataclass

import attrs
import numpy as np

import matchwork as mw
from matchwork.toolkit import placed, resolve


@dataclass(frozen=True)
class RandomlyStretched:
    """Standardised covariates, each stretched by a random factor."""

    takes_rng = True

    def place(self, sample, rng):
        space = placed(resolve("metric", "inverse_variance"), sample, rng)
        factors = rng.uniform(0.5, 2, space.coordinates.shape[1])
        return mw.Space(space.coordinates * factors, features=())


@dataclass(frozen=True)
class LogitEquations:
    """A logit score that gives its estimating equations, and no ScoreModel."""

    def place(self, sample):
        logit = resolve("metric", "propensity").place(sample)
        if logit.excluded is not None:
            raise mw.DataError("The score predicts some arms perfectly.")
        z, score = logit.score_model.regressors, logit.score
        gradient = z * (score * (1 - score))[:, None]
        stage = mw.FirstStage(z * (sample.treated - score)[:, None], -z.T @ gradient, gradient)
        return mw.Space(score[:, None], score, first_stage=stage)


@dataclass(frozen=True)
class CityBlock:
    """The sum of the standardised gaps. Units beyond `reach` standard deviations take no part."""

    reach: float = np.inf

    def place(self, sample):
        points = resolve("metric", "inverse_variance").place(sample).coordinates
        is_far = (np.abs(points - points.mean(axis=0)) > self.reach).any(axis=1)

        def distance(units, others):
            return np.abs(points[units][:, None] - points[others]).sum(axis=2)

        excluded = is_far if is_far.any() else None
        return mw.Space(
            points, features=(), distance=distance, excluded=excluded, excluded_reason="it is far out"
        )


@dataclass(frozen=True)
class NamedLogit:
    """A logit score that names its terms, in a Space built by position."""

    def terms(self, sample):
        return {"constant": np.ones(len(sample)), **sample.encoded(sample.covariate_names)}

    def place(self, sample):
        logit = resolve("metric", "propensity").place(sample)
        if logit.excluded is not None:
            raise mw.DataError("The score predicts some arms perfectly.")
        fitted = logit.score_model
        model = mw.ScoreModel(fitted.regressors, fitted.coefficients, fitted.covariance, "logit", "index")
        return mw.Space(model.index[:, None], model.probability, model)


@dataclass(frozen=True)
class ScoreAndFirstCovariate:
    """An altered copy of the built-in score's Space."""

    def place(self, sample):
        space = resolve("metric", "propensity").place(sample)
        return attrs.evolve(space, coordinates=np.column_stack([10 * space.score, sample.covariates[:, 0]]))
