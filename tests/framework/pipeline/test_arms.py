"""Several arms with each estimand, population and subgroup, and outcomes with their own estimands."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import matchwork as mw
from helpers import fit_of, matched, numbers, run
from matchwork._core.comparisons import Comparisons
from matchwork.toolkit import resolve


def three_arms(size=450, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (2, size))
    arm = (np.array([0 * x[0], 0.6 * x[0], 0.5 * x[1] - 1]) + rng.gumbel(size=(3, size))).argmax(axis=0)
    life, end = rng.exponential(np.exp(0.3 * arm - 0.5 * x[0])), rng.uniform(0.5, 3, size)
    columns = {
        "x0": x[0],
        "x1": x[1],
        "w": np.array(list("abc"))[arm],
        "y": x[0] + x[1] + arm * (1 + x[0]) + rng.normal(size=size),
        "sick": (rng.random(size) < 0.3 + 0.1 * arm + 0.15 * x[0]).astype(int),
        "time": np.minimum(life, end),
        "died": (life <= end).astype(int),
        "g": rng.integers(2, size=size),
        "s": rng.uniform(0.5, 2, size),
    }
    return pd.DataFrame(columns)


DATA = three_arms()


def two_of(data, treated, control):
    return data[data.w.isin([treated, control])]


@pytest.mark.invariant("samples.8")
@pytest.mark.parametrize("weights", [None, "s"])
@pytest.mark.parametrize(
    ("matcher", "inference"),
    [("nearest(2)", "abadie_imbens"), ("greedy", "cluster"), ("ipw", "m_estimation"), ("entropy", "auto")],
)
def test_a_named_arm_gives_the_att_of_two_arms(matcher, inference, weights):
    options = {"matcher": matcher, "inference": inference, "weights": weights, "treated": "c"}
    result = run(DATA, reference="a", **options)
    from_a, from_b = (run(two_of(DATA, "c", control), **options) for control in "ab")
    assert numbers(result.sel(term=["c vs a"])) == pytest.approx(numbers(from_a))
    assert result.estimate.sel(term="b vs a") == pytest.approx(
        from_a.estimate.item() - from_b.estimate.item()
    )
    assert result.weight.groupby(result.arm).sum().values == pytest.approx(
        result.weight[result.arm == "c"].sum().item()
    )


def test_the_reference_s_own_population_gives_the_atc_of_two_arms():
    result = run(DATA, reference="a", estimand="atc")
    for arm in "bc":
        alone = run(two_of(DATA, arm, "a"), treated=arm, estimand="atc")
        assert numbers(result.sel(term=[f"{arm} vs a"])) == pytest.approx(numbers(alone))


def test_triplets_give_the_error_of_paired_differences():
    result = run(DATA, reference="a", treated="c", matcher="optimal")
    sets = (
        DATA.assign(set=result.matched_set.values)
        .query("set >= 0")
        .pivot(index="set", columns="w", values="y")
    )
    gaps = sets.b - sets.a
    assert (len(sets), sets.isna().sum().sum()) == ((DATA.w == "c").sum(), 0)
    assert numbers(result.sel(term=["b vs a"])) == pytest.approx(
        [gaps.mean(), gaps.std(ddof=0) / len(gaps) ** 0.5]
    )


def risk(rows):
    return np.average(rows.sick, weights=rows.weight)


def median(rows):
    ordered = rows.sort_values("y")
    return ordered.y[ordered.weight.cumsum() >= ordered.weight.sum() / 2 - 1e-9].iloc[0]


def mean_life(rows):
    ordered = rows.sort_values("time")
    survival = (1 - ordered.died * ordered.weight / ordered.weight[::-1].cumsum()[::-1]).cumprod()
    return np.append(1, survival) @ np.diff(np.minimum([0, *ordered.time, 1], 1))


def cox(one, other):
    rows = pd.concat([one.assign(z=1), other.assign(z=0)]).sort_values("time", ascending=False)

    def score(log_ratio):
        risks = rows.weight * np.exp(log_ratio * rows.z)
        return (rows.died * rows.weight * (rows.z - (risks * rows.z).cumsum() / risks.cumsum())).sum()

    return np.exp(optimize.brentq(score, -5, 5))


@pytest.mark.invariant("samples.9")
@pytest.mark.parametrize(
    ("matcher", "targets", "treated"),
    [
        ("nearest(2)", "both", None),
        ("entropy", "treated", None),
        ("greedy", "treated", "c"),
        ("ipw", "control", None),
        ("overlap", "both", None),
    ],
)
@pytest.mark.parametrize(
    ("outcome", "estimand", "by_hand"),
    [
        ("sick", "risk_ratio(", lambda one, other: risk(one) / risk(other)),
        ("y", "quantile(0.5, ", lambda one, other: median(one) - median(other)),
        ("time", "rmst(died, 1, ", lambda one, other: mean_life(one) - mean_life(other)),
        ("time", "hazard_ratio(died, ", cox),
    ],
)
def test_each_estimand_is_that_of_the_exported_weights(outcome, estimand, by_hand, matcher, targets, treated):
    estimand = f"{estimand}targets={targets})"
    design = matched(DATA, reference="a", treated=treated, estimand=estimand, matcher=matcher)
    result = run(design, outcome=outcome, outcome_model="none")
    arms = dict(list(mw.matched_data(design).groupby("w")))
    assert result.estimate.values == pytest.approx([by_hand(arms[arm], arms["a"]) for arm in "bc"])
    assert result.contrast.values.tolist() == ["b vs a", "c vs a"]
    assert (result.std_error > 0).all()
    if outcome == "time":
        assert result.curve_label.to_series().unique().tolist() == ["b", "a", "c"]


def test_a_corrected_risk_ratio_is_the_ratio_of_the_corrected_risks():
    ratios = run(DATA, reference="a", outcome="sick", estimand="risk_ratio(targets=both)")
    risks = run(DATA, reference="a", outcome="sick")
    assert ratios.term.values.tolist() == ["risk_ratio | b vs a", "risk_ratio | c vs a"]
    assert ratios.estimate.values == pytest.approx((risks.mean_treated / risks.mean_control).values)


@pytest.mark.invariant("samples.10")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"matcher": "overlap", "estimand": "ato"},
        {"matcher": "greedy", "treated": "c"},
        {"outcome": "sick", "estimand": "odds_ratio", "matcher": "ipw", "weights": "s"},
    ],
)
def test_each_subgroup_of_several_arms_is_a_call_of_its_own(options, tmp_path):
    result = run(DATA, reference="a", by="g", **options)
    for level, rows in DATA.groupby("g"):
        own = result.isel(term=(result.subgroup == f"g={level}").values)
        assert numbers(own) == pytest.approx(numbers(run(rows, reference="a", **options)))
    assert not result.covariance[0, :2, 2:].any()
    assert 0 < result.subgroups_p_value.item() < 1
    mw.save(result, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(result)


@pytest.mark.invariant("samples.11")
@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({"matcher": "overlap"}, "none"),
        ({"matcher": "overlap(tilt=matching)"}, "linear(fit_on=arm)"),
        ({"matcher": "ipw", "estimand": "att"}, "linear"),
        ({"matcher": "entropy", "treated": "b"}, "none"),
    ],
)
def test_the_influence_of_a_contrast_is_its_derivative_in_a_unit_s_weight(options, model):
    def estimate(data):
        return run(
            data, reference="a", weights="s", outcome_model=model, inference=[], **options
        ).estimate.values

    design = matched(DATA, reference="a", weights="s", **options)
    (group,) = Comparisons.of(design).groups
    components = resolve("estimand", "att"), resolve("outcome_model", model)
    ((fit, *_),) = group.term_map.fits(group, DATA.y.to_numpy(), *components, None)
    for unit in DATA.drop_duplicates("w").index:
        more, less = (DATA.assign(s=DATA.s * (1 + step * (DATA.index == unit))) for step in (1e-3, -1e-3))
        assert fit.stacked_influence[unit] == pytest.approx(
            (estimate(more) - estimate(less)) / 2e-3, rel=1e-4
        )


def test_the_weights_of_a_contrast_s_design_are_those_of_its_two_arms():
    design = matched(DATA, reference="a", by="g")
    contrasts = Comparisons.of(design).contrasts()
    assert [one.label for one in contrasts] == [f"{arm} vs a | g={level}" for level in (0, 1) for arm in "bc"]
    for one in contrasts:
        assert one.design.weight == pytest.approx(design.weight[one.units])
        assert set(DATA.w[one.units][one.design.sample.treated]) == {one.arms[0]}


PAIRED = DATA.assign(w=DATA.w != "a", relapse=DATA.time / 2, relapsed=DATA.sick)


def test_each_outcome_may_have_its_own_estimand(command, tmp_path):
    specs = {
        "time": "hazard_ratio(died)",
        "relapse": "rmst(relapsed, 0.4)",
        "died": "risk_ratio",
        "y": "att",
    }
    together = run(PAIRED, outcome=list(specs), estimand=list(specs.values()))
    alone = [run(PAIRED, outcome=outcome, estimand=spec) for outcome, spec in specs.items()]
    for name in ("estimate", "std_error", "ci_low", "p_value"):
        assert together[name].values.ravel() == pytest.approx([part[name].item() for part in alone])
    assert "tells how" not in together.validity_reason.item()
    record = json.loads(together.attrs["record"])
    assert run(PAIRED, outcome=record["outcome"], estimand=record["estimand"]).identical(together)

    PAIRED.to_csv(path := tmp_path / "study.csv", index=False)
    flags = [word for spec in specs.values() for word in ("--estimand", spec)]
    roles = ("--treatment", "w", "--covariates", "x0,x1", "--outcome", ",".join(specs))
    rows = json.loads(command("estimate", path, *roles, *flags, "--format", "json")[1])["results"]
    assert [row["estimate"] for row in rows] == pytest.approx(together.estimate.values)


def test_one_event_for_two_times_is_a_caveat():
    result = run(PAIRED, outcome=["time", "relapse"], estimand="hazard_ratio(died)")
    assert result.validity.item() == "caveat"
    assert "'died' tells how each of 'time', 'relapse' ended" in result.validity_reason.item()


def test_a_regression_beside_an_average_leaves_the_average_its_model():
    options = {"matcher": "greedy", "cluster": "c"}
    data = PAIRED.assign(w=(DATA.w == "c") * 1, c=DATA.index // 3)
    both = run(data, outcome=["time", "y"], estimand=["regression(w)", "att"], **options)
    assert numbers(both.sel(term=["att | y"])) == pytest.approx(numbers(run(data, **options)))
    assert json.loads(both.attrs["record"])["outcome_model"].startswith("linear")


def test_clusters_beside_a_design_give_what_one_call_does():
    data = PAIRED.assign(w=DATA.w == "c", c=DATA.index // 3)
    options = {"outcome": ["y", "time"], "cluster": "c"}
    in_two_steps = run(matched(data, matcher="greedy"), **options)
    at_once = run(data, matcher="greedy", **options)
    assert in_two_steps.covariance.values == pytest.approx(at_once.covariance.values)
    assert json.loads(in_two_steps.attrs["record"])["outcome_model"].startswith("linear")


def test_a_design_is_made_again_if_as_many_other_rows_are_complete():
    data = PAIRED.assign(
        old=PAIRED.g.mask(PAIRED.index < 5), new=(PAIRED.index // 3).where(PAIRED.index % 90 != 50)
    )
    design = matched(data.assign(old=data.index.where(data.index >= 5) // 3), cluster="old", missing="drop")
    assert numbers(run(design, cluster="new")) == pytest.approx(
        numbers(run(data, cluster="new", missing="drop"))
    )


def test_a_merged_design_can_still_be_fitted_as_one():
    design = matched(PAIRED, by="g")
    whole = run(PAIRED, matcher="nearest(exact=g)", outcome_model="none")
    assert fit_of(design, PAIRED.y, "att").estimate == pytest.approx(whole.estimate.values)
