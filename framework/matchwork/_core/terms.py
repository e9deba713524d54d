"""Named estimates, each with the scale and the null on which its interval and test are made."""

from collections.abc import Sequence

import attrs
import numpy as np

from matchwork._core.arrays import Bools, Floats
from matchwork._core.fit import Fit


@attrs.frozen(eq=False)
class Terms:
    names: tuple[str, ...]
    estimate: Floats
    is_log: Bools
    null: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Terms":
        return cls(fit.terms, fit.estimate, fit._is_log, fit._null_values)

    @classmethod
    def joined(cls, names: Sequence[str], some: Sequence["Terms"]) -> "Terms":
        """All of these, end to end, under new names."""
        return cls(
            tuple(names),
            np.concatenate([terms.estimate for terms in some]),
            np.concatenate([terms.is_log for terms in some]),
            np.concatenate([terms.null for terms in some]),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def are_defined(self) -> bool:
        """Whether each is finite, and each ratio has a logarithm."""
        return bool(np.isfinite(self.estimate).all() and (self.estimate[self.is_log] > 0).all())
