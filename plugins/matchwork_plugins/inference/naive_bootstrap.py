"""Efron's bootstrap of the whole estimator."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import DataError, Fit, SeparationError, Uncertainty, Verdict
from matchwork.toolkit import Ints, progress
from matchwork_plugins.inference._clusters import SAMPLING, of_parts
from matchwork_plugins.inference._resampling import Interval, report_lost_draws, valid_draws, valid_interval


@attrs.frozen
class NaiveBootstrap:
    """Resample units, or whole clusters, with replacement and redo everything, including any score.

    It is consistent for smooth estimators, and not for a fixed number of matches (Abadie and Imbens 2008).

    Args:
        draws: How many.
        interval: "normal", "equal_tailed" or "symmetric".

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="ipw", inference="naive_bootstrap(49)")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    draws: int = attrs.field(default=999, validator=valid_draws)
    interval: Interval = attrs.field(default="normal", validator=valid_interval)
    handles: ClassVar[frozenset[str]] = frozenset(
        {"estimated_score", "estimated_weights", "first_stage", "model_error", *SAMPLING}
    )
    description: ClassVar[str] = "a bootstrap that repeats the whole analysis {draws} times"

    def verdict(self, fit: Fit) -> Verdict:
        if fit.arms:
            return Verdict("invalid", "It resamples two arms, not several (Efron 1979).")
        if fit.design.scheme in ("weighted", "unmatched"):
            return Verdict(
                "valid", "The estimator is smooth in the data, so resampling units works (Efron 1979)."
            )
        return Verdict(
            "invalid",
            "Resampled units are copies of each other, which distorts how often each is used as one of a fixed "
            "number of matches (Abadie and Imbens 2008).",
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        if np.bincount(fit.design.sample.treated).min() < 2:
            return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
        size, clusters, estimates = len(fit.outcome), fit.design.sample.clusters, []
        group = None if clusters is None else np.unique(clusters, return_inverse=True)[1]

        def resample() -> Ints:
            if group is None:
                return rng.integers(size, size=size)
            count = group.max() + 1
            return np.repeat(
                np.arange(size), np.bincount(rng.integers(count, size=count), minlength=count)[group]
            )

        lost = {"separated": 0, "not_estimable": 0}
        with progress(self.draws, "Bootstrap") as advance:
            for _ in range(self.draws):
                try:
                    again = fit.resample(resample(), rng)
                except DataError as error:
                    lost["separated" if isinstance(error, SeparationError) else "not_estimable"] += 1
                else:
                    if again.terms == fit.terms:
                        estimates.append(again.estimate)
                    else:
                        lost["not_estimable"] += 1
                advance(1)
        draws = np.reshape(estimates, (-1, len(fit.terms)))
        found = Uncertainty.from_draws(draws, self.interval, report_lost_draws(lost, self.draws), lost)
        return attrs.evolve(found, degrees=of_parts(fit, fit.design.weight[:, None]).degrees)
