"""Each check on the data: its value against a plain formula, and the samples that must fail it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import matchwork as mw
from helpers import checks, easy_study, failed, fit_of, long, matched, run

DATA = easy_study()


def effective(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def value(result, check):
    return checks(result)[check]["value"]


@pytest.mark.invariant("verdicts.3")
@pytest.mark.parametrize("matcher", ["nearest", "nearest(m=3)", "ipw(score(p))", "subclass(30, score(p))"])
def test_the_counts_equal_their_formulas(matcher):
    data = DATA.assign(y=DATA.y > 1.8)
    result = run(data, matcher=matcher, outcome_model="none")
    arms = [arm for _, arm in data.assign(weight=result.weight.values).groupby("w")]
    assert value(result, "few_targets") == pytest.approx(arms[1].weight.sum())
    assert value(result, "thin_overlap") == pytest.approx(min(effective(arm.weight) for arm in arms))
    assert value(result, "heavy_weights") == pytest.approx(effective(result.weight.values**2))
    assert value(result, "few_events") == pytest.approx(min(effective(arm.weight[arm.y]) for arm in arms))


@pytest.mark.invariant("verdicts.3")
def test_skew_is_that_of_a_difference_of_weighted_means():
    data = DATA.assign(y=np.exp(DATA.y * (0.3 + 0.5 * DATA.w)))
    result = run(data, outcome_model="none")
    arms = [arm for _, arm in data.assign(weight=result.weight.values).groupby("w")]
    controls, treated = ((arm.weight**3).sum() * stats.moment(arm.y, 3) for arm in arms)
    variance = sum((arm.weight**2).sum() * arm.y.var(ddof=0) for arm in arms)
    assert value(result, "skew") == pytest.approx(abs(treated - controls) / variance**1.5)


@pytest.mark.invariant("verdicts.3")
def test_thin_blocks_give_the_share_of_variance_that_the_sandwich_loses():
    design = matched(DATA, matcher="subclass(60, score(p))", estimand="atc")
    fits = (fit_of(design, noise, "atc") for noise in np.random.default_rng(0).normal(size=(400, len(DATA))))
    true = (design.weight**2).sum() / design.is_target.sum() ** 2
    kept = np.array([(fit.influence**2).sum() for fit in fits]) / true
    result = run(design)
    assert value(result, "thin_blocks") == pytest.approx(1 - kept.mean(), abs=4 * stats.sem(kept))
    assert "thin_blocks" in failed(result)


@pytest.mark.invariant("verdicts.3")
def test_extrapolation_is_the_growth_in_the_weights_of_the_outcomes(monkeypatch):
    # As on a large table, where the noise is taken as equal. test_remedies.py has the other case.
    monkeypatch.setattr("matchwork._pipeline.verdicts._extrapolation._MOST_SEARCHED", 0)
    data = DATA[:120].assign(x0=lambda table: table.x0 + 1.5 * table.w)
    result = run(data)
    full = [run(data.assign(y=row), inference=[]).estimate.item() for row in np.eye(len(data))]
    ratio = np.linalg.norm(full) * data.w.sum() / np.linalg.norm(result.weight)
    assert value(result, "extrapolation") == pytest.approx(ratio)
    assert "extrapolation" in failed(result)
    assert "extrapolation" not in checks(run(data, inference="abadie_imbens(correction_error=True)"))


@pytest.mark.invariant("verdicts.3")
def test_repeated_labels_give_the_clustered_standard_error():
    panel = DATA[:200].loc[np.repeat(np.arange(200), 4)].rename_axis("firm")
    panel = panel.assign(y=panel.y + np.random.default_rng(0).normal(size=len(panel)))
    result = run(panel, matcher="none")
    clustered = sm.OLS(panel.y, sm.add_constant(panel.w)).fit(
        cov_type="cluster", cov_kwds={"groups": panel.index, "use_correction": False}
    )
    assert value(result, "repeated_labels") * result.std_error.item() == pytest.approx(clustered.bse["w"])
    assert "share their label in 'firm'" in result.validity_reason.item()
    by_year = panel.set_index(pd.Index(np.tile(np.arange(4), 200), name="year"), append=True)
    assert "repeated_labels" in failed(run(by_year, matcher="none"))


def test_the_row_numbers_of_stacked_tables_are_not_repeated_units():
    stacked = pd.concat(arm.reset_index(drop=True) for _, arm in DATA.groupby("w"))
    assert stacked.index.has_duplicates
    assert failed(run(stacked)) == []


@pytest.mark.invariant("verdicts.4")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimand": "ate", "matcher": "nearest(m=8)"},
        {"matcher": "greedy"},
        {"matcher": "subclass(2, score(p))", "estimand": "atc"},
        {"matcher": "none", "outcome_model": "linear"},
        {"matcher": "nearest(exact=site)", "outcome_model": "linear"},
    ],
)
def test_without_noise_the_bias_check_finds_the_true_error(options):
    data = DATA.assign(x0=DATA.x0 + 0.4 * DATA.w, site=np.arange(len(DATA)) % 7)
    data["p"] = 1 / (1 + np.exp(1 - data.x0))
    data["y"] = 2 * data.x0**2 + data.x0 * data.x1 - data.x1 + data.w
    if "site" in options.get("matcher", ""):
        data["y"] += data.site**2
    result = run(data, **options)
    error = abs(result.estimate.item() - 1)
    assert value(result, "bias") * result.std_error.item() == pytest.approx(error, rel=1e-3)


@pytest.mark.invariant("verdicts.5")
@pytest.mark.parametrize("matcher", ["nearest", "greedy", "ipw(score(p))"])
def test_no_check_depends_on_units(matcher):
    data = DATA.assign(y=DATA.y + DATA.x0**2)
    rescaled = data.assign(y=7 + 1e6 * data.y, x0=2000 + 1e-3 * data.x0, x1=1e9 * data.x1)
    one, other = (
        {name: entry["value"] for name, entry in checks(run(table, matcher=matcher)).items()}
        for table in (data, rescaled)
    )
    assert one == pytest.approx(other, rel=1e-4)


@pytest.mark.invariant("verdicts.6")
def test_the_user_reads_three_caveats_the_worst_first():
    data = DATA[:60].assign(x0=lambda table: table.x0 + 1.5 * table.w).set_axis(np.arange(60) // 2 + 0.5)
    result = run(data.assign(y=data.y + 10 * data.x0), outcome_model="none")
    lines = result.validity_reason.item().splitlines()
    assert len(failed(result)) > 3
    assert lines[:3] == [checks(result)[name]["caveat"] for name in failed(result)[:3]]
    assert lines[3:-1] == [f"The record's checks hold {len(failed(result)) - 3} more."]
    assert lines[0].startswith("Bias is left")
    assert "outcome_model='linear'" in lines[-1]


@pytest.mark.parametrize("events", [(0, 0), (0, 4), (3, 1)])
@pytest.mark.parametrize("matcher", ["nearest", "optimal"])
def test_a_handful_of_events_is_never_valid(events, matcher):
    pairs = pd.DataFrame({"x": np.tile(np.arange(200), 2), "w": np.repeat([1, 0], 200), "y": 0})
    pairs.loc[[*range(events[0]), *range(300, 300 + events[1])], "y"] = 1
    assert "few_events" in failed(run(pairs, matcher=matcher))


def test_a_missing_standard_error_is_never_valid():
    class Lost:
        def verdict(self, fit):
            return mw.Verdict("valid")

        def infer(self, fit, rng):
            return mw.Uncertainty.undefined(1, "it was lost")

    assert failed(run(DATA, inference=Lost())) == ["undefined"]


def test_a_subsample_comes_from_the_seed():
    large = easy_study(6000)
    first, again, other = (value(run(large, seed=seed), "unchecked_bias") for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.invariant("verdicts.8")
@pytest.mark.parametrize(("matcher", "step"), [("nearest", 4), long("nearest", 1), long("optimal", 1)])
def test_false_assurance_in_the_competition(competition, matcher, step):
    assured = answered = 0
    for table, covariates, effect in competition[::step]:
        try:
            result = mw.estimate(table, outcome="y", treatment="w", covariates=covariates, matcher=matcher)
        except mw.DataError:
            continue
        answered += 1
        assured += result.validity.item() == "valid" and not result.ci_low <= effect <= result.ci_high
    assert answered > 40 / step
    assert assured <= np.ceil(7 / step)


def test_a_step_in_a_corner_of_two_covariates_is_seen():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (8, 3000))
    is_in = (x[2] < -0.1) & (x[5] > 0.25)
    data = pd.DataFrame(x.T).add_prefix("x").assign(w=rng.random(3000) < 0.2 + 0.35 * is_in)
    noise = x[0] + rng.normal(size=3000)
    assert ("bias" in failed(run(data.assign(y=2 * is_in + noise))), failed(run(data.assign(y=noise)))) == (
        True,
        [],
    )


@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_reliance_is_the_correction_that_a_plane_does_not_give(estimand):
    class Learnt:
        """Knows each arm's mean."""

        is_cross_fitted = True

        def fit(self, arm, rng):
            return Learnt(2 if arm.treated else 1)

        def __init__(self, height=0):
            self.height = height

        def predict(self, sample):
            return self.height * sample.covariates[:, 0] ** 2 + sample.covariates[:, 1]

    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 5))
    w = rng.random(1500) < 0.2 + 0.5 * (np.abs(x[:, 0]) > 1)
    data = (
        pd.DataFrame(x)
        .add_prefix("x")
        .assign(w=w, y=(1 + w) * x[:, 0] ** 2 + x[:, 1] + rng.normal(size=1500))
    )
    result = run(data, estimand=estimand, outcome_model=Learnt(), inference="doubly_robust")
    plane = np.column_stack([np.ones(1500), x])
    curve = x[:, 0] ** 2 - plane @ np.linalg.lstsq(plane, x[:, 0] ** 2)[0]
    move = run(
        data.assign(y=(1 + w * (estimand != "att") + ~w * (estimand == "atc")) * curve),
        estimand=estimand,
        outcome_model="none",
    )
    effect = curve.mean() if estimand == "ate" else 0
    assert value(result, "reliance") == pytest.approx(
        abs(move.estimate.item() - effect) / result.std_error.item()
    )
    assert "reliance" in failed(result)
    assert "reliance" not in checks(run(data, estimand=estimand, preset="robust"))
