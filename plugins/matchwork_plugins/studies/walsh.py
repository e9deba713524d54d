"""Walsh, Jentsch and Hossain, Tables 1 to 3 and the heteroskedastic case."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, ClassVar

import attrs
import numpy as np

from matchwork.studies import Cell, Run
from matchwork_plugins.outcome_models.oracle import Oracle
from matchwork_plugins.studies._cells import explained, row_of

_REPLICATIONS = 10_000
_SIZE = 2000
_ALPHAS = (10, 5, 2, 1, 0.5, 0.2, 0.1)
# mu(x, 0) as polynomial coefficients, highest first; the ATE; and the variance of mu(X, 0).
_MEANS = {"zero": ((0,), 1, 0), "linear": ((-2, -1), 3, 1 / 3), "quadratic": ((8, -8, -1), 10 / 3, 16 / 45)}
_SHAPES = {"1": "zero", "2": "linear", "3": "quadratic"}
_PRINTED = {
    "1": {
        "Asymptotic": "16.45 8.92 4.33 2.75 1.92 1.38 1.20",
        "Abadie-Imbens": "16.48 8.92 4.33 2.75 1.92 1.38 1.19",
        "oracle": "16.45 8.93 4.33 2.75 1.92 1.38 1.20",
        "none": "16.64 9.31 5.25 4.50 5.24 9.32 16.69",
        "linear": "16.27 8.88 4.32 2.74 1.92 1.38 1.19",
        "constant": "16.36 8.90 4.33 2.74 1.92 1.38 1.20",
        "oracle, wild": "16.45 8.93 4.33 2.75 1.91 1.38 1.19",
        "none, wild": "16.64 9.31 5.25 4.50 5.25 9.31 16.70",
        "linear, wild": "16.28 8.88 4.32 2.74 1.91 1.38 1.19",
        "constant, wild": "16.36 8.91 4.33 2.74 1.91 1.38 1.19",
    },
    "2": {
        "Asymptotic": "16.79 9.25 4.67 3.08 2.25 1.72 1.53",
        "Abadie-Imbens": "23.78 15.64 9.77 6.91 4.81 2.99 2.23",
        "oracle": "16.78 9.26 4.66 3.08 2.25 1.72 1.53",
        "none": "80.14 40.07 16.02 8.42 5.56 7.31 13.87",
        "linear": "16.61 9.21 4.65 3.08 2.25 1.72 1.53",
        "constant": "21.98 11.92 5.77 3.66 2.56 1.84 1.59",
    },
    "3": {
        "Asymptotic": "16.81 9.27 4.69 3.11 2.27 1.74 1.55",
        "Abadie-Imbens": "25.71 17.40 11.19 7.98 5.53 3.36 2.44",
        "oracle": "16.80 9.29 4.68 3.10 2.27 1.74 1.55",
        "none": "102.05 50.97 20.25 10.34 6.26 7.23 13.51",
        "linear": "22.41 12.13 5.87 3.72 2.60 1.87 1.62",
        "constant": "22.36 12.12 5.87 3.72 2.60 1.87 1.62",
    },
}
_COLUMNS = [f"alpha={alpha}" for alpha in _ALPHAS]
_FINITE_SAMPLE = (
    "The figure is a limit. Ours is within a finite-sample term of 3 / (number of controls) of it."
)
_CONSISTENT = "This estimator is consistent here. Ours is at the asymptotic variance; the paper's is not."


@attrs.frozen
class WalshStudy:
    """Walsh, Jentsch and Hossain: the weighted bootstrap needs a good bias correction."""

    tables: ClassVar[dict[str, str]] = {
        "1": "N times the estimated variance, with a constant mean",
        "2": "The same, with a linear mean",
        "3": "The same, with a quadratic mean",
        "heteroskedastic": "The same with variance 4(x - 0.5)^2, against the limits; the paper prints no figures",
    }

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        return _printed(table, run) if table in _PRINTED else _heteroskedastic(run)


def _process(
    shape: str, uneven: bool, rng: np.random.Generator, alpha: float
) -> tuple[dict[str, Any], float]:
    x, w = rng.random(_SIZE), rng.random(_SIZE) < alpha / (1 + alpha)
    mean = np.polyval(_MEANS[shape][0], x)
    noise = rng.normal(size=_SIZE) * (2 * np.abs(x - 0.5) if uneven else 1)
    return {"x": x, "w": w, "y": np.where(w, 1, mean + noise)}, _MEANS[shape][1]


def _true_mean(shape: str, x: Any, w: int) -> Any:
    return 1 if w else np.polyval(_MEANS[shape][0], x["x"].to_numpy())


def _bootstrap(model: Any) -> dict[str, Any]:
    # The mean variance over many runs is the same for every law of weights and any number of draws.
    return {
        "estimand": "ate",
        "outcome_model": model,
        "inference": "weighted_bootstrap(draws=None)",
        "allow_invalid": True,
    }


_ANALYTIC = {"estimand": "ate", "outcome_model": "none", "inference": "abadie_imbens"}


def _limits(shape: str, noise: float) -> list[float]:
    """Proposition 1, for noise of mean variance `noise`."""
    return [_MEANS[shape][2] + noise * (1 + alpha / (1 + alpha) * (2 + 1.5 * alpha)) for alpha in _ALPHAS]


def _variances(simulation: Any, **labels: str) -> tuple[Any, Any]:
    scaled = _SIZE * simulation["std_error"].sel(labels).squeeze() ** 2
    return scaled.mean("replication"), scaled.std("replication", ddof=1) / np.sqrt(
        scaled.sizes["replication"]
    )


def _printed(table: str, run: Run) -> Iterator[Cell]:
    shape = _SHAPES[table]
    models = {
        "oracle": Oracle(partial(_true_mean, shape)),
        "none": "none",
        "linear": "linear(fit_on='arm')",
        "constant": "constant",
    }
    estimators = {"Abadie-Imbens": _ANALYTIC} | {name: _bootstrap(model) for name, model in models.items()}
    simulation = run.simulate(
        {shape: partial(_process, shape, False)}, estimators, _REPLICATIONS, grid={"alpha": _ALPHAS}
    )
    for row, printed in _PRINTED[table].items():
        if row == "Asymptotic":
            yield from row_of(row, _COLUMNS, printed, _limits(shape, 1))
            continue
        means, errors = _variances(simulation, estimator=row.removesuffix(", wild"))
        cells = row_of(row, _COLUMNS, printed, means, errors * run.widening(_REPLICATIONS))
        is_misprinted = row == "Abadie-Imbens" and table != "1"
        yield from _near_the_limits(cells, _CONSISTENT, _limits(shape, 1)) if is_misprinted else cells


def _heteroskedastic(run: Run) -> Iterator[Cell]:
    processes = {shape: partial(_process, shape, True) for shape in _MEANS}
    estimators = {"Abadie-Imbens": _ANALYTIC, "quadratic series": _bootstrap("series(degree=2)")}
    simulation = run.simulate(processes, estimators, _REPLICATIONS, grid={"alpha": _ALPHAS})
    for shape in _MEANS:
        limits = " ".join(f"{limit:.2f}" for limit in _limits(shape, 1 / 3))
        for name in estimators:
            figures = _variances(simulation, process=shape, estimator=name)
            cells = row_of(f"{shape} mean, {name}", _COLUMNS, limits, *figures)
            yield from _near_the_limits(cells, _FINITE_SAMPLE, _limits(shape, 1 / 3))


def _near_the_limits(cells: Iterable[Cell], reason: str, limits: list[float]) -> Iterator[Cell]:
    """Fitting three coefficients to N_0 controls shrinks their squared residuals by 3 / N_0. No more is excused."""
    for cell, limit, alpha in zip(cells, limits, _ALPHAS, strict=True):
        yield explained(cell, reason, limit, 3 * (1 + alpha) / _SIZE * limit)
