"""Efron's bootstrap of the whole estimator."""

import copy
import pickle
from collections.abc import Callable, Iterator
from typing import ClassVar

import attrs
import numpy as np
from numpy.random import Generator

from matchwork import DataError, Fit, SeparationError, Uncertainty, Verdict
from matchwork.toolkit import Floats, Ints, Workers, progress
from matchwork_plugins.inference._clusters import SAMPLING, of_parts
from matchwork_plugins.inference._resampling import Interval, report_lost_draws, valid_draws, valid_interval

_ROUND = 16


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
        with progress(self.draws, "Bootstrap") as advance:
            outcomes = list(_Redraw.of(fit).outcomes(self.draws, rng, advance))
        estimates = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        causes = [outcome for outcome in outcomes if isinstance(outcome, str)]
        lost = {cause: causes.count(cause) for cause in ("separated", "not_estimable")}
        draws = np.reshape(estimates, (-1, len(fit.terms)))
        found = Uncertainty.from_draws(draws, self.interval, report_lost_draws(lost, self.draws), lost)
        return attrs.evolve(found, degrees=of_parts(fit, fit.design.weight[:, None]).degrees)


@attrs.frozen(eq=False)
class _Redraw:
    """One draw. Cross-fitting gets a generator of its own, and any other component goes on with the main one."""

    fit: Fit
    group: Ints | None
    has_folds: bool

    @classmethod
    def of(cls, fit: Fit) -> "_Redraw":
        design, clusters = fit.design, fit.design.sample.clusters
        has_folds = getattr(design.problem.metric, "takes_rng", False) or (
            fit.imputation is not None and fit.imputation.is_cross_fitted
        )
        return cls(fit, None if clusters is None else np.unique(clusters, return_inverse=True)[1], has_folds)

    def outcomes(self, draws: int, rng: Generator, advance: Callable[[int], None]) -> Iterator[Floats | str]:
        """Draws run side by side only while no refit uses the main generator, on which the next draw would depend."""
        workers, width = Workers(self, threads=False), 1
        while draws:
            starts = []
            for _ in range(min(width, draws)):
                starts.append(copy.deepcopy(rng) if width > 1 else rng)
                if width > 1:
                    self._start(rng)
            for outcome, after, is_untouched in workers.map(starts):
                rng = after
                yield outcome
                advance(1)
                draws, width = draws - 1, _ROUND * workers.slots if workers.slots and is_untouched else 1
                if not is_untouched:
                    break

    def _start(self, rng: Generator) -> tuple[Ints, Generator]:
        size = len(self.fit.outcome)
        if self.group is None:
            units = rng.integers(size, size=size)
        else:
            count = self.group.max() + 1
            copies = np.bincount(rng.integers(count, size=count), minlength=count)
            units = np.repeat(np.arange(size), copies[self.group])
        return units, np.random.default_rng(rng.integers(2**63)) if self.has_folds else rng

    def __call__(self, rng: Generator) -> tuple[Floats | str, Generator, bool]:
        # A task that runs again must find its generator as it was.
        rng = copy.deepcopy(rng)
        units, own = self._start(rng)
        before = pickle.dumps(rng)
        try:
            again = self.fit.resample(units, own)
            outcome: Floats | str = again.estimate if again.terms == self.fit.terms else "not_estimable"
        except DataError as error:
            outcome = "separated" if isinstance(error, SeparationError) else "not_estimable"
        return outcome, rng, pickle.dumps(rng) == before
