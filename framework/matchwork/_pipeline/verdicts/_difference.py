"""The difference between the arms behind any estimate, in the form that the checks on data need."""

from functools import cached_property

import attrs
import numpy as np
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.design import Design
from matchwork._core.fit import Fit

Z = 1.96


@attrs.frozen(eq=False)
class Difference:
    """A weighted difference in mean residuals. For an average effect it is the estimate itself.

    For any other estimand it stands in: what spoils the arms' means spoils a ratio or a regression too.
    """

    fit: Fit
    is_of_outcome: bool = True
    """False if the fit is of a made-up outcome, which stands for another estimand."""

    @property
    def design(self) -> Design:
        return self.fit.design

    def loadings(self, in_arm: Bools) -> Floats:
        """The weights that the design gives to one arm, less the targets'."""
        return np.asarray(in_arm * self.design.weight - self.design.as_target)

    @cached_property
    def sign(self) -> Floats:
        return np.where(self.design.sample.treated, 1.0, -1.0)

    @cached_property
    def total(self) -> float:
        return float(self.design.as_target.sum())

    @cached_property
    def arms(self) -> tuple[Ints, Ints]:
        """The controls, then the treated, that have weight."""
        used, treated = self.design.weight != 0, self.design.sample.treated
        return (used & ~treated).nonzero()[0], (used & treated).nonzero()[0]

    @cached_property
    def residuals(self) -> Floats:
        """What the outcome model or a linear regression leaves of the outcome. NaN where it says nothing."""
        fit, equations = self.fit, self.fit.equations
        if fit.imputation is not None:
            return fit.imputation.residuals
        if (
            equations is None
            or equations.family != "gaussian"
            or equations.regressors.shape[1] != len(fit.terms)
        ):
            return fit.outcome
        residuals = np.where(self.design.weight != 0, fit.outcome, np.nan)
        residuals[equations.units] = fit.outcome[equations.units] - equations.regressors @ fit.estimate
        return residuals

    @cached_property
    def full_weight(self) -> Floats:
        """Each outcome's weight in its arm's mean, counting what it does through the outcome model."""
        imputation = self.fit.imputation
        if imputation is None or imputation.through_model is None:
            return self.design.weight
        return self.design.weight + self.sign * imputation.through_model()

    @cached_property
    def blocks(self) -> Ints:
        """A label for each arm of each block within which weights are compared."""
        design = self.design
        if design.scheme != "weighted" or design.sets is None:
            return design.sample.treated.astype(np.int64)
        return 2 * (design.sets + 1) + design.sample.treated

    @cached_property
    def influence(self) -> Floats:
        """Each unit's effect on the difference, with the design held fixed."""
        if self.fit.imputation is not None and self.fit.linearise is not None:
            return self.fit.influence[:, 0]
        weight, values = self.design.weight, np.nan_to_num(self.residuals)
        mass = np.bincount(self.blocks, weight)
        mean = np.bincount(self.blocks, weight * values) / np.where(mass != 0, mass, 1)
        return self.sign * weight * (values - mean[self.blocks]) / self.total

    @cached_property
    def rough_error(self) -> float:
        """A standard error of the difference, for where the inference gives none."""
        design, parts = self.design, self.influence
        if design.scheme == "disjoint" and not design.false_claims:
            by_unit = parts / np.where(design.weight != 0, design.weight, 1)
            parts = design.as_target * (by_unit + design.impute(by_unit))
        return float(np.sqrt(parts @ parts))


def miss_rate(bias: float = 0, inflation: float = 1) -> float:
    """How often a 95% interval misses, if the estimate has this bias and spread, both in standard errors."""
    spread = inflation if inflation > 0 else 1
    return float(special.ndtr((bias - Z) / spread) + special.ndtr((-bias - Z) / spread))
