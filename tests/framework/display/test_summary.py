"""What the table of an estimate tells its reader."""

import pytest

import matchwork as mw
from helpers import easy_study, run


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bootstrap_p_value_at_its_floor_is_shown_as_a_bound(table, sign):
    inference = ["abadie_imbens", "weighted_bootstrap(49)", "weighted_bootstrap(99, interval=symmetric)"]
    result = run(table.assign(y=sign * table.y), inference=inference)
    assert [row[5] for row in mw.summary(result).rows] == ["<0.001", "<=0.040", "<=0.010"]
    assert mw.summary(result.isel(inference=1, term=0)).rows[0][5] == "<=0.040"
    null = run(table.eval("y = y - 2 * w"), inference=inference[1])
    assert mw.summary(null).rows[0][5] == f"{null.p_value.item():.3f}"


def test_a_regression_names_its_formula_and_scale(table):
    result = run(table.assign(y=table.y > 1), matcher="greedy", estimand="regression('w + x', binomial)")
    summary = mw.summary(result)
    assert summary.title == "Logit regression of y, in log odds"
    assert "'w + x'" in dict(summary.facts)["Estimand"]


def test_the_treated_label_is_named(table):
    result = run(table.assign(w=table.w.map({0: "placebo", 1: "drug"})), treated="drug")
    assert f"{table.w.sum()} treated (drug)" in dict(mw.summary(result).facts)["Units"]


@pytest.mark.parametrize("matcher", ["nearest", "greedy"])
def test_a_caliper_on_a_score_is_also_given_in_standard_deviations(table, matcher):
    result = run(table, matcher=f"{matcher}(metric=score(x), caliper=0.5)")
    assert dict(mw.summary(result).facts)["Caliper"].startswith(f"0.5, or {0.5 / table.x.std():.3g} standard")


def test_several_results_share_one_table():
    table = easy_study()
    results = {"corrected": run(table), "raw": run(table, outcome_model="none")}
    summary = mw.summary(results)
    assert summary.rows == tuple((name, *mw.summary(result).rows[0]) for name, result in results.items())
    assert summary.notes[0].startswith("raw: Abadie-Imbens has a caveat")
    with pytest.raises(mw.SpecError, match="same level"):
        mw.summary({**results, "other": run(table, level=0.9)})
