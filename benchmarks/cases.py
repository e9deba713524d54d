"""The benchmark cases. A contender takes a table and returns the number on which all must agree."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import parquet

import commands
import contenders as run


def logit_sample(size, covariates=5, binary=False):
    """Treatment follows a logit with intercept -1 and slopes 0.3."""
    rng = np.random.default_rng(0)
    x = (
        rng.integers(2, size=(size, covariates)).astype(float)
        if binary
        else rng.normal(size=(size, covariates))
    )
    return _table(x, rng.random(size) < 1 / (1 + np.exp(1 - 0.3 * x.sum(axis=1))), rng)


def shifted_sample(treated, controls, covariates, shift):
    rng = np.random.default_rng(0)
    w = np.arange(treated + controls) < treated
    return _table(rng.normal(size=(len(w), covariates)) + shift * w[:, None], w, rng)


def _table(x, w, rng):
    return (
        pd.DataFrame(x).add_prefix("x").assign(w=w.astype(int), y=x.sum(axis=1) + w + rng.normal(size=len(w)))
    )


def claims_sample(size, seed=0):
    """Five normal and 35 binary covariates, with 2% to 40% ones. About a fifth are treated."""
    rng = np.random.default_rng(seed)
    x = np.hstack([rng.normal(size=(size, 5)), rng.random((size, 35)) < np.linspace(0.02, 0.4, 35)])
    index = 0.3 * x[:, :5].sum(axis=1) + 0.2 * (x[:, 5:].sum(axis=1) - 7.35) - 1.55
    table = _table(x, rng.random(size) < 1 / (1 + np.exp(-index)), rng)
    return table.astype({f"x{number}": int for number in range(5, 40)})


def claims_file(scale):
    """Written once, and in pieces, so that making it adds nothing to the peak memory."""
    path = Path(tempfile.gettempdir(), f"matchwork-claims-{scale}.csv")
    if not path.exists():
        with path.with_suffix(".part").open("w") as stream:
            for piece in range(round(50 * scale)):
                table = claims_sample(20_000, piece).set_axis(20_000 * piece + np.arange(20_000))
                table.to_csv(stream, header=not piece, index_label="id", float_format="%.15g")
        path.with_suffix(".part").rename(path)
    return path


def rounded_file(_):
    path = Path(tempfile.gettempdir(), "matchwork-rounded.csv")
    if not path.exists():
        table = logit_sample(300_000, 19).drop(columns="w").round(4)
        table.assign(region=np.resize(["north", "south", "east"], len(table))).to_csv(path, index=False)
    return path


def survey_sample(scale):
    table = logit_sample(round(1_000_000 * scale))
    return table.assign(y=1 * (table.y > 1), group=table.index // 20, weight=1 + table.index % 7)


def panel_sample(units):
    """Ten periods, six cohorts and five covariates. Half of the units are never treated."""
    rng, periods = np.random.default_rng(0), np.arange(1, 11)
    x = rng.normal(size=(units, 5))
    first = (rng.random(units) < 1 / (1 + np.exp(-0.3 * x.sum(axis=1)))) * rng.integers(4, 10, units)
    effect = (first[:, None] > 0) & (periods >= first[:, None])
    y = 0.1 * x.sum(axis=1)[:, None] * periods + effect + rng.normal(size=effect.shape)
    table = pd.DataFrame(x.repeat(10, axis=0)).add_prefix("x")
    return table.assign(
        id=np.arange(units).repeat(10), t=np.tile(periods, units), first=first.repeat(10), y=y.ravel()
    )


def cohort_sample(size):
    """A third of the people start on one of 365 days, and are followed for up to two years."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(size, 5))
    start = np.floor(rng.exponential(size=size) * 800 / np.exp(0.3 * x.sum(axis=1)))
    life = np.ceil(rng.exponential(size=size) * 3000 / np.exp(0.3 * x.sum(axis=1)))
    columns = {"start": np.where(start < np.minimum(life, 365), start, np.nan), "y": np.minimum(life, 730)}
    return pd.DataFrame(x).add_prefix("x").assign(**columns, died=life <= 730)


def parquet_file(scale):
    """Three covariates, the treatment and the outcome, among 45 other columns."""
    path = Path(tempfile.gettempdir(), f"matchwork-wide-{scale}.parquet")
    if not path.exists():
        rng, writer = np.random.default_rng(0), None
        others = {f"code{number}": rng.integers(100, size=250_000, dtype=np.int16) for number in range(45)}
        for _ in range(round(40 * scale)):
            x = rng.normal(size=(250_000, 3))
            table = _table(x, rng.random(len(x)) < 1 / (1 + np.exp(1 - 0.3 * x.sum(axis=1))), rng)
            piece = pyarrow.Table.from_pandas(table.assign(**others))
            writer = writer or parquet.ParquetWriter(path.with_suffix(".part"), piece.schema)
            writer.write_table(piece)
        writer.close()
        path.with_suffix(".part").rename(path)
    return path


def _public(name):
    path = Path(os.environ.get("MATCHWORK_DATA") or Path(__file__).parents[2] / "shared" / "data", name)
    if not path.exists():
        raise run.NotInstalledError
    return pd.read_csv(path)


def catheter_sample(_):
    table = _public("rhc.csv")
    x = table.filter(regex="^(?!Unnamed|cat2|.*dte|death|t3d30|dth30|swang1|adld3p|urin1|ptid)").add_prefix(
        "x_"
    )
    return x.assign(w=1 * (table.swang1 == "RHC"), y=1 * (table.dth30 == "Yes"))


def catheter_with_gaps(scale):
    gaps = _public("rhc.csv")[["cat2", "adld3p", "urin1"]].add_prefix("x_")
    return catheter_sample(scale).join(gaps)


def catheter_filled():
    table = catheter_with_gaps(1)
    rng = np.random.default_rng(0)
    return table.apply(lambda column: column.where(column.notna(), rng.choice(column.dropna(), len(column))))


def competition_sample(_):
    runs = _public("acic2016/runs.csv.gz")
    return _public("acic2016/covariates.csv.gz").assign(w=runs.z1, y=runs.y1)


class Peer(NamedTuple):
    """`target` is the least ratio of the peer's time to ours. A bare baseline has no answer to compare.

    Without a contender, the peer is the case's own call under the first release.
    """

    name: str
    contender: Callable | None
    target: float | None


class Case(NamedTuple):
    """`data(scale)` makes the table. `growth` is a second scale, ten times smaller or larger."""

    title: str
    data: Callable
    ours: Callable
    peers: tuple[Peer, ...]
    growth: float | None = 10
    gigabytes: float | None = None


def _logit(size, **options):
    return lambda scale: logit_sample(round(size * scale), **options)


def _shifted(treated, controls, covariates, shift):
    return lambda scale: shifted_sample(round(treated * scale), round(controls * scale), covariates, shift)


def _claims(size):
    return lambda scale: claims_sample(round(size * scale))


def _released(target):
    return Peer("release 0.1.0", None, target)


def _dense(target):
    return (Peer("cdist + linear_sum_assignment", run.dense_assignment, target),)


MILLION = _logit(1_000_000)
_MATCHIT = (Peer("Rscript with MatchIt", commands.r_matchit, 1),)
_PAIRS = ("--preset", "pairs")
CASES = {
    "start-small": Case(
        "the default command, 445 rows", commands.training_file, commands.command, _MATCHIT, None
    ),
    "start": Case(
        "the default command, 9,275 rows", commands.pensions_file, commands.command, _MATCHIT, None
    ),
    "start-pairs": Case(
        "--preset pairs, 9,275 rows",
        commands.pensions_file,
        partial(commands.command, flags=_PAIRS),
        _MATCHIT,
        None,
    ),
    **{
        f"first-{flags[1]}": Case(
            f"{' '.join(flags)} with nothing compiled, 9,275 rows",
            commands.pensions_file,
            partial(commands.first_command, flags=flags),
            (Peer("a later run", partial(commands.command, flags=flags), 1 / 2),),
            None,
        )
        for flags in (_PAIRS, *(("--matcher", name) for name in ("greedy", "full", "optimal")))
    },
    "nearest": Case(
        "nearest, m=4, k=5, N=20,000",
        _logit(20_000),
        run.nearest,
        (Peer("R Matching", run.r_matching, 100), Peer("statspai", run.statspai, 10)),
    ),
    "nearest-million": Case(
        "nearest, m=4, k=5, N=1,000,000",
        MILLION,
        run.nearest,
        (Peer("two bare cKDTree searches", run.two_searches, 1),),
        0.1,
        1,
    ),
    "nearest-wide": Case(
        "nearest, m=4, k=20, 5,000 x 50,000",
        _shifted(5000, 50_000, 20, 0.1),
        run.mean_neighbor_distance,
        (Peer("cKDTree", run.tree_neighbor_distance, 3),),
        0.1,
    ),
    "nearest-forty": Case(
        "nearest, k=40, 20,000 x 100,000",
        _shifted(20_000, 100_000, 40, 0.1),
        run.nearest_match,
        (
            Peer("faiss IndexFlatL2", run.faiss_match, 2),
            Peer("its float32 products alone", run.products, None),
        ),
        0.1,
    ),
    "claims": Case(
        "default estimate, claims, N=200,000", _claims(200_000), run.standard_error, (_released(3),), 0.1
    ),
    "claims-score": Case(
        "score matching with abadie_imbens_2016, claims, N=200,000",
        _claims(200_000),
        partial(run.standard_error, matcher="nearest(metric=propensity)", inference="abadie_imbens_2016"),
        (_released(3),),
        0.1,
    ),
    **{
        name: Case(
            f"{name}, k=5, N=1,000,000",
            survey_sample,
            partial(run.estimate, **options),
            (Peer("the plain call", run.without_answer(run.estimate), 1 / 1.5),),
            0.1,
        )
        for name, options in {
            "cluster": {"cluster": "group"},
            "weights": {"weights": "weight"},
            "risk_ratio": {"estimand": "risk_ratio"},
        }.items()
    },
    "parquet": Case(
        "command line, 5 of 50 columns of Parquet, N=10,000,000",
        parquet_file,
        run.command_line,
        (
            Peer(
                "the same with N=1,000,000",
                run.OnOtherData(run.command_line, partial(parquet_file, 0.1)),
                1 / 13,
            ),
        ),
        None,
        5,
    ),
    "nearest-binary": Case(
        "nearest, three binary covariates, N=1,000,000",
        _logit(1_000_000, covariates=3, binary=True),
        run.nearest,
        (Peer("the k=5 case", run.OnOtherData(run.nearest, partial(MILLION, 1)), 1),),
        0.1,
        1,
    ),
    "optimal": Case(
        "optimal, k=5, 5,000 x 50,000, shift 0.3", _shifted(5000, 50_000, 5, 0.3), run.optimal, _dense(40)
    ),
    "optimal-million": Case(
        "optimal, k=5, 100,000 x 1,000,000, shift 0.25",
        _shifted(100_000, 1_000_000, 5, 0.25),
        run.optimal,
        (Peer("one bare 8-neighbour search", run.one_search, 1 / 3),),
        0.1,
        2,
    ),
    "optimal-square": Case(
        "optimal, k=5, 2,000 x 2,000, shift 0.3",
        _shifted(2000, 2000, 5, 0.3),
        run.optimal,
        _dense(1 / 1.2),
        0.1,
    ),
    "optimal-tight": Case(
        "optimal, k=5, 5,000 x 10,000, shift 0.6",
        _shifted(5000, 10_000, 5, 0.6),
        run.optimal,
        _dense(1 / 1.2),
        0.1,
    ),
    "optimal-large-square": Case(
        "optimal, k=5, 16,000 x 16,000, shift 0.3",
        _shifted(16_000, 16_000, 5, 0.3),
        run.optimal,
        (_released(4),),
        0.1,
    ),
    "full-square": Case(
        "full, k=5, 8,000 x 8,000, shift 0.3",
        _shifted(8000, 8000, 5, 0.3),
        run.full,
        (Peer("the dense edge cover", run.dense_edge_cover, None),),
    ),
    "optimal-line": Case(
        "optimal on a score, 5,000 x 10,000, shift 1", _shifted(5000, 10_000, 1, 1), run.optimal, _dense(100)
    ),
    "optimal-line-million": Case(
        "optimal on a score, N=1,000,000, shift 1", _shifted(333_333, 666_667, 1, 1), run.optimal, (), 0.1
    ),
    "greedy": Case(
        "greedy on a fitted score, N=20,000",
        _logit(20_000),
        run.greedy,
        (
            Peer("R MatchIt, default", run.r_matchit_default, None),
            Peer("R MatchIt, full search", run.r_matchit_exact, None),
        ),
    ),
    "full": Case(
        "full, k=5, 5,000 x 50,000, shift 0.3",
        _shifted(5000, 50_000, 5, 0.3),
        run.full,
        (Peer("the dense edge cover", run.dense_edge_cover, 20),),
    ),
    "full-million": Case(
        "full, k=5, 100,000 x 1,000,000, shift 0.25", _shifted(100_000, 1_000_000, 5, 0.25), run.full, (), 0.1
    ),
    "kernel": Case(
        "kernel on a fitted score, N=1,000,000, estimate alone",
        MILLION,
        partial(run.estimate, matcher="kernel", inference=[]),
        (
            Peer(
                "nearest on that score",
                run.without_answer(partial(run.estimate, matcher="nearest(metric=propensity)", inference=[])),
                1 / 3,
            ),
        ),
        0.1,
    ),
    "entropy": Case(
        "entropy with its standard error, claims, N=1,000,000",
        _claims(1_000_000),
        partial(run.estimate, matcher="entropy"),
        (Peer("one statsmodels logit", run.statsmodels_logit, 1),),
        0.1,
    ),
    "potential-errors": Case(
        "potential_errors, N=1,000, 399 draws",
        _logit(1000),
        run.potential_errors,
        (Peer("the tests' NumPy version", run.plain_potential_errors, 10),),
    ),
    "potential-errors-wide": Case(
        "score matching with potential_errors, 999 draws, 5,735 x 50 real covariates",
        catheter_sample,
        run.on_score,
        (Peer("R glm + Matching, no bootstrap", run.r_on_score, 1 / 4),),
        None,
    ),
    "robust": Case(
        "preset=robust, 4,802 x 58 real covariates",
        competition_sample,
        partial(run.estimate, preset="robust"),
        (Peer("the default call", run.without_answer(run.estimate), 1 / 10),),
        None,
    ),
    "robust-million": Case(
        "preset=robust, k=5, N=1,000,000", MILLION, partial(run.estimate, preset="robust"), (), 0.1
    ),
    "thorough-million": Case(
        "preset=thorough, k=5, N=1,000,000",
        MILLION,
        partial(run.estimate, preset="thorough"),
        (Peer("preset=robust", run.without_answer(partial(run.estimate, preset="robust")), 1 / 3),),
        0.1,
    ),
    "pairs-million": Case(
        "preset=pairs with its standard error, k=5, N=1,000,000",
        MILLION,
        partial(run.estimate, preset="pairs"),
        (Peer("the matching alone", partial(run.matching_alone, preset="pairs"), 1 / 3),),
        0.1,
    ),
    "panel": Case(
        "panel, doubly robust, 100,000 units x 10 periods, every cell",
        lambda scale: panel_sample(round(100_000 * scale)),
        partial(run.panel, matcher="ipw", by=["cohort", "period"]),
        (Peer("csdid", run.csdid, 3), Peer("diff-diff", run.without_answer(run.diff_diff), 3)),
        None,
    ),
    "panel-million": Case(
        "panel, nearest, 1,000,000 units x 10 periods",
        lambda scale: panel_sample(round(1_000_000 * scale)),
        run.panel,
        (Peer("its own tenth", run.OnOtherData(run.panel, partial(panel_sample, 100_000)), 1 / 15),),
        None,
        6,
    ),
    "risk-sets": Case(
        "risk sets, 1,000,000 people, 365 start days",
        lambda scale: cohort_sample(round(1_000_000 * scale)),
        run.risk_sets,
        (Peer("the plain call", run.OnOtherData(run.nearest, partial(logit_sample, 1_000_000)), 1 / 10),),
        None,
        4,
    ),
    "read": Case(
        "read, a CSV of 1,000,000 x 43",
        claims_file,
        run.read,
        (Peer("pandas.read_csv", run.read_with_pandas, 1 / 1.5),),
        0.1,
    ),
    "read-rounded": Case(
        "read, a CSV of 300,000 x 21, rounded",
        rounded_file,
        run.read,
        (Peer("pandas.read_csv", run.read_with_pandas, 1 / 1.5),),
        None,
    ),
    "impute": Case(
        "20 imputations, 5,735 x 53 real covariates",
        catheter_with_gaps,
        partial(run.estimate, missing="impute"),
        (Peer("one complete-data call", run.OnOtherData(run.estimate, catheter_filled), 1 / 40),),
        None,
    ),
    "weighted-bootstrap": Case(
        "weighted_bootstrap, N=100,000, 999 draws",
        _logit(100_000),
        run.Bootstrap("nearest", "linear", "weighted_bootstrap"),
        (Peer("drawing the weights alone", run.weights_for_units, 0.5),),
        0.1,
    ),
    "matched-bootstrap": Case(
        "matched_bootstrap of a regression, N=100,000, 999 draws",
        _logit(100_000),
        run.Bootstrap("greedy", "none", "matched_bootstrap", "regression('w + x0')"),
        (Peer("drawing the weights alone", run.weights_for_sets, 0.5),),
        0.1,
    ),
    "simulation": Case(
        "simulate, 3,000 replications of N=500, 2 workers",
        lambda scale: round(3000 * scale),
        partial(run.simulation, 2),
        (Peer("1 worker", partial(run.simulation, 1), 1.7 if (os.cpu_count() or 1) > 1 else None),),
        0.1,
    ),
}
