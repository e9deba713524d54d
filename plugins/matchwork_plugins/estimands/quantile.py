"""Quantile treatment effects."""

from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np
from scipy import special

from matchwork import Design, Fit, OutcomeModel, SpecError
from matchwork.toolkit import Floats, average_effect, fit_from_parts
from matchwork_plugins._literature import references as cited
from matchwork_plugins.estimands._linearised import Linearised, corrected_pair, long_steps

_MOST = 99
# In errors of the distribution function. Rounding the estimate and the truth to such steps adds 9% to the variance.
_LARGEST_STEP = 0.75


def _as_levels(q: Any) -> tuple[float, ...]:
    levels: list[Any] = [q] if isinstance(q, Real | str) or q is None else list(q)
    if not (
        0 < len(set(levels)) == len(levels) <= _MOST
        and all(isinstance(x, Real) and 0 < float(x) < 1 for x in levels)
    ):
        raise SpecError(
            f"quantile: q must be a number between 0 and 1, or a list of up to {_MOST} different ones, not {q!r}."
        )
    return tuple(map(float, levels))


@attrs.frozen(eq=False)
class _Distribution:
    values: Floats
    cumulative: Floats
    size: float

    @classmethod
    def of(cls, outcome: Floats, weight: Floats) -> "_Distribution":
        order = np.flatnonzero(weight)
        order = order[np.argsort(outcome[order])]
        share = weight[order] / weight.sum()
        return cls(outcome[order], np.maximum.accumulate(np.cumsum(share)), 1 / (share @ share))

    def at(self, q: float) -> float:
        return float(self.values[min(int(np.searchsorted(self.cumulative, q - 1e-12)), len(self.values) - 1)])

    def reach(self, q: float) -> float:
        """The half-width in q over which the density is measured (Hall and Sheather 1988)."""
        z = special.ndtri(q)
        shape = 1.5 * np.exp(-(z**2)) / (2 * np.pi) / (2 * z**2 + 1)
        return float(min((1.96**2 * shape / self.size) ** (1 / 3), q, 1 - q))

    def sparsity(self, q: float) -> float:
        """One over the density at the quantile."""
        return (self.at(q + self.reach(q)) - self.at(q - self.reach(q))) / (2 * self.reach(q))

    def is_heaped(self, q: float) -> bool:
        """Whether the quantile moves in steps that are large beside its own error, or beside the bandwidth."""
        error = np.sqrt(q * (1 - q) / self.size)
        # The quantile might as well have fallen on any value within two errors of it.
        nearby = {self.at(level) for level in q + error * np.arange(-2, 3)}
        is_coarse = any(self._tied_share(value) > _LARGEST_STEP * error for value in nearby)
        return is_coarse or self._tied_share(self.at(q)) > self.reach(q) / 2

    def _tied_share(self, value: float) -> float:
        """The weight of the units that have this value, but for the first of them."""
        first, last = self.values.searchsorted(value), self.values.searchsorted(value, "right") - 1
        return float(self.cumulative[last] - self.cumulative[first])


@attrs.frozen
class Quantile(Linearised):
    """The difference between the targets' q-th quantiles with and without treatment (Firpo 2007).

    Each is the smallest outcome at which its arm's weighted distribution function reaches q. An outcome model corrects
    that function at the quantile, and the density turns its correction into the quantile's.

    Args:
        q: One level, or a list.
        targets: Whose effect: "treated", "control" or "both".

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, estimand="quantile([0.5, 0.75])")
        >>> result["estimate"].values.round(1)
        array([0.6, 2.6])
    """

    q: tuple[float, ...] = attrs.field(default=(0.5,), converter=_as_levels)
    traits: ClassVar[frozenset[str]] = frozenset({"equivariant"})
    references: ClassVar[tuple[str, ...]] = (cited.FIRPO,)
    description: ClassVar[str] = "the effect on quantiles"

    def fit(self, design: Design, outcome: Floats, model: OutcomeModel, rng: np.random.Generator) -> Fit:
        treated = design.sample.treated
        arms = [_Distribution.of(outcome[own], design.weight[own]) for own in (treated, ~treated)]
        quantiles, parts, caveats = np.array([[arm.at(q) for arm in arms] for q in self.q]), [], []
        for q, values in zip(self.q, quantiles, strict=True):
            sparsity = np.where(treated, *(arm.sparsity(q) for arm in arms))
            parts.append(
                average_effect(design, sparsity * (q - (outcome <= np.where(treated, *values))), model, rng)
            )
            if any(arm.is_heaped(q) for arm in arms):
                caveats.append(
                    f"Many outcomes are equal at the {q:g} quantile, so it moves in steps and has no normal interval."
                )
        estimate = quantiles[:, 0] - quantiles[:, 1] + [part.correction[0] for part in parts]
        terms = [f"quantile {q:g}" for q in self.q]
        return fit_from_parts(
            outcome,
            terms,
            estimate,
            parts,
            caveats=(*caveats, *long_steps(parts)),
            means=corrected_pair(quantiles, estimate, design),
        )
