"""Compiles the kernels that most tests use, so that the workers and their subprocesses need not each do so."""

import numpy as np
import pandas as pd

import matchwork as mw
from matchwork._core import compile as compiling

CALLS = [
    {"matcher": "optimal(solver=compiled)"},
    {"matcher": "optimal(metric=propensity, solver=compiled)"},
    {"matcher": "greedy"},
    {"matcher": "full"},
    {"matcher": "nearest(metric=propensity)", "inference": "potential_errors(5)"},
]

if __name__ == "__main__":
    # Otherwise work as small as this would run as plain Python.
    compiling.PATIENCE_SECONDS = 0
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(600, 3)), columns=["x", "z", "y"])
    table["w"] = table.index % 3 == 0
    for options in CALLS:
        mw.estimate(table, outcome="y", treatment="w", covariates=["x", "z"], **options)
