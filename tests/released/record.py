"""Rewrite files/ from the matchwork that is installed, which must be the release being pinned.

The results named for an index type were saved by that release too, and are kept as they are.
"""

import json
import shlex
import subprocess
import sys

import matchwork as mw
import released_calls as pinned
from released_calls import FILES


def write(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FILES / name).write_text(f"{{\n{lines}\n}}\n")


def printed(line):
    command = [sys.executable, "-m", "matchwork", *shlex.split(line), "--format", "json"]
    return json.loads(subprocess.run(command, cwd=FILES, capture_output=True, check=True).stdout)


if __name__ == "__main__":
    write("calls.json", {name: pinned.outcome_of(call) for name, call in pinned.CALLS.items()})
    write("commands.json", {line: printed(line) for line in pinned.COMMANDS})
    mw.save(pinned.saved_result(), FILES / "result.nc")
    for name, estimators in (("simulation", pinned.ESTIMATORS), ("in_strata", pinned.IN_STRATA)):
        mw.save(pinned.simulation(estimators), FILES / f"{name}.nc")
        (FILES / f"{name}.sqlite").unlink(missing_ok=True)
        pinned.simulation(estimators, pinned.REPLICATIONS // 2, checkpoint=FILES / f"{name}.sqlite")
    (FILES / "summary.txt").write_text(f"{mw.summary(mw.load(FILES / 'result.nc'))}\n")
    figures = mw.performance(mw.load(FILES / "simulation.nc"))
    write(
        "performance.json",
        {s: figures["value"].sel(statistic=s).values.tolist() for s in figures.statistic.values},
    )
