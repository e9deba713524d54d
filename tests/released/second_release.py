"""The calls that release 0.2.0 added. Running this file records them, which only a correction may do again."""

import json
import warnings

import numpy as np

import matchwork as mw
from helpers import REFERENCE, numbers, run
from released_calls import FILES

CALLS = [
    *(
        {"matcher": matcher}
        for matcher in ("full", "entropy", "overlap", "nearest(auto)", "nearest(metric=gower)")
    ),
    {"matcher": "kernel", "inference": "naive_bootstrap(20)"},
    {"matcher": "ipw(trim=0.1)", "inference": "m_estimation"},
    {"matcher": "nearest(2, rank_mahalanobis, anti_exact=b)"},
    *({"outcome": "b", "estimand": estimand} for estimand in ("risk_ratio", "odds_ratio")),
    *({"outcome": "time", "estimand": estimand} for estimand in ("hazard_ratio(event)", "rmst(event, 9)")),
    {"estimand": "quantile([0.25, 0.5])"},
    {"estimand": "regression(w)", "inference": "conditional"},
    {"cluster": "g"},
    {"weights": "s"},
    {"treatment": "arm", "reference": 0},
    {"outcome": ["y", "time"], "by": "b", "simultaneous": True},
]
SAVED = {"outcome": "time", "estimand": "hazard_ratio(event)", "by": "b", "cluster": "g"}


def result_of(call):
    return run(mw.read(REFERENCE / "survival_data.csv").assign(arm=lambda data: data.index % 3), **call)


def figures_of(call):
    result = result_of(call)
    return np.append(numbers(result), result.ci_low).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    recorded = (f"{json.dumps(json.dumps(call))}: {figures_of(call)}" for call in CALLS)
    (FILES / "second_calls.json").write_text("{\n" + ",\n".join(recorded) + "\n}\n")
    mw.save(result_of(SAVED), FILES / "second_result.nc")
