"""Panels: published values, the properties of a difference in differences, and the rules for awkward tables."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import matchwork as mw
import matchwork_plugins
from helpers import checks, failed, long, numbers
from panels import staggered

DOUBLY_ROBUST = {"matcher": "ipw", "outcome_model": "linear(fit_on=arm)", "inference": "m_estimation"}
TABLE = staggered(0, 200)[0]
ROLES = {"outcome": "y", "covariates": ["x0", "x1"]}


def declared(table=TABLE, **options):
    return mw.panel(table, **{"unit": "id", "time": "year", "start": "first", **options})


def run(data=TABLE, **call):
    return mw.estimate(declared(data) if isinstance(data, pd.DataFrame) else data, **ROLES | call)


def of(result, term):
    return numbers(result.sel(term=[term]))


def notes(result):
    return " ".join(json.loads(result.record)["notes"])


@pytest.fixture(scope="module")
def over_time(public_data):
    return lambda name: pd.read_csv(public_data / "over-time" / name)


@pytest.mark.invariant("panels.1")
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ({"matcher": "none", "outcome_model": "linear(fit_on=arm)"}, (-1300.645, 349.8259)),
        ({"matcher": "ipw(normalised=False)", "inference": "m_estimation"}, (-1107.872, 408.6127)),
        ({"matcher": "ipw", "inference": "m_estimation"}, (-1021.609, 397.5201)),
        (DOUBLY_ROBUST, (-871.3271, 396.0211)),
        ({"matcher": "entropy", "outcome_model": "linear"}, (-901.2703, 393.6127)),
    ],
)
def test_two_periods_give_what_drdid_prints(over_time, call, expected):
    rows = (
        over_time("nsw_long.csv.gz").query("treated == 0 or sample == 2").eval("first = 1978 * experimental")
    )
    covariates = ["age", "educ", "black", "married", "nodegree", "hisp", "re74"]
    assert numbers(run(rows, outcome="re", covariates=covariates, **call)) == pytest.approx(
        expected, abs=6e-4
    )


@pytest.mark.invariant("panels.1")
def test_staggered_starts_give_what_csdid_prints(over_time):
    counties = mw.panel(
        over_time("mpdta.csv.gz"), unit="countyreal", time="year", start="first.treat", controls="never"
    )
    design = mw.match(counties, covariates="lpop", matcher="ipw")
    published = {
        "event": {
            "att": (-0.0417518, 0.0115028),
            "att | event=0": (-0.0210604, 0.0114942),
            "att | event=1": (-0.0530032, 0.0163465),
        },
        "cohort": {"att | cohort=2004": (-0.0845759, 0.0245649)},
        ("cohort", "period"): {
            "att | cohort=2004, period=2004": (-0.0145297, 0.0221292),
            "att | cohort=2006, period=2007": (-0.0412939, 0.0197211),
            "att | cohort=2007, period=2004": (0.0267278, 0.0140657),
        },
    }
    for by, terms in published.items():
        result = mw.estimate(design, outcome="lemp", by=by)
        for term, expected in terms.items():
            assert of(result, term) == pytest.approx(expected, abs=6e-8)
        assert stats.chi2.isf(result.trends_p_value.item(), 5) == pytest.approx(6.841825, abs=1e-6)


@pytest.mark.parametrize(
    ("cohort", "year", "expected"),
    [(2004, 2004, (0.00598294, 0.02209564)), (2006, 2007, (-0.03923002, 0.02342904))],
)
def test_a_cell_of_nearest_neighbours_is_that_of_rs_matching(over_time, cohort, year, expected):
    rows = over_time("mpdta.csv.gz").rename(columns={"countyreal": "id", "first.treat": "first"})
    call = {"outcome": "lemp", "covariates": "lpop", "matcher": "nearest(m=4)", "outcome_model": "none"}
    whole = run(declared(rows, controls="never"), **call, by=["cohort", "period"], inference=[])
    assert whole.estimate.sel(term=f"att | cohort={cohort}, period={year}") == pytest.approx(
        expected[0], abs=1e-8
    )
    alone = rows[rows["first"].isin([0, cohort]) & rows.year.isin([cohort - 1, year])]
    assert numbers(run(alone, **call, inference="abadie_imbens(4)")) == pytest.approx(expected, abs=1e-8)


@pytest.fixture(scope="module")
def democracy(over_time):
    return over_time("dem.csv.gz")


def panel_match(table, **call):
    countries = mw.panel(table, unit="wbcode2", time="year", history=4, leads=3, lags=0)
    return mw.estimate(countries, **{"outcome": "y", "treatment": "dem", "outcome_model": "none", **call})


@pytest.mark.invariant("panels.1")
def test_histories_give_what_panelmatch_prints(democracy):
    result = panel_match(democracy, covariates=[], matcher="none")
    assert result.estimate.values[[1, 2, 4]] == pytest.approx([-1.2553221, -1.5126364, -0.8116686], abs=1e-7)
    pairs = mw.pairs(result)
    assert (pairs.unit.nunique(), len(pairs)) == (97, 5917)
    # Its unconditional variance, with the factor that it lacks, follows from the same weights.
    country, target = result.indexes["unit"].get_level_values(0), (result.weight - result.match_usage).values
    signed = np.where(result.treated, 1, -1) * result.weight * result.outcome
    parts = pd.Series(signed.values - result.estimate.values[1] * target).groupby(country).sum()
    countries = democracy.wbcode2.nunique()
    assert np.sqrt(countries / (countries - 1) * (parts**2).sum()) / 97 == pytest.approx(0.8500873, abs=1e-7)


def test_an_outside_matcher_with_panelmatchs_sets_gives_its_refined_estimates(democracy, over_time):
    sets = over_time("dem_sets.csv").set_axis(["unit", "year", "match", "weight"], axis=1)

    class Listed:
        extra_columns = ("wbcode2", "year")

        def match(self, problem, rng):
            sample = problem.sample
            place = {code: at for at, code in enumerate(sample.numeric("wbcode2"))}
            own = sets[(sets.year == sample.numeric("year")[0] + 1) & sets.unit.isin(list(place))]
            links = mw.Links.from_pairs(len(sample), own.unit.map(place), own.match.map(place))
            return mw.Design(problem, links, "with_replacement")

    result = panel_match(democracy, covariates=[], matcher=Listed(), inference=[])
    assert result.estimate.values[[1, 2, 4]] == pytest.approx([-0.5933998, -0.3212602, 1.7318216], abs=1e-7)


@pytest.mark.invariant("panels.2")
@pytest.mark.parametrize("call", [{}, {"matcher": "ipw"}, long({"preset": "pairs"})])
@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.assign(id=(table.id * 37 % 200).astype(str)),
        lambda table: table.assign(
            year=table.year * 5 + 3, first=(table["first"] > 0) * (table["first"] * 5 + 3)
        ),
        lambda table: table.assign(y=table.y + 100 * np.sin(table.id) + 100 * np.cos(table.year)),
    ],
    ids=["rows", "labels", "time", "constants"],
)
def test_what_a_difference_in_differences_ignores_changes_nothing(change, call):
    gappy = staggered(1, 200, gaps=0.05)[0]
    assert numbers(run(change(gappy), **call)) == pytest.approx(numbers(run(gappy, **call)))


@pytest.mark.parametrize(
    "as_time",
    [
        lambda year: pd.Timestamp(year, 6, 30),
        lambda year: pd.Timestamp(2020, 1, 31) + pd.offsets.MonthEnd(year - 2000),
        lambda year: pd.Timestamp(2020, 3, 15, tz="Europe/Paris") + pd.DateOffset(weeks=year - 2000),
        lambda year: pd.Period("2019Q3") + (year - 2000),
        lambda year: str(pd.Period("2019Q3") + (year - 2000)),
        lambda year: f"{year}-01-01",
        lambda year: (year - 1999) / 10,
    ],
)
def test_time_may_be_of_any_regular_kind(as_time):
    times = {year: as_time(year) for year in range(2000, 2005)}
    table = TABLE.assign(year=TABLE.year.map(times), first=TABLE["first"].map(times))
    assert numbers(run(table)) == pytest.approx(numbers(run()))


def test_a_yes_no_column_is_the_same_as_the_starts():
    words = TABLE.assign(w=np.where(TABLE.w, "bought", "free"))
    assert (
        numbers(run(declared(words, start=None), treatment="w", treated="bought")) == numbers(run())
    ).all()


@pytest.mark.invariant("panels.3")
def test_only_the_past_affects_a_starts_matches_and_no_unit_is_its_own():
    varying = TABLE.assign(x1=TABLE.x1 + np.sin(TABLE.year * TABLE.id))
    later = varying.assign(
        x1=varying.x1.where(varying.year < 2002, 9), y=varying.y.where(varying.year < 2002, 0)
    )
    before, after = (
        mw.pairs(mw.match(declared(one), covariates=["x1", "lag(y, 2)"])) for one in (varying, later)
    )
    is_first = [start == "2002" for _, start in before.unit]
    assert before[is_first].equals(after[: sum(is_first)])
    first = TABLE.groupby("id")["first"].first().replace(0, 9999)
    for (unit, start), (match, same_start) in zip(before.unit, before.match, strict=True):
        assert first[unit] == int(start) == int(same_start) < first[match]


@pytest.mark.invariant("panels.4")
@pytest.mark.parametrize(
    "call", [{}, {"matcher": "optimal"}, {"preset": "pairs"}, long({"preset": "thorough"})]
)
def test_two_periods_equal_the_plain_call_on_the_change(call):
    rows = TABLE[TABLE.year.isin([2001, 2002])]
    before, after = (rows[rows.year == year].set_index("id") for year in (2001, 2002))
    plain = mw.estimate(before.assign(y=after.y - before.y, w=after.w), treatment="w", **ROLES, **call)
    assert numbers(run(rows, **call)) == pytest.approx(numbers(plain))


@pytest.mark.invariant("panels.5")
@pytest.mark.parametrize("options", [{}, {"anticipation": 1}, {"base": "universal"}, {"controls": "never"}])
def test_each_cell_is_a_plain_call_on_the_units_with_its_two_periods(options):
    table, early = staggered(2, 300, gaps=0.1)[0], options.get("anticipation", 0)
    result = run(declared(table, **options), by=["cohort", "period"], matcher="ipw")
    y, units = table.pivot(index="id", columns="year", values="y"), table.groupby("id").first()
    for term in result.term.values[1:]:
        cohort, period = map(int, re.findall(r"\d+", term))
        base = cohort - 1 - early
        since = period - 1 if period <= base and "base" not in options else base
        is_later = (units["first"] > max(cohort, period) + early) & ("controls" not in options)
        rows = units.assign(y=y[period] - y[since], w=units["first"] == cohort)
        rows = rows[
            (rows.w | is_later | (units["first"] == 0))
            & y[base].notna()
            & y.loc[:, cohort:].notna().any(axis=1)
        ].dropna()
        assert of(result, term) == pytest.approx(
            numbers(mw.estimate(rows, treatment="w", **ROLES, **DOUBLY_ROBUST))
        )
    assert "treated unit-periods" in notes(result)


@pytest.mark.invariant("samples.11")
def test_the_standard_error_is_that_of_the_derivatives_in_each_units_weight():
    table, step = staggered(3, 40)[0], 1e-6
    call = {"covariates": [], "matcher": "none", "weights": "mass", "by": "period"}
    base = run(table.assign(mass=1.0), **call)
    slopes = [
        (run(table.assign(mass=1 + step * (table.id == unit)), **call, inference=[]).estimate - base.estimate)
        / step
        for unit in range(40)
    ]
    assert base.std_error.values[0] == pytest.approx(np.linalg.norm(slopes, axis=0), rel=1e-4)


@pytest.mark.invariant("panels.6")
@pytest.mark.parametrize(
    ("process", "call", "replications"),
    [
        ({}, {}, 20),
        long({"growth": 0.5, "persistence": 0.8}, {}, 300),
        long({"gaps": 0.1}, {"matcher": "ipw"}, 150),
        long({"clusters": 80}, {"preset": "pairs", "cluster": "state"}, 200),
    ],
)
def test_the_interval_and_the_band_cover_and_the_test_has_its_level(process, call, replications):
    found = []
    for seed in range(replications):
        table, truth = staggered(seed, **process)
        result = run(table, **call, simultaneous=True)
        events = result.event_time.values
        truths = np.append(truth, np.where(events < 0, 0, 1 + process.get("growth", 0) * events)[1:])
        covers = abs(result.estimate.values[0] - truth) < 1.96 * result.std_error.values[0, 0]
        band_covers = ((result.ci_low <= truths) & (truths <= result.ci_high)).all()
        found.append([covers, band_covers, result.trends_p_value.item() > 0.05])
    assert np.mean(found, axis=0) == pytest.approx([0.95] * 3, abs=3 * np.sqrt(0.95 * 0.05 / replications))


def test_trends_that_differ_are_a_caveat_with_their_size():
    table, truth = staggered(0, 2000, drift=0.4)
    result = run(table)
    assert failed(result) == ["trends"]
    assert float(re.search(r"by (\S+) a period", checks(result)["trends"]["caveat"])[1]) == pytest.approx(
        0.4, abs=0.12
    )
    assert result.cautious_low.values[0, 0] < truth < result.ci_low.values[0, 0]


def test_matching_on_earlier_outcomes_is_opt_in_priced_and_no_placebo():
    table, truth = staggered(0, 3000)
    with pytest.raises(mw.SpecError, match=r"lag\(y, 1\)"):
        run(table, covariates=["x0", "y"])
    result = run(table, covariates=["x0", "x1", "lag(y, 1)"])
    predicted = float(re.search(r"adds about (\S+) to", result.validity_reason.item())[1])
    assert result.estimate.values[0] - truth > 0.5
    assert result.cautious_low.values[0, 0] < truth
    assert predicted == pytest.approx(result.estimate.values[0] - truth, abs=0.25)
    assert "att | event=-1" not in result.term
    assert mw.remedy(result) == {"covariates": ["x0", "x1"]}


def test_lags_go_by_time_and_not_by_row():
    table = TABLE.assign(x1=TABLE.year * 1000 + TABLE.id).query("not (id % 2 == 0 and year == 2001)")
    rows = mw.matched_data(mw.match(declared(table), covariates=["lag(x1, 2)"], matcher="none"))
    assert (rows["lag(x1, 2)"] == (rows.start.astype(int) - 2) * 1000 + rows.id).all()
    assert not ((rows.start == "2003") & (rows.id % 2 == 0)).any()


def test_a_balanced_curve_has_the_same_cohorts_at_every_lead():
    result = run(declared(leads=1, lags=0, balanced=True))
    assert result.term.values.tolist() == ["att", "att | event=0", "att | event=1"]
    assert result.term_targets.values == pytest.approx(TABLE[TABLE["first"].isin([2002, 2003])].id.nunique())


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pd.concat([TABLE, TABLE[7:8]]), {}, "repeat another's, first id = 7 in 2000"),
        (TABLE.assign(first=2002), {}, "There are no controls"),
        (TABLE[TABLE["first"] > 0], {"controls": "never"}, "no unit is never treated"),
        (TABLE.assign(first=2000 * (TABLE["first"] > 0)), {}, "already treated when first seen"),
        (TABLE.assign(year=TABLE.year.replace(2004, 2005.5)), {}, "not a regular step apart"),
        (TABLE.assign(first=TABLE.year), {}, "varies within"),
        (TABLE.assign(w=TABLE.year == TABLE["first"]), {"start": None}, "switches off again"),
        (TABLE[TABLE.year == 2000], {}, "two or more"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_the_cause(table, options, message):
    with pytest.raises(mw.DataError, match=message):
        run(declared(table, **options), treatment="w" if "start" in options else None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"estimand": "ate"}, "those who start"),
        ({"estimand": "quantile"}, "mean changes"),
        ({"covariates": ["lag(x0, 0)"]}, "not from before the start"),
        ({"treatment": "w"}, "Leave out treatment"),
        ({"cluster": "year"}, "one cluster"),
    ],
)
def test_a_call_that_has_no_meaning_in_a_panel_is_refused(call, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(**call)


def test_what_cannot_be_compared_is_left_out_and_reported():
    result = run(
        TABLE[TABLE["first"] > 0].assign(first=lambda table: table["first"].where(table.id > 9, 2000))
    )
    assert "already treated when first seen" in notes(result)
    assert "cohort=2004: No control is left" in notes(result)
    assert "comparison(s) are left out" in notes(result)
    assert np.isfinite(numbers(result)).all()


def test_a_cohort_of_one_counts_and_its_own_terms_get_a_caveat():
    result = run(TABLE.assign(first=TABLE["first"].where(TABLE.id != 0, 2001)), by="cohort")
    assert result.term_targets.sel(term="att | cohort=2001") == pytest.approx(1)
    assert "'att | cohort=2001' rest on as few as 1" in checks(result)["thin_terms"]["caveat"]


def test_subgroups_and_outcomes_are_each_their_own_call():
    table = TABLE.assign(half=TABLE.id % 2, z=TABLE.y**2)
    result = run(table, outcome=["y", "z"], by="half", matcher="ipw")
    alone = run(table[table.half == 1], outcome="z", matcher="ipw")
    assert of(result, "att | half=1 | z") == pytest.approx(of(alone, "att"))


def test_balance_by_cohort_and_by_period():
    design = mw.match(declared(), covariates=["x0"], matcher=matchwork_plugins.Entropy())
    by_cohort, by_period = (mw.balance(design, by=by, columns=["y"]) for by in ("cohort", "period"))
    assert by_cohort.comparison.values.tolist() == [f"cohort={year}" for year in (2002, 2003, 2004)]
    assert by_cohort.normalised_difference.sel(covariate="x0", sample="after").values == pytest.approx(
        0, abs=1e-6
    )
    earliest = TABLE.query("year == 2000 and first == 2004").y.mean()
    assert by_period["mean"].sel(
        comparison="event=-4", covariate="y", sample="after", arm="treated"
    ) == pytest.approx(earliest)


def test_a_result_saves_and_loads(tmp_path):
    result = run(staggered(0, 100, gaps=0.1)[0])
    mw.save(result, tmp_path / "result.nc")
    loaded = mw.load(tmp_path / "result.nc")
    assert loaded.identical(result)
    assert len(mw.plots.event_study(loaded).collections) == 4


@pytest.mark.long
def test_a_cluster_gives_the_same_numbers():
    from distributed import Client

    with Client(processes=False, dashboard_address=None) as client:
        assert (numbers(run(client=client, matcher="ipw")) == numbers(run(matcher="ipw"))).all()


def test_one_command_goes_from_the_file_to_a_report_whose_call_repeats_it(command, public_data, tmp_path):
    file, page = public_data / "over-time" / "mpdta.csv.gz", tmp_path / "report.html"
    roles = (
        "--unit",
        "countyreal",
        "--time",
        "year",
        "--start",
        "first.treat",
        "--covariates",
        "lag(lpop, 1)",
    )
    outputs = ("--report", page, "--matched-data", tmp_path / "rows.csv", "--format", "json")
    code, printed, _ = command(
        "estimate", file, *roles, "--outcome", "lemp", "--controls", "never", "--matcher", "ipw", *outputs
    )
    assert (code, round(json.loads(printed)["results"][0]["estimate"], 7)) == (0, -0.0417518)
    text, namespace = html.unescape(page.read_text()), {"data": pd.read_csv(file)}
    assert all(
        words in text for words in ("Who is treated when", "time since the start", "by cohort", "same trend")
    )
    exec(re.findall("<pre>(.*?)</pre>", text, re.DOTALL)[1], namespace)
    assert round(namespace["result"].estimate.values[0], 7) == -0.0417518
    assert "cohort=2006" in command("balance", file, *roles, "--by", "cohort")[1]
