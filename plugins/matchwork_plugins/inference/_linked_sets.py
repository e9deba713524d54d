"""The variance of a sum over matched sets, when the sets join units of different clusters."""

from typing import NamedTuple

import numpy as np
import scipy

from matchwork.toolkit import Floats, Ints

# Past this share of linked pairs the estimate has under ten degrees of freedom, and is often negative.
_MOST_LINKED = 0.1
# Pairs of kinds of set to visit. It bounds the time at a few seconds, and each block's memory at some 100 MB.
_MOST_PAIRS = 2e8
_PAIRS_PER_BLOCK = 5e6


class Linked(NamedTuple):
    """`share` is that of all pairs of sets, by weight, that have a cluster in common."""

    covariance: Floats
    share: float


def over_linked_sets(sets: Ints, clusters: Ints, parts: Floats, weight: Floats) -> Linked | None:
    """sum of P_s P_t' over all sets s and t that have a cluster in common, for the sets' totals P of `parts`.

    Whatever the covariates explain cancels within each set, and only such sets are dependent (Aronow, Samii and
    Assenova 2015). None if the sets are linked too densely for that sum to be of use.
    """
    kind, touches = _kinds_of_set(sets, clusters)
    per_cluster = np.asarray(touches.sum(axis=0), dtype=np.float64)
    if (pairs := per_cluster @ per_cluster) > _MOST_PAIRS:
        return None
    totals = np.column_stack([np.bincount(kind, column) for column in (*parts.T, np.abs(weight))])
    step = max(1, int(len(totals) * _PAIRS_PER_BLOCK / pairs))
    transposed, products = touches.T.tocsr(), np.zeros((totals.shape[1],) * 2)
    for start in range(0, len(totals), step):
        is_linked = touches[start : start + step] @ transposed
        products += totals[start : start + step].T @ (is_linked @ totals)
    covariance, share = products[:-1, :-1], float(products[-1, -1] / totals[:, -1].sum() ** 2)
    if share > _MOST_LINKED or (covariance.diagonal() <= 0).any():
        return None
    return Linked(covariance, share)


def _kinds_of_set(sets: Ints, clusters: Ints) -> tuple[Ints, scipy.sparse.csr_array]:
    """Sets that touch the same clusters are of one kind. Each unit's kind, and whether a kind touches a cluster."""
    touches = scipy.sparse.csr_array((np.ones(len(sets), dtype=bool), (sets, clusters)))
    # Sums of fixed 64-bit numbers, one for each cluster, tell the kinds apart but for a chance of 2^-64 a pair.
    marks = np.random.default_rng(0).integers(2**64, size=touches.shape[1], dtype=np.uint64)
    sums = np.add.reduceat(marks[touches.indices], touches.indptr[:-1])
    _, first, kind = np.unique(sums, return_index=True, return_inverse=True)
    return kind[sets], touches[first]
