"""Adusumilli (2018), Tables 1 to 5, and the extensions of its section 6."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from scipy import special

import matchwork as mw
from matchwork.studies import Cell, Run
from matchwork.toolkit import Floats
from matchwork_plugins.studies import _by_hand, _fitted_process
from matchwork_plugins.studies._cells import row_of

_Link: TypeAlias = Callable[[Floats], Floats]

_REPLICATIONS = 2500
_CASE_REPLICATIONS = 5000
_TRUTH_DRAWS = 1_000_000
_DESIGNS = {"DGP1": 5, "DGP2": 6, "DGP3": 5, "DGP4": 210}
_SCORE = "nearest(metric=propensity)"
_ASYMPTOTIC = {"estimand": "ate", "matcher": _SCORE, "inference": "abadie_imbens_2016"}


def _bootstrap(**options: object) -> dict[str, Any]:
    settings = "".join(
        f", {name}={value}" for name, value in ({"secondary_metric": "euclidean"} | options).items()
    )
    return {"estimand": "ate", "matcher": _SCORE, "inference": f"potential_errors(draws=399{settings})"}


_BOTH = {"Bootstrap": _bootstrap(), "Asymptotic": _ASYMPTOTIC}
_REGRESSIONS = {"Linear": "series(1)", "Poly-3": "series(3)", "Poly-4": "series(4)", "Spline": "spline"}
_ESTIMATORS = {
    "1": _BOTH,
    "2": {name: _bootstrap(regression=model) for name, model in _REGRESSIONS.items()},
    "3": {f"q={blocks}": _bootstrap(blocks=blocks) for blocks in (1, 2, 5, 8)},
    "4": _BOTH,
}
_OTHER_MATCHERS = {
    "optimal(metric=propensity)": ["att"],
    "ipw": ["ate", "att"],
    "subclass(blocks=10)": ["ate", "att"],
}
# By sample size and estimator, the rejection rates in the four designs.
_PRINTED: dict[str, dict[int, tuple[str, ...]]] = {
    "1": {
        100: ("0.057 0.058 0.090 0.079", "0.070 0.063 0.141 0.118"),
        200: ("0.044 0.052 0.069 0.066", "0.059 0.056 0.100 0.077"),
        500: ("0.050 0.054 0.052 0.057", "0.054 0.058 0.092 0.061"),
        1000: ("0.050 0.058 0.047 0.058", "0.049 0.057 0.069 0.057"),
    },
    "2": {
        500: (
            "0.056 0.052 0.030 0.064",
            "0.050 0.054 0.052 0.057",
            "0.055 0.047 0.048 0.062",
            "0.051 0.048 0.049 0.062",
        ),
    },
    "3": {
        200: (
            "0.067 0.072 0.202 0.103",
            "0.057 0.058 0.082 0.079",
            "0.046 0.060 0.069 0.066",
            "0.049 0.048 0.076 0.064",
        ),
        500: (
            "0.057 0.070 0.190 0.093",
            "0.054 0.047 0.078 0.078",
            "0.050 0.047 0.052 0.057",
            "0.050 0.060 0.045 0.054",
        ),
    },
    "4": {
        200: ("0.050 0.046 0.107 0.087", "0.063 0.062 0.141 0.133"),
        500: ("0.052 0.052 0.091 0.069", "0.052 0.062 0.142 0.101"),
    },
}
# Rejection rates and interval lengths of the bootstrap and the asymptotic method, then the true length.
_TABLE_5 = {
    ("Experimental", 371): "0.061 0.054 3.474 3.528 3.666",
    ("PSID", 255): "0.079 0.214 7.426 5.621 8.335",
    ("CPS", 422): "0.076 0.233 8.669 5.985 9.288",
    ("Experimental", 150): "0.075 0.075 5.270 5.312 5.756",
    ("PSID", 500): "0.063 0.148 5.984 4.848 6.147",
    ("CPS", 1000): "0.062 0.169 7.242 5.363 7.194",
}
_UNBOUNDED_COVARIATES = (
    "The process as printed has unbounded ages and schooling, and true lengths above the paper's. Those involve "
    "no inference method."
)
_THIN_BLOCKS = "The lowest blocks have about five treated units, and the bootstrap is then conservative."
# With five units to a block's mean, the variance is too large by at most 5 / 3, the variance of a t on 5 degrees.
_CONSERVATIVE = (float(2 * special.ndtr(special.ndtri(0.025) * (5 / 3) ** 0.5)), 0.05)
_CONTROLS = {
    "PSID": (
        "psid2_controls.csv",
        "as psid2 in the R package DAAG, with earnings in dollars and other column names",
    ),
    "CPS": ("cps2_controls.csv", "in the repository github.com/xuyiqing/lalonde, with earnings in dollars"),
}


@attrs.frozen
class AdusumilliStudy:
    """Adusumilli (2018): the potential-errors bootstrap for propensity score matching."""

    tables: ClassVar[dict[str, str]] = {
        "1": "Rejection rates of a true null at 5%",
        "2": "The same, by regression on the score",
        "3": "The same, by number of blocks",
        "4": "The same, when the true score is a probit",
        "5": "Designs fitted to the LaLonde data (needs psid2_controls.csv and cps2_controls.csv)",
        "extensions": "Rejection rates for section 6 at N=500, against the nominal 5%; the paper prints no figures",
    }

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        if table in _PRINTED:
            return _rejections(table, run)
        return _table_5(run) if table == "5" else _extensions(run)


def _units(design: str, rng: np.random.Generator, n: int) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
    """Covariates, the score's index, and the mean outcome in each arm."""
    if design == "DGP4":
        x = rng.normal(size=(n, 4))
        return x, x @ [-1, 0.5, -0.25, -0.1], (np.zeros(n), 210 + x @ [27.4, 13.7, 13.7, 13.7])
    x = rng.uniform(-0.5, 0.5, (n, 2))
    index = x @ [1, 7 if design == "DGP3" else 2]
    if design == "DGP2":
        return x, index, (x @ [-3, 3], 5 + 7 * x[:, 0] + 12 * x[:, 1] ** 2)
    return x, index, (x @ [3, -3], 5 + x @ [5, 1])


def _process(
    design: str, link: _Link, truth: Any, rng: np.random.Generator, n: int
) -> tuple[dict[str, Any], Any]:
    x, index, means = _units(design, rng, n)
    w = rng.random(n) < link(index)
    table = {f"x{number}": column for number, column in enumerate(x.T, 1)}
    return {**table, "w": w, "y": np.where(w, means[1], means[0]) + rng.normal(size=n)}, truth


def _few_treated(index: Floats) -> Floats:
    """Matching without replacement needs more controls than treated units at every score."""
    return special.expit(index - 1.5)


def _extensions(run: Run) -> Iterator[Cell]:
    parts: list[tuple[list[str], _Link, dict[str, list[str]]]] = [
        (list(_DESIGNS), special.expit, {_SCORE: ["ate", "att"]}),
        (["DGP1", "DGP2"], _few_treated, _OTHER_MATCHERS),
    ]
    for part, (designs, link, matchers) in enumerate(parts):
        processes = {}
        for design in designs:
            # The truth is a constant of the process, not part of any user's random stream.
            _, index, means = _units(design, np.random.default_rng(0), _TRUTH_DRAWS)
            truth = {"ate": _DESIGNS[design], "att": np.average(means[1] - means[0], weights=link(index))}
            processes[design] = partial(_process, design, link, truth)
        estimators = {
            f"{estimand.upper()}, {matcher}": _bootstrap() | {"estimand": estimand, "matcher": matcher}
            for matcher, estimands in matchers.items()
            for estimand in estimands
        }
        simulation = _own_checkpoint(run, part).simulate(
            processes, estimators, _REPLICATIONS, grid={"n": [500]}
        )
        coverage = mw.performance(simulation).sel(statistic="coverage", n=500)
        for name, options in estimators.items():
            row = coverage.sel(estimator=name, term=options["estimand"])
            for cell in row_of(name, designs, "0.050 " * len(designs), 1 - row["value"], row["mc_error"]):
                is_conservative = name.startswith("ATE, subclass") and cell.ours < 0.05
                yield (
                    attrs.evolve(cell, known=_THIN_BLOCKS, expected=_CONSERVATIVE)
                    if is_conservative
                    else cell
                )


def _own_checkpoint(run: Run, part: int) -> Run:
    """For a table made of several simulations, since a checkpoint serves only one."""
    return attrs.evolve(run, checkpoint=run.checkpoint and run.checkpoint.with_suffix(f".{part}.sqlite"))


def _rejections(table: str, run: Run) -> Iterator[Cell]:
    link = special.ndtr if table == "4" else special.expit
    processes = {design: partial(_process, design, link, ate) for design, ate in _DESIGNS.items()}
    simulation = run.simulate(processes, _ESTIMATORS[table], _REPLICATIONS, grid={"n": list(_PRINTED[table])})
    coverage = mw.performance(simulation).sel(statistic="coverage", term="ate")
    for size, rows in _PRINTED[table].items():
        for name, printed in zip(_ESTIMATORS[table], rows, strict=True):
            row = coverage.sel(n=size, estimator=name)
            errors = row["mc_error"] * run.widening(_REPLICATIONS)
            yield from row_of(f"N={size}, {name}", _DESIGNS, printed, 1 - row["value"], errors)


def _table_5(run: Run) -> Iterator[Cell]:
    controls = {
        name: run.read(file, _fitted_process.COLUMNS, source) for name, (file, source) in _CONTROLS.items()
    }
    fitted = {name: _fitted_process.fit(controls.get(name)) for name in ("Experimental", *controls)}
    columns = [
        "Bootstrap rejects",
        "Asymptotic rejects",
        "Bootstrap length",
        "Asymptotic length",
        "True length",
    ]
    for (name, size), printed in _TABLE_5.items():
        process = fitted[name]
        shared = {"matcher": f"nearest(metric=propensity(formula={process.formula!r}))"}
        bootstrap = _bootstrap(
            regression="series(1)", secondary_metric="mahalanobis", blocks=4 if size == 422 else 5
        )
        simulation = _own_checkpoint(run, size).simulate(
            {name: process},
            {"Bootstrap": bootstrap | shared, "Asymptotic": _ASYMPTOTIC | shared},
            _CASE_REPLICATIONS,
            grid={"n": [size]},
            covariates=_fitted_process.COVARIATES,
        )
        figures = mw.performance(simulation).squeeze()
        coverage, length, sd = (figures.sel(statistic=s) for s in ("coverage", "interval_length", "sd"))
        width = 2 * special.ndtri(0.975)
        ours = [*(1 - coverage["value"]), *length["value"], width * sd["value"][0]]
        errors = np.array([*coverage["mc_error"], *length["mc_error"], width * sd["mc_error"][0]])
        cells = list(
            row_of(f"{name}, N={size}", columns, printed, ours, errors * run.widening(_CASE_REPLICATIONS))
        )
        least, most = width * _spread_by_hand(process, size, run) / float(cells[-1].published)
        yield from cells[:2]
        for cell in cells[2:]:
            # An interval can grow with the true length, or fail to. The true length has no choice.
            scales = (least, most) if cell is cells[-1] else (min(least, 1), max(most, 1))
            low, high = (float(cell.published) * scale for scale in scales)
            yield attrs.evolve(cell, known=_UNBOUNDED_COVARIATES, expected=(low, high))


def _spread_by_hand(process: _fitted_process.FittedProcess, size: int, run: Run) -> Floats:
    """The estimator's SD in fresh samples, less and plus two of its standard errors."""
    rng, estimates = np.random.default_rng([run.seed, size]), []
    for _ in range(int(np.clip(run.replications or _CASE_REPLICATIONS, 100, 1000))):
        table = process(rng, size)[0]
        terms = _fitted_process.term_matrix(table, process.score_terms)[:, 1:]
        estimates.append(_by_hand.score_matching_ate(terms, table["w"] == 1, table["y"]))
    squares = (np.array(estimates) - np.mean(estimates)) ** 2
    sd = np.sqrt(squares.mean())
    return np.asarray(sd + np.array([-1, 1]) * squares.std() / np.sqrt(len(squares)) / sd)
