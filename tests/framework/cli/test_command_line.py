import json
import subprocess
import sys

import pandas as pd
import pytest

import matchwork as mw
from helpers import run

COLUMNS = ("--outcome", "y", "--treatment", "w", "--covariates", "x, z")


@pytest.fixture
def file(table, tmp_path):
    table.to_csv(tmp_path / "study.csv", index=False)
    return tmp_path / "study.csv"


def test_json_and_files_carry_the_library_result(command, file, table, tmp_path):
    outputs = ("--save", tmp_path / "r.nc", "--pairs", tmp_path / "p.csv")
    code, printed, warned = command(
        "estimate", file, *COLUMNS, "--outcome-model", "none", "--format", "json", *outputs
    )
    expected = run(table, outcome_model="none")
    (row,) = json.loads(printed)["results"]
    assert code == 0
    assert list(row) == [
        "term",
        "inference",
        "estimate",
        "std_error",
        "ci_low",
        "ci_high",
        "p_value",
        "cautious_low",
        "cautious_high",
        "validity",
    ]
    assert row == pytest.approx({name: expected[name].item() for name in row})
    assert warned.startswith("Warning: abadie_imbens has a caveat")
    assert mw.load(tmp_path / "r.nc").estimate.item() == row["estimate"]
    assert len(pd.read_csv(tmp_path / "p.csv")) == table.w.sum()


def test_an_undefined_standard_error_is_json_null(command, table, file):
    table.assign(w=table.index == 0).to_csv(file, index=False)
    assert (
        json.loads(command("estimate", file, *COLUMNS, "--format", "json")[1])["results"][0]["std_error"]
        is None
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--matcher", "nearst"), "Did you mean 'nearest'"),
        (("--outcome", "yy"), "Did you mean 'y'"),
        (("--level", "95"), "between 0 and 1"),
        (("--save", "no/such/folder.nc"), "does not exist"),
        (("--pairs", "study.csv"), "it is the input file"),
    ],
)
def test_bad_input_exits_2_with_one_message(command, file, monkeypatch, arguments, message):
    monkeypatch.chdir(file.parent)
    code, printed, error = command("estimate", file, *COLUMNS, *arguments)
    assert (code, printed, error.count("\n")) == (2, "", 1)
    assert message in error


def test_a_missing_file_exits_2(command):
    code, _, error = command("estimate", "absent.csv", *COLUMNS)
    assert (code, "absent.csv" in error) == (2, True)


@pytest.mark.parametrize("arguments", [["--help"], ["estimate", "--help"]])
def test_help_imports_no_numerical_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "matchwork", *arguments], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "Usage: matchwork" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "xarray", "numba"}


def test_a_repeated_option_adds_up_or_is_reported(command, file):
    roles = ("--outcome", "y", "--treatment", "w")
    assert command("estimate", file, *roles, "--covariates", "x", "--covariates=z") == command(
        "estimate", file, *COLUMNS
    )
    assert "--seed is given more than once" in command("estimate", file, *COLUMNS, "--seed", 1, "--seed=2")[2]


def test_repeated_labels_are_reported(command, file):
    assert "Several rows share a label in 'group'" in command("estimate", file, *COLUMNS, "--id", "group")[2]


@pytest.mark.parametrize(
    ("flag", "name"), [("--pairs", "a.xlsx"), ("--save", "a.dta"), ("--report", "a.pdf")]
)
def test_an_output_named_for_another_format_is_refused(command, file, tmp_path, flag, name):
    code, _, error = command("estimate", file, *COLUMNS, flag, tmp_path / name)
    assert (code, "Change the name's ending" in error, (tmp_path / name).exists()) == (2, True, False)


def test_a_small_command_loads_no_slow_library():
    script = (
        "import sys\nfrom matchwork._cli.app import main\ntry:\n    main()\nfinally:\n    print(*sys.modules)"
    )
    words = [
        "estimate",
        "nsw",
        "--outcome",
        "re78",
        "--treatment",
        "treat",
        "--covariates",
        "age,re75",
        "--preset",
        "pairs",
    ]
    ended = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, check=True)
    assert not set(ended.stdout.split()) & {
        "numba",
        "dask",
        "scipy.stats",
        "scipy.optimize",
        "sklearn",
        "lightgbm",
    }
