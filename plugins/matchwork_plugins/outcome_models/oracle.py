"""A known regression function, for simulations."""

from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matchwork import Arm, Predictor, Sample, SpecError
from matchwork.toolkit import Floats


@attrs.frozen
class Oracle:
    """The true mu(x, w), given as `function(x, w)`: x is a DataFrame of covariates and w is 0 or 1.

    Args:
        function: The true regression.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> from matchwork_plugins import Oracle
        >>> result = mw.estimate(design, outcome="re78", outcome_model=Oracle(lambda x, w: 0.1 * x["age"] + w))
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    function: Callable[[pd.DataFrame, int], ArrayLike]
    description: ClassVar[str] = "a known regression function"

    def __attrs_post_init__(self) -> None:
        if not callable(self.function):
            raise SpecError(f"Oracle needs a function of (x, w), not {self.function!r}.")

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        return _Known(self.function, arm)


@attrs.frozen(eq=False)
class _Known:
    function: Callable[[pd.DataFrame, int], ArrayLike]
    arm: Arm

    def predict(self, sample: Sample) -> Floats:
        covariates = pd.DataFrame({name: sample.column(name) for name in sample.covariate_names})
        values = np.asarray(self.function(covariates, int(self.arm.treated)), dtype=np.float64)
        return np.full(len(sample), values) if values.ndim == 0 else values

    def sensitivity(self, sample: Sample, loadings: Floats) -> Floats:
        return np.zeros(len(self.arm.sample))
