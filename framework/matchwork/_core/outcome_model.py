"""The regression behind a bias correction: what it is fitted to, and what it returns."""

from typing import Protocol, runtime_checkable

import attrs
import numpy as np

from matchwork._core.arrays import Floats, floats
from matchwork._core.sample import Sample


@attrs.frozen(eq=False)
class Arm:
    """What an outcome model is fitted to: one whole arm, with each unit's weight as a match.

    Args:
        sample: The arm's units.
        outcome: Their outcomes.
        weights: Their usage, or in a weighted design their whole weight.

    Example:
        >>> import matchwork as mw
        >>> mw.Arm(mw.Sample([0, 0], {"x": [1, 2]}, ("x",)), outcome=[3, 5], weights=[1, 1]).treated
        False
    """

    sample: Sample
    outcome: Floats = attrs.field(converter=floats)
    weights: Floats = attrs.field(converter=floats)

    @property
    def treated(self) -> bool:
        """Which arm this is."""
        return bool(self.sample.treated[0])


class Predictor(Protocol):
    """A fitted outcome model.

    Its optional abilities, in `matchwork.capabilities`, are IsCrossFitted, IsWeighted and HasSeedNoise.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> predictor = mw.toolkit.resolve("outcome_model", "constant").fit(arm, None)
        >>> predictor.predict(arm.sample).round(1)
        array([5., 5., 5.])
    """

    def predict(self, sample: Sample, /) -> Floats:
        """The expected outcome in the fitted arm, for units of either arm."""


@runtime_checkable
class LinearisedPredictor(Predictor, Protocol):
    """A Predictor that can account for its own estimation error.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> isinstance(mw.toolkit.resolve("outcome_model", "linear").fit(arm, None), mw.LinearisedPredictor)
        True
    """

    def sensitivity(self, sample: Sample, loadings: Floats, /) -> Floats:
        """The derivative of sum(loadings * predict(sample)) in the outcome of each unit of the fitted arm."""


@attrs.frozen(eq=False)
class Predictions:
    """What a model that fits both arms together gives for a design's units. See `capabilities.FitsBothArms`.

    Args:
        if_control: Each unit's expected outcome as a control.
        if_treated: The same as a treated unit.
        held_out: Its residual from a fit that has not seen it or its cluster. The standard error rests on these.
        through_model: What its outcome adds to the sum of the targets' effects, by way of the predictions.
        doubt: The standard deviation of the bias that the model may leave in the estimate.
        seed_noise: That of a typical prediction over seeds.

    Example:
        >>> import matchwork as mw
        >>> mw.Predictions([1, 2], [3, 4], held_out=[0.5, -0.5], through_model=[0, 0]).doubt
        0.0
    """

    if_control: Floats = attrs.field(converter=floats)
    if_treated: Floats = attrs.field(converter=floats)
    held_out: Floats = attrs.field(converter=floats, kw_only=True)
    through_model: Floats = attrs.field(converter=floats, kw_only=True)
    doubt: float = attrs.field(default=0.0, converter=float, kw_only=True)
    seed_noise: float = attrs.field(default=0.0, converter=float, kw_only=True)


class OutcomeModel(Protocol):
    """The regression used for bias correction. Its optional ability, in `matchwork.capabilities`, is FitsBothArms.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> mw.toolkit.resolve("outcome_model", "linear").fit(arm, None).predict(arm.sample).round(1)
        array([1.5, 5. , 8.5])
    """

    def fit(self, arm: Arm, rng: np.random.Generator, /) -> Predictor | None:
        """Fit within one arm. None means no correction."""
