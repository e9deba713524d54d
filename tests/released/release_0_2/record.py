"""Rewrite files/ from the matchwork that is installed, which must be release 0.2.0.

Run it as `python -m release_0_2.record`, with tests/ and tests/released on the path. With `--verdicts` it runs on any
release, writes nothing, and lists the verdicts that have moved. The table, the public surface and
clustered_hazards.nc are kept as they are.
"""

import json
import shlex
import subprocess
import sys
import warnings

import matchwork as mw
from release_0_2 import afterwards, calls, readings, saved, with_plugins
from release_0_2.calls import FILES

CALLS = {"calls": calls.CALLS, "afterwards": afterwards.CALLS, "with_plugins": with_plugins.CALLS}


def write(name, entries):
    compact = {key: json.dumps(value, separators=(",", ":")) for key, value in entries.items()}
    lines = ",\n".join(f"{json.dumps(key)}: {value}" for key, value in compact.items())
    (FILES / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


def recorded(name):
    return json.loads((FILES / f"{name}.json").read_text())


def printed(line):
    command = [sys.executable, "-m", "matchwork", *shlex.split(line), "--format", "json"]
    return json.loads(subprocess.run(command, cwd=FILES, capture_output=True, check=True).stdout)


def record_calls():
    """Many results have the same variables, so each list of them is written once."""
    lists = {}
    for group, named in CALLS.items():
        found = {name: call() for name, call in named.items()}
        for reading in found.values():
            if "variables" in reading:
                reading["variables"] = lists.setdefault(reading["variables"], str(len(lists)))
        write(group, found)
    write("variables", {number: names for names, number in lists.items()})


def record_files():
    for name, result in saved.RESULTS.items():
        if name != "clustered_hazards":
            mw.save(result(), FILES / f"{name}.nc")
    for name in saved.SIMULATIONS:
        mw.save(saved.simulation(name), FILES / f"{name}.nc")
        (FILES / f"{name}.sqlite").unlink(missing_ok=True)
        saved.simulation(name, saved.REPLICATIONS // 2, checkpoint=FILES / f"{name}.sqlite")
    (FILES / "outdated.sqlite").unlink(missing_ok=True)
    saved.outdated_simulation(saved.REPLICATIONS // 2, checkpoint=FILES / "outdated.sqlite")
    opened = {name: mw.load(FILES / f"{name}.nc") for name in [*saved.RESULTS, *saved.SIMULATIONS]}
    write("contents", {name: readings.of_dataset(dataset) for name, dataset in opened.items()})
    write("summaries", {name: readings.of_table(mw.summary(dataset)) for name, dataset in opened.items()})
    write("performance", {name: readings.of_performance(opened[name]) for name in saved.SIMULATIONS})


def list_moved_verdicts():
    for group, named in CALLS.items():
        for name, released in recorded(group).items():
            if "validity" in released and (now := named[name]()["validity"]) != released["validity"]:
                print(f"{name}: {released['validity']} -> {now}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mw.MatchworkWarning)
    if sys.argv[1:] == ["--verdicts"]:
        list_moved_verdicts()
    else:
        record_calls()
        record_files()
        write("commands", {line: printed(line) for line in saved.COMMANDS})
