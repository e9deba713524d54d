"""A point estimate, with the parts that inference works from."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, Protocol, runtime_checkable

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, floats
from matchwork._core.design import Design, Targets
from matchwork._core.sample import Sample
from matchwork._errors import PluginError


@attrs.frozen(eq=False)
class Arm:
    """What an outcome model is fitted to: one whole arm, with each unit's weight as a match."""

    sample: Sample
    outcome: Floats = attrs.field(converter=floats)
    weights: Floats = attrs.field(converter=floats)

    @property
    def treated(self) -> bool:
        """Which arm this is."""
        return bool(self.sample.treated[0])


@attrs.frozen(eq=False)
class Imputation:
    """The parts of an average effect, one value per unit.

    `effects` is e_i, a target's imputed effect, and 0 for other units. `residuals` is Y_i - mu_W(X_i)
    and `model_effects` is mu_1(X_i) - mu_0(X_i). Without an outcome model mu is 0; where only one
    arm gives matches, its mu serves for both. `through_model` computes how much each unit's outcome adds
    to the sum of the effects by way of the fitted mu, where the model can say.
    """

    effects: Floats = attrs.field(converter=floats)
    residuals: Floats = attrs.field(converter=floats)
    model_effects: Floats = attrs.field(converter=floats)
    uncorrected: float
    has_model: bool
    through_model: Callable[[], Floats] | None = None


@attrs.frozen(eq=False)
class Equations:
    """The estimating equations sum_i w_i z_i (y_i - h(z_i'b)) = 0 of a regression.

    h is the family's canonical inverse link. `regressors` and `weights` have a row for each of `units`.
    """

    units: Ints
    regressors: Floats = attrs.field(converter=floats)
    weights: Floats = attrs.field(converter=floats)
    family: Literal["gaussian", "binomial", "poisson"]


@attrs.frozen(eq=False)
class Fit:
    """An estimate of one or more `terms`.

    `contributions` has a row per unit and a column per term, and its columns sum to `estimate`.
    `linearise` computes `influence`. `omitted` names any source of error that `influence` leaves out.
    An average effect sets `imputation`; a regression sets `equations`.
    """

    design: Design
    outcome: Floats = attrs.field(converter=floats)
    terms: tuple[str, ...]
    estimate: Floats = attrs.field(converter=floats)
    contributions: Floats = attrs.field(converter=floats)
    linearise: Callable[[], Floats] | None = attrs.field(default=None, kw_only=True)
    omitted: str = attrs.field(default="", kw_only=True)
    imputation: Imputation | None = attrs.field(default=None, kw_only=True)
    equations: Equations | None = attrs.field(default=None, kw_only=True)
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    _recipe: "tuple[Estimand, OutcomeModel] | None" = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        shape = (len(self.design.sample), len(self.terms))
        if self.estimate.shape != shape[1:] or self.contributions.shape != shape:
            raise PluginError("A Fit needs one estimate per term, and contributions of shape (units, terms).")

    @classmethod
    def of(
        cls,
        design: Design,
        outcome: Floats,
        estimand: "Estimand",
        model: "OutcomeModel",
        rng: np.random.Generator,
    ) -> "Fit":
        """Run `estimand`, and remember how, for `resample`."""
        fit = estimand.fit(design, floats(outcome), model, rng)
        if not isinstance(fit, Fit):
            raise PluginError(f"{type(estimand).__name__}.fit must return a Fit.")
        return attrs.evolve(fit, recipe=(estimand, model))

    @cached_property
    def influence(self) -> Floats:
        """Each unit's first-order effect on the estimate with the design held fixed; columns sum to 0."""
        if self.linearise is None:
            raise PluginError("This estimand gives no influence function.")
        return floats(self.linearise())

    def resample(self, units: Ints, rng: np.random.Generator) -> "Fit":
        """The whole estimator, matching included, run again on these units."""
        if self._recipe is None:
            raise PluginError("Only a Fit made by Fit.of can be resampled.")
        return Fit.of(self.design.resample(units, rng), self.outcome[units], *self._recipe, rng)


class Predictor(Protocol):
    """A fitted outcome model."""

    def predict(self, sample: Sample, /) -> Floats:
        """The expected outcome in the fitted arm, for units of either arm."""


@runtime_checkable
class LinearisedPredictor(Predictor, Protocol):
    """A Predictor that can account for its own estimation error."""

    def sensitivity(self, sample: Sample, loadings: Floats, /) -> Floats:
        """The derivative of sum(loadings * predict(sample)) in the outcome of each unit of the fitted arm."""


class OutcomeModel(Protocol):
    """The regression used for bias correction."""

    def fit(self, arm: Arm, rng: np.random.Generator, /) -> Predictor | None:
        """Fit within one arm. None means no correction."""


class Estimand(Protocol):
    """Says which units are targets, and computes the point estimate.

    One that has no use for a bias correction sets `takes_outcome_model = False`, and is given none.
    """

    @property
    def targets(self) -> Targets: ...

    def fit(
        self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator, /
    ) -> Fit: ...
