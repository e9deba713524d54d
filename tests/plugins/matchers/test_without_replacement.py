import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import matchwork as mw
import oracles
from helpers import long, matched, pair_set, run, tied_tables
from matchwork._core import compile as compiling
from matchwork_plugins import Greedy, Optimal
from matchwork_plugins.matchers._flow import auction, by_strata, on_a_line

SOLVERS = ["auto", "networkx", "compiled"]
constraints = st.fixed_dictionaries(
    {
        "m": st.integers(1, 3),
        "exact": st.sampled_from([(), ("s",)]),
        "caliper": st.sampled_from([None, None, 0.0, 0.25, 20.05, {"x0": 0.1}]),
    }
)


def dense_problem(data, wanted, options):
    distance = oracles.distances(data.filter(like="x"), "euclidean")
    allowed = (data.s.values[:, None] == data.s.values) | (not options["exact"])
    if isinstance(options["caliper"], dict):
        allowed &= np.abs(data.x0.values[:, None] - data.x0.values) < 0.15
    elif options["caliper"] is not None:
        allowed &= distance <= options["caliper"]
    constrained = options["exact"] or options["caliper"] is not None
    assume(allowed[wanted][:, ~wanted].any())
    assume(options["m"] * (1 if constrained else wanted.sum()) <= (~wanted).sum())
    return distance, allowed


def achieved(design, distance, allowed):
    unit, match, _ = design.links.pairs()
    assert len(set(match)) == len(match)
    assert allowed[unit, match].all()
    assert design.usage.sum() == pytest.approx(len(set(unit)))
    assert design.details["total_distance"] == pytest.approx(distance[unit, match].sum())
    return len(set(unit)), len(unit), distance[unit, match].sum()


@pytest.mark.invariant("optimal.1")
@pytest.mark.parametrize("solver", SOLVERS)
@given(
    tied_tables(treated=(1, 25), controls=(3, 70)),
    constraints,
    st.sampled_from(["att", "atc"]),
    st.integers(0, 99),
)
def test_every_solver_equals_dense_assignment(solver, data, options, estimand, seed):
    wanted = data.w.values == 1
    distance, allowed = dense_problem(data, wanted, options)
    data = data if estimand == "att" else data.assign(w=1 - data.w)
    design = matched(
        data, estimand=estimand, matcher=Optimal(metric="euclidean", solver=solver, **options), seed=seed
    )
    best = oracles.optimal_matching(distance[wanted][:, ~wanted], allowed[wanted][:, ~wanted], options["m"])
    assert achieved(design, distance, allowed) == pytest.approx(best, abs=1e-7)


@pytest.mark.invariant("greedy.2")
@given(tied_tables(controls=(3, 40)), constraints, st.sampled_from(["auto", "closest", "random", "data"]))
def test_greedy_never_beats_optimal(data, options, order):
    distance, allowed = dense_problem(data, data.w.values == 1, options)
    greedy = achieved(
        matched(data, matcher=Greedy(metric="euclidean", order=order, **options)), distance, allowed
    )
    best = achieved(matched(data, matcher=Optimal(metric="euclidean", **options)), distance, allowed)
    assert (-greedy[0], -greedy[1], greedy[2] + 1e-9) >= (-best[0], -best[1], best[2])


def shifted(treated, controls, dimension, shift, decimals=12):
    x = np.random.default_rng(treated).normal(size=(treated + controls, dimension))
    x[:treated] += shift
    return pd.DataFrame(x.round(decimals)).add_prefix("x").assign(w=np.arange(len(x)) < treated)


@pytest.mark.invariant("optimal.1")
@pytest.mark.parametrize("decimals", [12, 0])
@pytest.mark.parametrize(
    ("treated", "controls", "dimension", "m", "caliper"),
    [
        (400, 400, 3, 1, None),
        (150, 9000, 4, 3, None),
        (300, 500, 2, 2, 0.3),
        (300, 400, 1, 1, 0.1),
        (300, 700, 1, 2, None),
    ],
)
def test_larger_and_tighter_problems(treated, controls, dimension, m, caliper, decimals):
    data = shifted(treated, controls, dimension, 0.8, decimals)
    x = data.filter(like="x").values
    distance = cdist(x[:treated], x[treated:])
    design = matched(data, matcher=Optimal(m, "euclidean", caliper=caliper))
    found = design.is_target.sum(), design.links.pair_count, design.details["total_distance"]
    assert found == pytest.approx(
        oracles.optimal_matching(distance, distance <= (caliper or np.inf), m), abs=1e-6
    )


def test_the_compiled_sweep_equals_dense_assignment(monkeypatch):
    monkeypatch.setattr(on_a_line, "_WORTH_COMPILING", 0)
    data = shifted(500, 800, 1, 1.0)
    distance = cdist(data[["x0"]][:500], data[["x0"]][500:])
    design = matched(data, matcher="optimal(metric=euclidean)")
    assert design.details["total_distance"] == pytest.approx(distance[linear_sum_assignment(distance)].sum())


@pytest.mark.invariant("greedy.1")
@pytest.mark.parametrize("order", ["largest", "smallest", "data", "closest"])
@pytest.mark.parametrize("caliper", [None, 0.05])
def test_greedy_orders_equal_the_naive_loop(order, caliper):
    data = shifted(60, 150, 1, 0.7)
    x = data.x0.values
    distance = np.abs(x[:60, None] - x[60:])
    turns = {
        "largest": np.argsort(-x[:60]),
        "smallest": np.argsort(x[:60]),
        "data": range(60),
        "closest": None,
    }
    expected = oracles.greedy_matching(distance, distance <= (caliper or np.inf), 2, turns[order])
    design = matched(data, matcher=Greedy(2, "euclidean", caliper=caliper, order=order))
    assert pair_set(design) == {(target, 60 + donor) for target, donor in expected}


@pytest.mark.parametrize(
    ("shape", "solver"), [((20, 60, 2), "networkx"), ((20, 60, 1), "line"), ((200, 600, 2), "compiled")]
)
def test_the_result_records_the_solver(shape, solver):
    assert (
        f'"solver": "{solver}", "total_distance": '
        in run(shifted(*shape, 0).assign(y=1), matcher="optimal").attrs["record"]
    )


@pytest.mark.invariant("optimal.2")
@pytest.mark.parametrize("solver", SOLVERS)
def test_pairs_on_a_line_preserve_order(solver):
    data = shifted(30, 40, 1, 2.0)
    pairs = mw.pairs(matched(data, matcher=Optimal(solver=solver)))
    assert (np.argsort(data.x0[pairs["unit"]].values) == np.argsort(data.x0[pairs["match"]].values)).all()


@pytest.mark.invariant("optimal.3")
@pytest.mark.parametrize("matcher", [*(Optimal(solver=solver) for solver in SOLVERS), Greedy()])
def test_each_tied_control_is_equally_likely(matcher):
    data = pd.DataFrame({"x": [0.2, 0.1, 0.3, 0.9], "w": [1, 0, 0, 0], "y": [0, 1, 0, 9]})
    with pytest.warns(mw.MatchworkWarning, match="Ties made the choice"):
        design = matched(data, matcher=matcher)
    estimates = mw.tie_spread(design, outcome="y", seeds=400).estimate
    assert set(estimates.values.ravel()) == {0, -1}
    assert estimates.mean() == pytest.approx(-0.5, abs=4 * 0.5 / np.sqrt(400))
    assert estimates.sel(seed=7) == run(data, matcher=matcher, seed=7).estimate


@pytest.mark.invariant("optimal.3")
@pytest.mark.parametrize("matcher", [*(Optimal(solver=solver) for solver in SOLVERS), Greedy()])
@pytest.mark.parametrize("target", [0, long(1), long(2)])
def test_identical_controls_are_chosen_regardless_of_row(matcher, target):
    data = pd.DataFrame({"x": [target] + [1] * 300, "w": [1] + [0] * 300, "y": np.arange(301.0)})
    rows = -mw.tie_spread(matched(data, matcher=matcher), outcome="y", seeds=100).estimate
    assert rows.mean() == pytest.approx(150.5, abs=4 * 300 / np.sqrt(12 * 100))


@pytest.mark.parametrize("matcher", ["optimal", "greedy"])
def test_a_unique_optimum_is_not_called_arbitrary(matcher, recwarn):
    matched(pd.DataFrame({"x": [1, 1, 5, 1, 1, 6, 9], "w": [1, 1, 1, 0, 0, 0, 0]}), matcher=matcher)
    assert not recwarn.list


@pytest.mark.parametrize("matcher", ["optimal", "greedy"])
def test_too_few_controls_is_an_error_with_the_counts(matcher):
    data = shifted(30, 20, 2, 0)
    with pytest.raises(mw.DataError, match=r"30 treated.*needs 30 control.*there are 20"):
        matched(data, matcher=matcher)
    with pytest.raises(mw.SpecError, match="att or atc"):
        matched(data, matcher=matcher, estimand="ate")
    assert matched(data[10:], matcher=matcher).usage.sum() == 20


def test_optimal_gives_up_distance_to_match_more_targets():
    data = pd.DataFrame({"x": [0, 1, 9, 1, 2], "w": [1, 1, 1, 0, 0]}, index=list("abcde"))
    with pytest.warns(mw.MatchworkWarning, match="1 of 3 target units have no match: 'c'"):
        design = matched(data, matcher="optimal(metric=euclidean, caliper=1)")
    assert mw.matched_data(design).matched_set.to_dict() == {"a": 0, "b": 1, "d": 0, "e": 1}


def test_many_discrete_rows_are_matched_as_cells():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 2, (200_000, 3))).add_prefix("x").assign(w=rng.random(200_000) < 0.3)
    for matcher in ("optimal", "greedy"):
        design = matched(data, matcher=matcher)
        assert (design.details["total_distance"], design.usage.max(), design.usage.sum()) == (
            0,
            1,
            data.w.sum(),
        )


@pytest.mark.parametrize(
    ("controls", "m", "solver", "total"),
    [
        ("psid", 1, "auto", 372.428924),
        ("psid", 3, "auto", 1555.841174),
        ("cps", 1, "auto", 115.643867),
        ("cps", 3, "auto", 817.353027),
        long("psid", 1, "networkx", 372.428924),
        long("cps", 1, "networkx", 115.643867),
    ],
)
def test_optimal_totals_from_a_dense_solver(public_data, controls, m, solver, total):
    data = pd.concat(
        pd.read_csv(public_data / name) for name in ("nswre74_treated.csv", f"{controls}_controls.csv")
    )
    design = mw.match(
        data.assign(u74=data.re74 == 0, u75=data.re75 == 0),
        treatment="treat",
        covariates=mw.datasets.NSW_COVARIATES,
        matcher=Optimal(m, "inverse_variance", solver=solver),
    )
    assert round(design.details["total_distance"], 6) == total


@pytest.mark.invariant("optimal.1")
@pytest.mark.parametrize(
    ("spare", "shift", "strata"), [(0, 0.3, 1), (1, 2, 1), (20, 0.3, 1), (20, 0.3, 5), (-90, 1, 150)]
)
@pytest.mark.parametrize("dimension", [long(2), 5])
def test_the_routes_for_large_problems_give_the_same_pairs(monkeypatch, spare, shift, strata, dimension):
    data = shifted(400, 400 + spare, dimension, shift).assign(s=lambda rows: rows.index * 7 % 151 % strata)
    matcher = Optimal(1 + (strata == 5), "euclidean", "s" if strata > 1 else (), solver="compiled")
    usual, route, calls = matched(data, matcher=matcher), by_strata if strata > 1 else auction, []
    monkeypatch.setattr(route, "FEWEST_TARGETS", 100)
    monkeypatch.setattr(route, "solve", lambda network, solve=route.solve: calls.append(1) or solve(network))
    assert (pair_set(matched(data, matcher=matcher)), calls) == (pair_set(usual), [1])


@pytest.mark.invariant("optimal.1")
@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("shift", [0.1, 1.5])
def test_with_many_donors_to_spare_the_total_is_that_of_dense_assignment(m, shift):
    data = shifted(150, 3000, 3, shift)
    x = data.filter(like="x").to_numpy()
    distance = np.repeat(cdist(x[data.w == 1], x[data.w == 0]), m, axis=0)
    total = matched(data, matcher=Optimal(m, "euclidean")).details["total_distance"]
    assert total == pytest.approx(distance[linear_sum_assignment(distance)].sum(), rel=1e-10)


@pytest.mark.parametrize(
    "matcher",
    ["optimal(2, solver=compiled)", "optimal(caliper=0.4)", "greedy", "full", long("full(max_controls=3)")],
)
@pytest.mark.parametrize("decimals", [12, 0])
def test_the_kernels_as_plain_python_give_the_same_pairs(monkeypatch, matcher, decimals):
    data, found = shifted(110, 260, 3, 0.7, decimals), []
    for call in (
        lambda kernel, *given: kernel._interpret(given),
        lambda kernel, *given: kernel._compiled(*given),
    ):
        monkeypatch.setattr(compiling._Kernel, "__call__", call)
        found.append(pair_set(matched(data, matcher=matcher)))
    assert found[0] == found[1]
