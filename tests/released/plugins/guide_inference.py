from dataclasses import dataclass

import numpy as np

import matchwork as mw


@dataclass(frozen=True)
class WildSets:
    """Flip the sign of each matched set's influence at random."""

    draws: int = 999

    def verdict(self, fit: mw.Fit) -> mw.Verdict:
        if fit.design.scheme != "disjoint" or fit.linearise is None:
            return mw.Verdict("invalid", "It needs disjoint sets and an influence function.")
        if fit.design.space.score_model is not None or fit.omitted:
            return mw.Verdict("caveat", "It leaves out the error of a fitted score or outcome model.")
        return mw.Verdict("valid")

    def infer(self, fit: mw.Fit, rng: np.random.Generator) -> mw.Uncertainty:
        sets, units = fit.design.sets, len(fit.outcome)
        if sets is None or sets.max() < 1:
            return mw.Uncertainty.undefined(len(fit.terms), "there are not two matched sets")
        group = np.where(sets >= 0, sets, units + np.arange(units))
        shifts = [rng.choice([-1, 1], 2 * units)[group] @ fit.influence for _ in range(self.draws)]
        return mw.Uncertainty.from_draws(fit.estimate + np.array(shifts))


inference: mw.Inference = WildSets()
