"""Data frames as people have them."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import matchwork as mw
from helpers import matched, numbers, pair_set, run, without_advice


def test_sorting_by_the_outcome_changes_nothing(table):
    table[["x", "z"]] = table[["x", "z"]].round()
    assert numbers(run(table.sort_values("y"))) == pytest.approx(numbers(run(table)))


@pytest.mark.invariant("covariate_metrics.3")
@pytest.mark.parametrize("metric", ["mahalanobis", "inverse_variance", "euclidean"])
def test_no_level_of_a_category_is_special(table, metric):
    options = {"covariates": ["x", "group"], "matcher": f"nearest(m=2, metric={metric})"}
    expected = numbers(run(table, **options))
    reordered = table.assign(group=pd.Categorical(table.group, ["c", "unused", "a", "b"]))
    renamed = table.assign(group=table.group.map({"a": "z", "b": "b", "c": "a"}))
    assert numbers(run(reordered, **options)) == pytest.approx(expected)
    assert numbers(run(renamed, **options)) == pytest.approx(expected)


def test_two_level_text_weighs_as_an_indicator(table):
    options = {"covariates": ["x", "sex"], "matcher": "nearest(metric=inverse_variance)"}
    as_text = run(table.assign(sex=np.where(table.z > 0, "f", "m")), **options)
    assert numbers(as_text) == pytest.approx(numbers(run(table.assign(sex=table.z > 0), **options)))


@pytest.mark.invariant("covariate_metrics.4")
def test_constant_and_collinear_covariates_lose_no_direction(table):
    awkward = table.assign(x=table.x * 1e12, z=table.z * 1e-12, x_sum=table.x + table.z, x_one=0.1)
    assert pair_set(matched(awkward)) == pair_set(matched(table))
    assert numbers(run(awkward)) == pytest.approx(numbers(run(table)))
    assert pair_set(matched(table.assign(z=table.x + 1e-7 * table.z))) == pair_set(matched(table))


def test_missing_values_are_named_or_dropped_with_a_report(table):
    table["unused"] = np.nan
    table.loc[[3, 5], "x"] = np.nan
    table.loc[7, "y"] = np.inf
    with pytest.raises(mw.DataError, match=r"'x' \(2\), 'y' \(1\).*missing='drop'"):
        run(table)
    with pytest.warns(mw.MatchworkWarning, match="Dropped 3 of 120 rows.*3, 5, 7"):
        result = run(table, missing="drop")
    assert result.dropped.values.tolist() == [3, 5, 7]
    assert numbers(result) == pytest.approx(numbers(run(table.drop([3, 5, 7]))))
    assert without_advice(run(matched(table, missing="drop"))).equals(without_advice(result))


@pytest.mark.parametrize(
    "labels",
    [(False, True), (0.0, 1.0), ("No", "YES"), ("false", "True"), ("0", "1"), ("control", " Treated")],
)
@pytest.mark.parametrize("categorical", [False, True])
def test_unambiguous_treatments_are_accepted(table, labels, categorical):
    spelt = table.w.map(dict(enumerate(labels)))
    assert run(table.assign(w=spelt.astype("category") if categorical else spelt)).equals(run(table))


def test_a_treatment_in_mixed_case_is_accepted(table):
    spelt = [("no", "NO", "yes", "Yes")[2 * w + row % 2] for row, w in enumerate(table.w)]
    assert run(table.assign(w=spelt)).equals(run(table))


@pytest.mark.parametrize("labels", [(1, 2), (2, 1), ("placebo", "drug"), (-1, 1)])
def test_other_treatments_are_never_guessed(table, labels):
    data = table.assign(w=table.w.map(dict(enumerate(labels))))
    with pytest.raises(mw.DataError, match=f"{min(labels)!r}, {max(labels)!r}.*treated="):
        run(data)
    assert run(data, treated=labels[1]).equals(run(table))
    assert run(data, treated=str(labels[1])).equals(run(table))
    with pytest.raises(mw.DataError, match="not a value of 'w'"):
        run(data, treated="other")


def test_treated_can_reverse_a_binary_treatment(table):
    assert run(table, treated=0).estimate.item() == pytest.approx(-run(table, estimand="atc").estimate.item())


@pytest.mark.parametrize("values", [[0, 1, 2], [1, 1, 1], ["yes", "Yes", "yes"]])
def test_a_treatment_needs_two_values(table, values):
    with pytest.raises(mw.DataError, match="must take two values"):
        run(table.assign(w=values * 40), treated=values[0])


INDEXES = {
    "gapped": pd.Index(np.arange(120)[::-1] * 7, name="id"),
    "text": pd.Index([f"é {n}" for n in range(120)]),
    "duplicate": pd.Index([1, 2, 3] * 40),
    "multi": pd.MultiIndex.from_product([list("ab"), range(60)], names=["weight", None]),
    "dates": pd.date_range("2020-03-01", periods=120, tz="Europe/Paris"),
    "periods": pd.period_range("2020-01", periods=120, freq="M"),
    "mixed": pd.Index([1, "1", None, 2.5, (1, "a"), pd.Timestamp("2020")] * 20, tupleize_cols=False),
    "categories": pd.CategoricalIndex(list("ba") * 60, categories=list("bca"), ordered=True),
    "nullable": pd.Index([1, None] * 60, dtype="Int64"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_any_index_is_kept_and_saved(table, index, tmp_path):
    options = {"matcher": "nearest(caliper=0.25)"}
    plain = run(table, **options)
    labelled = table.set_axis(index)
    untouched = labelled.copy()
    result = run(labelled, **options)
    pd.testing.assert_frame_equal(labelled, untouched)
    assert numbers(result).tolist() == numbers(plain).tolist()
    assert result.indexes["unit"].equals(index)
    flat = index.to_flat_index()
    assert result.indexes["dropped"].equals(flat[plain.dropped.values])
    assert mw.pairs(result)["match"].equals(pd.Series(flat[mw.pairs(plain)["match"]]))
    mw.save(result, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(result)


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(object),
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda data: data.to_dict("list"),
    ],
)
def test_other_containers_give_the_same_result(table, convert):
    options = {"outcome": "y", "treatment": "w", "covariates": ["x", "z", "group"]}
    assert mw.estimate(convert(table), **options).equals(mw.estimate(table, **options))


def test_column_names_may_be_anything(table):
    odd = table.rename(columns={"x": "age (years)", "z": 7, "group": "it's `g`", "y": "y ~ 1"})
    result = mw.estimate(
        odd,
        outcome="y ~ 1",
        treatment="w",
        covariates=["age (years)", 7],
        matcher='nearest(exact=["it\'s `g`"])',
    )
    assert without_advice(result).equals(without_advice(run(table, matcher="nearest(exact=group)")))


def test_a_design_is_unaffected_by_later_edits(table):
    design, expected = matched(table), run(table)
    table.loc[:, ["x", "y"]] = 0.0
    assert without_advice(run(design)).equals(without_advice(expected))


def test_arms_are_never_swapped(table):
    flipped = table.assign(w=1 - table.w)
    assert run(flipped).match_usage.sum() == pytest.approx(flipped.w.sum())
    assert (run(flipped).match_usage[flipped.w.values == 1] == 0).all()


def test_one_treated_unit_has_an_estimate_and_no_standard_error(table):
    data = table.assign(w=table.index == 0)
    with pytest.warns(mw.MatchworkWarning, match="undefined: one matched unit"):
        result = run(data, matcher="nearest(m=3)", outcome_model="none")
    assert result.estimate.item() == pytest.approx(data.y[0] - data.y[mw.pairs(result)["match"]].mean())
    assert np.isnan(result.std_error.item())
    assert "undefined" in str(mw.summary(result))


def test_m_above_an_arm_warns_only_if_that_arm_gives_matches(table, recwarn):
    run(table, matcher="nearest(m=60)")
    assert not recwarn.list
    with pytest.warns(mw.MatchworkWarning, match="fewer than m=60"):
        result = run(table, matcher="nearest(m=60)", estimand="atc", outcome_model="none")
    assert result.estimate.item() == pytest.approx(table.groupby("w").y.mean().diff()[1])


def test_unmatched_targets_are_listed_and_change_the_estimand(table):
    lonely, distant = table.index[table.w == 1][:2]
    table.loc[lonely, "group"] = "only"
    table.loc[distant, "x"] = 50
    with pytest.warns(mw.MatchworkWarning, match=f"no match: {lonely}, {distant}.*matched population"):
        result = run(table, matcher="nearest(exact=group, metric=euclidean, caliper=5)")
    assert result.dropped_reason.to_series().to_dict() == {
        lonely: "no unit of the other arm in its exact stratum",
        distant: "no unit within the caliper",
    }
    assert "in the matched population" in str(mw.summary(result)).splitlines()[0]
    with pytest.raises(mw.DataError, match="No unit could be matched"):
        run(table, matcher="nearest(caliper=0)")


def test_a_unit_alone_in_its_stratum_gets_a_stated_fallback(table):
    table.loc[[*table.index[table.w == 1][:3], table.index[table.w == 0][0]], "group"] = "small"
    with pytest.warns(mw.MatchworkWarning, match="1 unit.*alone in their arm"):
        assert run(table, matcher="nearest(exact=group)").std_error.item() > 0


def test_a_stray_word_is_not_a_category(table):
    table["x"] = table.x.astype(object)
    table.loc[17, "x"] = "refused"
    with pytest.raises(mw.DataError, match=r"'x' holds numbers.*'refused' in row 17"):
        run(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["x", "grop"]}, "Did you mean 'group'"),
        ({"covariates": ["x", "x"]}, "more than once"),
        ({"covariates": ["x", "w"]}, "cannot also be a covariate"),
        ({"covariates": ["x", "y"]}, "must not see it"),
        ({"matcher": "nearest(metric=score(y))"}, "must not see it"),
        ({"outcome": "group"}, "must hold numbers or yes/no"),
        ({"matcher": "nearest(caliper={'group': 1})"}, "numbers are needed"),
        ({"matcher": "nearest(exact=w)"}, "cannot be matched on"),
        ({"covariates": 5}, "a list of them"),
        ({"allow_invalid": "no"}, "True or False"),
        ({"level": 95}, "between 0 and 1"),
        ({"seed": -1}, "seed must be"),
        ({"missing": "ignore"}, "'raise', 'drop', 'indicate'"),
    ],
)
def test_bad_requests_name_their_cause(table, options, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(table, **options)


def test_matching_on_nothing_warns(table):
    with pytest.warns(mw.MatchworkWarning, match="none was given"):
        matched(table, covariates=[])


def test_unusable_tables_name_their_cause(table):
    for data, message in [
        (table.iloc[:0], "no rows"),
        (table.assign(x=np.nan), "Every row"),
        (table.assign(x=table.x * 1e200), "Rescale"),
        (table.assign(x=[[1]] * 120), "one value per cell"),
        (pd.concat([table, table.y], axis=1), "2 columns named 'y'"),
        (pd.concat([table] * 2).assign(x=[f"id{n}" for n in range(240)]), "240 categories"),
    ]:
        with pytest.raises(mw.DataError, match=message):
            run(data)


@pytest.mark.invariant("nearest.3")
def test_a_million_discrete_rows_stay_linear():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (1_000_000, 3)), columns=["x0", "x1", "w"])
    data["y"] = rng.normal(size=len(data))
    result = run(data, outcome_model="none")
    means = data.groupby(["x0", "x1", "w"]).y.agg(["mean", "size"]).unstack()
    expected = np.average(means["mean", 1] - means["mean", 0], weights=means["size", 1])
    assert result.estimate.item() == pytest.approx(expected)
    assert result.sizes["link"] == 4
    with pytest.raises(mw.TooLargeError, match=f"{(means['size', 0] * means['size', 1]).sum():,} pairs"):
        mw.pairs(result)


def test_a_problem_too_large_for_memory_is_refused():
    data = pd.DataFrame({"x": np.arange(600_000.0), "w": np.arange(600_000) % 2})
    with pytest.raises(mw.TooLargeError, match=r"GB of memory.*smaller m"):
        matched(data, matcher="nearest(m=250000)")


def test_importing_and_estimating_load_nothing_heavy():
    script = (
        "import sys, matchwork as mw\n"
        "assert 'numpy' not in sys.modules\n"
        "mw.estimate(mw.datasets.nsw_psid(), outcome='re78', treatment='treat', covariates=['age', 're74'])\n"
        "print(sorted({'numba', 'networkx', 'matplotlib', 'hypothesis'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("spelling", ["A", " a", "a.", "\uff41"])
def test_categories_spelled_nearly_alike_are_reported(table, spelling):
    table.loc[0, "group"] = spelling
    with pytest.warns(mw.MatchworkWarning, match=f"'{spelling}'.* count as separate categories"):
        run(table, covariates=["x", "group"])


@pytest.mark.parametrize("term", ["x^2", "x**2", "x*x", "x:x", "np.exp(x)^2", "I(x^2)", "factor(z)"])
def test_a_power_or_category_in_another_dialect_is_not_lost(table, term):
    with pytest.raises(mw.SpecError, match=r"Write a power as I\(x\*\*2\)"):
        run(table, matcher=f"nearest(metric=propensity(formula='z + {term}'))")


def test_a_sum_raised_to_a_power_still_gives_its_interactions(table):
    assert "x:z" in run(table, matcher="none", estimand="regression('w + (x + z)^2')").term


def test_an_outcome_added_after_matching_is_explained(table):
    design = mw.match(table, treatment="w", covariates="x")
    table["later"] = table.y
    with pytest.raises(mw.DataError, match="when it was matched"):
        run(design, outcome="later")
