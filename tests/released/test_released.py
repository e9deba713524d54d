"""Programs and files of release 0.1.0 keep working. record.py wrote files/ with that release."""

import json
import shlex
import shutil

import numpy as np
import pytest

import matchwork as mw
import released_calls as pinned
from comparing import assert_keeps, close, figures_in, lost_from
from matchwork.testing import checks_for
from public_api import public_api
from released_calls import FILES

CALLS, COMMANDS = (json.loads((FILES / f"{name}.json").read_text()) for name in ("calls", "commands"))
MAY_BECOME = {"valid": ("valid", "caveat"), "caveat": ("caveat",), "invalid": ("invalid",), None: (None,)}
# docs/upgrading.md: under exact strata, the automatic correction is fitted within them.
CORRECTED = [
    json.dumps({"matcher": matcher, "estimand": estimand})
    for matcher in ("nearest(m=2, exact=[site])", "nearest(metric=score(p), exact=[site])")
    for estimand in ("att", "atc", "ate")
]
# docs/upgrading.md: on a fitted score, calipers and strata no longer bring a caveat of their own.
LIFTED = ("caliper=standard", "exact=[site]")
RESULTS = ["truth", "estimate", "std_error", "ci_low", "ci_high"]


@pytest.mark.parametrize("name", CALLS)
def test_call(name):
    released, now = CALLS[name], pinned.outcome_of(pinned.CALLS[name])
    if isinstance(released, str):
        assert now == released
        return
    if name in CORRECTED:
        assert now["numbers"] != close(released["numbers"])
        now = pinned.outcome_of({**pinned.CALLS[name], "outcome_model": "linear"})
    assert now["numbers"] == close(released["numbers"])
    assert now["labels"] == released["labels"]
    # A result may gain variables.
    assert set(now["shape"].split()) >= set(released["shape"].split())
    is_lifted = "propensity" in name and any(option in name for option in LIFTED)
    allowed = MAY_BECOME | ({"caveat": ("caveat", "valid")} if is_lifted else {})
    assert all(new in allowed[old] for new, old in zip(now["validity"], released["validity"], strict=True))


@pytest.mark.parametrize("line", COMMANDS)
def test_command(line, command, monkeypatch):
    monkeypatch.chdir(FILES)
    code, printed, _ = command(*shlex.split(line), "--format", "json")
    assert not code
    assert_keeps(json.loads(printed), COMMANDS[line], MAY_BECOME)


def test_every_name_argument_and_flag_remains():
    assert lost_from(public_api(), (FILES / "public_api.txt").read_text().splitlines()) == []


@pytest.mark.parametrize(
    ("file", "name", "options"),
    [
        ("guide_matcher", "Radius", ()),
        ("guide_outcome_model", "Ridge", ()),
        ("guide_estimand", "PotentialMeans", ()),
        pytest.param("guide_inference", "WildSets", (30,), marks=pytest.mark.long),
        ("released_cem", "CEM", ()),
    ],
)
def test_a_released_plugin_passes_the_harness(file, name, options):
    assert "passed" in {check() for check in checks_for(pinned.plugin(file, name)(*options), examples=8)}


def test_a_saved_result_opens_whole():
    saved, now = mw.load(FILES / "result.nc"), pinned.saved_result()
    assert set(now.variables) - set(saved.variables) == {
        "mean_control",
        "mean_treated",
        "cautious_low",
        "cautious_high",
    }
    for name, values in saved.drop_vars(["validity", "validity_reason"]).variables.items():
        if values.dtype == float:
            assert now[name].values == close(values.values)
        else:
            assert now[name].values.tolist() == values.values.tolist()
    assert mw.pairs(saved)[["unit", "match"]].equals(mw.pairs(now)[["unit", "match"]])
    printed = (FILES / "summary.txt").read_text().split("\n\n")[1].rpartition("---")[2]
    assert figures_in(mw.summary(saved).rows) == figures_in(printed)


def test_a_saved_result_keeps_its_two_level_index():
    """The file holds an estimate on reference/matching_data.csv plus an empty row."""
    result = mw.load(FILES / "two_level_index.nc")
    assert result.attrs["format_version"] == 1
    assert result.indexes["unit"][:2].tolist() == [("site 0", 0), ("site 1", 1)]
    assert result.indexes["dropped"].tolist() == [("site 0", 300)]
    assert result.draws.shape == (2, 20, 1)
    # R's Matching gives these too; see reference/matching_results.csv.
    assert [result.estimate.item(), result.std_error[0].item()] == pytest.approx([2.8534394431, 0.2475788799])
    assert mw.pairs(result).weight.sum() == pytest.approx(result.treated.sum().item())
    assert "Dropped 1 of 301 rows" in str(mw.summary(result))


def test_a_saved_simulation_gives_the_same_performance():
    saved = mw.load(FILES / "simulation.nc")
    figures = mw.performance(saved)["value"]
    for statistic, values in json.loads((FILES / "performance.json").read_text()).items():
        assert figures.sel(statistic=statistic).values == close(np.array(values))
    assert len(mw.summary(saved).rows) == 2 * 2 * 2 * len(pinned.ESTIMATORS)


@pytest.mark.parametrize(
    ("name", "estimators"), [("simulation", pinned.ESTIMATORS), ("in_strata", pinned.IN_STRATA)]
)
def test_a_half_finished_checkpoint_resumes(name, estimators, tmp_path):
    path, calls = shutil.copy(FILES / f"{name}.sqlite", tmp_path), []

    def counted(rng, n):
        calls.append(rng.bit_generator.state["state"]["state"])
        return pinned.process(rng, n)

    saved = mw.load(FILES / f"{name}.nc")
    for _ in range(2):
        resumed = pinned.simulation(estimators, process=counted, checkpoint=path)
        for variable in RESULTS:
            assert resumed[variable].values == close(saved[variable].values)
    # In each of two cells: the missing half, and one replication to recognise the study.
    assert len(set(calls)) == 2 * (pinned.REPLICATIONS // 2 + 1)
