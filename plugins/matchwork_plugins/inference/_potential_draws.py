"""Steps 1 to 5 of the potential-errors bootstrap, for a batch of draws."""

from collections import Counter

import attrs
import numpy as np

from matchwork import DataError, Design, Imputation, OutcomeModel, ScoreModel
from matchwork.capabilities import Capabilities
from matchwork.toolkit import Floats, Ints
from matchwork_plugins._numerics.blocks import arm_means
from matchwork_plugins.inference._score_refits import Refits
from matchwork_plugins.inference._score_regression import fitted_means


@attrs.frozen(eq=False)
class _Matching:
    """The original sample matched again at each draw's coefficients. Arrays are draw x unit, or broadcast to it.

    `target` and `weight` are a unit's own. The `switched_` ones are what it would have in the other arm.
    """

    target: Floats
    weight: Floats
    switched_target: Floats
    switched_weight: Floats
    blocks: Ints | None = None


@attrs.frozen(eq=False)
class Resampler:
    """One imputation: in the other arm, unit i would have the error of `twin[i]` and the usage of `stand_in[i]`.

    `slopes` is the derivative of the estimand in each unit's index.
    """

    design: Design
    model: ScoreModel
    imputation: Imputation
    regression: OutcomeModel
    refits: Refits
    slopes: Floats
    twin: Ints
    stand_in: Ints

    def errors(self, uniforms: Floats, rng: np.random.Generator) -> tuple[Floats, Counter[str]]:
        """T*/sqrt(N) for each usable draw, and the others' count by cause. `uniforms` is draw x 2 x unit."""
        model, lost = self.model, Counter[str]()
        as_treated, as_control = self._resample(uniforms)
        usable = np.minimum(as_treated.sum(axis=1), as_control.sum(axis=1)) > self.design.m + 1
        lost["with_too_small_an_arm"] = int((~usable).sum())
        kept = np.flatnonzero(usable)
        coefficients, limit, converged = self.refits(as_treated[kept], as_control[kept])
        lost["separated"] = int((~converged).sum())
        kept, coefficients, limit = kept[converged], coefficients[converged], limit[converged]
        if not len(kept):
            return np.empty(0), lost
        # A separated unit takes no part in its draw. It keeps its place only in the regression on the score.
        index = np.where(limit, self.refits.index, coefficients @ model.regressors.T)
        scores = model.inverse_link(index)
        matching = self._match(coefficients, limit, index if model.scale == "index" else scores, rng)
        errors = self._statistic(matching, scores, as_treated[kept], as_control[kept], rng)
        errors += (index - self.refits.index) @ self.slopes
        lost["not_matchable"] = int(np.isnan(errors).sum())
        return errors[~np.isnan(errors)], lost

    def _resample(self, uniforms: Floats) -> tuple[Floats, Floats]:
        """Steps 1 and 2: how often each unit is drawn and assigned to each arm."""
        draws, _, size = uniforms.shape
        chosen = (uniforms[:, 0] * size).astype(np.int64)
        chosen += size * (uniforms[:, 1] < self.model.inverse_link(self.refits.index)[chosen])
        chosen += 2 * size * np.arange(draws)[:, None]
        counts = (
            np.bincount(chosen.ravel(), minlength=2 * size * draws).reshape(draws, 2, size).astype(np.float64)
        )
        return counts[:, 1], counts[:, 0]

    def _match(
        self, coefficients: Floats, limit: Floats, positions: Floats, rng: np.random.Generator
    ) -> _Matching:
        """Step 4's matching. A draw at which nobody can be matched gets no targets."""
        design, is_in = self.design, limit == 0
        if design.quick_usage is not None and design.scheme != "weighted":
            if is_in.all():
                target = design.is_target[None].astype(np.float64)
                weight = target + design.quick_usage(positions)
                return _Matching(target, weight, target[:, self.stand_in], weight.take(self.stand_in, axis=1))
            if Capabilities(design.quick_usage).skips_infinite_positions:
                target = (design.is_target & is_in).astype(np.float64)
                weight = target + design.quick_usage(np.where(is_in, positions, np.inf))
                return _Matching(
                    target, weight, *(is_in * v.take(self.stand_in, axis=1) for v in (target, weight))
                )
        target, weight, switched_target, switched_weight = np.zeros((4, *positions.shape))
        blocks = np.zeros(positions.shape, dtype=np.int64)
        for row, drawn in enumerate(coefficients):
            try:
                again = design.rematch(
                    attrs.evolve(self.model, coefficients=drawn, limit=limit[row]).space(), rng
                )
            except DataError:
                continue
            target[row], weight[row], switched_target[row] = (
                again.is_target,
                again.weight,
                again.is_target[self.stand_in],
            )
            known = again.switched_usage
            switched_weight[row] = switched_target[row] + (
                again.usage[self.stand_in] if known is None else known
            )
            if design.scheme == "weighted" and again.sets is not None:
                blocks[row] = again.sets + 1
        switched = is_in * switched_target, is_in * switched_weight
        return _Matching(target, weight, *switched, blocks if design.scheme == "weighted" else None)

    def _statistic(
        self,
        matching: _Matching,
        scores: Floats,
        as_treated: Floats,
        as_control: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Step 5: the sum of the realised errors less their expectation, per resampled target."""
        treated, outcome = self.design.sample.treated, self.imputation.residuals
        sign, model_effects = np.where(treated, 1.0, -1.0), self.imputation.model_effects
        means = [fitted_means(self.regression, scores, outcome, treated, arm, rng) for arm in (False, True)]
        own_error = outcome - np.where(treated, means[1], means[0])
        switched_error = own_error.take(self.twin, axis=1)
        if matching.blocks is not None:
            # Matching cancels mu(w, p) pair by pair. Weighting cancels only its mean in each block, if that.
            centres = self._block_means(matching, matching.blocks, np.where(treated, means[1], means[0]))
            excess = [mean - centre for mean, centre in zip(means, centres, strict=True)]
            own_error += np.where(treated, excess[1], excess[0])
            switched_error += np.where(treated, excess[0], excess[1])
            means = centres

        total = matching.weight @ (sign * outcome) + matching.target @ model_effects
        estimate = total / np.maximum(matching.target.sum(axis=1), 1)
        heterogeneity = means[1] - means[0] + model_effects - estimate[:, None]
        own = matching.target * heterogeneity + sign * matching.weight * own_error
        switched = matching.switched_target * heterogeneity - sign * matching.switched_weight * switched_error

        as_own, as_switched = (
            np.where(treated, as_treated, as_control),
            np.where(treated, as_control, as_treated),
        )
        own_chance = np.where(treated, scores, 1 - scores)
        # The counts sum to N, so subtracting the expected counts subtracts N times the recentring term.
        centred = _row_dot(as_own - own_chance, own) + _row_dot(as_switched - (1 - own_chance), switched)
        targets = _row_dot(as_own, matching.target) + _row_dot(as_switched, matching.switched_target)
        return np.asarray(centred / np.where(targets > 0, targets, np.nan))

    def _block_means(self, matching: _Matching, blocks: Ints, values: Floats) -> list[Floats]:
        """For controls, then treated: the weighted mean of `values` in that arm of each unit's block."""
        if not self.design.normalised:
            return [np.zeros(values.shape)] * 2
        block = blocks + (blocks.max() + 1) * np.arange(len(blocks))[:, None]
        return list(arm_means(block, self.design.sample.treated, matching.weight, values))


def _row_dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.vecdot(first, second))
