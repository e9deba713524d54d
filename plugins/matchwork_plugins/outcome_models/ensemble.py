"""The outcome model of the thorough preset."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Arm, Design, Predictions, Predictor, Sample
from matchwork.toolkit import Floats, Ints, serial_blas, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.ensemble.contrast import contrasted
from matchwork_plugins._numerics.ensemble.inputs import Data
from matchwork_plugins._numerics.ensemble.stack import Stack
from matchwork_plugins._numerics.learner.cross_fit import fold_keys
from matchwork_plugins.outcome_models._strata_columns import strata_of, with_strata

_TASK = "Fitting the outcome model"
# Keeps the log odds finite at a score of 0 or 1.
_LEAST_PROBABILITY = 1e-6


@attrs.frozen
class Ensemble:
    """A Bayesian ridge regression of both arms together, and boosted trees on what it leaves.

    mu_w(x) = b(x, p(x), w)' beta + t(x, p(x), w), for the design's score p. b has lines, waves in the ranks, and
    products, each shrunk by as much as the marginal likelihood suggests (MacKay 1992). t is the mean of cross-fitted
    trees over repeated folds. It is fitted under any sampling weights.

    Args:
        repeats: How many times the folds are drawn.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="ensemble")
        >>> result["inference"].item()
        'doubly_robust'
    """

    repeats: int = attrs.field(default=3, validator=whole_number(1, 100))
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2011, cited.MACKAY, cited.LIGHTGBM)
    description: ClassVar[str] = "a Bayesian ridge regression and boosted trees, fitted to both arms together"

    def fit_both(self, design: Design, outcome: Floats, rng: np.random.Generator) -> Predictions:
        sample, level, unit = design.sample, float(outcome.mean()), float(outcome.std())
        if not np.ptp(outcome):
            return Predictions(outcome, outcome, held_out=0 * outcome, through_model=0 * outcome)
        data = _data(sample, strata_of(sample))._replace(treated=sample.treated, score=_score(design))
        y = (outcome - level) / unit
        stack = Stack.fit(data, y, False, self.repeats, rng, _TASK)
        with serial_blas():
            return contrasted(stack, data, y, design, level, unit)

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        """The same learner in one arm, for an estimand that fits them apart."""
        level, unit, strata = float(arm.outcome.mean()), float(arm.outcome.std()), strata_of(arm.sample)
        if not np.ptp(arm.outcome):
            return _Fitted(None, float(arm.outcome[0]), 0, strata)
        y = (arm.outcome - level) / unit
        return _Fitted(
            Stack.fit(_data(arm.sample, strata), y, False, self.repeats, rng, _TASK), level, unit, strata
        )


@attrs.frozen(eq=False)
class _Fitted:
    stack: Stack | None
    level: float
    unit: float
    strata: Ints

    def predict(self, sample: Sample) -> Floats:
        if self.stack is None:
            return np.full(len(sample), self.level)
        return self.level + self.unit * self.stack.predict(_data(sample, self.strata)).fitted


def _data(sample: Sample, strata: Ints) -> Data:
    return Data(with_strata(sample, strata), fold_keys(sample), mass=sample.weights)


def _score(design: Design) -> Floats | None:
    if (scoring := design.space.scoring) is None:
        return None
    if not scoring.is_probability:
        return scoring.values
    return np.asarray(special.logit(scoring.values.clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)))
