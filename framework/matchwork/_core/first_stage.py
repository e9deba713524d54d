"""The estimation of a score or of weights, in a form that any estimate's influence can take in."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, floats, optional_floats
from matchwork._errors import PluginError


@attrs.frozen(eq=False)
class FirstStage:
    """Parameters b that solve sum_i g_i(b) = 0, and how a Space's score or a Design's weights move with them.

    Unit i moves b by -J^-1 g_i, to first order (Newey and McFadden 1994, section 6).

    Attributes:
        moments: g_i at the solution; unit x parameter.
        jacobian: J, the derivative of sum_i g_i in b; equation x parameter.
        gradient: The derivative in b of each unit's score, or of its whole weight in a Design; unit x parameter.
        target_gradient: The same for its `target_weights`, if they move too.

    Example:
        >>> import matchwork as mw
        >>> stage = mw.FirstStage(moments=[[0.5], [-0.5]], jacobian=[[-2]], gradient=[[1], [1]])
        >>> stage.influence([[1], [1]]).ravel()
        array([ 0.5, -0.5])
    """

    moments: Floats = attrs.field(converter=floats)
    jacobian: Floats = attrs.field(converter=floats)
    gradient: Floats = attrs.field(converter=floats)
    target_gradient: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)

    def __attrs_post_init__(self) -> None:
        shape = self.moments.shape
        if len(shape) != 2 or self.gradient.shape != shape or self.jacobian.shape != shape[1:] * 2:
            raise PluginError(
                "A FirstStage needs moments and a gradient of shape (units, parameters), and a square jacobian."
            )

    def take(self, units: Ints) -> "FirstStage":
        """The rows of these units. The others must add nothing to the equations."""
        return FirstStage(self.moments[units], self.jacobian, self.gradient[units])

    def influence(self, slopes: Floats, target_slopes: Floats | None = None) -> Floats:
        """What each unit adds to an estimate through b, given its derivatives in the units' weights."""
        derivative = self.gradient.T @ slopes
        if self.target_gradient is not None and target_slopes is not None:
            derivative = derivative + self.target_gradient.T @ target_slopes
        try:
            return floats(-(self.moments @ np.linalg.solve(self.jacobian.T, derivative)))
        except np.linalg.LinAlgError:
            raise PluginError("A FirstStage's jacobian is singular. Leave out redundant equations.") from None
