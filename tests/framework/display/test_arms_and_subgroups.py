"""Plots, summaries and reports for several arms, subgroups and outcomes."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import matchwork as mw
from helpers import matched, numbers, run
from matchwork import plots

pytestmark = pytest.mark.filterwarnings("ignore::matchwork.MatchworkWarning")
ARMS = {"treatment": "arm", "reference": "a"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=360), "sex": ["f", "m"] * 180})
    frame["w"] = frame.x * np.where(frame.sex == "f", 1, -1) + rng.logistic(size=360) > 0.5
    frame["arm"] = rng.permutation(["a"] * 160 + ["b"] * 60 + ["c"] * 140)
    return frame.assign(y=rng.exponential(size=360), event=rng.random(360) < 0.7)


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def panels(ax):
    return {title: panel for panel in ax.figure.axes if (title := panel.get_title("left"))}


def page_of(design, result, tmp_path):
    mw.report(design, result, tmp_path / "report.html")
    return (tmp_path / "report.html").read_text()


def words_of(page):
    return " ".join(html.unescape(re.sub("<[^>]+>", "", page)).split())


def test_love_has_a_point_for_each_subgroup(data, ax):
    plots.love(matched(data, by="sex", matcher="none"), ax)
    points = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    for sex, rows in data.groupby("sex"):
        arms = rows.groupby("w").x
        expected = np.ptp(arms.mean()) / np.sqrt(arms.var().mean())
        assert points[f"After, sex={sex}"].get_offsets()[0, 0] == pytest.approx(expected)


def test_overlap_has_each_subgroups_own_histograms(data, ax):
    found = panels(plots.overlap(matched(data, by="sex", matcher="ipw"), ax))
    for sex, rows in data.groupby("sex"):
        own = plots.overlap(matched(rows, matcher="ipw"), Figure().add_subplot())
        for one, other in zip(found[f"sex={sex}"].patches, own.patches, strict=True):
            assert one.get_data().values == pytest.approx(other.get_data().values)


def test_overlap_and_usage_have_a_panel_for_each_arm_that_gives_matches(data):
    design = matched(data, **ARMS, treated="b", by="sex", matcher="nearest(metric=propensity)")
    for plot, given in ((plots.overlap, design), (plots.usage, design), (plots.usage, run(design))):
        assert list(panels(plot(given, Figure().add_subplot(), subgroup="sex=m"))) == [
            "a | sex=m",
            "c | sex=m",
        ]
    with pytest.raises(mw.SpecError, match="no subgroup 'sex=x'"):
        plots.usage(design, subgroup="sex=x")


def test_a_distribution_has_each_arm_within_each_subgroup(data, ax):
    found = panels(plots.distribution(matched(data, **ARMS, by="sex"), "x", ax))
    for (sex, arm), rows in data.groupby(["sex", "arm"]):
        (line,) = (line for line in found[f"sex={sex}"].lines if line.get_label() == f"{arm}, before")
        assert line.get_ydata() == pytest.approx([(rows.x <= x).mean() for x in line.get_xdata()])


def test_each_arms_curve_keeps_its_own_colour(data, ax):
    found = panels(plots.survival(run(data, **ARMS, by="sex", estimand="hazard_ratio(event)"), ax))
    women, men = ({line.get_label(): line.get_color() for line in panel.lines} for panel in found.values())
    assert women == men
    assert sorted(women) == ["a", "b", "c"]
    assert len(set(women.values())) == 3


def test_outcomes_on_different_scales_do_not_share_an_axis(data, ax):
    result = run(data, **ARMS, outcome=["y", "event"], estimand=["att", "risk_ratio"])
    nulls = {
        name: panel.lines[0].get_xdata()[0] for name, panel in panels(plots.estimates(result, ax)).items()
    }
    assert nulls == {"y": 0, "Risk ratio | event": 1}


def test_what_pools_the_subgroups_says_so(data, ax):
    design = matched(data, by="sex")
    assert "pools the subgroups of sex" in str(mw.table_one(design))
    assert list(panels(plots.usage(run(design).drop_vars("unit_subgroup"), ax))) == ["All subgroups, pooled"]


@pytest.mark.parametrize(
    ("options", "whose"),
    [
        ({}, "over all units"),
        ({"treated": "b"}, "among the units of arm b"),
        ({"estimand": "atc"}, "among the units of arm a"),
        ({"estimand": "att"}, "among the units of every arm but the reference"),
        ({"matcher": "overlap"}, "where the arms overlap"),
    ],
)
def test_a_summary_counts_the_arms_and_names_the_population(data, options, whose):
    facts = dict(mw.summary(run(data, **ARMS, **options)).facts)
    assert facts["Units"] == "60 in b, 140 in c and 160 in a (the reference)"
    assert facts["Population"] == f"each effect is {whose}"


@pytest.mark.parametrize(
    ("matching", "analysis", "phrases"),
    [
        (
            {"treated": "b", "matcher": "optimal", "by": "sex"},
            {},
            [
                "For sex=m, the estimated average effect of arm (c against a) on y among the units of arm b is",
                "Rosenbaum's bounds",
            ],
        ),
        (
            {"estimand": "att"},
            {"outcome": ["y", "event"], "estimand": ["att", "risk_ratio"]},
            [
                "risk ratio of event for arm (b against a) among the units of every arm but the reference",
                "To explain away Risk ratio | c vs a | event",
            ],
        ),
    ],
)
def test_a_report_names_the_arms_and_its_call_runs(data, tmp_path, matching, analysis, phrases):
    design = matched(data, **ARMS, **matching)
    result = run(design, **analysis)
    page = page_of(design, result, tmp_path)
    for phrase in (*phrases, "360 units: 60 in b, 140 in c and 160 in a (the reference)."):
        assert phrase in words_of(page)
    scope = {"data": data}
    exec(html.unescape(re.search("<pre>(.*?)</pre>", page, re.DOTALL)[1]), scope)
    assert numbers(scope["result"]) == pytest.approx(numbers(result))


@pytest.mark.long
def test_more_subgroups_give_a_report_no_more_figures(data, tmp_path):
    counts = set()
    for count in (5, 9):
        design = matched(data.assign(site=data.index % count), by="site", estimand="hazard_ratio(event)")
        page = page_of(design, run(design), tmp_path)
        assert f"Of {count} such figures, the first 4 are drawn" in page
        counts.add(page.count("<figure>"))
    assert len(counts) == 1
