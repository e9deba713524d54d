"""Full matching, variable ratio and fine balance, against linear programmes and optmatch."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import matchwork as mw
import oracles
from helpers import easy_study, long, matched, run, tied_tables
from matchwork_plugins import Distances, Full, Optimal
from matchwork_plugins.matchers._flow import by_strata, offers

CONSTRAINTS = st.fixed_dictionaries(
    {},
    optional={
        "exact": st.just("s"),
        "caliper": st.sampled_from([0.15, 0.35, {"x0": 0.15}, {"x0": [-0.05, 0.25]}]),
        "anti_exact": st.just("t"),
    },
)
SOLVERS = st.sampled_from([("networkx", 0), ("compiled", 0), ("compiled", 10**9)])


def with_labels(data):
    rng = np.random.default_rng(len(data))
    return data.assign(t=rng.integers(3, size=len(data)), u=rng.integers(2, size=len(data)))


def allowed_distances(data, wanted, exact=None, caliper=None, anti_exact=None):
    x, (one, other) = data.filter(like="x"), (data[wanted], data[~wanted])
    distance, gap = cdist(x[wanted], x[~wanted]), other.x0.to_numpy() - one.x0.to_numpy()[:, None]
    allowed = np.ones(distance.shape, dtype=bool)
    for column, is_same in ((exact, True), (anti_exact, False)):
        allowed &= column is None or (one[column].to_numpy()[:, None] == other[column].to_numpy()) == is_same
    if isinstance(caliper, dict):
        low, high = caliper["x0"] if isinstance(caliper["x0"], list) else (-caliper["x0"], caliper["x0"])
        allowed &= (low <= gap) & (gap <= high)
    return np.where(
        allowed & (distance <= (caliper if isinstance(caliper, float) else np.inf)), distance, np.inf
    )


def achieved(data, matcher, estimand, wanted, distance, least, solver, levels=(), per_target=1):
    with mock.patch.object(offers, "_FEWEST_FOR_A_TREE", solver[1]):
        design = matched(data, matcher=matcher, estimand=estimand)
    unit, match, _ = design.links.pairs()
    row, column = (np.cumsum(side)[at[wanted[unit]]] - 1 for side, at in ((wanted, unit), (~wanted, match)))
    counts, uses = np.bincount(row), np.bincount(column, minlength=(~wanted).sum())
    assert ((counts[row] == 1) | (uses[column] == 1)).all(), "the sets are stars"
    overflow = [
        sum(
            max((donors[column] == label).sum() - np.rint(per_target * (targets == label).sum()), 0)
            for label in set(donors)
        )
        for targets, donors in levels
    ]
    assert design.details["total_distance"] == pytest.approx(distance[row, column].sum())
    return (
        (counts > 0).sum(),
        counts.clip(max=least).sum(),
        (uses > 0).sum(),
        *overflow,
        distance[row, column].sum(),
    )


@pytest.mark.invariant("full.1", "constraints.1")
@given(
    tied_tables(),
    CONSTRAINTS,
    st.sampled_from([(0, None), (0, None), (0, 2), (0.5, None), (1 / 3, 3), (1, None), (1, 2), (2, 4)]),
    st.sampled_from(["att", "atc", "ate"]),
    SOLVERS,
)
def test_full_matching_equals_the_linear_programme(data, constraints, bounds, estimand, solver):
    data, (least, most) = with_labels(data), bounds
    wanted = (data.w == (estimand != "atc")).to_numpy()
    distance = allowed_distances(data, wanted, **constraints)
    assume(np.isfinite(distance).any())
    matcher = Full("euclidean", min_controls=least, max_controls=most, solver=solver[0], **constraints)
    expected = oracles.least_cover(
        distance, max(least, 1), most or np.inf, max(1 / least, 1) if least else np.inf
    )
    found = achieved(data, matcher, estimand, wanted, distance, max(least, 1), solver)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.invariant("constraints.2", "constraints.1")
@given(
    tied_tables(treated=(2, 8), controls=(16, 30)),
    CONSTRAINTS,
    st.sampled_from([(), ("u",), ("u", "t"), ("t", "u", "s")]),
    st.sampled_from([1, 2, 1.5]),
    SOLVERS,
)
def test_fine_balance_equals_the_linear_programme(data, constraints, columns, ratio, solver):
    data = with_labels(data)
    wanted = (data.w == 1).to_numpy()
    distance = allowed_distances(data, wanted, **constraints)
    assume(np.isfinite(distance).any())
    labels = (data.groupby(list(columns[:count])).ngroup().to_numpy() for count in range(1, len(columns) + 1))
    levels = [(label[wanted], label[~wanted]) for label in labels]
    options = {"metric": "euclidean", "solver": solver[0], "fine_balance": columns, **constraints}
    if ratio % 1:
        matcher, least, most = Full(min_controls=1, max_controls=3, mean_controls=ratio, **options), 1, 3
    else:
        matcher, least, most = Optimal(ratio, **options), ratio, ratio
    expected = oracles.least_cover(distance, least, most, 1, round(ratio * wanted.sum()), levels, ratio)
    found = achieved(data, matcher, "att", wanted, distance, least, solver, levels, ratio)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.invariant("full.1")
@pytest.mark.parametrize("options", ["", "max_controls=2000"])
def test_at_size_it_equals_the_dense_edge_cover(options):
    data = easy_study(2000)
    distance = cdist(*(data.loc[data.w == arm, ["x0", "x1"]] for arm in (1, 0)))
    rows, columns = distance.min(axis=1), distance.min(axis=0)
    saving = np.minimum(distance - rows[:, None] - columns, 0)
    total = rows.sum() + columns.sum() + saving[linear_sum_assignment(saving)].sum()
    assert matched(data, matcher=f"full(euclidean, {options})").details["total_distance"] == pytest.approx(
        total
    )


@pytest.mark.invariant("full.2")
@pytest.mark.parametrize("estimand", ["att", "atc", "ate"])
def test_the_weights_are_those_of_the_sets(estimand):
    data = easy_study(300)
    rows = mw.matched_data(matched(data, matcher="full", estimand=estimand))
    treated, size = (rows.groupby("matched_set").w.transform(name) for name in ("sum", "size"))
    served = {"att": treated, "atc": size - treated, "ate": size}[estimand]
    assert len(rows) == len(data)
    assert rows.weight.to_numpy() == pytest.approx(served / treated.where(rows.w == 1, size - treated))


def test_identical_units_share_the_work_evenly():
    data = pd.DataFrame({"x": np.repeat([0, 1], 600), "w": np.tile([1, 0, 0, 0], 300), "y": 0})
    assert set(matched(data, matcher="full").links.set_size[data.w == 1]) == {3}


@pytest.fixture(scope="module")
def matrices(lalonde):
    """MatchIt's distances: on the logit score, and Mahalanobis with the covariance pooled within the arms."""
    data, roles = lalonde
    x, treated = pd.get_dummies(data[roles["covariates"]], drop_first=True).astype(float), data.treat == 1
    within = x - x.groupby(treated).transform("mean")
    mahalanobis = cdist(
        x[treated], x[~treated], "mahalanobis", VI=np.linalg.inv(within.T @ within / (len(x) - 2))
    )
    assert mahalanobis[:2, 0] == pytest.approx([7.101200138, 6.772287044])
    score = mw.match(data, **roles, matcher="ipw").space.score
    return np.abs(score[treated, None] - score[~treated]), mahalanobis


@pytest.mark.parametrize(
    ("matcher", "options", "on_score", "on_covariates"),
    [
        (Full, {}, 2.141616217, 704.5743502),
        long(Full, {"min_controls": 0.5, "max_controls": 4}, 121.8389364, 937.0045135),
        long(Full, {"min_controls": 1, "max_controls": 4}, 124.4201467, 937.1933652),
        long(Full, {"min_controls": 1, "max_controls": 4, "mean_controls": 2}, 89.18990571, 707.7646026),
        (Optimal, {}, 39.69279878, 304.0422491),
        (Full, {"score_caliper": 0.2}, None, 779.0864854),
        (Optimal, {"anti_exact": "married"}, None, 558.3234085),
    ],
)
def test_the_totals_of_optmatch(lalonde, matrices, matcher, options, on_score, on_covariates):
    data, roles = lalonde
    for metric, total in (("propensity", on_score), (Distances(matrices[1]), on_covariates)):
        if total is not None:
            design = mw.match(data, **roles, matcher=matcher(metric=metric, **options))
            assert design.details["total_distance"] == pytest.approx(total, rel=1e-7)


def test_other_totals_of_optmatch(lalonde, peer_data):
    data, roles = lalonde
    assert mw.match(data, **roles, matcher="full(propensity(probit))").details[
        "total_distance"
    ] == pytest.approx(2.1697814646)
    plants = peer_data("nuclearplants").query("pt == 0")
    assert (
        mw.match(plants, treatment="pr", covariates="cap", matcher="optimal(1, euclidean)").details[
            "total_distance"
        ]
        == 46
    )


@pytest.mark.parametrize(
    ("column", "total", "counts"), [("married", 306099, [150, 35]), ("race", 304344, [87, 11, 87])]
)
def test_the_fine_balance_of_rcbalance(lalonde, matrices, column, total, counts):
    data, roles = lalonde
    design = mw.match(
        data, **roles, matcher=Optimal(metric=Distances(np.rint(1000 * matrices[1])), fine_balance=column)
    )
    assert design.details["total_distance"] == total
    assert data[design.usage > 0].groupby(column).size().tolist() == counts
    assert any("is not possible" in note for note in design.notes) == (column == "race")


def test_the_clustered_regression_of_matchit(lalonde):
    """Its sets are given, since tied optima differ. Centring at the treated makes the coefficient their contrast."""
    data, roles = lalonde
    x = pd.get_dummies(data[roles["covariates"]], drop_first=True).astype(float)
    data = data.assign(**(x - x[data.treat == 1].mean()).add_prefix("c_"))
    formula = f"treat * ({' + '.join(f'c_{name}' for name in x)})"
    options = {
        "matcher": "full(exact=set_full)",
        "estimand": f"regression({formula!r})",
        "inference": "cluster(True)",
    }
    found = mw.estimate(data, outcome="re78", **roles, **options).sel(term="treat")
    assert [found.estimate.item(), found.std_error.item()] == pytest.approx([1976.649818, 704.3223818])


@pytest.mark.parametrize(
    ("matcher", "message"),
    [
        ("full(min_controls=3, max_controls=2)", "at most max_controls"),
        ("full(mean_controls=2)", "1 <= min_controls"),
        ("full(fine_balance=group)", "needs min_controls and mean_controls"),
        ("full(min_controls=1, mean_controls=9)", "needs .* matches, and there are"),
        ("full(min_controls=many)", "a number from 0 up"),
    ],
)
def test_refusals(table, matcher, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(table, matcher=matcher)


@pytest.mark.invariant("full.1")
@pytest.mark.parametrize(("strata", "decimals"), [(3, 9), (3, 0), (150, 9)])
def test_strata_solved_apart_have_the_same_least_total(monkeypatch, strata, decimals):
    data = easy_study(600).round(decimals).assign(s=np.arange(600) % strata)
    matcher = Full(metric="euclidean", exact="s", solver="compiled")
    together = matched(data, matcher=matcher)
    monkeypatch.setattr(by_strata, "FEWEST_TARGETS", 10)
    with mock.patch.object(by_strata, "solve", wraps=by_strata.solve) as solve:
        apart = matched(data, matcher=matcher)
    assert solve.called
    assert ((apart.weight > 0) == (together.weight > 0)).all()
    assert apart.details["total_distance"] == pytest.approx(together.details["total_distance"], rel=1e-9)
