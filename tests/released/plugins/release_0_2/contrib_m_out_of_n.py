"""The m-out-of-n bootstrap (Bickel, Goetze and van Zwet 1997)."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw
from matchwork.toolkit import progress


@dataclass(frozen=True)
class MOutOfN:
    """Redo the whole estimator on resamples of m units, far fewer than N.

    sqrt(m / N) (tau*_m - tau) stands in for tau - truth. m is `size`, by default N^(3/4). With
    replace=False it is subsampling, which makes no copies of units, and the factor is sqrt(m / (N - m)).
    """

    draws: int = 499
    size: int | None = None
    replace: bool = True
    handles = ("estimated_score", "estimated_weights", "first_stage", "model_error")

    def __post_init__(self) -> None:
        for name, value in (("draws", self.draws), ("size", 2 if self.size is None else self.size)):
            if not isinstance(value, int) or value < 2:
                raise mw.SpecError(f"m_out_of_n: {name} must be a whole number, 2 or more, not {value!r}.")
        if not isinstance(self.replace, bool):
            raise mw.SpecError(f"m_out_of_n: replace must be True or False, not {self.replace!r}.")

    def _size(self, fit: mw.Fit) -> int:
        return self.size or int(len(fit.outcome) ** 0.75)

    def verdict(self, fit: mw.Fit) -> mw.Verdict:
        design = fit.design
        if design.scheme in ("weighted", "unmatched"):
            return mw.Verdict(
                "valid", "The estimator is smooth in the data (Bickel, Goetze and van Zwet 1997)."
            )
        if self._size(fit) > len(fit.outcome) / 2:
            return mw.Verdict("invalid", "After matching, m must be far below N (Abadie and Imbens 2008).")
        is_corrected = fit.imputation is not None and fit.imputation.has_model
        if design.space.score_model is not None or design.unmatched.any() or not is_corrected:
            return mw.Verdict(
                "caveat",
                "Small resamples have worse matches than the sample. Without a bias correction, or with a caliper "
                "or an estimated score, that can distort the variance (Abadie and Imbens 2006).",
            )
        return mw.Verdict(
            "valid", "Resamples far smaller than the sample repeat few units (Abadie and Imbens 2008)."
        )

    def infer(self, fit: mw.Fit, rng: np.random.Generator) -> mw.Uncertainty:
        total, size = len(fit.outcome), self._size(fit)
        if size >= total:
            raise mw.SpecError(f"m_out_of_n: size must be below the {total:,} units of the sample.")
        estimates = []
        with progress(self.draws, "m-out-of-n bootstrap") as advance:
            for _ in range(self.draws):
                advance(1)
                try:
                    again = fit.resample(rng.choice(total, size, replace=self.replace), rng)
                except mw.DataError:
                    continue
                if again.terms == fit.terms:
                    estimates.append(again.estimate)
        failed = self.draws - len(estimates)
        notes = (f"{failed} of {self.draws} resamples could not be estimated; raise size.",) if failed else ()
        factor = np.sqrt(size / (total if self.replace else total - size))
        draws = fit.estimate + factor * (np.reshape(estimates, (-1, len(fit.terms))) - fit.estimate)
        return mw.Uncertainty.from_draws(draws, notes=notes, details={"size": size, "failed_draws": failed})


@mw.hookimpl
def matchwork_inferences() -> dict[str, type]:
    return {"m_out_of_n": MOutOfN}
