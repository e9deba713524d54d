"""Matching with replacement against published figures and against R."""

import pandas as pd
import pytest

import matchwork as mw
from helpers import REFERENCE

# Abadie and Imbens (2011), Table 2: estimate and standard error for M = 1, 4, 16, 64, 2490.
COVARIATE_ROWS = {
    ("nsw", "none"): "1.22 0.84, 1.99 0.74, 1.75 0.74, 2.20 0.70, 1.79 0.67",
    ("nsw", "linear"): "1.16 0.84, 1.84 0.74, 1.54 0.75, 1.74 0.71, 1.72 0.68",
    ("nsw_psid", "none"): "2.07 1.13, 1.62 0.91, 0.47 0.85, -0.11 0.75, -15.20 0.61",
    ("nsw_psid", "linear"): "2.42 1.13, 2.51 0.90, 2.48 0.83, 2.26 0.71, 0.84 0.63",
}
# The score rows of the same table. With all 2,490 PSID controls matched, they must equal the covariate
# rows, so the printed -1.55 and 2.00 cannot be reached.
SCORE_ROWS = {
    ("nsw", "none"): "1.43 0.81, 1.95 0.69, 1.85 0.69, 1.85 0.68, 1.79 0.67",
    ("nsw", "linear"): "1.22 0.81, 1.89 0.71, 1.78 0.70, 1.67 0.69, 1.72 0.68",
    ("nsw_psid", "none"): "2.32 1.21, 2.06 1.01, 0.79 1.25, -0.18 0.92",
    ("nsw_psid", "linear"): "3.10 1.21, 2.61 1.03, 2.37 1.28, 2.32 0.94",
}


def cells(rows):
    return [
        (*key, m, cell)
        for key, row in rows.items()
        for m, cell in zip((1, 4, 16, 64, 2490), row.split(", "), strict=False)
    ]


def table_2_cell(data, model, m, metric):
    result = mw.estimate(
        mw.datasets.load(data),
        outcome="re78",
        treatment="treat",
        covariates=mw.datasets.NSW_COVARIATES,
        matcher=f"nearest(m={m}, metric={metric})",
        outcome_model=model,
        inference="abadie_imbens(neighbors=4)",
    )
    return f"{result.estimate.item():.2f} {result.std_error.item():.2f}"


@pytest.mark.invariant("abadie_imbens.3")
@pytest.mark.parametrize(("data", "model", "m", "printed"), cells(COVARIATE_ROWS))
def test_table_2_covariate_matching(data, model, m, printed):
    assert table_2_cell(data, model, m, "inverse_variance") == printed


@pytest.mark.invariant("propensity.3")
@pytest.mark.parametrize(("data", "model", "m", "printed"), cells(SCORE_ROWS))
def test_table_2_score_matching(data, model, m, printed):
    assert table_2_cell(data, model, m, "propensity(scale=index)") == printed


EXACT = "nearest(exact=['mmarried', 'prenatal1'])"
ADJUSTED = "linear(columns=['mage', 'fage', 'medu'])"


def stata_row(data, **options):
    covariates = ["mmarried", "mage", "fage", "medu", "prenatal1"]
    result = mw.estimate(data, outcome="bweight", treatment="mbsmoke", covariates=covariates, **options)
    return f"{result.estimate.item():.4f} {result.std_error.item():.5f}"


# From Carlos Mendez's public Stata log, carlos-mendez.org/post/stata_matching.
@pytest.mark.invariant("abadie_imbens.3")
@pytest.mark.parametrize(
    ("estimand", "matcher", "model", "printed"),
    [
        ("ate", "nearest", "none", "-210.5435 29.32969"),
        ("ate", EXACT, ADJUSTED, "-210.0558 29.32803"),
        ("att", EXACT, ADJUSTED, "-238.5204 30.41661"),
    ],
)
def test_teffects_nnmatch(cattaneo, estimand, matcher, model, printed):
    assert stata_row(cattaneo, estimand=estimand, matcher=matcher, outcome_model=model) == printed


@pytest.mark.invariant("abadie_imbens_2016.1")
@pytest.mark.parametrize(
    ("estimand", "printed"), [("ate", "-229.4492 25.88746"), ("att", "-224.5927 30.55147")]
)
def test_teffects_psmatch(cattaneo, estimand, printed):
    inference = "abadie_imbens_2016(derivative_metric=euclidean)"
    assert (
        stata_row(cattaneo, estimand=estimand, matcher="nearest(metric=propensity)", inference=inference)
        == printed
    )


@pytest.mark.invariant("nearest.2", "abadie_imbens.2")
@pytest.mark.parametrize(
    ("case", "rows"),
    list(pd.read_csv(REFERENCE / "matching_results.csv").groupby(["estimand", "m", "metric", "corrected"])),
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, tuple) else "",
)
def test_agrees_with_r_matching(case, rows):
    estimand, m, metric, corrected = case
    data = pd.read_csv(REFERENCE / "matching_data.csv")
    # R's Var.calc=0 is the homoskedastic variance.
    options = [f"neighbors={count}" if count else "homoskedastic=True" for count in rows.neighbors]
    result = mw.estimate(
        data,
        outcome="y",
        treatment="w",
        covariates=["a", "b", "c"],
        estimand=estimand.lower(),
        matcher=f"nearest(m={m}, metric={metric})",
        outcome_model="linear" if corrected else "none",
        inference=[f"abadie_imbens({o}, variance={v})" for o, v in zip(options, rows.variance, strict=True)],
    )
    assert data.duplicated(["a", "b", "c", "w"]).sum() > 50
    assert result.estimate.item() == pytest.approx(rows.estimate.iloc[0], abs=1e-8, rel=0)
    assert result.std_error.values.ravel() == pytest.approx(rows.std_error.values, abs=1e-8, rel=0)
