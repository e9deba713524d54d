import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import stats

import matchwork as mw
from matchwork_plugins import Nearest

SOURCE = """
def process(rng, n, shift=0.0):
    w = rng.random(n) < 0.4
    x = rng.normal(size=n) + shift * w
    return {"x": x, "w": w, "y": x + w + rng.normal(size=n)}, 1.0

ESTIMATORS = {
    "nearest": {"inference": "weighted_bootstrap(20)"},
    "optimal": {"matcher": "optimal(exact=[], caliper=None)", "inference": "matched_bootstrap(20)"},
    "plain": {"matcher": "none"},
}
STUDY = {"grid": {"n": [150, 200], "shift": [0, 0.5]}, "replications": 12}
"""
# Defined from text, as in a notebook: workers cannot import it.
scope = {"__name__": "__main__"}
exec(SOURCE, scope)
process, ESTIMATORS, STUDY = scope["process"], scope["ESTIMATORS"], scope["STUDY"]


@pytest.fixture(scope="module")
def alone():
    return mw.simulate(process, ESTIMATORS, workers=1, **STUDY)


@pytest.mark.long
def test_two_processes_give_identical_numbers(alone):
    assert alone.estimate.dims == ("process", "n", "shift", "estimator", "replication", "term")
    assert len(np.unique(alone.estimate)) == alone.estimate.size
    assert mw.simulate(process, ESTIMATORS, workers=2, **STUDY).identical(alone)


@pytest.mark.long
@pytest.mark.parametrize("is_default", [True, False])
def test_a_dask_cluster_gives_identical_numbers(alone, is_default):
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=is_default) as client:
        assert mw.simulate(process, ESTIMATORS, client=client, **STUDY).identical(alone)


def stored(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
        return database.execute("SELECT count(*) FROM replication").fetchone()[0]
    return 0


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_to_identical_numbers(alone, tmp_path):
    path = tmp_path / "run.sqlite"
    script = f"""{SOURCE}
import itertools, time, matchwork
calls = itertools.count()
def stalling(rng, **point):
    time.sleep(600 * (next(calls) >= 20))
    return process(rng, **point)
matchwork.simulate({{"process": stalling}}, ESTIMATORS, workers=1, checkpoint={str(path)!r}, **STUDY)
"""
    with subprocess.Popen([sys.executable, "-c", script]) as running:
        while stored(path) < 20 and running.poll() is None:
            time.sleep(0.05)
        running.send_signal(signal.SIGKILL)
    assert (running.returncode, stored(path)) == (-signal.SIGKILL, 20)
    calls = []

    def counted(rng, **point):
        calls.append(point)
        return process(rng, **point)

    assert mw.simulate({"process": counted}, ESTIMATORS, workers=1, checkpoint=path, **STUDY).identical(alone)
    # What was left, and one replication of each of the four cells to recognise the study.
    assert len(calls) == 48 - 20 + 4


def test_another_studys_checkpoint_is_refused_and_kept(tmp_path):
    path, options = tmp_path / "run.sqlite", {"grid": {"n": [150]}, "replications": 3, "workers": 1}
    mw.simulate(process, ESTIMATORS, checkpoint=path, **options)
    before = path.read_bytes()
    with pytest.raises(mw.DataError, match="different study: it differs in its seed"):
        mw.simulate(process, ESTIMATORS, checkpoint=path, seed=1, **options)
    with pytest.raises(mw.DataError, match="different study: it differs in its numbers"):
        mw.simulate({"process": lambda rng, n: process(rng, n, 0.1)}, ESTIMATORS, checkpoint=path, **options)
    assert path.read_bytes() == before
    path.write_text("my notes, which are not a database")
    with pytest.raises(mw.DataError, match="as a checkpoint"):
        mw.simulate(process, ESTIMATORS, checkpoint=path, **options)
    assert path.read_text().startswith("my notes")


def test_a_smaller_study_is_a_slice_of_a_larger_one(alone):
    grid, estimators = {"n": [200], "shift": [0.5]}, {"optimal": ESTIMATORS["optimal"]}
    part = mw.simulate(process, estimators, grid=grid, replications=5, workers=1)
    assert part.equals(alone.sel(**grid, estimator=["optimal"], replication=range(5)))


def test_estimators_share_a_matching_and_agree_with_estimate():
    tables, matchings = [], []

    class Counting(Nearest):
        def match(self, problem, rng):
            matchings.append(problem.targets)
            return super().match(problem, rng)

    def recording(rng):
        tables.append(process(rng, 80)[0])
        return tables[-1], 1.0

    shared = Counting(m=2)
    variants = {"a": {"outcome_model": "none"}, "b": {"outcome_model": "linear"}, "c": {"estimand": "ate"}}
    simulation = mw.simulate(
        recording, {k: {**v, "matcher": shared} for k, v in variants.items()}, replications=2, workers=1
    )
    assert matchings == ["treated", "both"] * 2
    for label, options in variants.items():
        single = mw.estimate(
            tables[1], outcome="y", treatment="w", covariates="x", matcher="nearest(m=2)", **options
        )
        ours = simulation.sel(estimator=label, replication=1, term=single.term.item())
        assert [ours[n].item() for n in ("estimate", "ci_low")] == [
            single[n].item() for n in ("estimate", "ci_low")
        ]


def test_failures_are_counted_and_reported():
    with pytest.warns(mw.MatchworkWarning, match=r"of 120 estimates failed.*without replacement"):
        simulation = mw.simulate(process, ESTIMATORS, grid={"n": [12]}, replications=40, workers=1).squeeze()
    failed = simulation.failure != ""
    assert (simulation.estimate.isnull() == failed).all()
    assert (
        0
        < mw.performance(simulation).failures.sel(estimator="optimal")
        == failed.sel(estimator="optimal").sum()
    )
    with pytest.raises(mw.DataError, match=r"Every replication failed.*ZeroDivisionError"):
        mw.simulate(lambda rng: 1 / 0, ESTIMATORS, replications=2, workers=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimators": {"a": {"macher": "none"}}}, "Did you mean 'matcher'"),
        ({"estimators": {"a": {"inference": "cluster"}}}, "not valid here"),
        ({"estimators": {"a": {"inference": ["cluster", "sandwich"]}}}, "several inferences"),
        ({"estimators": {"a": {"matcher": "none", "estimand": "regression(w)"}}}, "dict by term"),
        ({"grid": {"term": [1]}}, "Rename it"),
        ({"grid": {"n": [50, 50]}}, "distinct"),
        ({"process": lambda rng, n: pd.DataFrame()}, "must return a pair"),
        ({"replications": 0}, "replications must be"),
    ],
)
def test_a_faulty_study_stops_at_once(changes, message):
    with pytest.raises(mw.MatchworkError, match=message):
        mw.simulate(
            **{"process": process, "estimators": ESTIMATORS, "grid": {"n": [50]}, "workers": 1, **changes}
        )


def test_performance_and_its_errors_match_normal_theory(alone):
    """300 simulations of 400 estimates that are normal with bias 0.5 and SD 2."""
    rng, z = np.random.default_rng(0), stats.norm.ppf(0.975)
    fake = alone.isel(process=0, shift=0, estimator=0, term=0, n=[0] * 300, replication=[0] * 400)
    fake = fake.assign_coords(n=range(300), replication=range(400))
    estimate, std_error = (
        fake.truth + rng.normal(0.5, 2, (300, 400)),
        fake.truth * rng.uniform(1, 3, (300, 400)),
    )
    figures = mw.performance(
        fake.assign(estimate=estimate, std_error=std_error, ci_low=estimate - 2 * z, ci_high=estimate + 2 * z)
    )
    limits = {
        "mean_bias": 0.5,
        "median_bias": 0.5,
        "rmse": np.hypot(0.5, 2),
        "median_absolute_error": stats.foldnorm.median(0.25, scale=2),
        "sd": 2,
        "mean_std_error": 2,
        "coverage": stats.foldnorm.cdf(z, 0.25),
        "rejection_rate": stats.foldnorm.sf(z, 0.75),
    }
    for name, limit in limits.items():
        value, error = (figures[part].sel(statistic=name).values for part in ("value", "mc_error"))
        assert value.mean() == pytest.approx(limit, abs=4 * value.std() / np.sqrt(300)), name
        assert error.mean() == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 300)), name
    assert figures.value.sel(statistic="interval_length").values == pytest.approx(4 * z)


def test_a_simulation_prints_and_saves(alone, tmp_path):
    assert len(mw.summary(alone).rows) == 2 * 12
    mw.save(alone, tmp_path / "simulation.nc")
    assert mw.load(tmp_path / "simulation.nc").identical(alone)


def test_each_replication_keeps_its_verdict(tmp_path):
    def confounded(rng):
        x = rng.normal(size=300)
        w = rng.random(300) < 1 / (1 + np.exp(-0.25 * x))
        return {"x": x, "w": w, "y": 0.5 * x + rng.normal(size=300)}, 0.0

    options = {"replications": 60, "workers": 1, "checkpoint": tmp_path / "run.sqlite"}
    mw.simulate(confounded, {"raw": {"matcher": "none"}}, **options)
    resumed = mw.simulate(confounded, {"raw": {"matcher": "none"}}, **options)
    runs, figures = resumed.squeeze(), mw.performance(resumed)["value"].squeeze()
    is_valid, misses = runs.validity == "valid", (runs.ci_low > 0) | (runs.ci_high < 0)
    assert 0 < is_valid.mean() < 1
    assert set(runs.failed_checks[~is_valid].values) == {"bias"}
    assert figures.sel(statistic="share_valid") == is_valid.mean()
    assert figures.sel(statistic="false_assurance") == (is_valid & misses).mean()
