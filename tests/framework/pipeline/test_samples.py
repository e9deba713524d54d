"""Weights, clusters, subgroups, several outcomes and several arms."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import matchwork as mw
from helpers import REFERENCE, easy_study, failed, long, matched, numbers, run
from matchwork_plugins import Flexible
from released_calls import plugin

SURVEY = pd.read_csv(REFERENCE / "survival_data.csv")
FROM_R = pd.read_csv(REFERENCE / "survival_results.csv", index_col="name")
MATCHERS = st.sampled_from(
    ["nearest(2)", "greedy", "full", "ipw", "entropy", "overlap", "subclass(3)", "none", "kernel"]
)
INFERENCE = {"subclass(3)": "sandwich", "kernel": "sandwich", "ipw": "m_estimation"}
few = settings(max_examples=settings().max_examples // 2)


@st.composite
def studies(draw):
    rng = np.random.default_rng(seed := draw(st.integers(0, 10**6)))
    size = draw(st.integers(250, 400))
    return easy_study(size, seed).assign(
        s=rng.uniform(0.3, 3, size), g=rng.integers(2, size=size), z2=rng.normal(size=size)
    )


@pytest.mark.invariant("samples.1")
@few
@given(
    studies(),
    MATCHERS,
    st.sampled_from(["att", "atc", "quantile", "regression(w)"]),
    st.sampled_from([1e-9, 7, 1e12]),
)
def test_rescaling_the_weights_changes_nothing_and_equal_weights_are_none(data, matcher, estimand, factor):
    data["w"] = 1 - data.w if estimand == "atc" else data.w
    inference = [] if estimand == "regression(w)" else INFERENCE.get(matcher, "auto")
    options = {"matcher": matcher, "estimand": estimand, "inference": inference}
    weighted, rescaled, equal = (
        run(data.assign(s=s), weights="s", **options) for s in (data.s, factor * data.s, factor)
    )
    assert numbers(rescaled) == pytest.approx(numbers(weighted))
    assert numbers(equal) == pytest.approx(numbers(run(data, **options)))
    assert weighted.estimate.values[-1] != equal.estimate.values[-1] or estimand == "quantile"


@pytest.mark.invariant("samples.2")
@pytest.mark.parametrize("estimand", ["att", "ate"])
@pytest.mark.parametrize(
    "matcher",
    ["ipw", "ipw(propensity(probit))", "entropy", "overlap", "none", "kernel(0.1)", "nearest(1, euclidean)"],
)
def test_a_whole_weight_counts_as_copies_in_the_estimate(matcher, estimand):
    data = easy_study(200).assign(s=np.arange(200) % 3 + 1)
    options = {
        "matcher": matcher,
        "estimand": estimand,
        "outcome_model": "linear(fit_on=arm)",
        "inference": [],
    }
    copies = data.loc[data.index.repeat(data.s)].reset_index(drop=True)
    assert run(data, weights="s", **options).estimate.item() == pytest.approx(
        run(copies, **options).estimate.item()
    )
    if matcher == "entropy":
        one, other = (
            mw.balance(matched(data, weights="s", matcher=matcher)),
            mw.balance(matched(copies, matcher=matcher)),
        )
        assert one["mean"].values == pytest.approx(other["mean"].values)


@pytest.mark.invariant("samples.3")
@pytest.mark.parametrize(
    ("name", "estimand", "weights"),
    [
        ("mean", "att", "s"),
        ("regression", "regression('w + x')", "s"),
        ("clustered", "regression('w + x')", None),
    ],
)
def test_r_s_survey_and_sandwich(name, estimand, weights):
    result = run(SURVEY, matcher="none", estimand=estimand, weights=weights, cluster="g")
    assert numbers(result.sel(term=["att" if name == "mean" else "w"])) == pytest.approx(
        FROM_R.loc[name].tolist()
    )


@pytest.mark.parametrize(("cluster", "error"), [(None, 25.31226202), ("birthmonth", 26.61858121)])
def test_the_sampling_weights_of_weightit(cattaneo, cluster, error):
    roles = {
        "outcome": "bweight",
        "treatment": "mbsmoke",
        "covariates": ["mmarried", "mage", "fbaby", "medu"],
    }
    result = mw.estimate(
        cattaneo.assign(s=1 + (cattaneo.index + 1) % 3), **roles, matcher="ipw", weights="s", cluster=cluster
    )
    assert numbers(result) == pytest.approx([-224.1560195, error], rel=1e-6)


@pytest.mark.invariant("samples.4", "influence.1")
@few
@given(
    studies(),
    st.sampled_from(
        [("nearest", "influence"), ("greedy", "cluster"), ("ipw", "m_estimation"), ("none", "sandwich")]
    ),
)
def test_one_unit_per_cluster_gives_the_unclustered_variance_times_a_factor(data, call):
    clustered, plain = (
        run(data.assign(c=data.index), matcher=call[0], cluster="c"),
        run(data, matcher=call[0], inference=call[1], outcome_model="linear" if "greedy" in call else "auto"),
    )
    count = json.loads(clustered.attrs["record"])["inference_details"][call[1]]["clusters"]
    assert count == (plain.weight > 0).sum()
    assert numbers(clustered) == pytest.approx(numbers(plain) * [1, np.sqrt(count / (count - 1))])


def test_copies_of_a_row_in_one_cluster_add_no_precision():
    data = easy_study(300).assign(c=np.arange(300))
    once, thrice = (run(pd.concat([data] * count), matcher="entropy", cluster="c") for count in (1, 3))
    assert numbers(thrice) == pytest.approx(numbers(once))
    assert thrice.validity.item() == "valid"
    resampled = run(pd.concat([data] * 3), matcher="entropy", cluster="c", inference="naive_bootstrap(200)")
    assert resampled.std_error.item() == pytest.approx(once.std_error.item(), rel=4 / np.sqrt(400))


def test_what_cannot_use_an_option_says_so():
    assert "clusters" in failed(run(SURVEY, cluster="g", inference="abadie_imbens"))
    assert "few_clusters" in failed(run(SURVEY.assign(g=SURVEY.g % 6), cluster="g"))
    assert "cluster=" in run(SURVEY.set_index("g")).validity_reason.item()
    for options in (
        {"estimand": plugin("guide_estimand", "PotentialMeans")()},
        {"matcher": plugin("outside_designs", "Entropy")()},
    ):
        with pytest.raises(mw.SpecError, match="takes sampling weights"):
            run(SURVEY, weights="s", **options)


def test_the_folds_keep_clusters_whole():
    sample = mw.Sample(
        np.zeros(200), {"x": np.repeat(np.arange(40.0), 5)}, ("x",), clusters=np.arange(200) // 5
    )
    outcome = np.repeat(np.random.default_rng(0).normal(size=40), 5)
    found = Flexible().fit(mw.Arm(sample, outcome, np.ones(200)), np.random.default_rng(0)).predict(sample)
    assert np.ptp(found.reshape(40, 5), axis=1) == pytest.approx(0, abs=1e-12)
    assert np.mean((outcome - found) ** 2) > 0.8 * outcome.var()


@pytest.mark.invariant("samples.5")
@few
@given(studies(), st.sampled_from(["nearest(2{})", "optimal(1, solver=compiled{})", "full(mahalanobis{})"]))
def test_subgroup_effects_average_to_the_effect_under_exact_strata(data, matcher):
    parts = run(data, matcher=matcher.format(""), by="g", outcome_model="none")
    whole = run(data, matcher=matcher.format(", exact=g"), outcome_model="none")
    assert np.average(parts.estimate, weights=data.groupby("g").w.sum()) == pytest.approx(
        whole.estimate.item()
    )
    assert parts.weight.values == pytest.approx(whole.weight.values)
    (gap,), covariance = np.diff(parts.estimate), parts.covariance[0].values
    assert (parts.subgroup.values.tolist(), covariance[0, 1]) == (["g=0", "g=1"], 0)
    assert parts.subgroups_p_value.item() == pytest.approx(
        mw.Uncertainty(covariance.trace()).p_value(np.array([gap])).item()
    )


@pytest.mark.parametrize(
    "matcher",
    ["kernel", "ipw(trim=common)", *map(long, ("entropy", "overlap", "nearest(metric=propensity)"))],
)
def test_a_subgroup_has_its_own_score_and_the_design_holds_them_all(matcher, tmp_path):
    data = easy_study(500).assign(g=lambda data: np.where(data.index % 2, "b", "a"))
    inference = "abadie_imbens_2016" if "nearest" in matcher else "sandwich"
    design = matched(data, by="g", matcher=matcher)
    result = run(design, inference=inference)
    alone = [run(rows, matcher=matcher, inference=inference) for _, rows in data.groupby("g")]
    assert numbers(result) == pytest.approx(np.transpose([numbers(part) for part in alone]).ravel())
    assert result.weight.values[::2] == pytest.approx(alone[0].weight.values)
    assert sorted(result.dropped.values) == sorted(unit for part in alone for unit in part.dropped.values)
    assert (data.g[mw.pairs(result).unit].values == data.g[mw.pairs(result).match].values).all()
    mw.report(design, result, tmp_path / "report.html")
    mw.save(result, tmp_path / "result.nc")
    assert mw.load(tmp_path / "result.nc").identical(result)


@pytest.mark.invariant("samples.6")
@few
@given(
    studies(),
    st.sampled_from(
        [("nearest", "auto"), ("greedy", "auto"), ("entropy", "auto"), ("nearest", "weighted_bootstrap(20)")]
    ),
)
def test_a_list_of_outcomes_gives_the_results_of_separate_calls(data, call):
    data, options = data.eval("total = y + z2"), {"matcher": call[0], "inference": call[1]}
    both = run(data, outcome=["y", "z2", "total"], **options)
    alone = [run(data, outcome=name, **options) for name in both.outcome_name.values]
    for name in ("estimate", "std_error", "ci_low", "p_value"):
        assert both[name].values.ravel() == pytest.approx([part[name].item() for part in alone])
    if call[0] != "nearest":
        assert both.covariance[0, :2, :2].sum() == pytest.approx(both.covariance[0, 2, 2])


def test_simultaneous_intervals_run_from_sidak_s_to_the_plain_ones():
    data = easy_study(600).assign(g=np.arange(600) % 3, again=lambda data: 2 * data.y)
    for options, level in (({"by": "g"}, 0.95 ** (1 / 3)), ({"outcome": ["y", "again"]}, 0.95)):
        joint, plain = run(data, **options, simultaneous=True), run(data, **options, level=level)
        assert (joint.ci_high - joint.ci_low).values == pytest.approx(
            (plain.ci_high - plain.ci_low).values, rel=0.01
        )
        assert (joint.p_value >= plain.p_value).all()


@pytest.mark.invariant("samples.7")
@few
@given(studies(), st.sampled_from(["nearest(2)", "entropy"]))
def test_two_arms_under_a_reference_give_the_ate_and_a_third_leaves_contrasts_consistent(data, matcher):
    assert numbers(run(data, reference=0, matcher=matcher)) == pytest.approx(
        numbers(run(data, estimand="ate", matcher=matcher))
    )
    data["w"] = np.where(data.w, "c", np.where(data.g, "a", "b"))
    from_a, from_b = (run(data, reference=arm, matcher=matcher) for arm in "ab")
    change = np.array([[-1, 0], [-1, 1]])
    assert from_b.term.values.tolist() == ["a vs b", "c vs b"]
    assert from_b.estimate.values == pytest.approx(change @ from_a.estimate.values)
    assert from_b.covariance[0].values == pytest.approx(change @ from_a.covariance[0].values @ change.T)


@pytest.mark.invariant("samples.7")
@pytest.mark.parametrize(
    ("m", "estimates", "variances"),
    [
        (1, [0.0792736113, 0.8626492851], [0.1792185934, 0.1634753810]),
        (2, [0.07158318283, 0.78366121026], [0.1547444118, 0.1398375839]),
    ],
)
def test_the_three_arms_of_multilevel_matching(peer_data, m, estimates, variances):
    roles = {"outcome": "outcome", "treatment": "treatment", "covariates": [f"covar{n}" for n in range(1, 7)]}
    options = {"matcher": f"nearest({m})", "outcome_model": "none", "inference": f"abadie_imbens({m})"}
    data = peer_data("multilevel_simulated")
    result = mw.estimate(data, **roles, **options, reference=1)
    x, y, arm = data[roles["covariates"]].to_numpy(), data.outcome.to_numpy(), data.treatment.to_numpy()

    def by_formula(as_in_r):
        """R finds an arm's own neighbours under that arm's covariance, and compares a unit with their mean."""
        imputed, reuse = [], []
        for own in (arm == 1, arm == 2, arm == 3):
            across, within = (
                cdist(
                    x[rows],
                    x[own],
                    "mahalanobis",
                    VI=np.linalg.inv(np.cov(x[own if is_own else slice(None)].T)),
                ).argsort()
                for rows, is_own in ((slice(None), False), (own, as_in_r))
            )
            usage, near = (
                np.bincount(across[~own, :m].ravel(), minlength=own.sum()) / m,
                y[own][within[:, : m + 1]],
            )
            noise = (
                m / (m + 1) * (near[:, 0] - near[:, 1:].mean(axis=1)) ** 2
                if as_in_r
                else near.var(axis=1, ddof=1)
            )
            imputed.append(np.where(own, y, y[own][across[:, :m]].mean(axis=1)))
            reuse.append((usage**2 + (2 - 1 / m) * usage) @ noise)
        return [
            (np.var(imputed[k] - imputed[0]) * len(y) + reuse[k] + reuse[0]) / len(y) ** 2 for k in (1, 2)
        ]

    assert by_formula(True) == pytest.approx(variances)
    assert result.estimate.values == pytest.approx(estimates)
    assert result.std_error.values[0] ** 2 == pytest.approx(by_formula(False))


def test_a_small_example_of_three_arms(tmp_path):
    x, y = [5.5, 10.6, 3.1, 8.7, 5.1, 10.2, 9.8, 4.4, 4.9], [102, 105, 120, 130, 100, 80, 94, 108, 96]
    data = pd.DataFrame({"x": x, "y": y, "w": [1, 1, 1, 3, 2, 3, 2, 1, 2]})
    result = run(data, reference=1, outcome_model="none", inference="abadie_imbens(1)")
    assert [*result.estimate.values, *result.std_error.values[0] ** 2] == pytest.approx(
        [-10.666667, 6.666667, 9.111111, 615.580247]
    )
    assert result.weight.groupby(result.arm).sum().values.tolist() == [9, 9, 9]
    assert len(mw.pairs(result)) == 18
    mw.save(result, tmp_path / "result.nc")
    assert "Reference arm" in str(mw.summary(mw.load(tmp_path / "result.nc")))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"s": SURVEY.s - 1}, {"weights": "s"}, "are negative in"),
        ({"s": SURVEY.s * (SURVEY.index > 0)}, {"weights": "s"}, "are zero in 1 row"),
        ({"s": SURVEY.s.mask(SURVEY.index == 3)}, {"weights": "s"}, "Missing or infinite values in 's'"),
        ({"s": "heavy"}, {"weights": "s"}, "numbers are needed"),
        ({"g": 1}, {"cluster": "g"}, "single cluster"),
        ({"g": SURVEY.w}, {"cluster": "g"}, "single cluster"),
        ({"g": SURVEY.w * SURVEY.b}, {"by": "g"}, "In the subgroup g=1: .* one arm is empty"),
        ({}, {"by": "x"}, "the limit is 100"),
        ({}, {"by": "y"}, "outcome 'y' is also used"),
        ({}, {"by": "w"}, "cannot also give"),
        ({}, {"outcome": ["y", "y"]}, "each named once"),
        ({}, {"outcome": ["y", "x"]}, "outcome 'x' is also used"),
        ({}, {"outcome": ["b", "y"], "estimand": "risk_ratio"}, "For the outcome y: "),
        ({"w": SURVEY.g % 3}, {}, "reference="),
        ({"w": SURVEY.g % 3}, {"reference": 5}, "is not a value"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "estimand": "regression(w)"}, "two arms at a time"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "treated": 0}, "name the same arm"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "treated": 7}, "treated=7 is not a value"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "treated": 1, "estimand": "ate"}, "another population"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "treated": 1, "matcher": "overlap"}, "another population"),
        ({}, {"outcome": ["y", "time"], "estimand": ["att", "ate"]}, "need the same targets"),
        ({}, {"outcome": ["y", "time"], "estimand": ["att"] * 3}, "3 estimands for 2 outcome"),
        ({}, {"outcome": ["y", "time"], "estimand": ["att", "rmst(time, 1)"]}, "outcome 'time' is also used"),
        ({"w": SURVEY.g % 3}, {"reference": 0, "matcher": "nearest(caliper=0.01)"}, "different populations"),
        ({"w": SURVEY.g % (2 + SURVEY.b)}, {"reference": 0, "by": "b"}, "subgroup b=0: .* '2' has none"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(SURVEY.assign(**change), **options)


def test_the_flags(command, tmp_path):
    data = SURVEY.assign(half=np.where(SURVEY.index % 2, "odd", "even"), arm=SURVEY.index % 3)
    data.to_csv(path := tmp_path / "a.csv", index=False)
    common = ("estimate", path, "--covariates", "x", "--format", "json", "--cluster", "g", "--weights", "s")
    options = {"covariates": "x", "cluster": "g", "weights": "s"}
    rows = json.loads(
        command(*common, "--treatment", "w", "--outcome", "y,b", "--by", "half", "--simultaneous")[1]
    )["results"]
    expected = run(data, outcome=["y", "b"], by="half", simultaneous=True, **options)
    assert [(row["outcome"], row["subgroup"]) for row in rows] == [
        (y, f"half={g}") for y in "yb" for g in ("even", "odd")
    ]
    assert [row["ci_low"] for row in rows] == pytest.approx(expected.ci_low.values[0])
    rows = json.loads(command(*common, "--treatment", "arm", "--outcome", "y", "--reference", 2)[1])[
        "results"
    ]
    assert [row["estimate"] for row in rows] == pytest.approx(
        run(data, treatment="arm", reference=2, **options).estimate.values
    )
    assert (
        command("balance", path, "--covariates", "x", "--treatment", "w", "--by", "half", "--weights", "s")[0]
        == 0
    )


def test_an_estimand_given_to_match_holds_beside_a_reference():
    data = easy_study(200)
    assert matched(data, reference=0).problem.targets == "both"
    assert matched(data, reference=0, estimand="att").problem.targets == "treated"
