"""An inference method for matchwork."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw


@dataclass(frozen=True)
class Example:
    """A wild bootstrap that flips the sign of each unit's part in a bias-corrected average effect."""

    draws: int = 999

    def __post_init__(self) -> None:
        if not isinstance(self.draws, int) or self.draws < 2:
            raise mw.SpecError(f"example: draws must be a whole number, 2 or more, not {self.draws!r}.")

    def verdict(self, fit: mw.Fit) -> mw.Verdict:
        # The pipeline adds a caveat for any feature not listed in `handles`, such as an estimated score.
        if fit.imputation is None or not fit.imputation.has_model or fit.linearise is None:
            return mw.Verdict("invalid", "It needs an average effect with an outcome model.")
        if fit.omitted:
            return mw.Verdict("caveat", f"It leaves out {fit.omitted}.")
        return mw.Verdict("valid", "After a good bias correction, the units' parts are uncorrelated.")

    def infer(self, fit: mw.Fit, rng: np.random.Generator) -> mw.Uncertainty:
        shifts = [rng.choice([-1, 1], len(fit.outcome)) @ fit.influence for _ in range(self.draws)]
        return mw.Uncertainty.from_draws(fit.estimate + np.array(shifts))


@mw.hookimpl
def matchwork_inferences() -> dict[str, type[mw.Inference]]:
    return {"example": Example}
