"""Sampling weights, and whole weights in the form that a Design takes."""

import numpy as np

from matchwork import Links, Problem, Sample
from matchwork.toolkit import Floats


def mass_of(sample: Sample) -> Floats:
    """The sampling weights, or ones."""
    return np.ones(len(sample)) if sample.weights is None else sample.weights


def shares_for(problem: Problem, weight: Floats, as_target: Floats) -> tuple[Floats, Floats]:
    """The shares under which each arm's whole weights are proportional to `weight`, and the factor that they get."""
    treated, share, scaling = problem.sample.treated, np.zeros(len(weight)), np.ones(len(weight))
    for own in (treated, ~treated):
        if served := as_target[~own].sum():
            scaling[own] = as_target.sum() / weight[own].sum()
            share[own] = (scaling[own] * weight[own] - as_target[own]) / served
    return share, scaling


def shares_in_cells(links: Links, sample: Sample) -> Floats | None:
    """Each unit's part of its cell's sampling weights, if there are any."""
    return (
        None
        if sample.weights is None
        else sample.weights / np.bincount(links.cell, sample.weights)[links.cell]
    )
