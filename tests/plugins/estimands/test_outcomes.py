"""Ratios, quantiles and survival, against R and against their definitions."""

import json

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
from helpers import REFERENCE, easy_study, failed, long, matched, numbers, run

SURVIVAL = pd.read_csv(REFERENCE / "survival_data.csv")
FROM_R = pd.read_csv(REFERENCE / "survival_results.csv", index_col="name")
BINARY = easy_study(600).assign(y=lambda data: 1 * (data.y > 1))


def in_logs(result):
    return [np.log(result.estimate.item()), result.std_error.item() / result.estimate.item()]


@pytest.mark.invariant("ratios.1")
@pytest.mark.parametrize("targets", ["treated", "control", "both"])
def test_ratios_are_those_of_the_bias_corrected_risks(targets):
    average = run(BINARY, estimand={"treated": "att", "control": "atc", "both": "ate"}[targets])
    one, other = average.mean_treated.item(), average.mean_control.item()
    risk, odds = (run(BINARY, estimand=f"{name}_ratio(targets={targets})") for name in ("risk", "odds"))
    assert one - other == pytest.approx(average.estimate.item())
    assert [risk.estimate.item(), odds.estimate.item()] == pytest.approx(
        [one / other, one * (1 - other) / other / (1 - one)]
    )
    assert (risk.ci_low * risk.ci_high).item() == pytest.approx(risk.estimate.item() ** 2)
    assert risk.null_value.item() == 1
    if targets == "treated":
        assert one == pytest.approx(BINARY.y[BINARY.w == 1].mean())


@pytest.mark.invariant("ratios.2")
@pytest.mark.parametrize("name", ["risk", "odds"])
def test_ratios_with_weights_and_clusters_are_those_of_r_s_survey(name):
    result = run(SURVIVAL, outcome="b", matcher="none", estimand=f"{name}_ratio", weights="s", cluster="g")
    assert in_logs(result) == pytest.approx(FROM_R.loc[f"log_{name}_ratio"].tolist())


@pytest.mark.invariant("survival.1")
def test_the_hazard_ratio_and_curves_are_those_of_r_s_survival():
    result = run(SURVIVAL, outcome="time", matcher="none", estimand="hazard_ratio(event)", weights="s")
    # R does not count that the arms' totals are estimates, which matters only without proportional hazards.
    assert in_logs(result) == pytest.approx(FROM_R.loc["log_hazard_ratio"].tolist(), rel=2e-3)
    assert in_logs(result)[0] == pytest.approx(FROM_R.estimate["log_hazard_ratio"])
    curves = result[["curve_label", "curve_time", "curve_value", "curve_std_error"]].to_pandas()
    for arm, row in curves.query("curve_time <= 8").groupby("curve_label").last().iterrows():
        assert [row.curve_value, row.curve_std_error] == pytest.approx(FROM_R.loc[f"{arm}_at_8"].tolist())


@pytest.mark.invariant("survival.1")
def test_death_after_catheterisation(catheter):
    roles = {
        **catheter[1],
        "outcome": "t3d30",
        "covariates": ["age", "sex", "aps1", "meanbp1", "pafi1", "hrt1"],
    }
    hazard, area = (
        mw.estimate(
            catheter[0], **roles, estimand=estimand, matcher="ipw(normalised=False)", inference="sandwich"
        )
        for estimand in ("hazard_ratio(dth30)", "rmst(dth30, 30)")
    )
    assert in_logs(hazard) == pytest.approx([0.07378529377, 0.05183895502])
    ends = hazard[["curve_label", "curve_value", "curve_std_error"]].to_pandas().groupby("curve_label").last()
    assert ends.to_numpy().ravel() == pytest.approx([0.6439843377, 0.01075901881, 0.61996337, 0.01038650483])
    found = [area.mean_control.item(), area.mean_treated.item(), area.std_error.item()]
    assert found == pytest.approx([23.00407683, 22.67216117, np.hypot(0.2480483773, 0.2234128531)])


@pytest.mark.invariant("survival.2")
def test_the_restricted_mean_of_survrm2(peer_data):
    roles = {"outcome": "time", "treatment": "arm", "covariates": [], "matcher": "none"}
    result = mw.estimate(peer_data("pbc_rmst"), **roles, estimand="rmst(status, 10)")
    found = [
        result[name].item() for name in ("mean_treated", "mean_control", "estimate", "ci_low", "ci_high")
    ]
    assert found == pytest.approx([7.1464929963, 7.2834157612, -0.1369227649, -0.9385190863, 0.6646735566])


@pytest.mark.parametrize(
    ("sets", "outcome", "estimand", "expected"),
    [
        ("set_pair", "Y_B", "risk_ratio", [0.5220526864, 0.09160914667]),
        ("set_pair", "Y_B", "odds_ratio", [0.8342170886, 0.1432377744]),
        ("set_pair", "Y_S", "hazard_ratio(event)", [0.4256963756, 0.06963634027]),
        ("set_variable", "Y_S", "hazard_ratio(event)", [0.4638985776, 0.06614488459]),
    ],
)
def test_matchit_on_its_own_sets(peer_data, sets, outcome, estimand, expected):
    """For the ratios it multiplies the variance by G / (G - 1)."""
    data = peer_data("matchit_effects").dropna(subset=sets).assign(event=1)
    matcher = f"full(exact={sets}, min_controls=1)"
    result = mw.estimate(
        data, outcome=outcome, treatment="A", covariates="X1", estimand=estimand, matcher=matcher
    )
    factor = np.sqrt(data.A.sum() / (data.A.sum() - 1)) if outcome == "Y_B" else 1
    assert np.multiply(in_logs(result), [1, factor]) == pytest.approx(expected, rel=1e-6)


@pytest.mark.invariant("quantile.1")
def test_the_quantile_effects_of_quantreg(cattaneo):
    roles = {
        "outcome": "bweight",
        "treatment": "mbsmoke",
        "covariates": ["mmarried", "mage", "fbaby", "medu"],
    }
    options = {
        "estimand": "quantile([0.1, 0.25, 0.5, 0.75, 0.9])",
        "matcher": "ipw",
        "inference": "m_estimation",
    }
    result = mw.estimate(cattaneo, **roles, **options)
    # Exactly half the treated weigh 3175 or less. quantreg takes the other end of that step, 3182, and gets -218.
    assert (cattaneo.bweight[cattaneo.mbsmoke == 1] <= 3175).mean() == 0.5
    assert result.estimate.values.tolist() == [-175, -205, -218 - (3182 - 3175), -255, -232]
    assert result.mean_treated.values.tolist() == [2495, 2835, 3175, 3487, 3794]
    assert (np.linalg.eigvalsh(result.covariance[0]) > 0).all()


@pytest.mark.parametrize("estimand", ["risk_ratio", "quantile", "hazard_ratio(event)", "rmst(event, 9)"])
@pytest.mark.parametrize(
    "matcher", ["nearest", "optimal", long("nearest(metric=propensity)"), "entropy", "full"]
)
def test_every_kind_of_design_gives_a_standard_error_and_saves(estimand, matcher, tmp_path):
    outcome = {"risk_ratio": "b", "quantile": "y"}.get(estimand, "time")
    inference = "potential_errors(40)" if "propensity" in matcher else "auto"
    result = run(SURVIVAL, outcome=outcome, estimand=estimand, matcher=matcher, inference=inference)
    plain = run(SURVIVAL, outcome=outcome, estimand=estimand, matcher="ipw", inference="m_estimation")
    assert 0.6 < result.std_error.item() / plain.std_error.item() < 1.9
    assert result.ci_low.item() < result.estimate.item() < result.ci_high.item()
    mw.save(result, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(result)


def test_few_events_and_heaps_get_a_caveat():
    rare = BINARY.assign(y=1 * (np.arange(600) % 40 == 0))
    assert "few_events" in failed(run(rare, estimand="risk_ratio", matcher="nearest(4)"))
    for data, estimand, words in (
        (SURVIVAL[:25], "hazard_ratio(event)", "Few events"),
        (SURVIVAL, "quantile(0.05)", "are equal"),
    ):
        result = run(data, outcome="time", estimand=estimand, matcher="none")
        assert any(
            words in check["caveat"] for check in json.loads(result.attrs["record"])["checks"]["sandwich"]
        )


@pytest.mark.parametrize(
    ("change", "outcome", "estimand", "message"),
    [
        ({}, "y", "risk_ratio", "needs an outcome of 0 and 1"),
        ({"b": SURVIVAL.w}, "b", "risk_ratio", "None of the matched controls"),
        ({"b": SURVIVAL.w | SURVIVAL.b}, "b", "odds_ratio", "All of the matched treated"),
        ({"event": 0}, "time", "hazard_ratio(event)", "have no events"),
        ({"event": 0}, "time", "rmst(event, 5)", "No matched unit has an event"),
        ({"event": 2}, "time", "hazard_ratio(event)", "must be 1 or yes"),
        ({"time": SURVIVAL.time - 2}, "time", "hazard_ratio(event)", "are negative"),
        ({"event": 1 * (SURVIVAL.time < 9)}, "time", "rmst(event, 500)", "past the follow-up"),
        ({}, "time", "rmst(event, -1)", "positive time"),
        ({}, "y", "quantile(50)", "between 0 and 1"),
    ],
)
def test_refusals(change, outcome, estimand, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(SURVIVAL.assign(**change), outcome=outcome, estimand=estimand)


@pytest.mark.long
def test_one_command_each_on_the_catheter_study(public_data, command, tmp_path):
    roles = (
        "--treatment",
        "swang1",
        "--treated",
        "RHC",
        "--covariates",
        "age,sex,cat1,aps1,meanbp1,pafi1,hrt1",
    )
    files = ("--plot", tmp_path / "plot.svg", "--report", tmp_path / "report.html", "--format", "json")
    for outcome, estimand in (("dth30", "risk_ratio"), ("t3d30", "hazard_ratio(dth30)")):
        code, printed, _ = command(
            "estimate", public_data / "rhc.csv", *roles, "--outcome", outcome, "--estimand", estimand, *files
        )
        assert (code, 0.95 < json.loads(printed)["results"][0]["estimate"] < 1.3) == (0, True)
    assert "Share without the event" in (tmp_path / "plot.svg").read_text()
    assert "Kaplan-Meier" in (tmp_path / "report.html").read_text()


@pytest.mark.invariant("conditional.1")
def test_the_conditional_variance_is_that_with_the_covariates_held_fixed():
    data, rng = easy_study(1500), np.random.default_rng(1)
    mean = data.w * (1 + 4 * data.x1) + 3 * data.x0**2
    design = matched(
        data.assign(**{f"y{n}": mean + rng.normal(size=1500) * (1 + data.w) for n in range(20)}),
        matcher="greedy",
    )
    options = {"estimand": "regression(w)", "inference": ["conditional", "cluster"]}
    runs = np.array([numbers(run(design, outcome=f"y{n}", **options).sel(term=["w"])) for n in range(20)])
    truth = np.sqrt((4 + 1) / data.w.sum())
    assert runs[:, 1].mean() == pytest.approx(truth, rel=0.04)
    assert runs[:, 2].mean() > 1.3 * truth


def test_a_long_correction_of_a_quantile_gets_a_caveat():
    data = easy_study(3000).query("w == 0 or x0 > 0").eval("y = y + 2 * x0")
    far, near = (
        run(data, estimand="quantile", matcher=m, outcome_model="linear") for m in ("none", "nearest")
    )
    assert "makes up a gap" in far.validity_reason.item()
    assert "makes up a gap" not in near.validity_reason.item()


def test_a_corrected_risk_of_zero_is_refused_despite_rounding():
    data = pd.DataFrame({"w": [1, 0, 1, 0], "y": [0, 0, 1, 1], "x": [0.1, 0.1, 0.1, 0.3]})
    with pytest.raises(mw.DataError, match=r"risk of the controls to -?0,"):
        run(data, matcher="none", estimand="risk_ratio", outcome_model="linear")
