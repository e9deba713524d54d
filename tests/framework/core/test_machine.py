"""Limits on memory and cores, and calls from several threads."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

import matchwork as mw
from helpers import easy_study, numbers, run
from matchwork._core import cgroups, threads
from matchwork._input.files import read
from matchwork.toolkit import require_memory, serial_blas


@pytest.fixture
def container(tmp_path, monkeypatch):
    def fill(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(threads, "_cpu_quota", cgroups.cpu_quota)
    monkeypatch.delenv("MATCHWORK_THREADS", raising=False)
    return fill


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/",
            {
                "memory.max": 10**9,
                "memory.current": 9 * 10**8,
                "memory.stat": "anon 1\ninactive_file 100000000",
            },
        ),
        (
            "0::/job/step",
            {"job/step/memory.max": "max", "job/memory.max": 10**9, "job/memory.current": 8 * 10**8},
        ),
        (
            "4:memory:/job",
            {"memory/job/memory.limit_in_bytes": 10**9, "memory/job/memory.usage_in_bytes": 8 * 10**8},
        ),
    ],
)
def test_the_guard_counts_what_a_container_already_uses(container, membership, files):
    container(membership, files)
    require_memory(1.9e8, "This", "")
    with pytest.raises(mw.TooLargeError, match=r"0\.2 GB is free"):
        require_memory(3e8, "This", "")


@pytest.mark.skipif(sys.platform != "linux", reason="address limits are enforced only on Linux")
def test_the_guard_counts_a_limit_on_addresses():
    script = (
        "import resource, psutil\nfrom matchwork.toolkit import require_memory\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**8, -1))\n"
        "require_memory(4e8, 'This', '')"
    )
    assert (
        "0.2 GB is free"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_running_out_of_memory_in_a_reader_is_not_called_damage(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    (tmp_path / "a.csv").write_text("a,b\n" + "1,2\n" * 500_000)
    monkeypatch.setattr(read, "read_delimited", exhausted)
    with pytest.raises(mw.TooLargeError, match="has 2 MB, and is too large"):
        mw.read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        (
            "2:cpu,cpuacct:/a",
            {"cpu,cpuacct/a/cpu.cfs_quota_us": 50000, "cpu,cpuacct/a/cpu.cfs_period_us": 100000},
            1,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_cpu_quota_is_kept(container, monkeypatch, membership, files, cores):
    container(membership, files)
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert threads.thread_count() == cores


def test_limits_on_blas_may_end_in_any_order():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    first, second = serial_blas(), serial_blas()
    with serial_blas():
        pass
    with threadpoolctl.threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


def test_calls_from_several_threads_give_the_same_numbers():
    data, together = easy_study(), threading.Barrier(4)

    def call(seed):
        options = {
            "matcher": "nearest(metric=propensity(formula='x0 * x1'))",
            "inference": "potential_errors(20)",
        }
        return numbers(run(data, **options, seed=seed)).tolist()

    expected = [call(seed) for seed in range(4)]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda seed: (together.wait(), call(seed))[1], range(4))) == expected
    assert warnings.filters == filters
