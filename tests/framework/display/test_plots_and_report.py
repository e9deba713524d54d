import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import matchwork as mw
from helpers import easy_study, matched, run
from matchwork import plots


@pytest.fixture
def ax():
    axes = Figure().add_subplot()
    yield axes
    axes.figure.draw_without_rendering()


def test_love_plots_the_balance_table(table, ax):
    balance = mw.balance(matched(table.rename(columns={"z": r"x $\oops$"})))
    assert plots.love(balance, ax) is ax
    after = ax.collections[-1].get_offsets()[:, 0]
    assert sorted(after) == sorted(abs(balance.normalised_difference.sel(sample="after")).values)


def test_overlap_shows_whole_arms_either_side(table, ax):
    plots.overlap(matched(table, matcher="ipw"), ax)
    assert [patch.get_data().values.sum() for patch in ax.patches] == pytest.approx([1, 1, -1, -1])
    with pytest.raises(mw.SpecError, match="no score"):
        plots.overlap(matched(table), ax)


def test_distributions_are_weighted(table, ax):
    design = matched(table, covariates=["x", "group"])
    x, height = plots.distribution(design, "x", ax).lines[-1].get_data()
    assert np.diff(height, prepend=0) @ x == pytest.approx(np.average(table.x, weights=design.usage))
    bars = plots.distribution(design, "group").containers[-1]
    assert bars.datavalues == pytest.approx(
        pd.Series(design.usage).groupby(table.group).sum().values / table.w.sum()
    )


def test_usage_counts_every_used_unit(table, ax):
    result = run(table)
    assert (
        sum(line[1, 1] for line in plots.usage(result, ax).collections[0].get_segments())
        == (result.match_usage > 0).sum()
    )


def test_bootstrap_and_estimates_show_the_results(ax):
    table = easy_study()
    result = run(table, inference=["abadie_imbens", "weighted_bootstrap"])
    assert plots.bootstrap(result, ax).lines[-1].get_xdata()[0] == result.estimate.item()
    shown = plots.estimates({"a": result, "b": run(table, outcome_model="none")})
    assert [label.get_text() for label in shown.get_yticklabels()] == [
        "a (Abadie-Imbens)",
        "a (Weighted bootstrap)",
        "b (caveat)",
    ]
    assert shown.collections[0].get_segments()[1][:, 0].tolist() == [
        result.ci_low[1].item(),
        result.ci_high[1].item(),
    ]


def test_simulation_shows_each_estimator(table, ax):
    runs = mw.simulate(
        lambda rng, n: (table.sample(n, random_state=rng), 2),
        {"a": {}, "b": {"matcher": "none"}},
        grid={"n": [60, 90]},
        replications=4,
        workers=1,
    )
    plotted = plots.simulation(runs, "rmse", ax).containers[1].lines[0].get_xdata()
    assert (
        plotted.tolist()
        == mw.performance(runs).value.sel(statistic="rmse", estimator="b").values.ravel().tolist()
    )


def test_the_report_is_self_contained_escaped_and_rerunnable(table, tmp_path, command):
    hostile = "<script>alert(1)</script>"
    data = table.rename(columns={"y": hostile}).assign(group=table.group.replace("a", hostile))
    data.to_csv(tmp_path / "study.csv", index=False)
    arguments = [
        *(
            "estimate",
            tmp_path / "study.csv",
            "--outcome",
            hostile,
            "--treatment",
            "w",
            "--covariates",
            "x,z,group",
        ),
        *("--matcher", "optimal(metric=propensity)", "--seed", 3, "--inference", "potential_errors(50)"),
        *("--report", tmp_path / "report.html", "--save", tmp_path / "result.nc"),
    ]
    assert command(*arguments)[0] == 0
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page
    assert set(re.findall(r'(?:src|href)="(.{10})', page)) == {"data:image"}
    for expected in (
        *map(html.escape, mw.load(tmp_path / "result.nc").validity_reason.item().splitlines()),
        "Balance before",
        "Rosenbaum",
        "Adusumilli, K. (2018)",
        "Overlap of the score",
    ):
        assert expected in page
    shell, python = (html.unescape(block) for block in re.findall("<pre>(.*?)</pre>", page, re.DOTALL))
    assert shlex.split(shell)[1:] == list(map(str, arguments))
    scope = {"data": mw.read(tmp_path / "study.csv")}
    exec(python, scope)
    assert scope["result"].draws.equals(mw.load(tmp_path / "result.nc").draws)


@pytest.mark.parametrize(
    "function", [mw.balance, mw.read, plots.love, plots.overlap, plots.usage, plots.estimates]
)
def test_the_wrong_kind_of_argument_is_a_clear_error(table, function):
    with pytest.raises(mw.SpecError):
        function(table)


def test_a_report_refuses_another_design(table, tmp_path):
    with pytest.raises(mw.DataError, match="does not come from this design"):
        mw.report(matched(table, matcher="nearest(m=2)"), run(table), tmp_path / "report.html")


@pytest.mark.parametrize(
    ("file", "options"),
    [
        (
            "rhc.csv",
            "--outcome dth30 --treatment swang1 --treated RHC --covariates age,sex,cat1,ca,aps1,race,income",
        ),
        (
            "cattaneo2.dta",
            "--outcome bweight --treatment mbsmoke --covariates mmarried,mage,fage,medu,prenatal1",
        ),
    ],
)
def test_public_files_go_to_a_report_in_one_command(public_data, command, tmp_path, file, options):
    code, printed, _ = command(
        "estimate", public_data / file, *options.split(), "--report", tmp_path / "report.html"
    )
    estimate = re.search(r"Abadie-Imbens +(\S+)", printed)[1]
    assert (code, f"among the treated is {estimate}," in (tmp_path / "report.html").read_text()) == (0, True)
