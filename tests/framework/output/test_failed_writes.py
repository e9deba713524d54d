"""A write that fails, at any point, leaves the old file whole and nothing else."""

import json
import subprocess
import sys

import pytest

from helpers import long_except

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX's limits and signals")

FLAGS = {
    "--matched-data": ["csv", "parquet", "dta", "sav", "xpt", "rds", "xlsx"],
    "--table": ["tex", "docx", "xlsx", "csv", "html"],
    "--table-one": ["md"],
    "--save": ["nc"],
    "--pairs": ["csv"],
    "--report": ["html"],
    "--plot": ["png", "pdf", "svg"],
}
OUTPUTS = [f"{flag} {suffix}" for flag, suffixes in FLAGS.items() for suffix in suffixes]
# One process runs the command once as it should, and then under each failure.
FAILING = """
import contextlib, io, json, os, resource, signal, sys
from pathlib import Path
from matchwork._cli.app import main

flag, path = sys.argv[1], Path(sys.argv[2])

def exit_code():
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main([*"estimate nsw --outcome re78 --treatment treat --covariates age".split(), flag, str(path)])
        except SystemExit as stop:
            return stop.code

def outcome():
    return [exit_code(), path.read_bytes() == b"precious", os.listdir(path.parent)]

assert exit_code() == 0
size, found = path.stat().st_size, {}
path.write_text("precious")
for name, room in {"no room": 0, "part-way": size // 2, "at the end": size - max(size // 50, 9)}.items():
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    found[name] = outcome()
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
os.fsync = lambda _: signal.raise_signal(signal.SIGTERM)
found["SIGTERM"] = outcome()
print(json.dumps(found))
"""


@pytest.mark.parametrize("output", long_except(OUTPUTS, "--matched-data sav", "--save nc"))
def test_the_old_file_stays_whole(output, tmp_path):
    flag, suffix = output.split()
    name = f"out.{suffix}"
    ended = subprocess.run(
        [sys.executable, "-c", FAILING, flag, tmp_path / name], capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout) == {
        **{failure: [2, True, [name]] for failure in ("no room", "part-way", "at the end")},
        "SIGTERM": [143, True, [name]],
    }
    assert "Traceback" not in ended.stderr
