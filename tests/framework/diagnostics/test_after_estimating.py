"""M-statistics, E-values and pooling, against R's sensitivitymv, sensitivityfull, EValue and mice."""

import numpy as np
import pytest
import xarray as xr

import matchwork as mw
from helpers import easy_study, run


def of_sets(wide, first_is_treated=True):
    """A result whose matched sets are the rows."""
    long = wide.set_axis(range(wide.shape[1]), axis=1).assign(lone=first_is_treated).reset_index(names="set")
    long = long.melt(["set", "lone"], value_name="y").dropna()
    return run(
        long.assign(w=(long.variable == 0) == long.lone.astype(bool), x=0.0),
        matcher="full(exact=set)",
        inference=[],
    )


def upper(result, gamma=1, **options):
    return mw.sensitivity(
        result, gamma=[gamma], statistic="huber", **{"alternative": "greater", **options}
    ).p_upper.item()


@pytest.mark.invariant("sensitivity.1")
@pytest.mark.parametrize(
    ("name", "columns", "options", "expected"),
    [
        ("mtm", slice(None), {"gamma": 12, "trim": 1, "alternative": "less"}, 0.05167572),
        ("mtm", slice(1, 3), {"gamma": 3, "trim": 1, "alternative": "less"}, 0.1527849),
        ("erpcp", slice(None), {"gamma": 3, "trim": 1}, 0.01672716229),
        ("tbmetaphase", slice(None), {"gamma": 2, "trim": 1}, 0.009018831103),
        ("tbmetaphase", slice(None), {"gamma": 2, "trim": 1, "null": 0.94}, 0.04974217592),
        ("mercury", slice(None), {"gamma": 15, "trim": 2.5}, 0.09636246491),
        ("mercury", slice(None), {"gamma": 15, "trim": 2.5, "inner": 0.5}, 0.02905198223),
        ("mercury", slice(None), {"gamma": 15, "trim": np.inf}, 0.03346707841),
    ],
)
def test_senmv(peer_data, name, columns, options, expected):
    assert upper(of_sets(peer_data(name).iloc[:, columns]), **options) == pytest.approx(expected, rel=1e-6)


@pytest.mark.invariant("sensitivity.1", "sensitivity.2")
def test_senfm_and_senm(peer_data):
    toy = peer_data("senfm_toy")
    result = of_sets(toy.iloc[:, :3], toy.first_is_treated)
    assert [upper(result), upper(result, 2)] == pytest.approx([0.002264074801, 0.0178197715])
    bounds = mw.sensitivity(result, gamma=[1, 2])
    assert [bounds.ci_low[0], bounds.ci_high[0]] == pytest.approx([0.6172307, 2.0612746], abs=1e-4)
    assert mw.sensitivity(result, gamma=[2], null=bounds.ci_low[1].item()).p_upper.item() == pytest.approx(
        0.05
    )
    assert "95% interval" in str(mw.summary(bounds))
    teeth = peer_data("teeth").pivot(index="mset", columns="smoker", values="either4low")[[1, 0]]
    assert upper(of_sets(teeth), 2.2, trim=2.5) == pytest.approx(0.01559756052)


def test_the_bounds_refuse_what_they_do_not_cover():
    data = easy_study(200).assign(s=1.0)
    for options, asked in (
        ({}, {}),
        ({"matcher": "full", "weights": "s"}, {}),
        ({"matcher": "full"}, {"statistic": "wilcoxon"}),
    ):
        with pytest.raises(mw.SpecError):
            mw.sensitivity(run(data, **options), **asked)


@pytest.mark.parametrize(
    ("arguments", "options", "expected"),
    [
        ((10.73, (8.02, 14.36)), {}, [20.94777, 15.52336]),
        ((0.80, (0.71, 0.91)), {}, [1.809017, 1.428571]),
        ((1.1, (0.9, 1.3)), {}, [1.1 + 0.11**0.5, 1]),
        ((3.9, (1.8, 8.7)), {"measure": "odds_ratio", "rare": True}, [7.263034, 3.0]),
        ((2.5,), {"null": 1.5}, [2.720759, np.nan]),
        ((3.9, (1.8, 8.7)), {"measure": "odds_ratio"}, [3.362342481, 2.018663100]),
        ((1.6, (1.4, 1.8)), {"measure": "hazard_ratio"}, [2.112943928, 1.837672892]),
        # EValue rounds 0.91 x 1.96 to 1.78.
        (
            (0.5, (0.5 - 0.25 * 1.78 / 0.91, 1)),
            {"measure": "standardised_difference"},
            [2.529141982, 1.110803197],
        ),
    ],
)
def test_e_values(arguments, options, expected):
    assert mw.e_value(*arguments, **options).to_array().values == pytest.approx(expected, nan_ok=True)


def test_the_e_value_of_a_result():
    data = easy_study(400)
    ratio, difference = run(data.assign(y=data.y > 1), estimand="odds_ratio"), run(data)
    for result, measure, unit in (
        (ratio, "odds_ratio", 1),
        (difference, "standardised_difference", data.y.std()),
    ):
        estimate, low, high = (result[name].item() / unit for name in ("estimate", "ci_low", "ci_high"))
        assert mw.e_value(result)["limit"].item() == pytest.approx(
            mw.e_value(estimate, (low, high), measure=measure)["limit"].item()
        )
    with pytest.raises(mw.SpecError, match="use risk_ratio"):
        mw.e_value(run(data.assign(y=data.y > 1)))


@pytest.mark.parametrize("estimand", ["att", "risk_ratio"])
def test_pooling_is_that_of_mice(estimand, tmp_path):
    base = run(easy_study(200).assign(y=lambda data: data.y > 1), estimand=estimand)
    out, back = (np.exp, np.log) if estimand == "risk_ratio" else (np.positive, np.positive)
    results = [
        base.assign(
            estimate=xr.full_like(base.estimate, out(q)),
            covariance=xr.full_like(base.covariance, u * (out(q) if estimand == "risk_ratio" else 1) ** 2),
        )
        for q, u in zip([1.2, 1.5, 0.9, 1.4, 1.1], [0.25, 0.30, 0.28, 0.26, 0.31], strict=True)
    ]
    pooled = mw.pool(results)
    error = pooled.std_error.item() / (pooled.estimate.item() if estimand == "risk_ratio" else 1)
    found = [
        back(pooled.estimate.item()),
        error**2,
        pooled.degrees_of_freedom.item(),
        pooled.missing_information.item(),
    ]
    assert found == pytest.approx([1.22, 0.3484, 62.56487021, 0.2208414446])
    assert (back(pooled.ci_high.item()) - 1.22) / error == pytest.approx(1.99861, abs=1e-4)
    mw.save(pooled, tmp_path / "pooled.nc")
    assert "Pooled over 5" in str(mw.summary(mw.load(tmp_path / "pooled.nc")))


def test_pooling_refuses_results_that_differ():
    data = easy_study(200)
    for results, message in (
        ([run(data)], "at least two"),
        ([run(data), run(data, treated=0)], "differ in their treated"),
        ([run(data), run(data, weights="p")], "differ in their weights"),
        ([run(data), run(data, matcher="greedy", inference="abadie_imbens")], "differ in their matcher"),
        ([run(data), run(data[1:])], "the same rows"),
        ([run(data), run(data, estimand="ate")], "differ in their estimand"),
    ):
        with pytest.raises(mw.SpecError, match=message):
            mw.pool(results)
