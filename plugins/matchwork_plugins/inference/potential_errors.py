"""The bootstrap for estimators on an estimated propensity score."""

import copy
from collections import Counter
from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np

from matchwork import Fit, Metric, OutcomeModel, Uncertainty, Verdict, neighbors
from matchwork.toolkit import (
    Bools,
    Floats,
    Ints,
    Workers,
    caveats_or_valid,
    columns_read_by,
    placed,
    progress,
    whole_number,
)
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.blocks import quantile_blocks
from matchwork_plugins._options.components import as_metric, as_outcome_model
from matchwork_plugins.inference._potential_draws import Resampler
from matchwork_plugins.inference._resampling import Interval, report_lost_draws, valid_draws, valid_interval
from matchwork_plugins.inference._score_derivative import effect_slopes, with_score_columns
from matchwork_plugins.inference._score_refits import WIDE, Refits
from matchwork_plugins.inference._score_regression import extrapolates
from matchwork_plugins.inference._verdicts import (
    NEEDS_AVERAGE_EFFECT,
    NEEDS_FITTED_SCORE,
)
from matchwork_plugins.metrics.covariates import Mahalanobis
from matchwork_plugins.outcome_models.series import Series

_BATCH_ENTRIES = 2**15
_BATCHES_PER_ROUND = 8
# Enough draws to share the cost of reading many regressors.
_WIDE_BATCH = 32
_EXTRAPOLATION = (
    "Beyond one arm's scores, its regression on the score predicts far outside that arm's outcomes, which can "
    "inflate the standard error. Try regression='series(degree=1)' or regression='spline'."
)


@attrs.frozen
class PotentialErrors:
    """Resample units' potential errors, redraw treatment, and refit the score.

    Unit i's error in arm w is T(w) e1_i + (2w - 1)(T(w) + U_i(w)) e2_i(w). T(w) marks a target, e1 is
    the effect at i's score less the estimate, and e2 a residual from `regression` on the score. In the
    other arm, e2 comes from i's nearest neighbour under `secondary_metric`, and U from a random unit in
    the same one of `blocks` quantile blocks. Each of `imputations` such choices gets `draws` draws, and
    all are pooled. Adusumilli (2018), sections 3.3 and 6.

    Args:
        draws: How many.
        blocks: How many blocks of the score a unit's counterpart is drawn from.
        imputations: How many times those counterparts are drawn.
        regression: The model of the outcome on the score.
        secondary_metric: The distance on the covariates that finds a unit's error in the other arm.
        interval: "normal", "equal_tailed" or "symmetric".

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="ipw", inference="potential_errors(199)")
        >>> result["std_error"].values.round(1)
        array([[0.8]])
    """

    draws: int = attrs.field(default=999, validator=valid_draws)
    blocks: int = attrs.field(default=5, validator=whole_number(1, 10_000))
    imputations: int = attrs.field(default=1, validator=whole_number(1, 1000))
    regression: OutcomeModel = attrs.field(default=Series(3), converter=as_outcome_model)
    secondary_metric: Metric = attrs.field(default=Mahalanobis(), converter=as_metric)
    interval: Interval = attrs.field(default="equal_tailed", validator=valid_interval)
    handles: ClassVar[frozenset[str]] = frozenset({"estimated_score", "several_targets"})
    references: ClassVar[tuple[str, ...]] = (cited.ADUSUMILLI,)
    description: ClassVar[str] = "the potential-errors bootstrap, with {draws} draws"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return columns_read_by(self.secondary_metric)

    def verdict(self, fit: Fit) -> Verdict:
        if fit.design.space.score_model is None:
            return NEEDS_FITTED_SCORE
        if fit.imputation is None:
            return NEEDS_AVERAGE_EFFECT
        caveats = []
        if not with_score_columns(fit.design).continuous_covariates:
            caveats.append(
                "Its theory needs a continuous score, and all covariates are discrete (Adusumilli 2018)."
            )
        return caveats_or_valid(
            caveats, "It accounts for the design and for estimating the score (Adusumilli 2018)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        design, model, imputation = fit.design, fit.design.space.score_model, fit.imputation
        if model is None or imputation is None:
            return Uncertainty.undefined(
                len(fit.terms), "this bootstrap needs an average effect and a fitted score"
            )
        treated, size = design.sample.treated, len(design.sample)
        if np.bincount(treated).min() < 2:
            return Uncertainty.undefined(1, "an arm has only one unit")
        points = placed(self.secondary_metric, with_score_columns(design), rng).coordinates
        closest = neighbors.search(points, treated, np.ones(size, dtype=bool), 1)
        slopes, refits = (
            effect_slopes(fit, model, imputation, closest),
            Refits.of(model, with_score_columns(design)),
        )
        block = quantile_blocks(model.probability, model.probability, self.blocks)
        batches: list[tuple[Floats, Counter[str]]] = []
        with progress(self.draws * self.imputations, "Potential-errors bootstrap") as advance:
            for _ in range(self.imputations):
                twin, stand_in = closest.pick(rng.random(size)), _stand_ins(block, treated, rng.random(size))
                resampler = Resampler(
                    design, model, imputation, self.regression, refits, slopes, twin, stand_in
                )
                batches.extend(self._run(resampler, rng, advance))
        lost: Counter[str] = Counter()
        for _, counts in batches:
            lost.update(counts)
        draws = fit.estimate[0] + np.concatenate([errors for errors, _ in batches])
        notes = report_lost_draws(lost, self.draws * self.imputations)
        if extrapolates(self.regression, model.probability, imputation.residuals, treated, rng):
            notes += (_EXTRAPOLATION,)
        return Uncertainty.from_draws(draws, self.interval, notes, lost)

    def _run(
        self, resampler: Resampler, rng: np.random.Generator, advance: Callable[[int], None]
    ) -> list[tuple[Floats, Counter[str]]]:
        size = len(resampler.twin)
        # Only the built-in shortcuts are known to be safe, and to gain, on several threads.
        is_threaded = resampler.design.quick_usage is not None and type(self.regression) is Series
        step = max(1, _BATCH_ENTRIES // size)
        if is_threaded and len(resampler.model.coefficients) > WIDE:
            step = max(step, min(_WIDE_BATCH, 2**22 // size))
        counts = [min(step, self.draws - done) for done in range(0, self.draws, step)]

        def errors(work: tuple[Any, int, np.random.Generator]) -> tuple[Floats, Counter[str]]:
            source, count, child = work
            uniforms = (
                source if isinstance(source, np.ndarray) else copy.deepcopy(source).random((count, 2, size))
            )
            return resampler.errors(uniforms, copy.deepcopy(child) if uniforms is not source else child)

        workers, batches = Workers(errors), []
        per_round = _BATCHES_PER_ROUND * workers.slots or (_BATCHES_PER_ROUND if is_threaded else 1)
        for start in range(0, len(counts), per_round):
            work = []
            for count in counts[start : start + per_round]:
                # A cluster is sent the generator, which is far smaller than its numbers.
                before, uniforms = copy.deepcopy(rng) if workers.slots else None, rng.random((count, 2, size))
                # Ties in a rematch draw from a child generator, which leaves the main stream as it is.
                work.append((before or uniforms, count, rng.spawn(1)[0]))
            batches.extend(workers.map(work))
            advance(sum(count for _, count, _ in work))
        return batches


def _stand_ins(block: Ints, treated: Bools, uniform: Floats) -> Ints:
    """For each unit, a random unit of the other arm in its block, or in the nearest block that has any."""
    chosen = np.empty(len(block), dtype=np.int64)
    for arm in (treated, ~treated):
        pool = np.flatnonzero(arm)
        pool = pool[np.argsort(block[pool], kind="stable")]
        occupied, first, size = np.unique(block[pool], return_index=True, return_counts=True)
        nearest = np.searchsorted((occupied[:-1] + occupied[1:]) / 2, block[~arm])
        chosen[~arm] = pool[first[nearest] + (uniform[~arm] * size[nearest]).astype(np.int64)]
    return chosen
