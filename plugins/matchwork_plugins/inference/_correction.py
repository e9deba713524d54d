"""What a missing or overstretched bias correction does to inference."""

import numpy as np

from matchwork import Caveat, Fit
from matchwork.toolkit import Floats


def uncorrected_bias(fit: Fit) -> list[str]:
    """The caveat, if inexact matches on several continuous covariates are left uncorrected."""
    design, imputation = fit.design, fit.imputation
    if imputation is None or not (design.links.distance != 0).any():
        return []
    if imputation.has_model:
        predictions = fit.outcome - imputation.residuals
        rounding = 1e-12 * np.abs(fit.outcome).max()
        if any(np.ptp(predictions[design.sample.treated == arm]) > rounding for arm in (False, True)):
            return []
    continuous = min(len(design.sample.continuous_covariates), design.space.coordinates.shape[1])
    if continuous < 2:
        return []
    text = (
        f"With {continuous} continuous covariates and no bias correction, the bias of matching can exceed "
        "the standard error (Abadie and Imbens 2011)."
    )
    model = "matchwork.linear" if design.strata is None else "matchwork.linear(within_strata=True)"
    return [Caveat(text, "bias", remedies=[{"outcome_model": model}])]


def squared_weight_added_by_model(fit: Fit) -> Floats:
    """How much fitting the outcome model raises the square of each unit's weight in the estimate."""
    if fit.imputation is None or fit.imputation.through_model is None:
        return np.zeros(len(fit.outcome))
    added = fit.imputation.through_model()
    return np.asarray(added * (added + 2 * np.where(fit.design.sample.treated, 1, -1) * fit.design.weight))
