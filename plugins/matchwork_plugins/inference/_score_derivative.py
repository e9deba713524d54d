"""How the ATT or ATC itself moves with the score's coefficients."""

import attrs
import numpy as np

from matchwork import Design, Fit, Imputation, Links, Sample, ScoreModel
from matchwork.toolkit import Floats, columns_read_by


def effect_slopes(fit: Fit, model: ScoreModel, imputation: Imputation, closest: Links) -> Floats:
    """The derivative in each unit's index: f_i (b_i - tau) / N_1 for the ATT, and its mirror image for the ATC.

    b_i = (2W_i - 1)(Y_i - mean of Y over i's `closest` units of the other arm, on the covariates).
    Abadie and Imbens (2016); Adusumilli (2018), section 6.1.
    """
    problem, residuals = fit.design.problem, imputation.residuals
    effect = imputation.model_effects + np.where(problem.sample.treated, 1, -1) * (
        residuals - closest.mean(residuals)
    )
    direction = {"treated": 1, "control": -1, "both": 0}[problem.targets]
    return np.asarray(direction * (model.density * (effect - fit.estimate[0])) / problem.wanted.sum())


def with_score_columns(design: Design) -> Sample:
    """The sample, with any columns that only the score's formula names counted as covariates."""
    sample = design.sample
    names = tuple(dict.fromkeys([*sample.covariate_names, *columns_read_by(design.problem.metric)]))
    if sample.faults:
        # The formula took these as categories.
        sample = attrs.evolve(sample, faults={})
    # A copy would encode its covariates all over again.
    return sample if names == sample.covariate_names else attrs.evolve(sample, covariate_names=names)
