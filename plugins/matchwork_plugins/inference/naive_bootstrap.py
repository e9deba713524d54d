"""Efron's bootstrap of the whole estimator."""

import copy
import pickle
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from matchwork import DataError, Fit, SeparationError, Uncertainty, Verdict
from matchwork.capabilities import Capabilities
from matchwork.toolkit import Floats, Ints, Workers, progress
from matchwork_plugins.inference._clusters import SAMPLING, of_parts
from matchwork_plugins.inference._resampling import Interval, report_lost_draws, valid_draws, valid_interval

# A round on a cluster ends by waiting for its slowest draw. Longer rounds wait less often, but lose more work if a
# refit uses the main generator.
_DRAWS_PER_SLOT = 16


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
        if not fit.can_be_resampled:
            return Verdict(
                "invalid", "It repeats one two-arm comparison, and this estimate is not one (Efron 1979)."
            )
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
            outcomes = list(_Resampler.of(fit).outcomes(self.draws, rng, advance))
        estimates = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        causes = [outcome for outcome in outcomes if isinstance(outcome, str)]
        lost = {cause: causes.count(cause) for cause in ("separated", "not_estimable")}
        draws = np.reshape(estimates, (-1, len(fit.terms)))
        uncertainty = Uncertainty.from_draws(draws, self.interval, report_lost_draws(lost, self.draws), lost)
        # The draws do not show how few clusters they rest on, so the degrees of freedom come from the weights.
        degrees = of_parts(fit, fit.design.weight[:, None]).degrees
        return attrs.evolve(uncertainty, degrees=degrees)


class _Draw(NamedTuple):
    """The estimate, or the cause of its loss; the main generator afterwards; and whether the refit drew from it."""

    outcome: Floats | str
    rng: Generator
    refit_used_rng: bool


@attrs.frozen(eq=False)
class _Resampler:
    """Makes the draws, which are the same for one seed whether they run in turn or on a cluster.

    Each draw takes its units from the main generator, where the last draw left it. Cross-fitting then gets a generator
    of its own, and any other component goes on with the main one.

    Attributes:
        fit: What to repeat.
        cluster: Each unit's cluster, numbered from 0. None without clusters.
        has_folds: Whether the metric or the outcome model is cross-fitted.
    """

    fit: Fit
    cluster: Ints | None
    has_folds: bool

    @classmethod
    def of(cls, fit: Fit) -> "_Resampler":
        design = fit.design
        labels = design.sample.clusters
        cluster = None if labels is None else np.unique(labels, return_inverse=True)[1]
        has_folds = Capabilities(design.problem.metric).takes_rng or (
            fit.imputation is not None and fit.imputation.is_cross_fitted
        )
        return cls(fit, cluster, has_folds)

    def outcomes(self, draws: int, rng: Generator, advance: Callable[[int], None]) -> Iterator[Floats | str]:
        """Draws run side by side only while no refit uses the main generator, on which the next draw would depend."""
        workers = Workers(self._draw, threads=False)
        remaining = draws
        # The first draw runs alone, to show whether refits use it.
        round_size = 1
        while remaining:
            starts = self._predicted_starts(rng, min(round_size, remaining))
            for draw in workers.map(starts):
                yield draw.outcome
                advance(1)
                remaining -= 1
                rng = draw.rng
                if draw.refit_used_rng:
                    # The rest of this round began from the wrong states, and must be drawn again.
                    break
            can_run_ahead = workers.slots > 0 and not draw.refit_used_rng
            round_size = _DRAWS_PER_SLOT * workers.slots if can_run_ahead else 1

    def _predicted_starts(self, rng: Generator, count: int) -> list[Generator]:
        """The main generator at the start of each of the next draws, if no refit uses it."""
        starts = [rng]
        while len(starts) < count:
            following = copy.deepcopy(starts[-1])
            self._units_and_refit_rng(following)
            starts.append(following)
        return starts

    def _draw(self, start: Generator) -> _Draw:
        # A task that runs again must find its generator as it was.
        rng = copy.deepcopy(start)
        units, refit_rng = self._units_and_refit_rng(rng)
        # Unlike the bit generator's state, a pickle also shows whether the refit spawned a child.
        before = pickle.dumps(rng)
        outcome = self._refit(units, refit_rng)
        return _Draw(outcome, rng, refit_used_rng=pickle.dumps(rng) != before)

    def _units_and_refit_rng(self, rng: Generator) -> tuple[Ints, Generator]:
        """All that a draw takes from the main generator before its refit."""
        units = self._resampled_units(rng)
        refit_rng = np.random.default_rng(rng.integers(2**63)) if self.has_folds else rng
        return units, refit_rng

    def _resampled_units(self, rng: Generator) -> Ints:
        size = len(self.fit.outcome)
        if self.cluster is None:
            return rng.integers(size, size=size)
        clusters = self.cluster.max() + 1
        copies = np.bincount(rng.integers(clusters, size=clusters), minlength=clusters)
        return np.repeat(np.arange(size), copies[self.cluster])

    def _refit(self, units: Ints, rng: Generator) -> Floats | str:
        """The estimate on these units, or the reason that there is none."""
        try:
            refit = self.fit.resample(units, rng)
            return refit.estimate if refit.terms == self.fit.terms else "not_estimable"
        except SeparationError:
            return "separated"
        except DataError:
            return "not_estimable"
