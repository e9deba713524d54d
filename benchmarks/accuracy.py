"""Both presets beside DoubleML on the public benchmarks: `python benchmarks/accuracy.py DIR [--every K] [NAME ...]`.

Each method has one core. Errors are in the benchmark's own unit, as in `matchwork replicate benchmarks`.
"""

import argparse
import itertools
import os
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import matchwork as mw
from matchwork.studies import Run
from matchwork_plugins.studies._benchmark_sets import BENCHMARKS, data_sets


def preset(name, data):
    result = mw.estimate(data.table, **data.call, preset=name)
    return [result[variable].item() for variable in ("estimate", "ci_low", "ci_high")]


def double_ml(data):
    """Its interactive regression model on LightGBM, with the defaults of both."""
    import doubleml
    from lightgbm import LGBMClassifier, LGBMRegressor

    columns = pd.get_dummies(data.table[data.call["covariates"]], dtype=float).to_numpy(float)
    y, w = data.table["y"].to_numpy(float), data.table["w"].to_numpy(int)
    quiet = {"verbose": -1, "n_jobs": 1}
    outcome_model = LGBMClassifier(**quiet) if len(np.unique(y)) == 2 else LGBMRegressor(**quiet)
    # It draws its folds from NumPy's global generator.
    np.random.seed(0)  # noqa: NPY002
    model = doubleml.DoubleMLIRM(
        doubleml.DoubleMLData.from_arrays(columns, y, w),
        outcome_model,
        LGBMClassifier(**quiet),
        score="ATTE" if data.estimand == "att" else "ATE",
    ).fit()
    return [model.coef[0], *model.confint().to_numpy()[0]]


METHODS = {
    "thorough": partial(preset, "thorough"),
    "robust": partial(preset, "robust"),
    "DoubleML": double_ml,
}


def measured(data):
    warnings.simplefilter("ignore")
    rows = []
    for method, estimate in METHODS.items():
        start = time.process_time()
        found, low, high = estimate(data)
        seconds = time.process_time() - start
        square = ((found - data.truth) / data.unit) ** 2
        rows.append((data.half, method, square, low <= data.truth <= high, seconds))
    return rows


def main(folder, names, every):
    os.environ["MATCHWORK_THREADS"] = "1"
    print("| Benchmark | Half | Method | Sets | RMSE | Coverage | Seconds |\n|---|---|---|--:|--:|--:|--:|")
    for name in names or BENCHMARKS:
        sets = itertools.islice(data_sets(name, Run(data=folder)), 0, None, every)
        rows = itertools.chain.from_iterable(Parallel(-1)(delayed(measured)(data) for data in sets))
        table = pd.DataFrame(rows, columns=["half", "method", "square", "covers", "seconds"])
        for (half, method), own in table.groupby(["half", "method"], sort=False):
            figures = f"{own.square.mean() ** 0.5:.4g} | {own.covers.mean():.0%} | {own.seconds.median():.2f}"
            print(f"| {name} | {half} | {method} | {len(own)} | {figures} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
    parser.add_argument(
        "--every", type=int, default=1, help="take every so many data sets; an odd number keeps both halves"
    )
    given = parser.parse_intermixed_args()
    main(given.folder, given.names, given.every)
