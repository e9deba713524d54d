"""Matching within risk sets: who may serve, what is known then, and the weights for later treatment."""

import html
import json
import re

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import matchwork as mw
from cohorts import HORIZON, true_difference, waiting
from helpers import long, numbers

PEOPLE = waiting(0, 300).assign(z=lambda data: np.random.default_rng(0).normal(size=len(data)))
SPELLS = waiting(0, 400, changes=0.5)
LONG = {"unit": "id", "interval": ("since", "y")}
RISK = f"risk(died, {HORIZON})"


def declared(table=PEOPLE, **options):
    return mw.risk_sets(
        table, treated_at="start", **(LONG if "since" in table else {"interval": "y"}) | options
    )


def run(data, **call):
    return mw.estimate(data, **{"outcome": "y", "covariates": "x", "estimand": RISK} | call)


def notes(result):
    return " ".join(json.loads(result.record)["notes"])


def pairs_of(design):
    pairs = mw.pairs(design)
    return pd.DataFrame(
        [(*unit, *match) for unit, match in zip(pairs.unit, pairs.match, strict=True)]
    ).set_axis(["target", "time", "control", "same_time"], axis=1)


@pytest.mark.invariant("risk_sets.1")
@pytest.mark.parametrize(
    "matcher", ["nearest(3)", "greedy", "optimal", "full", "ipw", "nearest(metric=propensity)"]
)
@pytest.mark.parametrize("candidates", [None, 4])
def test_every_control_was_at_risk_at_its_time_zero(matcher, candidates):
    design = mw.match(declared(candidates=candidates), covariates=["x", "z"], matcher=matcher)
    pairs = pairs_of(design)
    controls = PEOPLE.loc[pairs.control]
    assert (pairs.time == pairs.same_time).all()
    assert (PEOPLE.start[pairs.target].values == pairs.time).all()
    assert ((controls.y.values > pairs.time) & ~(controls.start.values <= pairs.time)).all()
    if design.scheme == "disjoint":
        assert not pd.concat([pairs.target, pairs.control]).duplicated().any()


def test_the_match_is_the_nearest_of_those_at_risk():
    pairs = pairs_of(mw.match(declared(), covariates="z"))
    for target, time, control, _ in pairs.itertuples(index=False):
        pool = PEOPLE[(PEOPLE.y > time) & ~(PEOPLE.start <= time)]
        assert (pool.z - PEOPLE.z[target]).abs().idxmin() == control


@pytest.mark.invariant("risk_sets.2")
@pytest.mark.parametrize("matcher", ["nearest", "greedy", "optimal(exact=x)"])
def test_nothing_later_than_a_start_affects_its_matches(matcher):
    table = SPELLS.assign(z=np.random.default_rng(0).normal(size=len(SPELLS)))
    later = table.assign(
        z=table.z.where(table.since <= 7, 9 * table.z), start=table.start.where(table.start <= 7)
    )
    later = later.query("since <= 10")
    found = [
        pairs_of(mw.match(declared(one), covariates=["x", "z"], matcher=matcher)) for one in (table, later)
    ]
    assert found[0].query("time <= 7").values.tolist() == found[1].values.tolist()


def by_hand(table, rows):
    """The controls' risk, with a row for each of them on each day, and a complementary log-log model of starting."""
    days = (
        rows.rename(columns={"x": "x_at_zero", "since": "_", "y": "end"}).reset_index(drop=True).reset_index()
    )
    days = days.merge(pd.DataFrame({"t": np.arange(1, HORIZON + 1)}), how="cross").query("t <= time_followed")
    days["day"] = days.time_zero + days.t
    is_last = days.t == days.time_followed
    days["event"], days["starts"] = (
        is_last & days.died & ~days.censored_by_treatment,
        is_last & days.censored_by_treatment,
    )
    days = pd.merge_asof(
        days.sort_values("day"),
        table[["id", "since", "x"]].astype({"since": float}).sort_values("since"),
        left_on="day",
        right_on="since",
        by="id",
    ).sort_values(["index", "t"])
    able = days.query("day < end and t < @HORIZON")
    able = able[able.starts.groupby(able.day).transform("any")]
    terms = pd.get_dummies(able.day, dtype=float).join(able.x.astype(float))
    model = sm.GLM(
        1.0 * able.starts, terms, sm.families.Binomial(sm.families.links.CLogLog()), var_weights=able.weight
    )
    stays = (1 - model.fit().predict(terms)).reindex(days.index, fill_value=1)
    weight = days.weight / stays.groupby(days["index"]).transform(
        lambda own: own.cumprod().shift(fill_value=1)
    )
    return 1 - (1 - (weight * days.event).groupby(days.t).sum() / weight.groupby(days.t).sum()).prod()


@pytest.mark.invariant("risk_sets.3")
def test_controls_are_weighted_by_a_model_of_starting_on_their_current_covariates():
    table = waiting(1, 1000, changes=0.5)
    design = mw.match(declared(table, candidates=2), covariates="x", estimand=RISK)
    rows = mw.matched_data(design)
    result = mw.estimate(design, outcome="y", outcome_model="none", inference=[])
    assert result.mean_control.values[0] == pytest.approx(by_hand(table, rows[~rows.start]), abs=1e-4)


@pytest.mark.invariant("risk_sets.4")
@pytest.mark.parametrize("censoring", ["independent", "covariates"])
def test_the_influence_is_the_derivative_in_each_persons_weight(censoring):
    lost = SPELLS[(SPELLS.id % 5 > 0) | (SPELLS.since < 5 * (SPELLS.id % 3 + 1))]
    table, call = (
        lost,
        {"matcher": "none", "estimand": f"risk(died, 20, censoring={censoring})"},
    )
    design = mw.match(declared(table), covariates="x", **call)
    estimand, model = (
        mw.toolkit.resolve("estimand", call["estimand"]),
        mw.toolkit.resolve("outcome_model", "none"),
    )
    rows, time = mw.matched_data(design), mw.estimate(design, outcome="y", inference=[]).outcome.values
    assert len(rows) == len(design.sample)

    def fit(factor):
        sample = attrs.evolve(design.sample, columns={**design.sample.columns, "died": rows.died})
        problem = attrs.evolve(design.problem, sample=sample)
        arms = mw.Links.from_groups(np.zeros(len(time)), sample.treated, sample.treated)
        share = design.weight * factor * ~sample.treated / design.as_target.sum()
        return estimand.fit(mw.Design(problem, arms, "weighted", share=share), time, model, None)

    influence = fit(1).influence
    for person in rows.id[~rows.start].unique()[:8]:
        own = ((rows.id == person) & ~rows.start).values
        slope = (fit(1 + 1e-4 * own).estimate - fit(1 - 1e-4 * own).estimate) / 2e-4
        assert influence[own].sum(axis=0) == pytest.approx(slope, rel=2e-3, abs=1e-6)


def test_against_not_yet_is_the_plain_call_on_the_matched_rows():
    design = mw.match(declared(against="not_yet"), covariates="z")
    result = mw.estimate(design, outcome="y", estimand=RISK, outcome_model="none", inference=[])
    roles = {"outcome": "time_followed", "treatment": "start", "covariates": [], "weights": "weight"}
    plain = mw.estimate(mw.matched_data(design), **roles, matcher="none", estimand=RISK)
    assert result.estimate.values == pytest.approx(plain.estimate.values)


def test_dates_split_rows_a_yes_no_column_and_row_order_change_nothing():
    expected = numbers(run(mw.risk_sets(PEOPLE, treated_at="start")))
    day = pd.Timestamp("2021-03-01")
    dated = PEOPLE.assign(**{name: day + pd.to_timedelta(PEOPLE[name], "D") for name in ("start", "y")})
    as_text = dated.assign(start=dated.start.dt.strftime("%Y-%m-%d"))
    before = PEOPLE.assign(
        since=0, y=PEOPLE.y.clip(upper=PEOPLE.start), died=PEOPLE.died & PEOPLE.start.isna(), on=0
    )
    split = pd.concat([before, PEOPLE.dropna().assign(since=PEOPLE.start, on=1)]).sample(
        frac=1, random_state=0
    )
    for data in (
        declared(dated),
        declared(as_text),
        declared(split),
        mw.risk_sets(split, treated_at="on", **LONG),
    ):
        assert numbers(run(data)) == pytest.approx(expected, rel=1e-4)
    tenths = declared(PEOPLE.assign(start=PEOPLE.start / 10, y=PEOPLE.y / 10))
    assert numbers(run(tenths, estimand="risk(died, 2)")) == pytest.approx(expected)
    assert mw.matched_data(mw.match(declared(dated), covariates="x")).time_zero.min() == day


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (SPELLS.assign(y=SPELLS.y + 1), {}, "intervals that overlap"),
        (SPELLS.query("since != 5"), {}, "gap between their intervals"),
        (SPELLS.assign(y=SPELLS.since - 1), {}, "before their entry"),
        (SPELLS.assign(start=SPELLS.since), {}, "several values of 'start'"),
        (SPELLS.assign(died=SPELLS.died | (SPELLS.since == 5)), {}, "rows after an event"),
        (SPELLS, {"interval": None}, "have several rows"),
        (PEOPLE.assign(start=np.nan), {}, "Nobody starts"),
        (PEOPLE.assign(start=0), {}, "no controls"),
        (PEOPLE.assign(y=PEOPLE.y.where(PEOPLE.id > 0)), {}, "1 people lack a time"),
        (PEOPLE.assign(start=pd.Timestamp("2020-01-01")), {}, "on one clock"),
        (PEOPLE.assign(start="soon"), {}, "numbers or dates"),
        (PEOPLE.assign(end=PEOPLE.y + 1), {"interval": "end"}, "differs from it"),
    ],
)
def test_a_table_that_cannot_serve_is_refused_with_the_cause(table, options, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(declared(table, **options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"estimand": "att"}, "another kind of outcome"),
        ({"estimand": "hazard_ratio(died, targets=both)"}, "for the treated"),
        ({"treatment": "x"}, "Leave out treatment"),
        ({"outcome": ["y", "z"]}, "risk sets of its own"),
        ({"matcher": "ipw", "inference": "naive_bootstrap(20)"}, "cannot be resampled"),
    ],
)
def test_a_call_that_has_no_meaning_in_risk_sets_is_refused(call, message):
    with pytest.raises(mw.SpecError, match=message):
        run(declared(), **call)
    with pytest.raises(mw.SpecError, match="sees no outcome"):
        mw.match(declared(interval=None), covariates="x")


def test_a_start_after_the_event_counts_as_none():
    late = run(declared(PEOPLE.assign(start=PEOPLE.start.fillna(PEOPLE.y + PEOPLE.id % 2))))
    assert numbers(late) == pytest.approx(numbers(run(declared())))
    assert f"{PEOPLE.start.isna().sum()} people started the treatment at or after their event" in notes(late)


def test_subgroups_are_each_their_own_call_and_results_save(tmp_path):
    table = PEOPLE.assign(g=PEOPLE.id % 2)
    both, one = run(declared(table), by="g"), run(declared(table.query("g == 1")))
    assert both.estimate.values[2:] == pytest.approx(one.estimate.values)
    mw.save(both, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(both)


@pytest.mark.invariant("risk_sets.5")
@pytest.mark.parametrize(
    ("process", "preset", "replications"),
    [
        ({"size": 500}, None, 12),
        long({"ratio": 0.6}, None, 80),
        long({"ratio": 0.6, "changes": 0.5}, "pairs", 60),
    ],
)
def test_the_interval_covers(process, preset, replications):
    covers = []
    for seed in range(replications):
        design = mw.match(declared(waiting(seed, **process)), covariates="x", preset=preset)
        result = mw.estimate(design, outcome="y", estimand=RISK, preset=preset).isel(term=0)
        targets = mw.matched_data(design).query("start")
        truth = true_difference(
            targets.x, targets.index.get_level_values(1), process.get("ratio", 1), process.get("changes", 0)
        )
        covers.append(result.ci_low.item() < truth < result.ci_high.item())
    assert np.mean(covers) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / replications))


@pytest.mark.long
def test_one_command_goes_from_the_heart_file_to_a_report_whose_call_repeats_it(
    command, public_data, tmp_path
):
    file, page = public_data / "over-time" / "heart.csv", tmp_path / "report.html"
    roles = (
        "--treated-at",
        "transplant",
        "--unit",
        "id",
        "--interval",
        "start,stop",
        "--covariates",
        "age,surgery",
    )
    outputs = ("--report", page, "--matched-data", tmp_path / "rows.csv", "--format", "json")
    code, printed, _ = command(
        "estimate", file, *roles, "--outcome", "stop", "--estimand", "hazard_ratio(event)", *outputs
    )
    found = json.loads(printed)["results"][0]
    # Cox's model on a time-varying transplant gives exp(0.127), and on "ever transplanted" exp(-1.323).
    assert (code, np.exp(-1.323) < found["ci_low"] < np.exp(0.127) < found["ci_high"]) == (0, True)
    text, namespace = html.unescape(page.read_text()), {"data": pd.read_csv(file)}
    assert all(words in text for words in ("their time zero", "Kaplan-Meier", "Median time"))
    exec(re.findall("<pre>(.*?)</pre>", text, re.DOTALL)[1], namespace)
    assert namespace["result"].estimate.item() == pytest.approx(found["estimate"])
    assert "time_zero" in pd.read_csv(tmp_path / "rows.csv")
    assert command("balance", file, *roles)[0] == 0
