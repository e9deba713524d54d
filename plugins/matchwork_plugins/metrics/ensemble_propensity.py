"""The propensity score of the thorough preset."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Sample, Score, Space, SpecError
from matchwork.toolkit import whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.ensemble.inputs import Data
from matchwork_plugins._numerics.ensemble.stack import Stack
from matchwork_plugins._numerics.learner.cross_fit import fold_keys

# Past this the probability rounds to 0 or 1.
_LARGEST_INDEX = 30


@attrs.frozen
class EnsemblePropensity:
    """The absolute difference in a score from a Bayesian ridge logit, and boosted trees on what it leaves.

    P(W = 1 | X) = F(b(X)' beta + t(X)), with F logistic, and b and t as in the outcome model `ensemble`. It is fitted
    under any sampling weights.

    Args:
        repeats: How many times the folds of the trees are drawn.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="ipw(ensemble_propensity)")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    repeats: int = attrs.field(default=3, validator=whole_number(1, 100))
    takes_weights: ClassVar[bool] = True
    takes_rng: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (cited.ROSENBAUM_RUBIN, cited.MACKAY, cited.LIGHTGBM)
    description: ClassVar[str] = "a propensity score of a Bayesian ridge logit and boosted trees"

    def place(self, sample: Sample, rng: np.random.Generator | None = None) -> Space:
        if rng is None:
            raise SpecError(
                "ensemble_propensity draws its folds at random. Use toolkit.placed, with a generator."
            )
        treated = sample.treated.astype(np.float64)
        data = Data(sample.covariates, fold_keys(sample), mass=sample.weights)
        stack = Stack.fit(data, treated, True, self.repeats, rng, "Fitting the score")
        predicted = stack.predict(data)
        # The fitted part of a large table favours the smaller arm, which moves the log odds by a constant.
        favour = special.logit(treated[stack.rows].mean()) - special.logit(treated.mean())
        score = special.expit(np.clip(predicted.fitted - favour, -_LARGEST_INDEX, _LARGEST_INDEX))
        return attrs.evolve(Score(score, "probability", "learned").space(), seed_noise=predicted.seed_noise)
