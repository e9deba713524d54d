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


class OutcomeModel(Protocol):
    """The regression used for bias correction.

    Example:
        >>> import matchwork as mw
        >>> arm = mw.Arm(mw.Sample([0, 0, 0], {"x": [1, 2, 3]}, ("x",)), [2, 4, 9], [1, 1, 1])
        >>> mw.toolkit.resolve("outcome_model", "linear").fit(arm, None).predict(arm.sample).round(1)
        array([1.5, 5. , 8.5])
    """

    def fit(self, arm: Arm, rng: np.random.Generator, /) -> Predictor | None:
        """Fit within one arm. None means no correction."""
