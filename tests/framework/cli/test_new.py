"""`matchwork new`. One of its projects is really installed in tests/project."""

import runpy
import tomllib

import pytest

from helpers import brief_checks, long, run
from matchwork.testing import checks_for

USES = {
    "metric": {"matcher": "nearest(metric=my_own)"},
    "matcher": {"matcher": "my_own"},
    "outcome_model": {"outcome_model": "my_own"},
    "estimand": {"estimand": "my_own"},
    "inference": {"inference": "my_own"},
}


@pytest.mark.parametrize("in_full", [False, long(True)])
@pytest.mark.parametrize("kind", USES)
def test_each_kind_passes_the_harness_and_runs_by_its_name(kind, in_full, command, install, table, tmp_path):
    assert command("new", kind, "my_own", "--directory", tmp_path / "p")[0] == 0
    project = tomllib.loads((tmp_path / "p" / "pyproject.toml").read_text())["project"]
    (module,) = project["entry-points"]["matchwork"].values()
    install(module, (tmp_path / "p" / f"{module}.py").read_text())
    if in_full:
        assert "passed" in {check() for check in checks_for("my_own", statistical=True, examples=12)}
    else:
        assert "passed" in brief_checks("my_own")
    assert "test_invariant" in runpy.run_path(tmp_path / "p" / "test_my_own.py")
    result = run(table, **USES[kind])
    assert "my_own" in result.attrs["record"]
    assert result.ci_low.item() > 0


def test_a_new_study_replicates(command, install, tmp_path):
    command("new", "study", "run", "--directory", tmp_path / "p")
    install("matchwork_run", (tmp_path / "p" / "matchwork_run.py").read_text())
    assert "1 agree" in command("replicate", "run")[1]


def test_nothing_is_overwritten(command, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    code, _, error = command("new", "matcher", "mine", "--directory", tmp_path)
    assert (code, "already has README.md" in error) == (2, True)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"README.md": "mine"}


@pytest.mark.parametrize(
    ("kind", "name"),
    [("matchr", "a"), *(("matcher", name) for name in ("../a", "2a", "class", "nearest", "a b", ""))],
)
def test_bad_words_are_refused(command, tmp_path, monkeypatch, kind, name):
    monkeypatch.chdir(tmp_path)
    assert (command("new", kind, name)[0], list(tmp_path.iterdir())) == (2, [])
