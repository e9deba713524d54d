"""The estimation of a score or of weights, in a form that any estimate's influence can take in."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, floats
from matchwork._errors import PluginError


@attrs.frozen(eq=False)
class FirstStage:
    """Parameters b that solve sum_i g_i(b) = 0, and how a Space's score or a Design's weights move with them.

    Unit i moves b by -J^-1 g_i, to first order (Newey and McFadden 1994, section 6).

    Attributes:
        moments: g_i at the solution; unit x parameter.
        jacobian: J, the derivative of sum_i g_i in b; equation x parameter.
        gradient: The derivative in b of each unit's score, or of its weight as a match; unit x parameter.
    """

    moments: Floats = attrs.field(converter=floats)
    jacobian: Floats = attrs.field(converter=floats)
    gradient: Floats = attrs.field(converter=floats)

    def __attrs_post_init__(self) -> None:
        shape = self.moments.shape
        if len(shape) != 2 or self.gradient.shape != shape or self.jacobian.shape != shape[1:] * 2:
            raise PluginError(
                "A FirstStage needs moments and a gradient of shape (units, parameters), and a square jacobian."
            )

    def take(self, units: Ints) -> "FirstStage":
        """The rows of these units. The others must add nothing to the equations."""
        return FirstStage(self.moments[units], self.jacobian, self.gradient[units])

    def influence(self, slopes: Floats) -> Floats:
        """What each unit adds to an estimate through b. `slopes` is its derivative in each unit's weight."""
        try:
            return floats(-self.moments @ np.linalg.solve(self.jacobian.T, self.gradient.T @ slopes))
        except np.linalg.LinAlgError:
            raise PluginError("A FirstStage's jacobian is singular. Leave out redundant equations.") from None
