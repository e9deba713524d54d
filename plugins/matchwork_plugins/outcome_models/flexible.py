"""An outcome model that finds curves and interactions by itself."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Arm, Predictor, Sample
from matchwork.toolkit import Floats, Ints, flag, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.learner.cross_fit import CrossFit, fold_keys, noise
from matchwork_plugins.outcome_models._strata_columns import strata_of, with_strata


@attrs.frozen
class Flexible:
    """Additive splines, then boosted trees on what they leave, cross-fitted on the whole arm.

    mu(x) = h(s(x) + t(x)), with h the identity, or the logistic function for an outcome with two values. A unit's own
    prediction comes from the fit without its fold (Chernozhukov et al. 2018), so its residual is not too small.

    Args:
        folds: How many, for cross-fitting.
        weighted: Fit under the sampling weights, as is needed where sampling depends on the outcome.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="flexible")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    folds: int = attrs.field(default=5, validator=whole_number(2, 20))
    weighted: bool = attrs.field(default=False, validator=flag)
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2011, cited.CHERNOZHUKOV, cited.LIGHTGBM)
    description: ClassVar[str] = "splines and boosted trees, cross-fitted in {folds} folds"

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        outcome, low, high = arm.outcome, arm.outcome.min(), arm.outcome.max()
        if low == high:
            return _Level(low)
        is_binary = bool(((outcome == low) | (outcome == high)).all())
        origin, unit = (low, high - low) if is_binary else (outcome.mean(), outcome.std())
        strata = strata_of(arm.sample)
        columns, task = with_strata(arm.sample, strata), "Fitting the outcome model"
        mass = arm.sample.weights if self.weighted else None
        fit = CrossFit.fit(
            columns, (outcome - origin) / unit, fold_keys(arm.sample), self.folds, is_binary, rng, task, mass
        )
        by_fold = fit.by_fold(columns)
        seed_noise = unit * noise(special.expit(by_fold) if is_binary else by_fold)
        return _Fitted(fit, origin, unit, is_binary, strata, seed_noise)


@attrs.frozen
class _Level:
    """Where all outcomes are equal, every fold gives their value."""

    value: float
    is_cross_fitted: ClassVar[bool] = True

    def predict(self, sample: Sample) -> Floats:
        return np.full(len(sample), self.value)


@attrs.frozen(eq=False)
class _Fitted:
    fit: CrossFit
    origin: float
    unit: float
    is_binary: bool
    strata: Ints
    seed_noise: float
    is_cross_fitted: ClassVar[bool] = True

    def predict(self, sample: Sample) -> Floats:
        index = self.fit.predict(with_strata(sample, self.strata), fold_keys(sample))
        return self.origin + self.unit * (special.expit(index) if self.is_binary else index)
