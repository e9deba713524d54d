"""Small work does not wait for the compiler, and a damaged cache costs a compilation and nothing else."""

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
