"""Every table of every study, at a small size."""

import json
import re

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import long, long_except
from matchwork._registry.registry import registry
from matchwork.studies import Cell, Run
from matchwork.toolkit import resolve
from matchwork_plugins.studies.coverage.study import _TABLES

# Study, table, replications, and whether it needs the public data.
TABLES = [
    *(("abadie_imbens", table, None, False) for table in "123"),
    ("abadie_imbens", "4", 30, False),
    *(("abadie_spiess", table, 150, False) for table in ("examples", "1", "2")),
    ("abadie_spiess", "3", None, True),
    *(("walsh_jentsch_hossain", table, 30, False) for table in ("1", "2", "3", "heteroskedastic")),
    *(("adusumilli", table, 4, False) for table in ("1", "2", "3", "4")),
    ("adusumilli", "extensions", 2, False),
    ("adusumilli", "5", 10, True),
]
# Each study once. A cell's tolerance is its own Monte Carlo error, so it widens with fewer replications.
QUICK_TABLES = [
    ("abadie_imbens", "1", None, False),
    ("abadie_imbens", "3", None, False),
    ("abadie_spiess", "1", 30, False),
    ("walsh_jentsch_hossain", "1", 10, False),
    ("adusumilli", "4", 4, False),
]
QUICK_COVERAGE = ["weights", "ratios", "quantiles", "survival", "arms", "subgroups", "robust_weights"]
EXPLAINED = {("abadie_imbens", "1"): 21, ("abadie_imbens", "2"): 16, ("abadie_imbens", "3"): 4}


def assert_that_every_cell_can_fail(cells):
    for cell in cells:
        far = 10 * (1 + abs(cell.ours) + abs(float(cell.published)) + cell.mc_error)
        for moved in (cell.ours - far, cell.ours + far, 1e9, np.nan):
            assert attrs.evolve(cell, ours=moved).status == "DIFFERS", cell


@pytest.mark.parametrize(
    ("study", "table", "replications", "needs_data"),
    [*QUICK_TABLES, *(long(*row) for row in TABLES if row not in QUICK_TABLES)],
)
def test_table(request, study, table, replications, needs_data):
    data = request.getfixturevalue("public_data") if needs_data else None
    cells = list(resolve("study", study).replicate(table, Run(replications, data, workers=1)))
    assert [cell for cell in cells if cell.status == "DIFFERS"] == []
    assert_that_every_cell_can_fail(cells)
    assert sum(cell.status == "agrees" for cell in cells) > len(cells) / 2
    if replications is None:
        assert sum(cell.status == "explained" for cell in cells) == EXPLAINED.get((study, table), 0)
    if (study, table) == ("abadie_imbens", "4"):
        biases = [
            c
            for c in cells
            if c.column == "median_bias" and c.row.startswith("Cov") and "none; population" in c.row
        ]
        assert [cell.status for cell in biases] == ["agrees"] * 4
        assert [cell.ours for cell in cells] == pytest.approx([cell.expected[0] for cell in cells], abs=1e-6)


@pytest.mark.invariant("verdicts.7")
@pytest.mark.parametrize("table", long_except(resolve("study", "coverage").tables, *QUICK_COVERAGE))
def test_the_coverage_study_meets_its_targets_over_all_cells(table):
    """Too few runs to judge one cell. Cells share samples, so the error counts only the samples."""
    replications = {
        "formulas": 3,
        "bootstraps": 2,
        "robust": 3,
        "flexible": 3,
        "designs": 6,
        "slow_designs": 2,
    }.get(table, 3 if table.startswith("robust") else 12)
    cells = list(resolve("study", "coverage").replicate(table, Run(replications, workers=1)))
    assert_that_every_cell_can_fail(cells)
    for published, relation in {(cell.published, cell.relation) for cell in cells}:
        chosen = [cell for cell in cells if (cell.published, cell.relation) == (published, relation)]
        mean, samples = np.mean([cell.ours for cell in chosen]), replications * len({c.row for c in chosen})
        # The tails beyond three standard errors, from the binomial itself because the samples are few.
        least, most = stats.binom.ppf(stats.norm.cdf([-3, 3]), samples, float(published)) / samples
        assert mean <= most if relation == "at most" else mean >= least


@pytest.mark.invariant("doubly_robust.3")
def test_the_competition(public_data):
    """The figures of the published entries are those of a direct calculation."""
    cells = list(resolve("study", "acic_2016").replicate("1", Run(4, public_data, workers=1)))
    assert [cell for cell in cells if cell.status == "DIFFERS"] == []
    assert_that_every_cell_can_fail(cells)
    assert len({cell.row for cell in cells if not cell.row.startswith("matchwork")}) == 24
    truth, entries = (pd.read_csv(public_data / "acic2016" / f"{name}.csv") for name in ("truth", "entries"))
    bart = entries.query("method == 'bart' and setting <= 4").merge(truth)
    (cell,) = (cell for cell in cells if cell.row == "bart")
    assert cell.published == f"{np.sqrt(bart.eval('((estimate - effect) / sd_y) ** 2').mean()):.3f}"
    assert cell.beside["its coverage"] == bart.eval("ci_low <= effect <= ci_high").mean()


def test_every_built_in_matcher_and_inference_is_in_the_coverage_study():
    words = {word for table in _TABLES.values() for word in re.findall(r"\w+", " ".join(table.estimators))}
    assert {e.name for e in registry().entries if e.built_in and e.kind in ("matcher", "inference")} <= words


def test_no_table_is_left_out():
    assert {(s, t) for s, *_ in TABLES for t in resolve("study", s).tables} == {(s, t) for s, t, *_ in TABLES}


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"ours": 1.2349}, "agrees"),
        ({"ours": 1.2351}, "DIFFERS"),
        ({"ours": 1.26, "mc_error": 0.01}, "agrees"),
        ({"ours": 1.28, "mc_error": 0.01}, "DIFFERS"),
        ({"ours": 1.0, "spread": (0.9, 1.3)}, "agrees"),
        ({"ours": float("nan")}, "DIFFERS"),
        ({"ours": 0.5, "relation": "at most"}, "agrees"),
        ({"ours": 0.5, "relation": "at least"}, "DIFFERS"),
        ({"ours": 1.3, "relation": "at most"}, "DIFFERS"),
        ({"ours": 2.0, "known": "A misprint."}, "explained"),
        ({"ours": 2.0, "known": "A misprint.", "expected": (1.9, 2.1)}, "explained"),
        ({"ours": 2.2, "known": "A misprint.", "expected": (1.9, 2.1)}, "DIFFERS"),
        ({"ours": 2.2, "known": "A misprint.", "expected": (1.9, 2.1), "mc_error": 0.04}, "explained"),
        ({"ours": 9.0, "spread": (0.9, 1.3)}, "DIFFERS"),
    ],
)
def test_agreement(options, status):
    assert Cell("row", "column", "1.23", **options).status == status


def test_the_command(command, tmp_path):
    assert "walsh_jentsch_hossain: " in command("replicate")[1]
    code, printed, warned = command("replicate", "abadie_imbens", "--table", 3, "--format", "json")
    assert (code, len(json.loads(printed)["cells"]), warned) == (0, 120, "")
    code, _, error = command("replicate", "abadie_spiess", "--table", 3, "--data", tmp_path)
    assert (code, "fev.csv" in error, "GLMsData" in error) == (2, True, True)
    assert command("replicate", "adusumilli", "--table", 9)[0] == 2


def test_a_plugins_study_that_differs_exits_1(install, command):
    source = """
        import matchwork, matchwork.studies

        class Mine:
            tables = {"1": "Only table"}

            def replicate(self, table, run):
                yield matchwork.studies.Cell("a", "b", "1.0", 2.0)

        @matchwork.hookimpl
        def matchwork_studies():
            return {"mine": Mine}
    """
    install("my_study", source)
    code, printed, _ = command("replicate", "mine")
    assert (code, "DIFFERS" in printed) == (1, True)
