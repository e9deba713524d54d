"""The package and its contrib plugins as users get them: built, and installed away from the checkout."""

import ast
import json
import os
import re
import subprocess
import sys
from functools import partial

import pytest

from helpers import ROOT, brief_checks
from matchwork._registry.registry import registry

CONTRIB = {
    "cem": ("--matcher", "cem", "cem(bins=3)"),
    "genetic": ("--matcher", "genetic", "genetic(population=4, generations=1)"),
    "sklearn": ("--outcome-model", "cross_fitted", "cross_fitted(DecisionTreeRegressor, {max_depth: 3}, 2)"),
    "m-out-of-n": ("--inference", "m_out_of_n", "m_out_of_n(draws=15)"),
}
# Building and installing the wheels takes longer than all that is then done with them.
pytestmark = [pytest.mark.long, pytest.mark.xdist_group("installed")]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    projects = [".", *(f"./contrib/{name}" for name in CONTRIB)]
    install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, *projects]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, cwd=ROOT)
    return site


@pytest.fixture
def python(site, tmp_path):
    def run(*arguments, code=0):
        environment = {**os.environ, "PYTHONPATH": str(site), "MYPY_CACHE_DIR": str(ROOT / ".mypy_cache")}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, text=True, capture_output=True
        )
        assert done.returncode == code, done.stdout + done.stderr
        return done.stdout

    return run


@pytest.fixture
def own_process(python):
    """The installed command line."""
    return partial(python, "-m", "matchwork")


@pytest.fixture
def this_process(site, command, monkeypatch):
    """The checkout's command line with the installed plugins, which saves a start-up for each command."""

    def run(*arguments):
        code, printed, error = command(*arguments)
        assert code == 0, printed + error
        return printed

    monkeypatch.setattr(sys, "path", [*sys.path, str(site)])
    registry.cache_clear()
    yield run
    registry.cache_clear()


def estimate(matchwork, *options):
    covariates = "age,education,black,hispanic,married,re74,u74,re75,u75"
    columns = ("--outcome", "re78", "--treatment", "treat", "--covariates", covariates)
    return json.loads(matchwork("estimate", *options, *columns, "--format", "json"))


def test_the_built_wheel_runs_the_demo(python, own_process, site):
    assert python("-c", "import matchwork_plugins as p; print(p.__file__)").startswith(str(site))
    options = ("--matcher", "nearest(4, inverse_variance)", "--inference", "abadie_imbens(4)")
    (row,) = estimate(own_process, "nsw_psid", *options)["results"]
    assert f"{row['estimate']:.2f} {row['std_error']:.2f}" == "2.51 0.90"


@pytest.mark.parametrize("where", ["this_process", "own_process"])
@pytest.mark.parametrize("name", CONTRIB)
def test_a_contrib_plugin_is_listed_and_works(request, name, where):
    matchwork = request.getfixturevalue(where)
    flag, component, spec = CONTRIB[name]
    assert re.search(rf"{component}\(.*\[matchwork_{name.replace('-', '_')} ", matchwork("plugins"))
    record = estimate(matchwork, "nsw", flag, spec)
    assert f"matchwork_{name.replace('-', '_')}" in record["versions"]
    assert abs(record["results"][0]["estimate"] - 1.79) < 2 * record["results"][0]["std_error"]


@pytest.mark.parametrize("name", CONTRIB)
@pytest.mark.usefixtures("this_process")
def test_a_contrib_plugin_passes_the_checks_on_small_samples(name):
    assert "passed" in brief_checks(CONTRIB[name][-1])


@pytest.mark.parametrize("name", CONTRIB)
def test_a_contrib_plugin_passes_its_checks(own_process, name):
    assert "checks failed" in own_process("check", CONTRIB[name][-1], "--examples", "6")


def test_contrib_uses_only_public_names():
    for file in ROOT.glob("contrib/*/*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text())))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        modules |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        assert {name for name in modules if name.startswith("matchwork")} <= {
            "matchwork",
            "matchwork.toolkit",
        }


def test_the_guides_examples_are_short_and_typed(python, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "plugins.md").read_text(), re.DOTALL)
    examples = {
        found[1]: block
        for block in blocks
        if (found := re.search(r"^(\w+): mw\.\w+ = ", block, re.MULTILINE))
    }
    assert set(examples) == {"matcher", "metric", "outcome_model", "estimand", "ratio", "inference"}
    for name, source in examples.items():
        assert len(source.splitlines()) < 40
        (tmp_path / f"{name}.py").write_text(source)
    (tmp_path / "wrong.py").write_text(examples["matcher"].replace(", rng: np.random.Generator", ""))
    (tmp_path / "misspelt.py").write_text(examples["metric"].replace("takes_weights =", "take_weights ="))
    report = python("-m", "mypy", "--strict", ".", code=1)
    errors = sorted(line for line in report.splitlines() if ": error:" in line)
    assert len(errors) == 2, report
    assert re.match(r'misspelt\.py.*Incompatible types.*"TakesWeights"', errors[0])
    assert re.match(r'wrong\.py.*Incompatible types.*"Matcher"', errors[1])


def test_a_new_project_installs_passes_its_checks_and_runs_by_its_name(python, own_process, site, tmp_path):
    python("-m", "matchwork", "new", "matcher", "near-two")
    project = tmp_path / "matchwork-near-two"
    python("-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation", "--target", site, project)
    assert "None of" in python("-m", "matchwork", "check", "near_two", "--examples", "8")
    assert "Success" in python("-m", "mypy", "--strict", project)
    ours, built_in = (
        estimate(own_process, "nsw", "--matcher", spec)["results"] for spec in ("near_two(3)", "nearest(3)")
    )
    assert ours == built_in
