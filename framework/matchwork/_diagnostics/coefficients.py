"""mw.score_coefficients: the fitted score, in its terms' own units."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from matchwork._core.arrays import Floats, floats, totals
from matchwork._core.capabilities import Capabilities
from matchwork._core.comparisons import Comparisons
from matchwork._core.design import Design, among_the_kept
from matchwork._core.sample import Sample
from matchwork._core.space import ScoreModel
from matchwork._core.threads import serial_blas
from matchwork._errors import SpecError
from matchwork._input.source import source_of
from matchwork._pipeline.arguments import check_level
from matchwork._pipeline.behind import design_behind
from matchwork._results.dataset import stamp
from matchwork._results.diagnostic import Diagnostic
from matchwork.toolkit import likelihood


def score_coefficients(design: Design | xr.Dataset, *, level: float = 0.95, data: Any = None) -> xr.Dataset:
    """The coefficients of a design's logit or probit score, in its terms' own units.

    A category's first level is its reference, and a date counts in days from the table's earliest.
    The errors come from the observed information, or from the sandwich
    under sampling weights or clusters.

    Args:
        design: From `match`, or a result of `estimate`, with a `propensity` score.
        level: The confidence level.
        data: The table, for a result that was loaded from a file.

    Returns:
        `estimate`, `std_error`, `ci_low`, `ci_high`, `z` and `p_value` by `term`; NaN for a redundant term.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", matcher="ipw")
        >>> mw.score_coefficients(design)["estimate"].values.round(3)
        array([-0.723,  0.015])
    """
    design = design_behind(design, data)
    if source_of(design).imputations:
        raise SpecError("Each imputation has a score of its own. Match one of them to see its coefficients.")
    treatment, level = source_of(design).treatment, check_level(level)
    terms, found, units = [], [], 0
    for label, whole in Comparisons.of(design).labelled():
        # After trimming, the score that was matched on is that of the units left.
        piece = among_the_kept(whole)
        model, metric = piece.space.score_model, piece.problem.metric
        if model is None or (terms_of := Capabilities(metric).terms) is None:
            raise SpecError(
                "This design has no score with coefficients. Match with metric=propensity, or with ipw."
            )
        columns = terms_of(piece.sample)
        with serial_blas():
            found.append(_in_own_units(model, np.column_stack(list(columns.values())), piece.sample))
        terms += [f"{name} | {label}" if label else name for name in columns]
        units += len(piece.sample)
    assert model is not None
    estimate, error = np.hstack(found)
    half, z = special.ndtri(0.5 + level / 2) * error, estimate / error
    figures = {
        "estimate": estimate,
        "std_error": error,
        "ci_low": estimate - half,
        "ci_high": estimate + half,
    }
    figures |= {"z": z, "p_value": 2 * special.ndtr(-np.abs(z))}
    sample, notes = design.sample, list(design.space.notes)
    columns = {name: sample.columns[name] for name in sample.covariate_names}
    firsts = [f"{name}={x.categories[0]}" for name, x in columns.items() if isinstance(x, pd.Categorical)]
    if firsts and getattr(metric, "formula", None) is None:
        notes.append(f"The reference levels are {', '.join(firsts)}.")
    if np.isnan(estimate).any():
        notes.append("An omitted term is constant, or a combination of those above it.")
    variance = "sandwich" if sample.weights is not None else "observed information"
    record = {
        "treatment": treatment,
        "link": model.link,
        "level": level,
        "units": units,
        "variance": "clustered" if sample.clusters is not None else variance,
        "notes": notes,
    }
    return Diagnostic(
        {name: ("term", values) for name, values in figures.items()}, {"term": terms}, stamp(record)
    )


def _in_own_units(model: ScoreModel, raw: Floats, sample: Sample) -> Floats:
    """The model's basis is the raw terms times a matrix, which carries the coefficients and their covariance."""
    is_constant = np.ptp(raw[:, 0]) == 0 and raw[0, 0] == 1
    centre = raw.mean(axis=0) * (np.arange(raw.shape[1]) > 0) * is_constant
    centred = np.where((np.ptp(raw, axis=0) == 0) & (centre != 0), 0, raw - centre)
    kept = likelihood.independent_columns(centred)
    transform = likelihood.orthonormaliser(centred[:, kept], np.ones(len(raw)))
    change = transform @ np.linalg.lstsq(centred[:, kept] @ transform, model.regressors)[0]
    change[0] -= centre[kept] @ change
    found = np.full((2, raw.shape[1]), np.nan)
    found[:, kept] = (
        change @ model.coefficients,
        np.sqrt(np.diag(change @ _covariance(model, sample) @ change.T)),
    )
    return found


def _covariance(model: ScoreModel, sample: Sample) -> Floats:
    if sample.weights is None and sample.clusters is None:
        return model.covariance
    slopes, _ = likelihood.derivatives(
        likelihood.BINARY_FAMILY[model.link], model.index, floats(sample.treated)
    )
    scores = model.regressors * (slopes * (1 if sample.weights is None else sample.weights))[:, None]
    if sample.cluster_strata is not None:
        scores = sample.survey_totals(scores)
    elif sample.clusters is not None:
        labels, group = np.unique(sample.clusters, return_inverse=True)
        scores = np.column_stack([totals(group, column, len(labels)) for column in scores.T])
        scores *= np.sqrt(len(labels) / (len(labels) - 1))
    reach = scores @ model.covariance
    return np.asarray(reach.T @ reach)
