"""The variance of a sum of units' parts, when the units may come in clusters."""

import numpy as np

from matchwork import Fit, Uncertainty
from matchwork.toolkit import Floats, Ints, totals
from matchwork_plugins.inference._linked_sets import over_linked_sets

SAMPLING = frozenset({"clusters", "sampling_weights", "weighted_targets"})
# A sum of each unit's influence serves an estimate that draws on any number of comparisons.
COMBINED = frozenset({"combined", "several_arms"})


def summed(labels: Ints, parts: Floats) -> Floats:
    return np.column_stack([totals(labels, column, labels.max() + 1) for column in parts.T])


def of_parts(fit: Fit, parts: Floats, factor: float = 1, sets: Floats | None = None) -> Uncertainty:
    """sum_i p_i p_i' over units, or over clusters times G / (G - 1), with Student's t.

    `sets` is the same sum over matched sets; specs/samples.md says how it joins with clusters. The degrees of freedom
    are Satterthwaite's, if a cluster's variance goes with its squared weight.
    """
    clusters, weight = fit.design.sample.clusters, fit.design.weight
    if clusters is None:
        return Uncertainty(factor * (parts.T @ parts if sets is None else sets))
    if (strata := fit.design.sample.cluster_strata) is not None:
        return _of_a_survey(fit, parts, factor, sets, strata)
    by_cluster = summed(clusters, parts)
    count = int(by_cluster.any(axis=1).sum())
    if count < 2:
        return Uncertainty.undefined(len(fit.terms), "the units with weight are in one cluster")
    covariance = count / (count - 1) * by_cluster.T @ by_cluster
    by_arm = totals(2 * clusters + fit.design.sample.treated, weight, 2 * clusters.max() + 2).reshape(-1, 2)
    variances = (by_arm**2).sum(axis=1)
    degrees = max(variances.sum() ** 2 / (variances @ variances) - 1, 1)
    if sets is not None and fit.design.sets is not None:
        joined, linked_share = _with_sets(fit, parts, count / (count - 1), sets)
        covariance = covariance if joined is None else joined
        degrees = min(degrees, 1 / linked_share - 1) if linked_share else degrees
    details: dict[str, str | float] = {"clusters": count, "degrees_of_freedom": round(degrees, 1)}
    return Uncertainty(factor * covariance, details=details, degrees=degrees)


def _of_a_survey(fit: Fit, parts: Floats, factor: float, by_sets: Floats | None, strata: Ints) -> Uncertainty:
    """Between the sampling units of each stratum. The degrees of freedom are the sample's units less their strata."""
    design = fit.design
    assert design.sample.clusters is not None
    units = np.unique(design.sample.clusters)
    if (degrees := len(units) - len(np.unique(strata[units]))) < 1:
        return Uncertainty.undefined(len(fit.terms), "no stratum has two sampling units in this sample")
    deviations = design.sample.survey_totals(parts)
    covariance = deviations.T @ deviations
    if by_sets is not None and design.sets is not None and len(units) == len(parts):
        # Each row is a sampling unit, so only the sets join them.
        covariance = _semidefinite(covariance + by_sets - parts.T @ parts)
    details: dict[str, str | float] = {"clusters": len(units), "degrees_of_freedom": degrees}
    return Uncertainty(factor * covariance, details=details, degrees=degrees)


def _with_sets(fit: Fit, parts: Floats, factor: float, by_sets: Floats) -> tuple[Floats | None, float]:
    """The covariance under both sets and clusters, or None for that of the clusters alone. Then any linked share."""
    design = fit.design
    assert design.sets is not None
    assert design.sample.clusters is not None
    counts = (design.weight != 0) | parts.any(axis=1)
    # A unit in no set has influence through the outcome model, and is a set of its own.
    sets = _numbered(np.where(design.sets >= 0, design.sets, len(parts) + np.arange(len(parts)))[counts])
    clusters, parts = _numbered(design.sample.clusters[counts]), parts[counts]
    both = _numbered(sets * (clusters.max() + 1) + clusters)
    is_nested = both.max() in (sets.max(), clusters.max())
    if not is_nested and (linked := over_linked_sets(sets, clusters, parts, design.weight[counts])):
        return _semidefinite(linked.covariance / (1 - linked.share)), linked.share
    if not is_nested and not all(one.imputation and one.imputation.has_model for one in fit.comparisons):
        # What the covariates explain persists within a cluster, and the formula below would take it off twice.
        return None, 0
    by_cluster, by_both = summed(clusters, parts), summed(both, parts)
    # Cameron, Gelbach and Miller (2011).
    return factor * _semidefinite(by_cluster.T @ by_cluster + by_sets - by_both.T @ by_both), 0


def _numbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _semidefinite(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray((vectors * values.clip(0)) @ vectors.T)


def of_influence(fit: Fit, further: Floats | float = 0) -> Uncertainty:
    if fit.design.is_target.sum() < 2 or np.bincount(fit.design.sample.treated).min() < 2:
        return Uncertainty.undefined(len(fit.terms), "an arm has only one unit")
    return of_parts(fit, fit.influence + further)
