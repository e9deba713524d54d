"""preset="robust", and the parts that only it needed."""

import json

import numpy as np
import pandas as pd
import pytest

import matchwork as mw
import oracles
from helpers import easy_study, failed, long, matched, numbers, run

DATA = easy_study(300)
MATCHER = "nearest(m=auto, metric=flexible_propensity)"


def record(result):
    return json.loads(result.record)


@pytest.mark.parametrize("estimand", ["att", long("atc"), long("ate")])
@pytest.mark.parametrize("data", [DATA, DATA.assign(y=DATA.y > 0.5)])
def test_the_preset_is_what_one_could_have_typed(data, estimand):
    preset = run(data, preset="robust", estimand=estimand, seed=3)
    typed = {"matcher": MATCHER, "outcome_model": "flexible", "inference": "doubly_robust"}
    for same in (
        run(data, **typed, estimand=estimand, seed=3),
        run(matched(data, preset="robust", estimand=estimand, seed=3)),
        run(data, **{name: record(preset)[name] for name in (*typed, "estimand", "seed")}),
    ):
        assert same.equals(preset)
    assert (record(preset)["preset"], preset.validity.item()) == ("robust", "valid")


def test_a_preset_fills_in_only_what_was_left_out():
    chosen = record(run(DATA, preset="robust", matcher="nearest", inference="abadie_imbens"))
    assert [chosen["matcher"][:11], chosen["outcome_model"][:8]] == ["nearest(m=1", "flexible"]
    assert chosen["inference"][0].startswith("abadie_imbens")
    assert matched(DATA, preset="robust", matcher="nearest").m == 1
    with pytest.raises(mw.SpecError, match="Did you mean 'robust'"):
        run(DATA, preset="robst")
    with pytest.raises(mw.SpecError, match="Remedy: use preset='pairs'"):
        run(DATA, preset="robust", estimand="regression(w)")


def test_the_flag(command, tmp_path):
    DATA.to_csv(tmp_path / "study.csv", index=False)
    roles = (tmp_path / "study.csv", "--treatment", "w", "--covariates", "x0,x1", "--preset", "robust")
    (row,) = json.loads(command("estimate", *roles, "--outcome", "y", "--format", "json")[1])["results"]
    assert [row["estimate"], row["std_error"]] == pytest.approx(numbers(run(DATA, preset="robust")))
    assert "flexible_propensity" in command("balance", *roles)[1]


def test_plugins_with_the_same_names_do_not_change_it(install):
    before = numbers(run(DATA, preset="robust"))
    source = """
        import matchwork, matchwork_plugins

        @matchwork.hookimpl
        def matchwork_outcome_models():
            return {"flexible": type("Mine", (matchwork_plugins.Linear,), {})}

        @matchwork.hookimpl
        def matchwork_metrics():
            return {"flexible_propensity": type("Mine", (matchwork_plugins.Euclidean,), {})}
    """
    install("earlier", source)
    assert (numbers(run(DATA, preset="robust")) == before).all()


@pytest.mark.invariant("nearest.5")
@pytest.mark.parametrize(
    ("size", "options", "expected"),
    [
        (300, "metric=score(p)", 10),
        (30_000, "metric=score(p)", 34),
        (300, "exact=site, metric=score(p)", 3),
        (60, "metric=euclidean", 5),
    ],
)
def test_the_number_of_matches_grows_with_the_donors(size, options, expected):
    data = easy_study(size).assign(site=np.arange(size) % 10)
    design = matched(data, matcher=f"nearest(m=auto, {options})")
    assert design.m == design.details["matches"] == expected
    assert (design.usage == matched(data, matcher=f"nearest(m={expected}, {options})").usage).all()


def test_only_nearest_chooses_its_own_m():
    with pytest.raises(mw.SpecError, match="m must be a whole number"):
        matched(DATA, matcher="optimal(m=auto)")


@pytest.mark.invariant("doubly_robust.1")
@pytest.mark.parametrize("estimand", ["att", "ate"])
def test_the_variance_is_that_of_the_augmented_weighting_estimator(estimand):
    class Known:
        is_cross_fitted = True

        def __init__(self, treated=False):
            self.treated = treated

        def fit(self, arm, rng):
            return Known(arm.treated)

        def predict(self, sample):
            return sample.covariates @ [1, 1 + self.treated]

    w, y, p = DATA.w, DATA.y, DATA.p
    mu = [DATA.x0 + (1 + arm) * DATA.x1 for arm in (0, 1)]
    target, tilt = oracles.targets_of(estimand, w), p if estimand == "att" else 1
    terms = target * (mu[1] - mu[0]) + tilt * (w * (y - mu[1]) / p - (1 - w) * (y - mu[0]) / (1 - p))
    estimate = terms.sum() / target.sum()
    result = run(DATA, estimand=estimand, matcher="ipw(score(p), normalised=False)", outcome_model=Known())
    assert result.inference.item() == "doubly_robust"
    assert numbers(result) == pytest.approx(
        [estimate, np.linalg.norm(terms - target * estimate) / target.sum()]
    )


@pytest.mark.invariant("doubly_robust.2")
def test_it_is_valid_only_with_cross_fitting_matching_and_overlap():
    assert "cross-fitted" in run(DATA, inference="doubly_robust").validity_reason.item()
    assert "Without matching" in run(DATA, matcher="none", outcome_model="flexible").validity_reason.item()
    apart = easy_study(2000).assign(w=lambda table: table.x0 + 0.1 * np.sin(table.index) > 0.3)
    assert "is extrapolated" in run(apart, preset="robust").record
    with pytest.raises(mw.InvalidInferenceError, match="residuals of an outcome model"):
        run(DATA, preset="robust", outcome_model="none")


def test_the_caveat_on_leftover_bias_points_to_the_preset_which_mends_it():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (2000, 12))).add_prefix("x")
    data["w"] = rng.random(2000) < 0.15 + 0.5 * data.x0**2
    data["y"] = 3 * data.x0**2 + rng.normal(size=2000)
    assert "preset='thorough'" in run(data).validity_reason.item()
    assert "bias" not in failed(run(data, preset="thorough"))


def test_it_runs_on_the_catheter_data(catheter):
    table, roles = catheter
    robust = mw.estimate(table, **roles, preset="robust")
    weighted = mw.estimate(table, **roles, matcher="ipw", outcome_model="linear", inference=[])
    assert robust.ci_low.item() < weighted.estimate.item() < robust.ci_high.item()
