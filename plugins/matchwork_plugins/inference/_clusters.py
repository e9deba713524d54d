"""The variance of a sum of units' parts, when the units may come in clusters."""

import numpy as np

from matchwork import Fit, Uncertainty
from matchwork.toolkit import Floats, Ints, totals

SAMPLING = frozenset({"clusters", "sampling_weights", "weighted_targets"})
# A sum of each unit's influence serves an estimate that draws on any number of comparisons.
COMBINED = frozenset({"combined", "several_arms"})


def summed(labels: Ints, parts: Floats) -> Floats:
    return np.column_stack([totals(labels, column, labels.max() + 1) for column in parts.T])


def of_parts(fit: Fit, parts: Floats, factor: float = 1, sets: Floats | None = None) -> Uncertainty:
    """sum_i p_i p_i' over units, or over clusters times G / (G - 1), with Student's t.

    `sets` is the same sum over matched sets. With clusters too, it is sets + clusters - both (Cameron, Gelbach and
    Miller 2011). The degrees of freedom are Satterthwaite's, if a cluster's variance goes with its squared weight.
    """
    clusters, weight = fit.design.sample.clusters, fit.design.weight
    if clusters is None:
        return Uncertainty(factor * (parts.T @ parts if sets is None else sets))
    by_cluster = summed(clusters, parts)
    count = int(by_cluster.any(axis=1).sum())
    if count < 2:
        return Uncertainty.undefined(len(fit.terms), "the units with weight are in one cluster")
    covariance = by_cluster.T @ by_cluster
    if sets is not None and fit.design.sets is not None:
        own = np.where(fit.design.sets >= 0, fit.design.sets, len(parts) + np.arange(len(parts)))
        by_both = summed(np.unique(own * (clusters.max() + 1) + clusters, return_inverse=True)[1], parts)
        values, vectors = np.linalg.eigh(covariance + sets - by_both.T @ by_both)
        covariance = (vectors * values.clip(0)) @ vectors.T
    squares = (
        totals(2 * clusters + fit.design.sample.treated, weight, 2 * clusters.max() + 2).reshape(-1, 2) ** 2
    )
    variances = squares.sum(axis=1)
    degrees = max(variances.sum() ** 2 / (variances @ variances) - 1, 1)
    details: dict[str, str | float] = {"clusters": count, "degrees_of_freedom": round(degrees, 1)}
    return Uncertainty(factor * count / (count - 1) * covariance, details=details, degrees=degrees)


def of_influence(fit: Fit) -> Uncertainty:
    if fit.design.is_target.sum() < 2 or np.bincount(fit.design.sample.treated).min() < 2:
        return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
    return of_parts(fit, fit.influence)
