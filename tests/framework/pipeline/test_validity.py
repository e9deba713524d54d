"""Every cell of the validity table, and what "auto" picks."""

import json

import numpy as np
import pytest

import matchwork as mw
from helpers import run, scored_study

SCORE = "nearest(metric=propensity)"
DESIGNS = {
    "covariates": {},
    "uncorrected": {"outcome_model": "none"},
    "uncorrected on one covariate": {"outcome_model": "none", "covariates": ["x0"]},
    "constant model": {"outcome_model": "constant"},
    "badly fitting model": {"outcome": "curved"},
    "known score": {"matcher": "nearest(metric=score(p))", "outcome_model": "none"},
    "known score, corrected": {"matcher": "nearest(metric=score(p))", "outcome": "noisy"},
    "known score, far better model": {"matcher": "nearest(metric=score(p))", "outcome": "steep"},
    "estimated score, poor matches": {
        "matcher": "nearest(16, propensity)",
        "outcome_model": "linear",
        "treatment": "high",
    },
    "estimated score": {"matcher": SCORE},
    "estimated score, corrected": {"matcher": SCORE, "outcome_model": "linear"},
    "estimated score, exact": {"matcher": "nearest(metric=propensity, exact=d0)"},
    "discrete score": {"matcher": SCORE, "covariates": ["d0", "d1"]},
    "disjoint": {"matcher": "greedy"},
    "disjoint on a score": {"matcher": "optimal(metric=propensity)"},
    "greedy on a score": {"matcher": "greedy(metric=propensity)"},
    "regression, with replacement": {"estimand": "regression(w)"},
    "regression, disjoint": {"estimand": "regression(w)", "matcher": "greedy"},
    "regression, disjoint on a score": {"estimand": "regression(w)", "matcher": "optimal(metric=propensity)"},
    "no matching": {"matcher": "none"},
    "regression imputation": {"matcher": "none", "outcome_model": "linear"},
    "ipw": {"matcher": "ipw"},
    "subclass": {"matcher": "subclass"},
}
ON_SETS = (
    ["disjoint", "regression, disjoint"],
    ["disjoint on a score", "regression, disjoint on a score"],
    ["covariates", "regression, with replacement", "no matching", "ipw"],
)
# Inference: (valid, caveat, invalid).
TABLE = {
    "abadie_imbens": (
        ["covariates", "known score", "known score, corrected", "uncorrected on one covariate"],
        ["estimated score", "uncorrected", "constant model", "no matching", "known score, far better model"],
        ["regression, with replacement", "regression, disjoint"],
    ),
    "abadie_imbens_2016": (
        ["estimated score"],
        ["estimated score, exact", "estimated score, poor matches"],
        ["covariates", "known score", "ipw"],
    ),
    "cluster": ON_SETS,
    "matched_bootstrap(20)": ON_SETS,
    "sandwich": (
        ["regression imputation"],
        ["no matching", "disjoint", "regression, disjoint", "ipw"],
        ["covariates", "regression, with replacement"],
    ),
    "weighted_bootstrap(20)": (
        ["covariates"],
        ["badly fitting model"],
        ["uncorrected", "estimated score, corrected", "regression, disjoint"],
    ),
    "potential_errors(20)": (
        [
            "estimated score, exact",
            "estimated score",
            "estimated score, corrected",
            "disjoint on a score",
            "greedy on a score",
            "ipw",
            "subclass",
        ],
        ["discrete score", "estimated score, poor matches"],
        ["covariates", "known score", "regression, disjoint on a score"],
    ),
    "naive_bootstrap(20)": (
        ["ipw", "regression imputation", "subclass"],
        ["no matching"],
        ["covariates", "estimated score", "disjoint"],
    ),
}
CELLS = [
    (inference, design, status)
    for inference, row in TABLE.items()
    for status, designs in zip(("valid", "caveat", "invalid"), row, strict=True)
    for design in designs
]


@pytest.fixture(scope="module")
def data():
    data = scored_study(400, np.random.default_rng(0), intercept=-1)
    noise = np.random.default_rng(1).normal(size=len(data))
    return data.assign(
        d0=data.x0 > 0,
        d1=data.x1 > 0,
        curved=data.y + 30 * data.x0**2,
        noisy=data.y + 5 * noise,
        steep=data.y + 30 * data.x0,
        high=data.x0 + 0.08 * noise > 0,
    )


@pytest.mark.parametrize(("inference", "design", "status"), CELLS)
def test_cell(data, inference, design, status, recwarn):
    options = {**DESIGNS[design], "inference": inference}
    if status == "invalid":
        with pytest.raises(
            mw.InvalidInferenceError, match=r"\(.*(20\d\d|Walsh).*\).*(Valid:|No installed method)"
        ):
            run(data, **options)
    result = run(data, allow_invalid=status == "invalid", **options)
    assert result.validity.item() == status
    assert any(result.validity_reason.item() in str(warning.message) for warning in recwarn) == (
        status != "valid"
    )


@pytest.mark.parametrize(
    ("design", "model", "inference"),
    [
        ("covariates", "linear", "abadie_imbens"),
        ("disjoint", "none", "cluster"),
        ("estimated score", "none", "potential_errors"),
        ("ipw", "none", "potential_errors"),
        ("disjoint on a score", "none", "potential_errors"),
        ("regression, disjoint on a score", "none", "cluster"),
        ("no matching", "none", "sandwich"),
    ],
)
def test_auto(data, design, model, inference):
    result = run(data, **DESIGNS[design])
    assert json.loads(result.attrs["record"])["outcome_model"].split("(")[0] == model
    assert result.inference.item() == inference
