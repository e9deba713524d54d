"""Estimands that each use an ability which release 0.2.0 added."""

from dataclasses import dataclass

import attrs
import numpy as np

import matchwork as mw
from matchwork.toolkit import resolve


@dataclass(frozen=True)
class GeometricRatio:
    """exp(att), the ratio of geometric means for an outcome in logarithms. Its one part is an average effect."""

    targets = "treated"
    takes_weights = True

    def fit(self, design, outcome, model, rng):
        att = resolve("estimand", "att")
        effect = mw.Fit.of(design, outcome, att, model, rng).estimate
        if abs(effect[0]) > 20:
            raise mw.DataError("The outcome is too large to be a logarithm.")
        ratio = np.exp(effect)
        part = mw.Fit.of(design, ratio * outcome, att, model, rng)
        return mw.Fit(
            design,
            outcome,
            ("geometric_ratio",),
            ratio,
            scale="log",
            parts=(part,),
            linearise=lambda: part.influence,
            weight_slopes=part.weight_slopes,
            target_slopes=part.target_slopes,
            omitted=part.omitted,
        )


@dataclass(frozen=True)
class TwoMoments:
    """The effects on the outcome and on its square, as two parts with no influence of their own."""

    targets = "treated"

    def fit(self, design, outcome, model, rng):
        att = resolve("estimand", "att")
        parts = tuple(mw.Fit.of(design, outcome**power, att, model, rng) for power in (1, 2))
        estimate = [part.estimate[0] for part in parts]
        return mw.Fit(design, outcome, ("first", "second"), estimate, parts=parts, null=(0, 1))


@dataclass(frozen=True)
class BalancedEffect:
    """The effect on the treated, by entropy balancing unless the user names a matcher."""

    targets = "treated"
    default_matcher = "entropy"
    takes_weights = True

    def fit(self, design, outcome, model, rng):
        fit = resolve("estimand", "att").fit(design, outcome, model, rng)
        return attrs.evolve(fit, terms=("balanced",))
