"""A result alone gives every table and plot, in words, within the terminal, with a call that repeats it."""

import html
import json
import re
import shlex

import numpy as np
import pytest

import matchwork as mw
from helpers import easy_study, long, matched, numbers, run

DATA = easy_study(300).assign(
    site=np.resize([1, 5, 2], 300), smokes=np.resize(["No", "Yes"], 300), s=np.resize([1.0, 2, 3, 2], 300)
)
LABELS = {"x0": "Income before", "y": "Savings", "w": "Offer"}


def repeated(page, **names):
    exec(html.unescape(re.findall("<pre>(.*?)</pre>", page.read_text(), re.DOTALL)[-1]), names)
    return names["result"]


@pytest.mark.parametrize(
    "flags",
    [
        "--categorical site --seed 3",
        "--preset pairs --by smokes --missing-words site=5 --missing indicate",
        long("--preset robust --weights s --strata site --level 0.9 --estimand ate"),
        long("--matcher 'optimal(exact=[smokes])' --inference cluster --inference 'matched_bootstrap(50)'"),
        long("--missing-words site=5 --missing 'impute(3)'"),
    ],
)
def test_the_report_s_command_and_python_both_repeat_its_result(flags, command, tmp_path):
    DATA.to_csv(tmp_path / "a.csv", index=False)
    roles = ["--outcome", "y", "--treatment", "w", "--covariates", "x0,site", "--format", "json"]
    page = tmp_path / "report.html"
    printed = command("estimate", tmp_path / "a.csv", *roles, *shlex.split(flags), "--report", page)[1]
    rows, again = json.loads(printed)["results"], repeated(page)
    assert sorted(again.ci_low.values.ravel()) == pytest.approx(sorted(row["ci_low"] for row in rows))
    line = html.unescape(re.search("<pre>(.*?)</pre>", page.read_text())[1])
    assert json.loads(command(*shlex.split(line)[1:])[1])["results"] == rows


def test_the_report_of_two_steps_with_two_seeds_repeats_both(tmp_path):
    design = matched(DATA, covariates=["site"], matcher="greedy", seed=4)
    result = run(design, inference="matched_bootstrap(30)", seed=9)
    mw.report(result, tmp_path / "report.html")
    assert numbers(repeated(tmp_path / "report.html", data=DATA)) == pytest.approx(numbers(result))


def test_a_saved_result_needs_only_its_table(tmp_path):
    result = run(DATA, preset="pairs")
    mw.save(result, tmp_path / "a.nc")
    saved = mw.load(tmp_path / "a.nc")
    assert (
        mw.table_one(saved, data=DATA) == mw.table_one(result) == mw.table_one(matched(DATA, preset="pairs"))
    )
    assert mw.matched_data(saved, data=DATA).equals(mw.matched_data(result))
    with pytest.raises(mw.SpecError, match="Give that in data="):
        mw.balance(saved)
    with pytest.raises(mw.DataError, match="does not give the matches"):
        mw.balance(saved, data=DATA.assign(x0=DATA.x0[::-1].values))


def test_labels_reach_the_plots_the_report_and_the_command(command, tmp_path):
    result = run(DATA, preset="pairs")
    assert "Income before" in [
        label.get_text() for label in mw.plots.love(result, labels=LABELS).get_yticklabels()
    ]
    assert mw.plots.distribution(result, "x0", labels=LABELS).get_xlabel() == "Income before"
    DATA.to_csv(tmp_path / "a.csv", index=False)
    roles = ["--outcome", "y", "--treatment", "w", "--covariates", "x0", "--report", tmp_path / "r.html"]
    printed = command(
        "estimate", tmp_path / "a.csv", *roles, "--labels", "x0=Income before,y=Savings,w=Offer"
    )[1]
    prose = re.sub("<pre>.*?</pre>|<img.*?>", "", (tmp_path / "r.html").read_text(), flags=re.DOTALL)
    assert (printed.splitlines()[0], "x0" in prose) == ("Effect of Offer on Savings", False)


def test_a_table_for_a_journal_has_no_identifier_row_number_or_advice():
    data = DATA.assign(x0=DATA.x0.mask(DATA.index == 123))
    result = run(
        data,
        matcher="nearest(m=auto, metric=propensity, caliper=standard)",
        inference="abadie_imbens",
        missing="drop",
    )
    text, terminal = mw.summary(result).to_markdown(), " ".join(str(mw.summary(result)).split())
    assert all(words in terminal for words in ("values: 123.", "Remedy:", "caliper='standard'"))
    assert not any(words in text for words in ("123.", "Remedy", "_", "auto", "caliper standard"))
    assert re.search(r"m = \d+\).*a caliper of 0.2 standard deviations", text)


def test_a_yes_or_no_category_has_one_row():
    rows = mw.table_one(matched(DATA), columns=["smokes"]).rows
    count = ((DATA.smokes == "Yes") & (DATA.w == 1)).sum()
    assert (rows[-1][0], rows[-1][1].split()[0]) == ("smokes, n (%)", str(count))


def everything():
    long_name = "a rather long name for a covariate, as files from surveys often have"
    data = DATA.rename(columns={"x1": long_name})
    design = matched(data, covariates=["x0", long_name], matcher="optimal(metric=propensity)")
    result = run(design, inference=["cluster", "matched_bootstrap(30)"])
    grouped = run(data, by="smokes", estimand="quantile([0.25, 0.5])", matcher="entropy")
    return [
        *(design, result, grouped, {"First": result, "Second": grouped}),
        *(mw.balance(result), mw.table_one(result), mw.score_coefficients(result), mw.sensitivity(result)),
        *(mw.e_value(result), mw.e_value(1.5), mw.tie_spread(design, outcome="y", seeds=2), mw.pairs(result)),
        *(mw.survey(data, weights="s"), {"matcher": "entropy"}),
    ]


def test_summary_prints_everything_within_eighty_columns_and_loses_no_figure(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for value in everything():
        table = mw.summary(value)
        assert max(map(len, str(table).splitlines())) <= 80, table
        assert all(cell in str(table) for row in table.rows for cell in row[table.labels :])


def test_each_note_is_said_once_and_an_extra_never_costs_the_estimate(command):
    roles = ["nsw", "--outcome", "re78", "--treatment", "treat", "--covariates", "age,re75", "--sensitivity"]
    code, printed, warned = command("estimate", *roles, "--matcher", "nearest(caliper=0.05)")
    assert (code, (printed + warned).count("have no match"), "E-values" in printed) == (0, 1, True)
    code, printed, warned = command("estimate", *roles, "--estimand", "quantile")
    assert (code, "Effect of treat" in printed, "has nothing to add" in warned) == (0, True, True)
