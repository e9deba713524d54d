"""Programs and files of release 0.2.0 keep working. record.py wrote files/ with that release."""

import json
import shlex
import shutil
import sqlite3
from contextlib import closing

import pytest

import matchwork as mw
from comparing import assert_keeps, close, figures_in, lost_from
from helpers import checks
from matchwork.testing import checks_for
from public_api import public_api
from release_0_2 import readings, saved, with_plugins
from release_0_2.calls import ARMS, CLUSTER, FILES, WEIGHTS, estimate
from release_0_2.record import CALLS, recorded

# A verdict follows measured coverage, so it may fall or rise. But "invalid" would stop a call that ran.
RUNS = ("valid", "caveat")
MAY_BECOME = {"valid": RUNS, "caveat": RUNS, "invalid": (*RUNS, "invalid"), None: (None,)}
RECORDED = {group: recorded(group) for group in CALLS}
VARIABLES, COMMANDS, CONTENTS, SUMMARIES = map(recorded, ("variables", "commands", "contents", "summaries"))


def assert_reads_the_same(now, released):
    """A result may gain variables."""
    released = dict(released)
    if names := released.pop("variables", None):
        assert set(now["variables"].split()) >= set(VARIABLES.get(names, names).split())
    assert_keeps(now, released, MAY_BECOME)


@pytest.mark.parametrize(
    ("group", "name"), [pytest.param(group, name, id=name) for group in CALLS for name in RECORDED[group]]
)
def test_call(group, name):
    assert_reads_the_same(CALLS[group][name](), RECORDED[group][name])


@pytest.mark.parametrize("group", CALLS)
def test_every_call_is_recorded(group):
    assert list(CALLS[group]) == list(RECORDED[group])


@pytest.mark.parametrize("line", saved.COMMANDS)
def test_command(line, command, monkeypatch):
    monkeypatch.chdir(FILES)
    code, printed, _ = command(*shlex.split(line), "--format", "json")
    assert not code
    assert_keeps(json.loads(printed), COMMANDS[line], MAY_BECOME)


def test_every_name_argument_and_flag_remains():
    assert lost_from(public_api(), (FILES / "public_api.txt").read_text().splitlines()) == []


def assert_passes_the_harness(plugin):
    assert "passed" in {check() for check in checks_for(plugin, examples=2)}


@pytest.mark.parametrize("plugin", with_plugins.CORRECT, ids=lambda plugin: type(plugin).__name__)
def test_a_plugin_with_a_new_ability_passes_the_harness(plugin):
    assert_passes_the_harness(plugin)


@pytest.mark.long
@pytest.mark.parametrize("name", with_plugins.PUBLISHED)
def test_a_published_plugin_passes_the_harness(name):
    assert_passes_the_harness(with_plugins.PUBLISHED[name])


@pytest.mark.parametrize(
    ("inference", "options", "feature"),
    [
        (with_plugins.SUMMED, CLUSTER, "clusters"),
        (with_plugins.SUMMED, WEIGHTS, "sampling_weights"),
        (with_plugins.SUMMED, {}, "estimated_weights"),
        (with_plugins.ARM_BY_ARM, ARMS, "several_arms"),
    ],
)
def test_a_plugin_is_spared_the_caveat_for_what_it_handles(inference, options, feature):
    class Silent(type(inference)):
        handles = ()

    def is_faulted(method):
        found = checks(estimate(matcher="entropy", inference=method, **options))
        return bool(found.get(feature, {}).get("caveat"))

    assert is_faulted(Silent())
    assert not is_faulted(inference)


@pytest.mark.parametrize("name", CONTENTS)
def test_a_saved_file_opens_whole_and_prints_the_same_rows(name):
    opened = mw.load(FILES / f"{name}.nc")
    assert_reads_the_same(readings.of_dataset(opened), CONTENTS[name])
    assert figures_in(mw.summary(opened).rows) == figures_in(SUMMARIES[name]["rows"])


@pytest.mark.parametrize("name", saved.RESULTS)
def test_a_saved_result_is_what_its_call_gives(name):
    released = dict(CONTENTS[name])
    if name == "clustered_hazards":
        # It made no allowance for the number of clusters.
        del released["subgroups_p_value"]
    assert_reads_the_same(readings.of_dataset(saved.RESULTS[name]()), released)


@pytest.mark.parametrize("name", ["subgroups", "arms", "outcomes"])
def test_a_saved_result_gives_its_pairs(name):
    opened = mw.load(FILES / f"{name}.nc")
    assert_reads_the_same(
        readings.of_pairs(mw.pairs(opened)), readings.of_pairs(mw.pairs(saved.RESULTS[name]()))
    )


@pytest.mark.parametrize("name", saved.SIMULATIONS)
def test_a_saved_simulation_gives_the_same_performance(name):
    assert_reads_the_same(
        readings.of_performance(mw.load(FILES / f"{name}.nc")), recorded("performance")[name]
    )


@pytest.mark.parametrize("name", saved.SIMULATIONS)
def test_a_half_finished_checkpoint_resumes(name, tmp_path):
    path = shutil.copy(FILES / f"{name}.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (2,)
    drawn = set()

    def counted(rng, n):
        drawn.add(rng.bit_generator.state["state"]["state"])
        return saved.SIMULATIONS[name][0](rng, n)

    resumed = saved.simulation(name, process=counted, checkpoint=path)
    finished = mw.load(FILES / f"{name}.nc")
    for variable in ("truth", "estimate", "std_error", "ci_low", "ci_high"):
        assert resumed[variable].values == close(finished[variable].values)
    # The missing half, and one replication to recognise the study.
    assert len(drawn) == saved.REPLICATIONS // 2 + 1


def test_a_checkpoint_with_errors_that_were_since_corrected_is_run_again(tmp_path):
    path = shutil.copy(FILES / "outdated.sqlite", tmp_path)
    with pytest.warns(mw.MatchworkWarning, match="have since been corrected"):
        resumed = saved.outdated_simulation(checkpoint=path)
    assert resumed.equals(saved.outdated_simulation())
    assert saved.outdated_simulation(checkpoint=path).equals(resumed)
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("SELECT count(*) FROM superseded").fetchone() == (saved.REPLICATIONS // 2,)
