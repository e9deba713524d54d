"""A Dask cluster gives the numbers of one core."""

import os
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

import matchwork as mw
from helpers import easy_study, long, run
from matchwork_plugins import Linear

pytestmark = pytest.mark.xdist_group("cluster")
DATA = easy_study(9000).assign(s=np.arange(9000) % 12, g=np.arange(9000) // 5)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected


def noisy_model():
    class Noisy:
        def fit(self, arm, rng):
            return Linear().fit(attrs.evolve(arm, outcome=arm.outcome + rng.normal()), rng)

    return Noisy()


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (9000, {"matcher": "nearest(3)", "estimand": "ate"}),
        (9000, {"matcher": "nearest(exact=s)"}),
        long(9000, {"matcher": "optimal(exact=s)"}),
        long(9000, {"matcher": "full(exact=s)"}),
        long(600, {"matcher": "nearest(metric=propensity)", "inference": "potential_errors(150)"}),
        long(600, {"matcher": "greedy(metric=propensity)", "inference": "potential_errors(150)"}),
        (
            600,
            {"matcher": "kernel", "estimand": "quantile", "cluster": "g", "inference": "naive_bootstrap(40)"},
        ),
        long(300, {"matcher": "entropy", "outcome_model": "flexible", "inference": "naive_bootstrap(4)"}),
        (300, {"matcher": "ipw", "outcome_model": noisy_model(), "inference": "naive_bootstrap(6)"}),
    ],
)
def test_the_result_is_identical(client, rows, options):
    with get_task_stream(client) as tasks:
        there = run(DATA[:rows], **options, client=client)
    assert there.identical(run(DATA[:rows], **options))
    assert len(tasks.data) > 2


@pytest.mark.long
def test_a_worker_may_die_in_the_middle(client, tmp_path):
    home, marker = os.getpid(), str(tmp_path / "calls")

    class Fatal:
        def fit(self, arm, rng):
            if os.getpid() != home:
                with open(marker, "a") as calls:
                    calls.write(".")
                    count = calls.tell()
                if count == 20:
                    os.kill(os.getpid(), 9)
            return Linear().fit(arm, rng)

    options = {"matcher": "ipw", "outcome_model": Fatal(), "inference": "naive_bootstrap(60)"}
    assert run(DATA[:500], **options, client=client).identical(run(DATA[:500], **options))
    assert len(Path(marker).read_text()) > 60


def test_what_cannot_run_there_is_a_clear_error(client):
    model = noisy_model()
    model.lock = threading.Lock()
    with pytest.raises(mw.PluginError, match="cannot be sent"):
        run(DATA[:200], matcher="ipw", outcome_model=model, inference="naive_bootstrap(5)", client=client)
    with pytest.raises(mw.SpecError, match="must be a dask"):
        run(DATA[:200], client="tcp://somewhere")


def test_a_client_with_no_workers_is_reported_before_the_wait():
    idle = SimpleNamespace(nthreads=dict, submit=None, gather=None)
    with warnings.catch_warnings(), pytest.raises(mw.MatchworkWarning, match="has no workers"):  # noqa: PT012
        warnings.simplefilter("error")
        mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", client=idle)
