"""Small work does not wait for the compiler, and a damaged cache costs a compilation and nothing else."""

import colorsys
import os
import subprocess
import sys
import threading

import numba
import numpy as np
import pytest

from matchwork._core import compile as compiling


def double(number):
    return 2 * number


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["empty", "garbage", "unwritable"])
def test_it_compiles_afresh(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def afresh(function):
        return compiling._Kernel(function)._compiled

    assert afresh(double)(2) == 4
    (file,) = tmp_path.rglob(f"*.{suffix}")
    if damage == "unwritable":
        # Unlike a permission, a folder in its place stops the superuser too.
        file.unlink()
        file.mkdir()
    else:
        file.write_bytes(b"" if damage == "empty" else b"\x80 nonsense")
    assert afresh(double)(3) == 6
    again = afresh(double)
    assert (again(4), sum(again.stats.cache_hits.values())) == (8, damage != "unwritable")


def test_small_work_runs_at_once_and_a_wait_is_announced(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_unannounced", threading.Lock())
    monkeypatch.setattr(compiling, "_interpreted_seconds", [0.0])
    kernel = compiling._Kernel(double)
    assert (kernel(np.ones(9)).sum(), kernel._compiled.signatures, capsys.readouterr().err) == (18, [], "")
    assert kernel(np.ones(10**6)).sum() == 2e6
    assert (len(kernel._compiled.signatures), capsys.readouterr().err.count("compiling")) == (1, 1)
    assert compiling._Kernel(double)._is_cached


def test_a_numba_whose_cache_has_changed_still_compiles(monkeypatch):
    monkeypatch.setattr(compiling, "_forgive", lambda store: store.no_such_method)
    kernel = compiling._Kernel(double)
    assert (kernel._compiled(2), kernel._is_cached) == (4, False)


SCAN = """
import sys
import numpy as np
from llvmlite import binding
from scipy.spatial.distance import cdist

features = binding.get_host_cpu_features()
features["avx512f"] = sys.argv[1] == "wide"
binding.get_host_cpu_features = lambda: features
from matchwork.neighbors._scan import Scanner

points, queries = np.split(np.random.default_rng(0).normal(size=(1300, 20)), [1000])
found = Scanner(points, np.zeros(20), 1.0).nearest(queries, 1)[1][:, 0]
print((found == cdist(queries, points).argmin(axis=1)).sum())
"""


@pytest.mark.long
def test_machines_with_different_vectors_can_share_a_cache(tmp_path):
    shared = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    for vectors in ("wide", "narrow"):
        ended = subprocess.run(
            [sys.executable, "-c", SCAN, vectors], env=shared, capture_output=True, check=True
        )
        assert int(ended.stdout) == 300


def test_a_kernel_that_runs_long_is_compiled_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiling, "_interpreted_seconds", [0.0])
    monkeypatch.setattr(compiling, "_WORTH_COMPILING_SECONDS", -1)
    kernel = compiling._Kernel(colorsys.rgb_to_yiq)
    plain = kernel(1.0, 0.0, 0.0)
    assert (kernel._compiled.signatures, kernel._compiler.wait(120)) == ([], 0)
    assert (kernel(1.0, 0.0, 0.0), sum(kernel._compiled.stats.cache_hits.values())) == (plain, 1)
