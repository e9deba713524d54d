from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import matchwork as mw
import oracles
from matchwork import neighbors
from matchwork.neighbors import _finders


@contextmanager
def forced(method):
    """Only large searches are scanned, unless the threshold is lowered."""
    with patch.multiple(_finders, SCANNED_FROM=0 if method == "scan" else np.inf, _NEVER_COMPILED=0):
        yield "blocks" if method == "scan" else method


def as_matrix(links):
    unit, match, distance = links.pairs()
    matrix = np.full((len(links.cell),) * 2, np.nan)
    matrix[unit, match] = distance
    assert np.isfinite(matrix).sum() == len(unit) == links.pair_count
    return matrix


@pytest.mark.invariant("nearest.1")
@pytest.mark.parametrize(
    ("method", "dimensions"),
    [("line", [1]), ("tree", [1, 2, 5]), ("blocks", [1, 3, 12]), ("scan", [1, 3, 12])],
)
@given(
    data=st.data(),
    size=st.sampled_from([2, 9, 60, 700]),
    grid=st.sampled_from([2, 5, 10_000]),
    m=st.sampled_from([1, 2, 5, 1000]),
    strata=st.sampled_from([1, 2, 12]),
    radius=st.sampled_from([np.inf, np.inf, 0.0, 0.2, 30.0]),
    width=st.sampled_from([None, None, 0.0, 0.3]),
    own_arm=st.booleans(),
    seed=st.integers(0, 10**6),
)
def test_every_path_equals_brute_force(
    method, dimensions, data, size, grid, m, strata, radius, width, own_arm, seed
):
    rng = np.random.default_rng(seed)
    steps = rng.integers(0, grid, (size, data.draw(st.sampled_from(dimensions))))
    arm, wanted, stratum = rng.random(size) < 0.3, rng.random(size) < 0.7, rng.integers(0, strata, size)
    box = rng.integers(0, 400, size)
    limits = neighbors.Limits(
        stratum if strata > 1 else None, radius, *(() if width is None else (0.1 * box[:, None], [width]))
    )
    with forced(method) as name:
        found = as_matrix(
            neighbors.search(0.1 * steps, arm, wanted, m, own_arm=own_arm, limits=limits, method=name)
        )

    # The oracle works in whole steps, where ties are exact.
    distance = cdist(steps, steps)
    allowed = wanted[:, None] & ((arm[:, None] == arm) == own_arm) & (stratum[:, None] == stratum)
    allowed &= distance <= np.rint(10 * radius)
    if width is not None:
        allowed &= np.abs(box[:, None] - box) <= round(10 * width)
    expected = oracles.nearest(distance, allowed, m)
    assert (np.isfinite(found) == expected).all()
    assert found[expected] == pytest.approx(0.1 * distance[expected])


@pytest.mark.parametrize("method", ["tree", "blocks"])
@pytest.mark.parametrize("outlier", [1.0, 1e7])
def test_large_searches_are_exact_despite_offsets_and_outliers(method, outlier):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(9000, 6))
    points[::1000] *= outlier
    points += 1e4
    distance, position = neighbors.finder(points[300:], method).nearest(points[:300], 5)
    brute = cdist(points[:300], points[300:])
    assert (position == np.argsort(brute, axis=1)[:, :5]).all()
    assert distance == pytest.approx(np.sort(brute, axis=1)[:, :5], rel=1e-12)


@pytest.mark.invariant("nearest.1")
@pytest.mark.parametrize("method", ["tree", "blocks", "scan"])
@given(
    dimension=st.sampled_from([2, 9, 40]),
    gap=st.sampled_from([1e-4, 1e-7, 1e-10]),
    offset=st.sampled_from([0, 1e3, 1e9]),
    spread=st.sampled_from([1, 1e4, 1e25]),
    outlier=st.sampled_from([1, 1e6, 1e30]),
    k=st.sampled_from([1, 3, 70]),
    seed=st.integers(0, 10**6),
)
def test_near_ties_offsets_and_mixed_scales(method, dimension, gap, offset, spread, outlier, k, seed):
    """Around each query lies a shell of points whose distances differ by less than single precision can tell."""
    rng = np.random.default_rng(seed)
    scales = spread ** rng.uniform(-1, 1, dimension)
    queries, directions = rng.normal(size=(7, dimension)) * scales, rng.normal(size=(7, 30, dimension))
    radii = 0.1 * scales.min() ** rng.integers(2) * (1 + gap * rng.random((7, 30, 1)))
    points = np.vstack(
        queries[:, None] + radii * directions / np.linalg.norm(directions, axis=2, keepdims=True)
    )
    (points if seed % 2 else queries)[0] *= outlier
    points, queries = points + offset, queries + offset
    with forced(method) as name:
        distance, position = neighbors.finder(points, name).nearest(queries, k)
    brute = cdist(queries, points)
    for found in (distance, np.take_along_axis(brute, position, axis=1)):
        assert found == pytest.approx(np.sort(brute, axis=1)[:, :k], rel=1e-14, abs=0)
    assert all(len(set(row)) == k for row in position)


def test_a_narrow_column_caliper_reaches_distant_units():
    points = np.arange(3000.0)[:, None]
    arm = np.arange(3000) < 2
    column = np.where(np.isin(np.arange(3000), [0, 2900, 2950]), 0.0, 50.0) + (np.arange(3000) == 1) * 50
    links = neighbors.search(
        points, arm, arm, 1, limits=neighbors.Limits(columns=column[:, None], widths=[1])
    )
    assert [values.tolist() for values in links.pairs()] == [[0], [2900], [2900.0]]


def test_threads_do_not_change_any_digit(monkeypatch):
    rng = np.random.default_rng(1)
    data = {f"x{k}": rng.normal(size=30_000) for k in range(3)}
    covariates = list(data)
    data |= {"w": rng.random(30_000) < 0.4, "y": rng.normal(size=30_000)}
    results = []
    for threads in "14":
        monkeypatch.setenv("MATCHWORK_THREADS", threads)
        results.append(mw.estimate(data, outcome="y", treatment="w", covariates=covariates))
    assert results[0].identical(results[1])


def test_set_covariance_survives_a_large_mean():
    values = 1e9 + np.array([0.0, 1.0, 2.0, 4.0, 9.0])
    links = mw.Links([0, 0, 1, 1, 2], [2, 2], [0, 1], [0.0, 0.0])
    assert links.covariance(values, values)[4] == pytest.approx(np.var([0, 1, 2, 4], ddof=1), rel=1e-12)
