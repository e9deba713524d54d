"""What tells the noise of choosing other matches from the spread that missing values cause; see specs/missing.md."""

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.fit import Fit
from matchwork._core.outcome_model import Arm
from matchwork._results.estimates import Estimates
from matchwork.toolkit.least_squares import LeastSquares


def departures(estimates: Estimates) -> Floats:
    """Each term less what a regression gives in its place. It is 0 for one that compares no two arms."""
    found = np.zeros(len(estimates.terms))
    for leaf in estimates.leaves:
        fit = leaf.fit
        if fit.imputation is not None and fit.combination is None and np.isfinite(fit.outcome).all():
            found[leaf.terms] = fit.estimate - _by_regression(fit)
    return found


def _by_regression(fit: Fit) -> float:
    """The targets' mean gap between the arms' planes. It is the efficient estimate under the imputations' model."""
    sample, planes = fit.design.sample, []
    mass = np.ones(len(sample)) if sample.weights is None else sample.weights
    for own in (sample.treated, ~sample.treated):
        arm = Arm(sample.take(own), fit.outcome[own], mass[own])
        planes.append(LeastSquares.fit(lambda some: some.covariates, arm, arm.weights).predict(sample))
    return float(np.average(planes[0] - planes[1], weights=fit.design.as_target))
