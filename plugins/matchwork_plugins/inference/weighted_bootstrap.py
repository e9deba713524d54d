"""The bootstrap that reweights units' contributions to the bias-corrected estimate."""

from collections.abc import Callable
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from matchwork import Fit, SpecError, Uncertainty, Verdict
from matchwork.toolkit import Floats, caveats_or_valid, one_of, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins.inference._model_check import absorbed_by_strata, misfit
from matchwork_plugins.inference._resampling import (
    MAX_DRAWS,
    Interval,
    in_batches,
    multinomial_counts,
    valid_interval,
)
from matchwork_plugins.inference._verdicts import NEEDS_AVERAGE_EFFECT

_ROOT_5 = np.sqrt(5)


def _mammen(draws: int, size: int, rng: np.random.Generator) -> Floats:
    return np.asarray(
        (1 - _ROOT_5) / 2 + _ROOT_5 * (rng.random((draws, size)) < (_ROOT_5 - 1) / (2 * _ROOT_5))
    )


def _bayesian(draws: int, size: int, rng: np.random.Generator) -> Floats:
    exponential = rng.standard_exponential((draws, size))
    exponential /= exponential.mean(axis=1, keepdims=True)
    return exponential


_WEIGHTS: dict[str, Callable[[int, int, np.random.Generator], Floats]] = {
    "multinomial": multinomial_counts,
    "mammen": _mammen,
    "rademacher": lambda draws, size, rng: np.asarray(
        2.0 * rng.integers(2, size=(draws, size), dtype=bool) - 1
    ),
    "normal": lambda draws, size, rng: rng.standard_normal((draws, size)),
    "bayesian": _bayesian,
}


def _valid_weights(component: object, option: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        one_of(*_WEIGHTS)(component, option, value)


@attrs.frozen
class WeightedBootstrap:
    """Reweight each unit's contribution to the bias-corrected estimate.

    tau* = tau + sum_i eta_i (c_i - T_i tau / T), for contributions c, T targets marked by T_i, and
    weights eta of variance 1 (Otsu and Rai 2017; Walsh, Jentsch and Hossain, equation 3.1). `weights`
    names their law, or is a function (rng, n) that returns n of them. draws=None gives the limit of
    infinitely many draws, sum_i (c_i - T_i tau / T)^2, with normal intervals.

    Args:
        draws: How many, or None for their limit.
        weights: The law of the weights, such as "multinomial" or "mammen".
        interval: "normal", "equal_tailed" or "symmetric".

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, inference="weighted_bootstrap")
        >>> result["std_error"].values.round(1)
        array([[0.7]])
    """

    draws: int | None = attrs.field(default=999, validator=whole_number(2, MAX_DRAWS, also=(None,)))
    weights: str | Callable[[np.random.Generator, int], ArrayLike] = attrs.field(
        default="multinomial", validator=_valid_weights
    )
    interval: Interval = attrs.field(default="equal_tailed", validator=valid_interval)
    handles: ClassVar[frozenset[str]] = frozenset({"sampling_weights", "weighted_links", "weighted_targets"})
    references: ClassVar[tuple[str, ...]] = (cited.OTSU_RAI,)
    description: ClassVar[str] = "the weighted bootstrap"

    def verdict(self, fit: Fit) -> Verdict:
        if fit.imputation is None:
            return NEEDS_AVERAGE_EFFECT
        if fit.design.space.score_model is not None:
            return Verdict("invalid", "It ignores that the score was estimated (Adusumilli 2018).")
        if not fit.imputation.has_model:
            return Verdict(
                "invalid",
                "Without an outcome model the contributions are correlated and its variance is wrong, even when "
                "the estimate has no bias (Walsh, Jentsch and Hossain, Theorem 1).",
            )
        caveats = misfit(fit, fit.imputation) + absorbed_by_strata(fit, fit.imputation)
        if fit.design.scheme != "with_replacement":
            caveats.append("It is derived for matching with replacement (Otsu and Rai 2017).")
        return caveats_or_valid(
            caveats, "The bias-corrected contributions are close to uncorrelated (Otsu and Rai 2017)."
        )

    def infer(self, fit: Fit, rng: np.random.Generator) -> Uncertainty:
        as_target = fit.design.as_target
        if fit.design.is_target.sum() < 2 or np.bincount(fit.design.sample.treated).min() < 2:
            return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
        if not fit.is_additive:
            return Uncertainty.undefined(len(fit.terms), "the estimand gives no contributions")
        centred = fit.contributions - as_target[:, None] * fit.estimate / as_target.sum()
        if self.draws is None:
            return Uncertainty(centred.T @ centred)
        shifts = in_batches(
            self.draws,
            len(centred),
            "Weighted bootstrap",
            lambda n: self._draw(n, len(centred), rng) @ centred,
        )
        return Uncertainty.from_draws(fit.estimate + shifts, self.interval)

    def _draw(self, draws: int, size: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.weights, str):
            return _WEIGHTS[self.weights](draws, size, rng)
        weights = np.array([self.weights(rng, size) for _ in range(draws)], dtype=np.float64)
        if weights.shape != (draws, size) or not np.isfinite(weights).all():
            raise SpecError("weighted_bootstrap: weights(rng, n) must return n finite numbers.")
        if weights.size >= 10_000 and not 0.7 < weights.var() < 1.4:
            raise SpecError(f"weighted_bootstrap: the weights must have variance 1, not {weights.var():.3g}.")
        return weights
