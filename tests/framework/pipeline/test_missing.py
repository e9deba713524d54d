"""Missing values: imputed here or elsewhere, indicated or dropped."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

import matchwork as mw
from helpers import REFERENCE, assert_covers, failed, long_except, numbers
from incomplete import EFFECT, ROLES, complete, with_gaps

GAPS = with_gaps(0, "outcome", 400)
MICE = pd.read_csv(REFERENCE / "mice_long.csv")
COPIES = [rows[["x", "w", "y"]].reset_index(drop=True) for number, rows in MICE.groupby(".imp") if number]
ON_X = {"outcome": "y", "treatment": "w", "covariates": ["x"]}
POOLED = ["estimate", "std_error", "ci_low", "ci_high", "degrees_of_freedom", "missing_information"]


@pytest.mark.invariant("missing.1")
@pytest.mark.parametrize("preset", long_except([None, "pairs", "robust"], None, "pairs"))
@pytest.mark.parametrize("missing", ["drop", "indicate", "impute"])
def test_with_no_value_missing_every_mode_gives_the_plain_result(missing, preset):
    table = complete(np.random.default_rng(0), 300)
    plain, found = (mw.estimate(table, **ROLES, preset=preset, missing=mode) for mode in ("raise", missing))
    assert found.drop_attrs().identical(plain.drop_attrs())


def long_forms():
    stata = MICE.rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
    lacks = stata[stata._mi_m == 0].set_index("_mi_id").isna().any(axis=1)
    stata["_mi_miss"] = stata._mi_id.map(lacks).astype(float).where(stata._mi_m == 0)
    sas = MICE[MICE[".imp"] > 0].drop(columns=".id").rename(columns={".imp": "_Imputation_"})
    return {
        "list": COPIES,
        "mice": MICE,
        "mice, shuffled": MICE.sample(frac=1, random_state=0),
        "Stata flong": stata,
        "Stata mlong": stata[(stata._mi_m == 0) | stata._mi_id.map(lacks)],
        "SAS": sas,
    }


@pytest.mark.invariant("missing.2")
@pytest.mark.parametrize("form", long_forms())
def test_imputed_tables_give_the_pool_of_separate_calls(form):
    separate = mw.pool(mw.estimate(copy, **ON_X) for copy in COPIES)
    together = mw.estimate(mw.imputed(long_forms()[form]), **ON_X)
    for name in POOLED:
        assert together[name].values == pytest.approx(separate[name].values)


def test_the_pooled_figures_are_those_of_mice():
    result = mw.estimate(mw.imputed(MICE), **ON_X, matcher="none", inference="sandwich")
    found = [
        result[name].item() for name in ("estimate", "std_error", "degrees_of_freedom", "missing_information")
    ]
    assert found == pytest.approx(pd.read_csv(REFERENCE / "mice_results.csv").iloc[0].tolist())


def test_balance_and_table_one_are_means_over_the_imputations():
    result = mw.estimate(mw.imputed(MICE), **ON_X)
    each = [mw.balance(mw.match(copy, treatment="w", covariates="x"))["mean"].values for copy in COPIES]
    assert mw.balance(result)["mean"].values == pytest.approx(np.mean(each, axis=0))
    rows = {row[0]: row for row in mw.table_one(result, digits=6).rows}
    assert float(rows["x, mean (SD)"][1].split()[0]) == pytest.approx(
        np.mean(each, axis=0).ravel()[0], abs=1e-6
    )
    original = MICE[(MICE[".imp"] == 0) & (MICE.w == 1)]
    assert any(
        row[1].startswith(f"{original.x.isna().sum()} ") for name, row in rows.items() if "mputed" in name
    )


@pytest.mark.invariant("missing.3")
def test_imputing_keeps_what_was_seen_and_follows_the_seed():
    first, again, other = (mw.estimate(GAPS, **ROLES, missing="impute(3)", seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert first.estimate.item() != other.estimate.item()
    for _, rows in mw.matched_data(first, all_rows=True).groupby("imputation"):
        assert rows.z.where(GAPS.z.notna()).equals(GAPS.z)
        assert (set(rows.z) <= set(GAPS.z), set(rows.kind)) == (True, {"a", "b", "c"})


def test_imputations_keep_the_link_to_the_outcome():
    rng = np.random.default_rng(0)
    whole = complete(rng, 4000)
    is_gap = (rng.random(4000) < 0.7) & (whole.y > 1)
    result = mw.estimate(whole.assign(z=whole.z.mask(is_gap)), **ROLES, missing="impute(2)")
    filled = mw.matched_data(result, all_rows=True).query("imputation == 1")[is_gap]
    # Their true mean is 0.6 above that of the rest, and its error here is about 0.04.
    assert filled.z.mean() == pytest.approx(whole.z[is_gap].mean(), abs=0.12)


def test_the_variance_is_rubin_s_less_twice_the_noise_of_the_matching():
    result = mw.estimate(
        GAPS, **ROLES, missing="impute(6)", matcher="optimal", outcome_model="none", inference="cluster"
    )
    estimates, variances, by_regression = [], [], []
    for _, rows in mw.matched_data(result, all_rows=True).groupby("imputation"):
        one = mw.estimate(rows, **ROLES, matcher="optimal", outcome_model="none", inference="cluster")
        estimates.append(one.estimate.item())
        variances.append(one.std_error.item() ** 2)
        untreated = ols("y ~ x + z + kind", rows[~rows.w]).fit().predict(rows[rows.w])
        by_regression.append((rows.y[rows.w] - untreated).mean())
    noise = np.cov(estimates, np.subtract(estimates, by_regression))[0, 1]
    assert 0 < noise < np.var(estimates, ddof=1)
    rubin = np.mean(variances) + (1 + 1 / 6) * np.var(estimates, ddof=1)
    assert result.std_error.item() ** 2 == pytest.approx(rubin - 2 * noise)


def test_a_design_is_imputed_again_with_the_outcome():
    design = mw.match(GAPS, treatment="w", covariates=ROLES["covariates"], missing="impute(3)")
    with pytest.warns(mw.MatchworkWarning, match="matched again"):
        two_steps = mw.estimate(design, outcome="y")
    assert numbers(two_steps) == pytest.approx(numbers(mw.estimate(GAPS, **ROLES, missing="impute(3)")))


def test_much_missing_information_asks_for_more_imputations():
    table = GAPS.assign(y=GAPS.y.where(GAPS.index % 4 == 0))
    with pytest.warns(mw.MatchworkWarning, match=r"Give missing='impute\(\d+0\)'"):
        mw.estimate(table, **ROLES, missing="impute(5)")


@pytest.mark.invariant("missing.4")
def test_indicating_is_matching_on_filled_values_and_indicators():
    by_hand = GAPS.assign(
        z=GAPS.z.fillna(GAPS.z.mean()), gap=1.0 * GAPS.z.isna(), kind=GAPS.kind.fillna("gap")
    )
    with pytest.warns(mw.MatchworkWarning, match="assum"):
        found = mw.estimate(GAPS, **ROLES, missing="indicate")
    assert numbers(found) == pytest.approx(
        numbers(mw.estimate(by_hand, **ROLES | {"covariates": [*ROLES["covariates"], "gap"]}))
    )


def test_dropping_rows_that_differ_is_a_caveat_whose_remedy_works():
    table = with_gaps(0, "outcome", 3000)
    dropped = mw.estimate(table, **ROLES, missing="drop")
    assert (failed(dropped), mw.remedy(dropped)) == (["dropped_rows"], {"missing": "impute"})
    mended = mw.estimate(table, **ROLES, missing="impute(5)")
    assert dropped.ci_high.item() < EFFECT
    assert mended.ci_low.item() < EFFECT < mended.ci_high.item()


def test_one_sample_serves_the_estimate_table_one_and_the_report(tmp_path):
    table = with_gaps(0, "no outcome", 400)
    design = mw.match(table, treatment="w", covariates=ROLES["covariates"], matcher="optimal", missing="drop")
    with pytest.warns(mw.MatchworkWarning, match="matched again"):
        result = mw.estimate(design, outcome="y")
    pairs = (table.w & table.y.notna()).sum()
    rows = {row[0]: row for row in mw.table_one(result).rows}
    assert (len(mw.pairs(result)), rows["Units"][4:6]) == (pairs, (str(pairs), str(pairs)))
    assert rows["Dropped for missing values, n"][1] == str((table.w & table.y.isna()).sum())
    mw.report(design, result, tmp_path / "report.html")
    assert f"{pairs} treated" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("missing", ["impute", "indicate"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"z": np.nan}, "Every row has a missing or infinite value in 'z'"),
        ({"w": GAPS.w.astype(float).mask(GAPS.index < 3)}, "'w' is missing in 3 row"),
    ],
)
def test_what_cannot_be_filled_in_is_refused(missing, change, message):
    with pytest.raises(mw.DataError, match=message):
        mw.estimate(GAPS.assign(**change), **ROLES, missing=missing)


def test_the_error_for_missing_values_names_the_options():
    with pytest.raises(mw.DataError, match=r"missing='impute'.*missing='indicate'.*missing='drop'"):
        mw.estimate(GAPS, **ROLES)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (COPIES[1][:-1], "has 119 rows, not 120"),
        (COPIES[1].set_axis(range(1, 121)), "lacks the rows 0"),
        (COPIES[1][::-1].reset_index(drop=True), "of their cells agree"),
        (COPIES[1].drop(columns="x"), "only one of them has 'x'"),
    ],
)
def test_imputations_must_have_the_same_rows(second, message):
    with pytest.raises(mw.DataError, match=message):
        mw.imputed([COPIES[0], second])


def test_survival_curves_are_pooled():
    timed = [copy.assign(y=np.exp(copy.y / 3), event=copy.index % 4 > 0) for copy in COPIES]
    call = {**ON_X, "estimand": "risk(event, 3)"}
    pooled, each = mw.estimate(mw.imputed(timed), **call), [mw.estimate(copy, **call) for copy in timed]

    def at_two(result):
        return result.curve_value[(result.curve_label == "treated") & (result.curve_time <= 2)][-1].item()

    assert at_two(pooled) == pytest.approx(np.mean([at_two(one) for one in each]))
    assert mw.plots.survival(pooled).get_ylabel() == "Share with the event"


def test_words_for_one_column_and_a_warning_about_codes(tmp_path, command):
    table = complete(np.random.default_rng(0), 300).assign(
        income=lambda d: d.index % 9, age=lambda d: d.index % 100
    )
    table.loc[:19, "income"] = 99
    table.to_csv(path := tmp_path / "codes.csv", index=False)
    read = mw.read(path, missing_words={"income": [99]})
    assert (read.income.isna().sum(), (read.age == 99).sum()) == (20, 3)
    roles = ["--outcome", "y", "--treatment", "w", "--covariates", "income,age", "--missing", "drop"]
    warned = command("estimate", path, *roles)[1]
    assert ("In 'income', 99 may be a code" in warned, "In 'age'" in warned) == (True, False)
    assert "20 of 300" in command("estimate", path, *roles, "--missing-words", "income=99")[1]


@pytest.mark.parametrize("matcher", ["ipw({})", "entropy({})"])
@pytest.mark.parametrize("cap", ["cap=1", "cap='90%'"])
def test_a_cap_cuts_the_largest_weights_and_says_what_it_costs(matcher, cap):
    table = complete(np.random.default_rng(0), 500)
    free, capped = (mw.estimate(table, **ROLES, matcher=matcher.format(option)) for option in ("", cap))
    weights = free.weight.values[~table.w]
    if matcher.startswith("entropy"):
        expected = np.minimum(weights, 1 if cap == "cap=1" else np.percentile(weights, 90))
        assert capped.weight.values[~table.w] == pytest.approx(expected * weights.sum() / expected.sum())
    assert capped.weight.values[~table.w].max() < weights.max()
    assert "takes the largest standardised difference from" in " ".join(str(mw.summary(capped)).split())


def test_one_command_pools_a_long_file_and_its_report_repeats_it(command, tmp_path):
    page, outputs = (
        tmp_path / "report.html",
        ["--table-one", tmp_path / "one.csv", "--matched-data", tmp_path / "rows.csv"],
    )
    roles = [
        "--outcome",
        "y",
        "--treatment",
        "w",
        "--covariates",
        "x",
        "--imputed",
        ".imp",
        "--format",
        "json",
    ]
    code, printed, _ = command("estimate", REFERENCE / "mice_long.csv", *roles, "--report", page, *outputs)
    expected, namespace = mw.pool(mw.estimate(copy, **ON_X) for copy in COPIES), {}
    exec(html.unescape(re.findall("<pre>(.*?)</pre>", page.read_text(), re.DOTALL)[1]), namespace)
    assert (code, json.loads(printed)["results"][0]["std_error"]) == (
        0,
        pytest.approx(expected.std_error.item()),
    )
    assert numbers(namespace["result"]) == pytest.approx(numbers(expected))
    assert set(pd.read_csv(tmp_path / "rows.csv").imputation) == {1, 2, 3, 4}


@pytest.mark.long
@pytest.mark.parametrize("missing", ["impute", "indicate", "drop"])
def test_the_catheter_study_runs_with_all_its_gaps(command, public_data, catheter, missing, tmp_path):
    covariates = ",".join([*catheter[1]["covariates"], "urin1", *["adld3p"] * (missing != "drop")])
    roles = ["--outcome", "dth30", "--treatment", "swang1", "--treated", "RHC", "--covariates", covariates]
    options = ["--missing", missing, "--report", tmp_path / "report.html", "--format", "json"]
    code, printed, _ = command("estimate", public_data / "rhc.csv", *roles, *options)
    (found,) = json.loads(printed)["results"]
    # Published estimates of the rise in deaths by day 30 are between 0.05 and 0.07.
    assert (code, found["ci_low"] < 0.06 < found["ci_high"]) == (0, True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("missing", "given", "preset", "runs"),
    [
        ("impute(5)", "outcome", None, 150),
        ("impute(5)", "treatment", "pairs", 150),
        ("indicate", "unseen", None, 400),
        ("indicate", "no outcome", "pairs", 300),
    ],
)
def test_it_covers(missing, given, preset, runs):
    call = {**ROLES, "missing": missing, "preset": preset}
    assert_covers((mw.estimate(with_gaps(seed, given), **call, seed=seed) for seed in range(runs)), EFFECT)


@pytest.mark.long
@pytest.mark.parametrize("given", ["covariates", "treatment", "outcome", "no outcome"])
def test_dropping_gives_little_false_assurance(given):
    results = [mw.estimate(with_gaps(seed, given), **ROLES, missing="drop") for seed in range(300)]
    misled = [
        one.validity.item() == "valid" and not one.ci_low.item() <= EFFECT <= one.ci_high.item()
        for one in results
    ]
    assert np.mean(misled) <= 0.07 + 2 * np.sqrt(0.07 * 0.93 / len(results))
