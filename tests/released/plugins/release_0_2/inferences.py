"""Inferences that each use an ability which release 0.2.0 added."""

from dataclasses import dataclass

import numpy as np

import matchwork as mw


@dataclass(frozen=True)
class SummedInfluence:
    """The stacked influence, summed within any clusters."""

    handles = ("clusters", "sampling_weights", "weighted_targets", "first_stage")

    def verdict(self, fit):
        if fit.linearise is None or fit.design.scheme != "weighted" or fit.design.smoother is not None:
            return mw.Verdict("invalid", "It needs an influence function and weights on whole arms.")
        if fit.omitted:
            return mw.Verdict("caveat", f"It leaves out {fit.omitted}.")
        return mw.Verdict("valid")

    def infer(self, fit, rng):
        clusters = fit.design.sample.clusters
        group = np.arange(len(fit.outcome)) if clusters is None else clusters
        sums = np.column_stack([np.bincount(group, column) for column in fit.stacked_influence.T])
        return mw.Uncertainty(sums.T @ sums, degrees=len(np.unique(group)) - 1)


@dataclass(frozen=True)
class ArmByArm:
    """The variance of contrasts from their influence. Its details record what it read of each arm."""

    handles = ("several_arms",)

    def verdict(self, fit):
        if not fit.arms or fit.design.sample.arms is None:
            return mw.Verdict("invalid", "It needs several arms.")
        if fit.omitted:
            return mw.Verdict("caveat", f"It leaves out {fit.omitted}.")
        return mw.Verdict("valid")

    def infer(self, fit, rng):
        arms = fit.design.sample.arms
        details = {"leaves": len(fit.leaves), "terms": ", ".join(fit.leaves[0].terms)}
        for label, arm in zip(arms.categories, fit.arms, strict=True):
            details[f"{label}: is its treated"] = int(
                np.array_equal(arm.design.sample.treated, arms == label)
            )
            details[f"{label}: effect"] = float(arm.estimate[0])
            details[f"{label}: usage"] = float(arm.design.usage @ fit.outcome)
            details[f"{label}: residuals"] = float(np.sum(arm.imputation.residuals**2))
        return mw.Uncertainty(fit.influence.T @ fit.influence, details=details)
