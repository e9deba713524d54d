"""Kernel matching, against its formula and against Stata's kmatch and psmatch2."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import matchwork as mw
import oracles
from helpers import easy_study, matched, run, tied_tables
from matchwork_plugins import Kernel
from matchwork_plugins.matchers import _windows

KERNELS = {
    "epanechnikov": (lambda u: 0.75 * (1 - u**2).clip(0), 5 / 16),
    "biweight": (lambda u: 15 / 16 * (1 - u**2).clip(0) ** 2, 21 / 64),
    "tricube": (lambda u: 70 / 81 * (1 - abs(u) ** 3).clip(0) ** 3, 70 / 81 / 4 * 247 / 175),
    "triangle": (lambda u: (1 - abs(u)).clip(0), 3 / 8),
    "uniform": (lambda u: 0.5 * (abs(u) <= 1), 1 / 4),
    "gaussian": (lambda u: np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi) * (abs(u) <= 8.5), 2**0.5 / 4),
}


@pytest.mark.invariant("kernel.1")
@given(
    tied_tables(treated=(2, 40), controls=(2, 60)),
    st.sampled_from(list(KERNELS)),
    st.sampled_from(["mean", "local_linear", "ridge"]),
    st.sampled_from([0.147, 0.433, 25.77]),
    st.sampled_from([(), ("s",)]),
    st.sampled_from([0, 3, 10**9]),
)
def test_running_sums_and_listed_pairs_equal_the_formula(data, kernel, method, bandwidth, exact, direct):
    (shape, ridge), s = KERNELS[kernel], data.s.to_numpy() * len(exact)
    ridge = {"mean": None, "local_linear": 0, "ridge": ridge}[method]
    assume(kernel != "gaussian" or method != "local_linear" or bandwidth > 1)
    expected = oracles.kernel_weights(
        data.x0.to_numpy(), data.w.to_numpy(), bandwidth, shape, ridge, s[:, None] == s
    )
    assume(expected.any() and np.abs(expected).max() < 30)
    with mock.patch.multiple(_windows, _SMALL_WINDOW=direct, _FEW_PAIRS=0):
        design = matched(data, estimand="ate", matcher=Kernel(bandwidth, kernel, method, "score(x0)", exact))
        assert design.impute(data.y.to_numpy()) == pytest.approx(expected @ data.y, abs=1e-6)
        assert design.usage == pytest.approx(expected.sum(axis=0), abs=1e-6)
        assert design.squared_usage == pytest.approx((expected**2).sum(axis=0), abs=1e-4)
    pairs = mw.pairs(design)
    assert pairs.weight.to_numpy() == pytest.approx(expected[pairs.unit, pairs.match], abs=1e-6)
    assert (design.is_target == expected.any(axis=1)).all()


def test_running_sums_keep_their_digits_with_a_narrow_window():
    data = easy_study(100_000)
    design = matched(data, matcher="kernel(0.002, biweight, local_linear, score(x0))")
    for target in np.flatnonzero(design.is_target)[:5]:
        near = data[((data.x0 - data.x0[target]).abs() < 0.002) & ((data.w == 0) | (data.index == target))]
        weights = oracles.kernel_weights(
            near.x0.to_numpy(), near.w.to_numpy(), 0.002, KERNELS["biweight"][0], 0
        )
        assert design.impute(data.y.to_numpy())[target] == pytest.approx(
            (weights @ near.y)[near.w == 1][0], abs=1e-8
        )


def as_kmatch(data, **options):
    """Its standard error is the sandwich at fixed weights, times the root of N / (N - 1)."""
    result = mw.estimate(data, inference="sandwich", **options)
    return [result.estimate.item(), result.std_error.item() * np.sqrt(len(data) / (len(data) - 1))]


@pytest.mark.parametrize(
    ("estimand", "options", "expected"),
    [
        ("att", "pairs", [0.96221911524610, 0.02884177008233]),
        ("att", "pairs, method=ridge", [0.96443721568733, 0.02928601818170]),
        ("att", "0.02, method=local_linear", [0.97893956747584, 0.04328062987180]),
        ("atc", "0.01, biweight", [0.99745256204988, 0.02983926677375]),
        ("att", "0.0551579702184213", [0.99641865224339, 0.02643174037725]),
    ],
)
def test_kmatch(peer_data, estimand, options, expected):
    roles = {"outcome": "y", "treatment": "d", "covariates": ["x1", "x2", "x3"], "estimand": estimand}
    matcher = f"kernel({options}, metric=score(ps), exact=[r, i])"
    assert as_kmatch(peer_data("kmatch_ref.csv.gz"), **roles, matcher=matcher) == pytest.approx(
        expected, rel=1e-8
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("0.06", [-226.130802347, 22.940973537]),
        ("0.06, method=ridge", [-223.054054726, 23.203598972]),
        ("0.01, uniform", [-219.259218535, 23.533771640]),
    ],
)
def test_on_birth_weights(cattaneo, options, expected):
    roles = {
        "outcome": "bweight",
        "treatment": "mbsmoke",
        "covariates": ["mmarried", "mage", "fbaby", "medu"],
    }
    assert as_kmatch(cattaneo, **roles, matcher=f"kernel({options})") == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("size", "options", "estimate", "error"),
    [
        (40, "0.5", 3.617975292503206, 0.9245573977838009),
        (40, "0.1, uniform", 3.2232390828455704, 1.0247068078822834),
        (200, "0.5, tricube", 0.345720023183637, 0.206033663075506),
        (200, "0.5, tricube, local_linear", -0.0274725477361204, None),
        (200, "0.5, biweight, local_linear", -0.0274674342048444, None),
        (200, "0.5, gaussian, local_linear", -0.0209864682858121, None),
        (200, "0.5, uniform, local_linear", -0.00770075554243355, None),
    ],
)
def test_psmatch2(peer_data, size, options, estimate, error):
    data = peer_data(f"psmatch2_n{size}")
    design = mw.match(
        data, treatment="d", covariates=["x1", "x2"], matcher=f"kernel({options}, metric=score(pscore))"
    )
    assert mw.estimate(design, outcome="y", inference=[]).estimate.item() == pytest.approx(estimate, rel=1e-7)
    if error is not None:
        count, squares = design.is_target.sum(), design.usage @ design.usage
        variance = (
            data.y[design.is_target].var() / count + data.y[design.usage > 0].var() * squares / count**2
        )
        assert np.sqrt(variance) == pytest.approx(error, rel=1e-7)


@pytest.mark.invariant("kernel.2")
def test_cross_validation_takes_the_bandwidth_of_least_held_out_error():
    data = easy_study(250).assign(x1=lambda data: np.sin(9 * data.x0) + 0.3 * data.x1)
    usual, chosen = (matched(data, matcher=f"kernel({rule}, metric=score(x0))") for rule in ("auto", "cv"))
    x = data[["x0", "x1"]]
    x, score, usage = (
        part[data.w == 0]
        for part in (((x - x.mean()) / x.std(ddof=0)).to_numpy(), data.x0.to_numpy(), usual.usage)
    )

    def loss(bandwidth):
        k = KERNELS["epanechnikov"][0]((score - score[:, None]) / bandwidth) * (1 - np.eye(len(x)))
        return usage @ ((x - k @ x / k.sum(axis=1, keepdims=True).clip(1e-9)) ** 2).sum(axis=1)

    grid = usual.details["bandwidth"] * 2 ** np.arange(-1.5, 3, 0.5)
    assert chosen.details["bandwidth"] == pytest.approx(min(grid, key=loss))


def test_in_several_dimensions_it_weights_by_distance(table):
    design = matched(table, matcher="kernel(1, triangle, metric=euclidean)")
    pairs = mw.pairs(design)
    expected = (1 - pairs.distance) / (1 - pairs.distance).groupby(pairs.unit).transform("sum")
    assert pairs.weight.to_numpy() == pytest.approx(expected)


def test_a_result_keeps_its_pairs_unless_they_are_very_many(table):
    design = matched(table, matcher="kernel")
    assert mw.pairs(run(design, inference=[])).equals(mw.pairs(design))
    with pytest.raises(mw.TooLargeError, match="Ask its design"):
        mw.pairs(run(easy_study(20_000), matcher="kernel", inference=[]))
