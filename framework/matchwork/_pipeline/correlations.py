"""The correlations between the terms of different leaves: outcomes, subgroups, contrasts or quantiles."""

import itertools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from matchwork._core.arrays import Floats, Ints, totals
from matchwork._core.comparisons import Merged
from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Uncertainty
from matchwork._pipeline.streams import stream
from matchwork._results.estimates import Estimates, Leaf
from matchwork.toolkit import average_effect

# Each pair of outcomes costs one more run of the inference. With more of them, the correlations are left undefined.
_MOST_PAIRED = 12
# An influence this many times the standard error is half made of what the inference does not count, such as a curve
# that the outcome model leaves and the matches remove. Outcomes that share it would seem correlated.
_NOTABLY_LARGER = 1.4
# From fewer draws a standard error is off by over 7%, and may fall that far short of the influence by chance.
_FEWEST_DRAWS = 100


def correlations(
    estimates: Estimates, found: Sequence[Uncertainty], infer: Callable[[Fit], Uncertainty], seed: int
) -> Floats:
    """Those of the leaves' influence; or, where that counts what matching cancels, those of the inference itself."""
    products = _products_of_influence(estimates)
    matrix, by_influence = _normalised(products), np.sqrt(products.diagonal())
    paired = list(zip(estimates.leaves, found, strict=True))
    for group in estimates.comparisons.groups:
        own = [(leaf, part) for leaf, part in paired if leaf.block.group.label == group.label]
        is_inflated = any(_exceeds(by_influence[leaf.terms], part) for leaf, part in own)
        if len(own) > 1 and (is_inflated or any(_influence_misleads(leaf.fit) for leaf, _ in own)):
            terms = np.r_[tuple(leaf.terms for leaf, _ in own)]
            matrix[np.ix_(terms, terms)] = _of_the_inference(own, infer, seed)
    return matrix


def _exceeds(by_influence: Floats, found: Uncertainty) -> bool:
    if found.draws is not None and len(found.draws) < _FEWEST_DRAWS:
        return False
    return bool((by_influence > _NOTABLY_LARGER * found.std_error).any())


def _of_the_inference(
    own: Sequence[tuple[Leaf, Uncertainty]], infer: Callable[[Fit], Uncertainty], seed: int
) -> Floats | float:
    """From its joint draws, or its variance for sums of outcomes. NaN if it has neither."""
    draws = [part.draws for _, part in own if part.draws is not None]
    if len(draws) == len(own) and len(set(map(len, draws))) == 1:
        return _normalised(np.cov(np.hstack(draws), rowvar=False))
    are_averages = all(leaf.fit.imputation is not None and len(leaf.fit.terms) == 1 for leaf, _ in own)
    return _by_sums(own, infer, seed) if are_averages and len(own) <= _MOST_PAIRED else np.nan


def _influence_misleads(fit: Fit) -> bool:
    """The influence holds the design fixed, so it keeps what a fitted score or close matches take out of the noise."""
    design = fit.design
    if fit.imputation is None or fit.imputation.has_model or design.first_stage is not None:
        return False
    is_fitted = design.space.scoring is not None and design.space.scoring.is_estimated
    return is_fitted or design.scheme in ("with_replacement", "partition") or design.smoother is not None


def _by_sums(
    own: Sequence[tuple[Leaf, Uncertainty]], infer: Callable[[Fit], Uncertainty], seed: int
) -> Floats:
    """Two outcomes, each over its standard error, have a sum whose variance is 2 plus twice their correlation."""
    errors = np.array([part.std_error[0] for _, part in own])
    matrix, first = np.eye(len(own)), own[0][0]
    # A term without an error has no correlation to find.
    scaled = {at: own[at][0].fit.outcome / error for at, error in enumerate(errors) if error > 0}
    for one, other in itertools.combinations(scaled, 2):
        rng = stream(seed, "outcome model")
        total = average_effect(first.fit.design, scaled[one] + scaled[other], first.block.model, rng)
        matrix[one, other] = matrix[other, one] = infer(total).covariance[0, 0] / 2 - 1
    if np.isnan(matrix).any():
        return matrix
    # Estimates made one pair at a time need not fit together.
    values, vectors = np.linalg.eigh(matrix)
    return _normalised((vectors * values.clip(0)) @ vectors.T)


def _normalised(covariance: Floats) -> Floats:
    spreads = np.sqrt(np.diag(covariance))
    scale = np.outer(spreads, spreads)
    return np.asarray(covariance / np.where(scale == 0, 1, scale))


def _products_of_influence(estimates: Estimates) -> Floats:
    independent = _independent_groups(estimates.comparisons.design)
    sums = []
    for leaf in estimates.leaves:
        own = independent[leaf.block.group.units_of(leaf.fit)]
        sums += [totals(own, column, independent.max() + 1) for column in _influence(leaf.fit).T]
    by_group, sample = np.transpose(sums), estimates.comparisons.design.sample
    if sample.cluster_strata is not None:
        by_group = attrs.evolve(sample, clusters=np.arange(len(by_group))).survey_totals(by_group)
    return np.asarray(by_group.T @ by_group)


def _influence(fit: Fit) -> Floats:
    if fit.linearise is None:
        return np.full((len(fit.outcome), len(fit.terms)), np.nan)
    return fit.stacked_influence


def _independent_groups(design: Design) -> Ints:
    """A label for each unit: its cluster, or else its disjoint set, or else itself."""
    size = len(design.sample)
    if design.sample.clusters is not None:
        return design.sample.clusters
    if isinstance(design, Merged) and design.owners is not None:
        return design.owners
    if design.scheme == "disjoint" and design.sets is not None:
        return np.where(design.sets >= 0, size + design.sets, np.arange(size))
    return np.arange(size)
