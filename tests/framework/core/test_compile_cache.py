"""A damaged cache of compiled code costs a compilation, and nothing else."""

import numba
import pytest

from matchwork._core import compile as compiling


def double(number):
    return 2 * number


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["empty", "garbage", "unwritable"])
def test_it_compiles_afresh(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    afresh = compiling._compiled.__wrapped__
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
