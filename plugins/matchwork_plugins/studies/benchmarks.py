"""Public benchmarks with a known effect, on which the presets run beside the published entries."""

import itertools
import json
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import matchwork as mw
from matchwork.studies import Cell, Run
from matchwork.toolkit import progress
from matchwork_plugins.studies._benchmark_sets import BENCHMARKS, DataSet, data_sets, published_entries
from matchwork_plugins.studies._cells import A_RATE

_PRESETS = ("thorough", "robust")
_AN_ERROR = (0.0, np.inf)
# The most error, as a multiple of the best entry's, and the least coverage.
_TARGETS_OF_2019 = {"acic2019_low": (1.2, 0.91), "acic2019_high": (1.5, 0.88)}
_LEAST_COVERAGE = 0.93
_SAMPLE_COVERAGE = 0.90
_SAMPLE_LENGTH = 0.055
_VALID_COVERAGE = 0.92
_LEAST_VALID = 0.60
_CAUTIOUS_COVERAGE = 0.92


class BenchmarksStudy:
    """The presets on seven public benchmarks, beside the entries that were published for them."""

    tables: Mapping[str, str] = {
        **{name: benchmark.title for name, benchmark in BENCHMARKS.items()},
        "verdicts": "The verdicts and the cautious interval, over all the benchmarks together",
    }

    def __init__(self) -> None:
        self._answers: dict[tuple[str, Run], pd.DataFrame] = {}

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        """`run.replications` takes only the first so many data sets of each benchmark."""
        if table == "verdicts":
            yield from _verdicts(pd.concat([self._of(name, run) for name in BENCHMARKS]))
            return
        answers = self._of(table, run)
        for half, part in (("all", answers), *answers.groupby("half", sort=False)):
            by_preset = {str(preset): rows for preset, rows in part.groupby("preset")}
            yield from _accuracy(table, f"thorough, {half} sets", by_preset)
        if table in _TARGETS_OF_2019:
            yield from _entries(table, answers[answers["preset"] == "thorough"], run)

    def _of(self, name: str, run: Run) -> pd.DataFrame:
        if (name, run) not in self._answers:
            self._answers[name, run] = answers_on(name, run)
        return self._answers[name, run]


def answers_on(name: str, run: Run) -> pd.DataFrame:
    """A row for each data set and preset. Errors and lengths are in the benchmark's own unit."""
    from joblib import Parallel, cpu_count, delayed

    sets, rows = list(itertools.islice(data_sets(name, run), run.replications)), []
    parallel = Parallel(run.workers or cpu_count(), return_as="generator")
    with progress(len(sets), name) as advance:
        for found in parallel(delayed(_answers)(one, run.seed) for one in sets):
            rows += found
            advance(1)
    return pd.DataFrame(rows)


def _answers(data: DataSet, seed: int) -> list[dict[str, Any]]:
    estimate = partial(mw.estimate, data.table, **data.call, seed=seed)
    inferences = ["matchwork.doubly_robust", "matchwork.doubly_robust(conditional)"]
    rows = []
    for preset in _PRESETS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mw.MatchworkWarning)
            result = estimate(preset=preset, inference=inferences).isel(term=0)
        usual, own = (result.isel(inference=at) for at in range(2))
        checks = next(iter(json.loads(result.attrs["record"])["checks"].values()))
        rows.append(
            {
                **{"preset": preset, "half": data.half, "group": data.group},
                "error": (usual["estimate"].item() - data.truth) / data.unit,
                "covers": bool(usual["ci_low"] <= data.truth <= usual["ci_high"]),
                "length": float(usual["ci_high"] - usual["ci_low"]) / data.unit,
                "own_covers": bool(own["ci_low"] <= data.truth <= own["ci_high"]),
                "own_length": float(own["ci_high"] - own["ci_low"]) / data.unit,
                "is_valid": usual["validity"].item() == "valid",
                "failed": [check["check"] for check in checks if check["caveat"]],
                "may_be_biased": any(check["caveat"] and check["about"] == "bias" for check in checks),
                "covers_cautiously": bool(usual["cautious_low"] <= data.truth <= usual["cautious_high"]),
            }
        )
    return rows


def _rmse(name: str, answers: pd.DataFrame) -> float:
    """On the small samples of 2019 it is the mean over the processes of each one's RMSE."""
    squares = answers["error"] ** 2
    if name == "acic2019_low":
        return float(np.sqrt(squares.groupby(answers["group"]).mean()).mean())
    return float(np.sqrt(squares.mean()))


def _monte_carlo_error(squares: np.ndarray, rmse: float) -> float:
    return float(squares.std() / np.sqrt(len(squares)) / (2 * rmse))


def _beside(name: str, answers: pd.DataFrame) -> dict[str, float]:
    return {"its RMSE": _rmse(name, answers), "its coverage": answers["covers"].mean(), "sets": len(answers)}


def _at_least(row: str, column: str, target: float, results: "pd.Series[bool]") -> Cell:
    error, beside = np.sqrt(target * (1 - target) / len(results)), {"sets": float(len(results))}
    return Cell(
        row,
        column,
        f"{target:.3f}",
        results.mean(),
        error,
        relation="at least",
        beside=beside,
        expected=A_RATE,
    )


def _accuracy(name: str, row: str, by_preset: Mapping[str, pd.DataFrame]) -> Iterator[Cell]:
    ours, robust = by_preset["thorough"], by_preset["robust"]
    at_most = partial(Cell, row, relation="at most", expected=_AN_ERROR)
    rmse, squares = _rmse(name, ours), ours["error"].to_numpy() ** 2
    most_error, least_coverage = _TARGETS_OF_2019.get(name, (None, _LEAST_COVERAGE))
    if most_error is not None:
        yield at_most("RMSE", f"{most_error:.2f}", rmse, _monte_carlo_error(squares, rmse))
    theirs = _rmse(name, robust)
    error = _monte_carlo_error(squares - robust["error"].to_numpy() ** 2, (rmse + theirs) / 2)
    yield at_most("RMSE beside robust's", f"{theirs:.4f}", rmse, error, beside=_beside(name, robust))
    yield _at_least(row, "coverage", least_coverage, ours["covers"])
    if name == "acic2016":
        yield _at_least(row, "coverage of the sample's effect", _SAMPLE_COVERAGE, ours["own_covers"])
        yield at_most("length for the sample's effect", f"{_SAMPLE_LENGTH}", ours["own_length"].mean())


def _entries(name: str, ours: pd.DataFrame, run: Run) -> Iterator[Cell]:
    """Each entry's error is over 100 other data sets of each process, so it is shown and is no target."""
    entries = published_entries(name, run)
    entries = entries[entries["process"].isin(ours["group"])]
    scores = entries.assign(error=entries["rmse"] / entries.groupby("process")["rmse"].transform("min"))
    scores = scores.rename(columns={"process": "group", "coverage": "covers"})
    found = {str(method): _beside(name, rows) for method, rows in scores.groupby("method")}
    rmse = _rmse(name, ours)
    error = _monte_carlo_error(ours["error"].to_numpy() ** 2, rmse)
    for method, beside in sorted(found.items(), key=lambda item: item[1]["its RMSE"]):
        published, coverage = f"{beside['its RMSE']:.2f}", {"its coverage": beside["its coverage"]}
        yield Cell(
            method, "RMSE", published, rmse, error, relation="at most", beside=coverage, expected=_AN_ERROR
        )


def _verdicts(answers: pd.DataFrame) -> Iterator[Cell]:
    for preset, rows in answers.groupby("preset", sort=False):
        row, valid, warned = str(preset), rows[rows["is_valid"]], rows[rows["may_be_biased"]]
        if preset == "thorough":
            yield _at_least(row, "share valid", _LEAST_VALID, rows["is_valid"])
        if len(valid):
            yield _at_least(row, "coverage among valid runs", _VALID_COVERAGE, valid["covers"])
        if len(warned):
            name = "cautious coverage under a caveat about bias"
            yield _at_least(row, name, _CAUTIOUS_COVERAGE, warned["covers_cautiously"])
