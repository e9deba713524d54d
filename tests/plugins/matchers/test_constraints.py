"""Calipers of every kind, anti-exact matching, trimming, and the distances that are no quadratic form."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import matchwork as mw
from helpers import easy_study, matched, numbers, pair_set, run, tied_tables
from matchwork_plugins import Distances, Full, Greedy, Nearest, Optimal

WINDOWS = {
    "30%": lambda own, other: abs(other - own) <= 0.3 * abs(own) + 1e-12,
    "150%": lambda own, other: abs(other - own) <= 1.5 * abs(own) + 1e-12,
    (0, "50%"): lambda own, other: 0 <= other - own <= 0.5 * abs(own) + 1e-12,
    (0, 2): lambda own, other: 0 <= other - own <= 2,
    (1, float("inf")): lambda own, other: other - own >= 1,
    (-float("inf"), 0): lambda own, other: other <= own,
}


@pytest.mark.invariant("constraints.1")
@given(
    tied_tables(),
    st.sampled_from(list(WINDOWS)),
    st.sampled_from([-3, 0, 1]),
    st.sampled_from([Nearest, Greedy, Optimal, Full]),
    st.sampled_from(["att", "atc", "ate"]),
    st.sampled_from([(), ("s",)]),
    st.sampled_from(["mahalanobis", "gower"]),
)
def test_every_pair_meets_a_window_and_no_allowed_target_is_left_out(
    data, window, lowest, kind, estimand, anti, metric
):
    data["c"] = np.random.default_rng(len(data)).integers(lowest, 8, len(data))
    c, w, s = data[["c", "w", "s"]].to_numpy().T
    wanted = {"att": w == 1, "atc": w == 0, "ate": w == 1 if kind is Full else w >= 0}[estimand]
    allowed = {
        (i, j)
        for i in np.flatnonzero(wanted)
        for j in np.flatnonzero(w != w[i])
        if WINDOWS[window](c[i], c[j]) and not (anti and s[i] == s[j])
    }
    try:
        design = matched(
            data, estimand=estimand, matcher=kind(metric=metric, caliper={"c": window}, anti_exact=anti)
        )
    except mw.SpecError:
        reject()
    except mw.DataError as error:
        assert not allowed or "without replacement needs" in str(error)  # noqa: PT017
        return
    pairs = {(i, j) for i, j in pair_set(design) if wanted[i]}
    taken = {j for _, j in pairs} if kind in (Greedy, Optimal) else set()
    assert pairs <= allowed
    assert {i for i, j in allowed if j not in taken} <= {i for i, _ in pairs}


def test_a_window_on_dates_counts_days():
    days = pd.to_datetime(["2020-03-01", "2020-02-28", "2020-03-11", "2020-03-12"])
    data = pd.DataFrame({"w": [1, 0, 0, 0], "x": [0, 0, 5, 0], "day": days})
    assert pair_set(matched(data, matcher="nearest(caliper={day: [0, 10]})")) == {(0, 2)}


@pytest.mark.parametrize("metric", ["mahalanobis", "propensity"])
def test_a_score_caliper_holds_beside_column_calipers(metric):
    data = easy_study(400)
    score = matched(data, matcher="ipw").space.score
    unit, match, _ = matched(
        data, matcher=f"nearest(5, {metric}, caliper={{x1: 0.1}}, score_caliper=0.1)"
    ).links.pairs()
    assert 0.09 < np.abs(score[unit] - score[match]).max() / score.std(ddof=1) <= 0.1
    assert 0.09 < np.abs(data.x1.values[unit] - data.x1.values[match]).max() <= 0.1


def pooled_mahalanobis(data, roles):
    x, treated = pd.get_dummies(data[roles["covariates"]], drop_first=True).astype(float), data.treat == 1
    within = x - x.groupby(treated).transform("mean")
    return cdist(x[treated], x[~treated], "mahalanobis", VI=np.linalg.inv(within.T @ within / (len(x) - 2)))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"score_caliper": 0.2}, [113, 929.9796916, 215.2754476]),
        ({"anti_exact": "married"}, [185, -711.4578074, 576.8404377]),
    ],
)
def test_the_greedy_matches_of_matchit(lalonde, options, expected):
    """It gives ties to the first row, which a stable order and a tiny cost on later rows do here."""
    data, roles = lalonde
    distance = pooled_mahalanobis(data, roles) + 1e-12 * np.arange(429)
    matcher = Greedy(
        metric=Distances(pd.DataFrame(distance, data.index[:185], data.index[185:])), order="data", **options
    )
    if "score_caliper" in options:
        data = data.iloc[np.argsort(-mw.match(data, **roles, matcher="ipw").space.score, kind="stable")]
    design = mw.match(data, **roles, matcher=matcher)
    found = [
        design.is_target.sum(),
        mw.estimate(design, outcome="re78").estimate.item(),
        design.details["total_distance"],
    ]
    assert found == pytest.approx(expected)


@pytest.mark.invariant("other_distances.1")
def test_the_rank_distance_of_optmatch(lalonde):
    data, roles = lalonde
    numeric = [name for name in roles["covariates"] if name != "race"]
    design = mw.match(data, treatment="treat", covariates=numeric, matcher="optimal(metric=rank_mahalanobis)")
    assert design.space.distances([0, 1], [185])[:, 0] == pytest.approx([3.882198602, 3.409843992])
    assert design.details["total_distance"] == pytest.approx(175.969864)
    space = mw.match(data, **roles, matcher="nearest(metric=rank_mahalanobis)").space
    assert space.distances([0], [185]).item() == pytest.approx(4.019161624)


@pytest.mark.invariant("other_distances.2")
def test_gower_is_the_mean_of_scaled_gaps_and_mismatches(table):
    table["flag"] = np.where(table.z > 0, "yes", "other")
    space = matched(table, covariates=["x", "group", "flag"], matcher="nearest(metric=gower)").space
    x, group, flag = (table[name].to_numpy() for name in ("x", "group", "flag"))
    expected = (np.abs(x[:, None] - x) / np.ptp(x) + (group[:, None] != group) + (flag[:, None] != flag)) / 3
    assert space.distances(*[np.arange(len(x))] * 2) == pytest.approx(expected)


@pytest.mark.invariant("other_distances.3")
@pytest.mark.parametrize("kind", [Nearest, Greedy, Optimal, Full])
def test_every_form_of_a_matrix_gives_the_same_matches(table, kind):
    table = table.set_axis([f"unit {number}" for number in range(len(table))])
    x, treated = table[["x", "z"]], table.w == 1
    block = cdist(x[treated], x[~treated])
    near = np.nonzero(block <= 1)
    expected = pair_set(matched(table, matcher=kind(metric="euclidean", caliper=1)))
    for matrix in (
        np.where(block <= 1, block, np.inf),
        sparse.coo_array((block[near], near), block.shape),
        np.where(cdist(x, x) <= 1, cdist(x, x), np.inf),
        pd.DataFrame(np.where(block <= 1, block, np.inf), x.index[treated], x.index[~treated]).iloc[
            ::-1, ::-1
        ],
        lambda one, other: np.where(cdist(one, other) <= 1, cdist(one, other), np.inf),
    ):
        assert pair_set(matched(table, matcher=kind(metric=Distances(matrix)))) == expected


def test_a_matrix_that_does_not_fit_is_refused(table):
    shape = (table.w.sum(), (1 - table.w).sum())
    assert "<matrix of" in run(table, matcher=Nearest(metric=Distances(np.ones(shape)))).attrs["record"]
    for matrix, data, message in (
        (np.ones(shape[::-1]), table, "does not fit"),
        (np.ones(shape), table.assign(y=table.y.mask(table.index == 3)), "no row dropped"),
        (pd.DataFrame(np.ones(shape)), table, "no single .* labelled"),
        (-np.ones(shape), table, "from 0 up"),
        (np.full(shape, np.nan), table, "from 0 up"),
    ):
        with pytest.raises(mw.MatchworkError, match=message):
            run(data, matcher=Nearest(metric=Distances(matrix)), missing="drop")


@pytest.mark.invariant("constraints.3")
@pytest.mark.parametrize(
    ("trim", "kept", "limit"), [("crump", [178, 176], "0.0928"), (0.1, [166, 175], "0.1 to 0.9")]
)
def test_the_trimming_of_psweight(lalonde, trim, kept, limit):
    data, roles = lalonde
    with pytest.warns(mw.MatchworkWarning, match=f"Trimmed .*outside {limit}.*among the other units"):
        result = mw.estimate(
            data, outcome="re78", **roles, estimand="ate", matcher=f"ipw(trim={trim})", inference=[]
        )
    assert data.drop(result.dropped.values).groupby("treat").size().tolist() == kept


@pytest.mark.invariant("constraints.3")
@pytest.mark.parametrize("matcher", ["ipw", "overlap", "entropy", "kernel", "subclass", "nearest"])
def test_trimming_is_dropping_the_rows_and_starting_again(matcher):
    data, own = easy_study(300), "metric=propensity, " * (matcher == "nearest")
    score = matched(data, matcher="ipw").space.score
    arms = score[data.w == 1], score[data.w == 0]
    is_kept = (score >= max(map(min, arms))) & (score <= min(map(max, arms)))
    inference = "naive_bootstrap(9)" if matcher != "nearest" else "abadie_imbens_2016"
    trimmed = run(data, matcher=f"{matcher}({own}trim=common)", inference=inference)
    assert trimmed.dropped.values.tolist() == data.index[~is_kept].tolist() != []
    assert numbers(trimmed) == pytest.approx(
        numbers(run(data[is_kept], matcher=f"{matcher}({own})", inference=inference))
    )


@pytest.mark.parametrize(
    ("matcher", "message"),
    [
        ("nearest(trim=0.7)", "trim cannot be"),
        ("nearest(trim=[0.999, 1])", "leaves an arm empty"),
        ("nearest(score=propensity)", "give it as metric"),
        ("nearest(trim=0.1, score=score(x))", "needs probabilities"),
        ("nearest(trim=common, score=euclidean)", "needs a metric with a score"),
        *(
            (f"nearest(caliper={{x: {width}}})", "A caliper cannot be")
            for width in ("[2, 1]", "'a%'", "[1, '5%']", "[1]", "'-5%'")
        ),
    ],
)
def test_refusals(table, matcher, message):
    with pytest.raises(mw.MatchworkError, match=message):
        run(table, matcher=matcher)
