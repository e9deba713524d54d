"""A propensity score that finds curves and interactions by itself."""

from typing import ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Sample, Score, Space, SpecError
from matchwork.toolkit import flag, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.learner.cross_fit import CrossFit, calibration, fold_keys, noise

_LARGEST_INDEX = 30


@attrs.frozen
class FlexiblePropensity:
    """The absolute difference in a cross-fitted, calibrated score from splines and boosted trees.

    P(W = 1 | X) = F(a + b (s(X) + t(X))), with F logistic. s and t are fitted without the unit's own fold, and
    a and b are the logit of W on that held-out index (Platt 1999).

    Args:
        folds: How many, for cross-fitting.
        weighted: Fit under the sampling weights, as is needed where sampling depends on the treatment.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="nearest(auto, flexible_propensity)")
        <Design: with_replacement, 185 of 185 targets matched to 250 units>
    """

    folds: int = attrs.field(default=5, validator=whole_number(2, 20))
    weighted: bool = attrs.field(default=False, validator=flag)
    # Matching needs only the sample's own score. For weighting, the check `unweighted_score` tests that it will do.
    takes_weights: ClassVar[bool] = True
    takes_rng: ClassVar[bool] = True
    references: ClassVar[tuple[str, ...]] = (cited.ROSENBAUM_RUBIN, cited.CHERNOZHUKOV, cited.LIGHTGBM)
    description: ClassVar[str] = "a cross-fitted propensity score of splines and boosted trees"

    def place(self, sample: Sample, rng: np.random.Generator | None = None) -> Space:
        if rng is None:
            raise SpecError(
                "flexible_propensity draws its folds at random. Use toolkit.placed, with a generator."
            )
        treated, columns = sample.treated.astype(np.float64), sample.covariates
        mass = sample.weights if self.weighted else None
        fit = CrossFit.fit(
            columns, treated, fold_keys(sample), self.folds, True, rng, "Fitting the score", mass
        )
        index = fit.predict(columns, fold_keys(sample))
        level, slope = calibration(index, treated, mass)
        score = special.expit(np.clip(level + slope * index, -_LARGEST_INDEX, _LARGEST_INDEX))
        space = Score(score, "probability", "learned").space()
        return attrs.evolve(space, seed_noise=slope * noise(fit.by_fold(columns)))
