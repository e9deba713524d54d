"""Status codes, competing risks, weights for dropout and rates, against R and against their definitions."""

import json
import re

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import matchwork as mw
from cohorts import counted, followed, true_effects
from helpers import REFERENCE, long, numbers, run

SURVIVAL = pd.read_csv(REFERENCE / "survival_data.csv")
FROM_R = pd.read_csv(REFERENCE / "survival_results.csv", index_col="name")
LOST = followed(0, 500, competing=True, dropout=0.8)


def facts(result):
    return json.loads(result.record)["facts"]


def notes(result):
    return " ".join(json.loads(result.record)["notes"])


def at(result, time):
    """Each curve's value and error."""
    points = result[["curve_label", "curve_time", "curve_value", "curve_std_error"]].to_pandas()
    return points[points.curve_time <= time].groupby("curve_label").last().iloc[:, 1:]


@pytest.mark.parametrize(
    ("codes", "option"),
    [
        ((1, 2), "2"),
        (("Alive", "Dead"), "Dead"),
        (("Alive", "Dead"), "dead"),
        ((1, 0), "0"),
        ((0, 3), "[3, 4]"),
    ],
)
@pytest.mark.parametrize("estimand", ["hazard_ratio(event", "rmst(event, 9", "risk(event, 9"])
def test_any_coding_of_the_event_gives_the_same(codes, option, estimand):
    call = {"outcome": "time", "matcher": "none"}
    coded = SURVIVAL.assign(event=np.array(codes)[SURVIVAL.event])
    result = run(coded, **call, estimand=f"{estimand}, event_value={option})")
    assert numbers(result) == pytest.approx(numbers(run(SURVIVAL, **call, estimand=f"{estimand})")))
    events = SURVIVAL.query("w == 1 and event == 1" + " and time <= 9" * ("9" in estimand))
    assert facts(result)["Event"].startswith(
        f"event = {codes[1]!r}, in {len(events)} of {SURVIVAL.w.sum()} treated"
    )


@pytest.mark.parametrize(
    ("estimand", "message"),
    [
        ("hazard_ratio(status)", r"holds 0 \(\d+ rows\), 1 .*, 2 .*event_value="),
        ("risk(status, 1, event_value=7)", "has no value 7"),
        ("risk(status, 1, [3], event_value=1)", "has no value 3"),
        ("risk(status, 1, [1, 2])", "cannot be the event and also compete"),
        ("risk(status, 9, [2])", "past the follow-up"),
        ("risk(status, 0.00001, [2])", "No matched unit has the event by"),
    ],
)
def test_a_status_or_horizon_that_cannot_serve_is_refused(estimand, message):
    with pytest.raises(mw.DataError, match=message):
        run(LOST, estimand=estimand)


def test_a_doubtful_status_gets_a_warning():
    flagged = SURVIVAL.rename(columns={"event": "CNSR"})
    assert "like a flag for censoring" in notes(run(flagged, outcome="time", estimand="hazard_ratio(CNSR)"))
    assert "like a flag" not in notes(
        run(flagged, outcome="time", estimand="hazard_ratio(CNSR, event_value=0)")
    )
    assert "0, 2 all count as censored" in notes(run(LOST, estimand="risk(status, 1, event_value=1)"))


@pytest.mark.invariant("survival.3")
def test_the_cumulative_incidences_of_mgus2(public_data):
    data = pd.read_csv(public_data / "over-time" / "mgus2.csv.gz")
    roles = {"outcome": "etime", "treatment": "sex", "treated": "F", "covariates": [], "matcher": "none"}
    result = mw.estimate(data, **roles, estimand="risk(event, 120, competing=[2])")
    assert at(result, 120).to_numpy().ravel() == pytest.approx(
        [0.05531024, 0.00864432, 0.07388566, 0.01076980], abs=5e-9
    )
    assert result.estimate.values == pytest.approx(
        [0.07388566 - 0.05531024, 0.07388566 / 0.05531024], rel=1e-6
    )
    assert result.std_error.values[0, 0] == pytest.approx(np.hypot(0.00864432, 0.01076980), rel=1e-6)
    ignoring = mw.estimate(data, **roles, estimand="risk(event, 120, event_value=1)")
    assert ignoring.mean_treated.values[0] == pytest.approx(0.1030109, abs=5e-8)


@pytest.mark.invariant("survival.3")
def test_weighted_incidences_and_medians_are_those_of_r_s_survival():
    data = SURVIVAL.assign(status=SURVIVAL.event * (1 + SURVIVAL.b))
    result = run(data, outcome="time", matcher="none", weights="s", estimand="risk(status, 8, [2])")
    assert at(result, 8).to_numpy() == pytest.approx(FROM_R.loc[["controls_risk", "treated_risk"]].to_numpy())
    plain = run(SURVIVAL, outcome="time", matcher="none", estimand="hazard_ratio(event)")
    for name in ("time", "low", "high"):
        expected = FROM_R.estimate[[f"treated_median_{name}", f"controls_median_{name}"]]
        assert plain[f"median_{name}"].values.tolist() == expected.tolist()
    assert f"It gives {FROM_R.estimate['plain_hazard_ratio']:.4f}," in facts(plain)["Cox's model"]


@pytest.mark.invariant("survival.3")
def test_the_vaccine_risks_of_nomatch(public_data):
    """Its rules: both members are censored when the control is vaccinated, and both must last beyond day 14."""
    rows = pd.read_csv(public_data / "over-time" / "vaccine_pairs.csv.gz")
    rows["w"] = rows.match_type == "case"
    cut = rows.D_obs.where(~rows.w).groupby(rows.match_id).transform("min").fillna(np.inf)
    rows = rows.assign(y=np.minimum(rows.Y, cut) - rows.match_index_time, event=rows.event * (cut >= rows.Y))
    rows = rows[rows.y.groupby(rows.match_id).transform("min") > 14]
    result = mw.estimate(
        rows, outcome="y", treatment="w", covariates=[], matcher="none", estimand="risk(event, 90)"
    )
    assert len(rows) == 2 * 3496
    assert [result.mean_treated.values[0], result.mean_control.values[0]] == pytest.approx(
        [0.03631192, 0.05461326], abs=5e-9
    )


@pytest.mark.invariant("survival.4")
@pytest.mark.parametrize("matcher", ["nearest", "ipw"])
@pytest.mark.parametrize("censoring", ["independent", "covariates"])
def test_the_causes_and_the_survival_sum_to_one(matcher, censoring):
    def curves(estimand):
        result = run(LOST, matcher=matcher, estimand=f"{estimand}, censoring={censoring})")
        return at(result, 1).to_numpy()

    first, second = curves("risk(status, 1, [2]"), curves("risk(status, 1, [1], event_value=2")
    either, spared = (
        curves("risk(status, 1, event_value=[1, 2]"),
        curves("rmst(status, 1, event_value=[1, 2]"),
    )
    assert first[:, 0] + second[:, 0] + spared[:, 0] == pytest.approx([1, 1])
    assert either == pytest.approx(np.column_stack([1 - spared[:, 0], spared[:, 1]]))


def by_glm(arm, horizon):
    """The risk in one arm, with a row for each unit and time, and a complementary log-log model of dropout."""
    rows = arm.merge(pd.DataFrame({"t": np.arange(1, horizon + 1)}), how="cross").query("t <= y")
    rows["ends"] = (rows.t == rows.y) & (rows.status > 0)
    open_rows = rows.query("~ends and t < @horizon")
    terms = pd.get_dummies(open_rows.t, dtype=float).join(open_rows[["x0", "x1"]])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    stays = 1 - sm.GLM(1.0 * (open_rows.t == open_rows.y), terms, family).fit().predict(terms)
    rows["weight"] = 1 / stays.reindex(rows.index).groupby(rows.id).transform(
        lambda s: s.cumprod().shift(fill_value=1)
    )
    at_risk = rows.groupby("t").weight.sum()
    ended = (rows.weight * rows.ends).groupby(rows.t).sum() / at_risk
    events = (rows.weight * rows.ends * (rows.status == 1)).groupby(rows.t).sum() / at_risk
    return ((1 - ended).cumprod().shift(fill_value=1) * events).sum()


@pytest.mark.invariant("survival.5")
def test_weights_for_dropout_are_those_of_a_complementary_log_log_model():
    data = followed(1, 3000, competing=True, dropout=0.8).assign(
        y=lambda d: np.ceil(4 * d.y), id=np.arange(3000)
    )
    result = run(data, matcher="none", estimand="risk(status, 5, [2], censoring=covariates)")
    expected = [by_glm(data[data.w == arm], 5) for arm in (True, False)]
    # The prior on the slopes shrinks them by a thousandth, and the weights move these risks by up to 0.04.
    assert [result.mean_treated.values[0], result.mean_control.values[0]] == pytest.approx(expected, abs=1e-4)


def derivatives(design, outcome, estimand, units):
    """Of the estimate in these units' log weights, numerically; and their influence."""
    estimand, model = mw.toolkit.resolve("estimand", estimand), mw.toolkit.resolve("outcome_model", "none")

    def moved(unit, step):
        share = design.share * (1 + step * (np.arange(len(outcome)) == unit))
        weights = design.as_target * (1 + step * (np.arange(len(outcome)) == unit))
        other = attrs.evolve(design, share=share, target_weights=weights, features=None)
        return estimand.fit(other, outcome, model, None).estimate

    found = [(moved(unit, 1e-4) - moved(unit, -1e-4)) / 2e-4 for unit in units]
    return np.array(found), estimand.fit(design, outcome, model, None).influence[units]


@pytest.mark.invariant("survival.6")
@pytest.mark.parametrize("rounding", [1, 6])
@pytest.mark.parametrize("estimand", ["risk(status, 1, [2]", "rmst(status, 1, event_value=1"])
def test_the_influence_counts_the_model_of_dropout(estimand, rounding):
    design = mw.match(LOST, treatment="w", covariates=["x0", "x1"], matcher="ipw")
    sample = attrs.evolve(design.sample, columns={**design.sample.columns, "status": LOST.status})
    design = attrs.evolve(design, problem=attrs.evolve(design.problem, sample=sample))
    found, influence = derivatives(
        design, LOST.y.round(rounding).values, f"{estimand}, censoring=covariates)", range(12)
    )
    assert influence == pytest.approx(found, abs=1e-3 * np.abs(found).max())


def test_dropout_is_a_caveat_whose_remedy_mends_it():
    data, estimand = followed(0, 3000, effect=0, dropout=0.8), "hazard_ratio(status)"
    biased = run(data, estimand=estimand)
    mended = run(data, **mw.remedy(biased))
    assert (biased.validity.item(), mended.validity.item()) == ("caveat", "valid")
    assert "censoring='covariates'" in mw.remedy(biased)["estimand"]
    predicted = float(re.search(r"by about (\S+),", biased.validity_reason.item())[1])
    assert (mended.estimate - biased.estimate).item() == pytest.approx(predicted, rel=0.5)
    assert mended.ci_low.item() < 1 < mended.ci_high.item()


def test_extreme_weights_are_a_caveat_with_a_shorter_horizon():
    data = followed(0, 3000, dropout=2).assign(x0=lambda d: -d.x0)
    result = run(data, estimand="risk(status, 1.5, censoring=covariates)")
    assert "weights for follow-up are extreme" in result.validity_reason.item()
    assert "extreme" not in run(data, **mw.remedy(result)).validity_reason.item()


def test_hazards_that_cross_get_a_note():
    data = followed(0, 1500, effect=0)
    crossing = data.assign(y=data.y ** np.where(data.w, 2, 1))
    assert "far from proportional" in notes(run(crossing, estimand="hazard_ratio(status)"))
    assert "far from proportional" not in notes(run(data, estimand="hazard_ratio(status)"))


def test_the_plot_has_the_numbers_at_risk():
    ax = mw.plots.survival(run(SURVIVAL, outcome="time", matcher="none", estimand="risk(event, 9)"))
    expected = [
        (SURVIVAL.time[SURVIVAL.w == arm] >= tick).sum() for arm in (1, 0) for tick in ax.get_xticks()
    ]
    assert [text.get_text() for text in ax.texts] == ["Number at risk", *map(str, expected)]
    assert ax.get_ylabel() == "Share with the event"


@pytest.mark.invariant("ratios.3")
def test_a_rate_ratio_is_that_of_a_poisson_regression_with_the_sandwich():
    data = counted(0, 400)
    terms = sm.add_constant(1.0 * data.w)
    fit = sm.GLM(data.y, terms, sm.families.Poisson(), exposure=data.years).fit(cov_type="HC0", tol=1e-12)
    result = run(data, matcher="none", estimand="rate_ratio(years)")
    assert np.log(result.estimate.item()) == pytest.approx(fit.params["w"])
    assert result.std_error.item() / result.estimate.item() == pytest.approx(fit.bse["w"])
    unseen = pd.concat([data, data[:1].assign(y=0, years=0)], ignore_index=True)
    assert run(unseen, matcher="none", estimand="rate_ratio(years)").estimate == pytest.approx(
        result.estimate
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"years": 0}, "events in zero 'years'"),
        ({"years": -1}, "negative 'years'"),
        ({"y": -1}, "negative count"),
    ],
)
def test_a_rate_needs_counts_and_time(change, message):
    with pytest.raises(mw.DataError, match=message):
        run(counted(0, 100).assign(**change), estimand="rate_ratio(years)")


def error_of(kind, seed, preset):
    """The first term's, in standard errors."""
    if kind == "rate":
        result, truth = run(counted(seed), estimand="rate_ratio(years)", preset=preset), 0.7
    elif kind == "competing":
        result = run(followed(seed, competing=True), estimand="risk(status, 1, [2])", preset=preset)
        truth = true_effects(-0.3, True)["risk_difference"]
    else:
        effect, horizon = (0, "") if kind == "hazard_ratio" else (-0.3, " 1,")
        estimand = f"{kind}(status,{horizon} censoring=covariates)"
        result = run(followed(seed, effect=effect, dropout=0.8), estimand=estimand, preset=preset)
        truth = true_effects(effect, False).get(result.term.values[0], 1)
    found = result.estimate.values[0]
    gap = found * np.log(found / truth) if kind in ("rate", "hazard_ratio") else found - truth
    return gap / result.std_error.values[0, 0]


@pytest.mark.invariant("survival.7")
@pytest.mark.parametrize(
    ("kind", "preset", "replications"),
    [
        ("risk", None, 20),
        *(long(kind, None, 200) for kind in ("competing", "rmst", "hazard_ratio", "rate")),
        long("risk", "pairs", 200),
    ],
)
def test_the_intervals_cover(kind, preset, replications):
    covers = [abs(error_of(kind, seed, preset)) < 1.96 for seed in range(replications)]
    assert np.mean(covers) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / replications))
