"""Reading the benchmarks. Each has a folder of its name, with sets.parquet and truth.csv."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import pandas as pd

from matchwork.studies import MissingDataError, Run
from matchwork_plugins.studies import acic


class Benchmark(NamedTuple):
    title: str
    estimand: str
    source: str


_OF_2019 = "by the organisers of the 2019 competition (Gruber, Lefebvre, Schuster and Piché)"
BENCHMARKS = {
    "acic2016": Benchmark("The 2016 competition; errors in outcome SDs", "att", acic.SOURCE),
    "acic2017": Benchmark("The 2017 competition", "att", "at github.com/vdorie/aciccomp"),
    "acic2019_low": Benchmark(
        "The 2019 competition, 22 covariates; errors over the best entry's", "ate", _OF_2019
    ),
    "acic2019_high": Benchmark("The same with 200 covariates", "ate", _OF_2019),
    "ihdp": Benchmark(
        "Hill's (2011) outcomes on the IHDP trial", "ate", "at github.com/victor5as/RieszLearning"
    ),
    "statin": Benchmark("The statin simulation", "ate", "as formulas by Zivich and Breskin (2021)"),
    "realcause_psid": Benchmark(
        "RealCause's model of NSW and PSID", "att", "at github.com/bradyneal/realcause"
    ),
}


class DataSet(NamedTuple):
    """Errors are reported in its `unit`. The odd `half` was used in development. `group` is its process, if any."""

    table: pd.DataFrame
    estimand: str
    truth: float
    unit: float
    half: str
    group: int

    @property
    def call(self) -> dict[str, Any]:
        covariates = [name for name in self.table.columns if name not in ("y", "w")]
        return {"outcome": "y", "treatment": "w", "covariates": covariates, "estimand": self.estimand}


def _in_its_folder(name: str, run: Run) -> Run:
    """It may lie in the user's folder, in that one's benchmarks/, or beside it."""
    if run.data is None:
        return run
    places = (run.data / name, run.data / "benchmarks" / name, run.data.parent / name)
    return attrs.evolve(run, data=next((place for place in places if place.is_dir()), places[0]))


def _half(number: int) -> str:
    return "odd" if number % 2 else "even"


def published_entries(name: str, run: Run) -> pd.DataFrame:
    columns = ["process", "method", "rmse", "coverage"]
    return _in_its_folder(name, run).read("published.csv", columns, BENCHMARKS[name].source)


def data_sets(name: str, run: Run) -> Iterator[DataSet]:
    benchmark, own = BENCHMARKS[name], _in_its_folder(name, run)
    if name == "acic2016":
        covariates, runs, truth = acic.read(own, list(acic.SETTINGS))
        for setting, known in truth.to_dict("index").items():
            table = covariates.assign(w=runs[f"z{setting}"], y=runs[f"y{setting}"])
            yield DataSet(table, "att", known["effect"], known["sd_y"], _half(int(str(setting))), 0)
        return
    has_entries = name.startswith("acic2019")
    columns = ["set", benchmark.estimand, *(["process", "replication"] if has_entries else [])]
    truth = own.read("truth.csv", columns, benchmark.source).set_index("set")
    assert own.data is not None
    if not (path := own.data / "sets.parquet").is_file():
        raise MissingDataError(f"This table needs {path}, with the columns set, y, w and the covariates.")
    best = (
        published_entries(name, run).groupby("process")["rmse"].min() if has_entries else pd.Series({0: 1.0})
    )
    for number, rows in pd.read_parquet(path).groupby("set"):
        known = truth.to_dict("index")[number]
        # The sets share one file, and need not share all their covariates.
        table = rows.drop(columns="set").dropna(axis="columns", how="all").reset_index(drop=True)
        group, half = known.get("process", 0), _half(known.get("replication", number))
        yield DataSet(table, benchmark.estimand, known[benchmark.estimand], best[group], half, group)
