import gc
import os
import sys
import textwrap
from importlib.metadata import MetadataPathFinder
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from matchwork._core.compile import announce

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=20)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=2000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

os.environ["MPLBACKEND"] = "Agg"
# Tables are set to the terminal's width.
os.environ["COLUMNS"] = "100"

# Once, here, so that no test finds the notice of a first compilation in its output.
announce()

ROOT = Path(__file__).parents[1]

# Imports, numba and hypothesis make millions of objects, and by default the collector runs after every few hundred.
gc.set_threshold(50_000)


def pytest_collection_finish():
    # What has been imported stays to the end, so the collector need not look at it again.
    gc.freeze()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data that may not be redistributed."""
    folder = Path(os.environ.get("MATCHWORK_DATA") or ROOT.parent / "shared" / "data")
    if not folder.is_dir():
        reason = "public data not found; set MATCHWORK_DATA (see docs/development.md)"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def cattaneo(public_data):
    return pd.read_csv(public_data / "cattaneo2.csv")


@pytest.fixture
def table():
    """A small, well-behaved study with an effect of 2."""
    rng = np.random.default_rng(0)
    size = 120
    data = pd.DataFrame(
        {"x": rng.normal(size=size), "z": rng.normal(size=size), "group": rng.choice(list("abc"), size)}
    )
    data["w"] = (rng.random(size) < 1 / (1 + np.exp(1 - 0.5 * data.x))).astype(int)
    data["y"] = data.x + data.z + 2 * data.w + rng.normal(size=size)
    return data


@pytest.fixture
def command(capsys):
    """Runs the command line in this process and returns (exit code, output, error output)."""
    from matchwork._cli.app import main

    def call(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return (stopped.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a one-module plugin distribution, given its source, for one test."""
    from matchwork._registry.registry import registry

    def add(name, source):
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[matchwork]\nplugin = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        sys.modules.pop(name, None)
        MetadataPathFinder().invalidate_caches()
        registry.cache_clear()

    yield add
    registry.cache_clear()


@pytest.fixture(scope="session")
def fev(public_data):
    return pd.read_csv(public_data / "fev.csv")


@pytest.fixture(scope="session")
def competition(public_data):
    """Each data set of the 2016 competition as (table, covariates, true effect on the treated)."""
    x, runs, truth = (
        pd.read_csv(public_data / "acic2016" / name)
        for name in ("covariates.csv.gz", "runs.csv.gz", "truth.csv")
    )
    return [
        (x.assign(w=runs[f"z{setting}"], y=runs[f"y{setting}"]), list(x), effect)
        for setting, effect in enumerate(truth["effect"], 1)
    ]


@pytest.fixture(scope="session")
def catheter(public_data):
    """The right heart catheterisation study with all its baseline covariates, as (table, roles)."""
    table = pd.read_csv(public_data / "rhc.csv", index_col=0).fillna({"cat2": "none"})
    covariates = list(table.filter(regex="^(?!.*dte|death|t3d30|dth30|swang1|adld3p|urin1|ptid)"))
    return table, {"outcome": "dth30", "treatment": "swang1", "treated": "RHC", "covariates": covariates}


@pytest.fixture(scope="session")
def peer_data(public_data):
    """Reads a file that another package's documentation or tests use."""
    return lambda name: pd.read_csv(public_data / "peers" / (name if "." in name else f"{name}.csv"))


@pytest.fixture(scope="session")
def lalonde(peer_data):
    """MatchIt's sample, as (table, roles)."""
    covariates = ["age", "educ", "race", "married", "nodegree", "re74", "re75"]
    return peer_data("matchit_lalonde"), {"treatment": "treat", "covariates": covariates}
