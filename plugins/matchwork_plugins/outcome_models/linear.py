"""No correction, and corrections that are constant or linear in the covariates."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Arm, Predictor, Sample
from matchwork.toolkit import Floats, column_names, flag, one_of
from matchwork.toolkit.least_squares import FitOn, LeastSquares, fitting_weights
from matchwork_plugins._literature import references as cited
from matchwork_plugins.outcome_models._within_strata import WithinStrata


@attrs.frozen
class NoCorrection:
    """No bias correction: the simple matching estimator.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="none")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    description: ClassVar[str] = ""

    def fit(self, arm: Arm, rng: np.random.Generator) -> None:
        return None


@attrs.frozen
class Constant:
    """The arm's mean outcome. It corrects no bias, but centres the units' contributions.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="constant")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    traits: ClassVar[frozenset[str]] = frozenset({"equivariant", "scale_invariant"})
    description: ClassVar[str] = ""

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        return LeastSquares.fit(lambda sample: sample.matrix(()), arm, fitting_weights(arm, "arm"))


@attrs.frozen
class Linear:
    """Least squares on the covariates, or on `columns`.

    mu(x) = a + x'b. fit_on='matched' weights each unit by its usage as a match, which reproduces
    Abadie and Imbens (2011), Table 2. fit_on='arm' weights the whole arm equally. `within_strata` gives
    each exact stratum of the design its own a, so that b comes from differences inside the strata.

    Args:
        columns: The regressors; by default the covariates.
        fit_on: "matched" weights units by their usage, and "arm" fits the whole arm.
        within_strata: Give each exact stratum a level of its own.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, outcome_model="linear([age, re75])")
        >>> result["estimate"].values.round(1)
        array([2.1])
    """

    columns: tuple[str, ...] | None = attrs.field(
        default=None, converter=attrs.converters.optional(column_names)
    )
    fit_on: FitOn = attrs.field(default="matched", validator=one_of("matched", "arm"))
    within_strata: bool = attrs.field(default=False, validator=flag)
    references: ClassVar[tuple[str, ...]] = (cited.ABADIE_IMBENS_2011,)
    description: ClassVar[str] = "linear regression"

    @property
    def traits(self) -> frozenset[str]:
        return frozenset(
            {"equivariant", "scale_invariant", *(["weighted"] if self.fit_on == "matched" else [])}
        )

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return self.columns or ()

    def fit(self, arm: Arm, rng: np.random.Generator) -> Predictor:
        weights = fitting_weights(arm, self.fit_on)
        if self.within_strata and arm.sample.exact_strata is not None:
            return WithinStrata.fit(self._basis, arm, weights)
        return LeastSquares.fit(self._basis, arm, weights)

    def _basis(self, sample: Sample) -> Floats:
        return sample.covariates if self.columns is None else sample.matrix(self.columns)
