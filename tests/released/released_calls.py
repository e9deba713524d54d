"""The calls whose results are pinned. They use only what release 0.1.0 made public."""

import itertools
import json
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import matchwork as mw
from matchwork_plugins import IPW, Nearest

HERE = Path(__file__).parent
FILES = HERE / "files"
TABLE = pd.read_csv(FILES / "study.csv")
ROLES = {"outcome": "y", "treatment": "w", "covariates": ["x", "z", "years", "region"]}
NUMBERS = ("estimate", "std_error", "ci_low", "ci_high", "p_value")

MATCHERS = (
    "nearest",
    "nearest(m=4, metric=inverse_variance)",
    "nearest(m=2, metric=euclidean, caliper=1.5)",
    "nearest(m=2, exact=[site])",
    "nearest(caliper={years: 1})",
    "nearest(metric=score(p))",
    "nearest(metric=score(p), exact=[site])",
    "nearest(metric=propensity)",
    "nearest(m=3, metric=propensity(probit, index), caliper=standard)",
    "nearest(metric=propensity(formula='x + I(x**2) + z'), exact=[site])",
    "optimal",
    "optimal(m=2, exact=[site], caliper=2, solver=compiled)",
    "optimal(metric=propensity)",
    "greedy",
    "greedy(m=2, metric=score(p), caliper=0.1, order=random)",
    "ipw",
    "ipw(score(p), normalised=False)",
    "subclass",
    "subclass(8, score(p))",
    "none",
)
ESTIMANDS = ("att", "atc", "ate", "regression('w * x')")
MODELS = ("none", "constant", "linear", "linear([x, years], arm)", "series(2)", "spline")
INFERENCES = [
    "abadie_imbens",
    "abadie_imbens(4, conditional)",
    "abadie_imbens(homoskedastic=True)",
    "abadie_imbens(correction_error=True)",
    "abadie_imbens_2016",
    "sandwich(small_sample=True)",
    "cluster",
    "matched_bootstrap(20)",
    "weighted_bootstrap(20, mammen)",
    "potential_errors(8)",
    "naive_bootstrap(3)",
]


def plugin(file, name):
    return runpy.run_path(str(HERE / "plugins" / f"{file}.py"))[name]


def _built_in_calls():
    for matcher, estimand in itertools.product(MATCHERS, ESTIMANDS):
        # The default bootstrap is slow where it must match again for each draw.
        is_slow = matcher.startswith(("optimal(metric=prop", "nearest(m=3", "nearest(metric=propensity(f"))
        automatic = {"inference": "potential_errors(20)"} if is_slow and "(" not in estimand else {}
        yield {"matcher": matcher, "estimand": estimand, **automatic}
    for number, (matcher, model) in enumerate(itertools.product(MATCHERS, MODELS)):
        estimand = "att" if matcher.startswith(("optimal", "greedy")) else ESTIMANDS[number % 5 % 3]
        everything = {"inference": INFERENCES, "allow_invalid": True, "seed": number % 3}
        yield {"matcher": matcher, "estimand": estimand, "outcome_model": model, **everything}
    for estimand in ("regression('w + x', binomial)", "regression('w + C(region)', poisson)"):
        inference = ["cluster", "sandwich", "matched_bootstrap(20)"]
        yield {"outcome": "event", "matcher": "optimal", "estimand": estimand, "inference": inference}
    yield {"outcome": "event", "level": 0.9, "inference": "weighted_bootstrap(50, interval=symmetric)"}
    yield {"covariates": ["x", "patchy"], "missing": "drop"}
    yield {"covariates": ["years"], "matcher": "optimal", "seed": 5}
    yield {"treatment": "arm", "treated": "drug", "inference": []}


def _plugin_calls():
    radius, ridge = plugin("guide_matcher", "Radius"), plugin("guide_outcome_model", "Ridge")
    means, wild = plugin("guide_estimand", "PotentialMeans"), plugin("guide_inference", "WildSets")
    subsampling = plugin("released_m_out_of_n", "MOutOfN")
    entropy, score, full = (plugin("outside_designs", n) for n in ("Entropy", "LearnedScore", "Full"))
    trees = plugin("released_sklearn", "CrossFitted")("DecisionTreeRegressor", {"max_depth": 2}, 3)
    return {
        "radius": {"matcher": radius(2)},
        "radius on a score": {"matcher": radius(0.05, "propensity"), "inference": "potential_errors(10)"},
        "ridge": {"outcome_model": ridge(), "inference": ["abadie_imbens", "weighted_bootstrap(20)"]},
        "ridge in strata": {"matcher": "nearest(exact=[site])", "outcome_model": ridge()},
        "potential means": {"matcher": "optimal", "estimand": means(), "inference": ["cluster", wild(30)]},
        "wild sets": {"matcher": "greedy", "outcome_model": "linear", "inference": wild(30)},
        "cem": {"matcher": plugin("released_cem", "CEM")(3)},
        "cross-fitted": {"outcome_model": trees, "estimand": "ate"},
        "m out of n": {"inference": subsampling(20)},
        "m out of n, weighted": {"matcher": "ipw", "inference": subsampling(20, 150, False)},
        "entropy": {"matcher": entropy()},
        "weights on a learned score": {"matcher": IPW(score())},
        "matches on a learned score": {"matcher": Nearest(metric=score())},
        "full, as weighted": {"matcher": full()},
        "full, as disjoint": {"matcher": full("disjoint"), "inference": ["cluster", "matched_bootstrap(20)"]},
    }


CALLS = {**{json.dumps(call): call for call in _built_in_calls()}, **_plugin_calls()}

_ROLES = "--treatment w --covariates x,z,years,region"
COMMANDS = (
    f"estimate study.csv {_ROLES} --outcome y",
    f"estimate study.csv {_ROLES} --outcome y --estimand ate --matcher 'nearest(m=3)' --outcome-model series "
    "--inference abadie_imbens --inference 'weighted_bootstrap(40)' --level 0.9 --seed 2",
    f"estimate study.csv {_ROLES} --outcome event --matcher optimal --sensitivity --id person",
    f"estimate study.csv {_ROLES} --outcome y --inference 'naive_bootstrap(5)' --allow-invalid",
    "estimate study.csv --treatment arm --treated drug --covariates x,patchy,site --categorical site "
    "--outcome y --missing drop --delimiter , --decimal . --encoding utf-8",
    "estimate nsw_psid --outcome re78 --treatment treat --inference 'abadie_imbens(neighbors=4)' --covariates "
    "age,education,black,hispanic,married,re74,u74,re75,u75 --matcher 'nearest(m=4, metric=inverse_variance)'",
    f"balance study.csv {_ROLES}",
    f"balance study.csv {_ROLES} --matcher 'greedy(metric=propensity, caliper=standard)' --denominator matchit",
    "replicate abadie_imbens --table 1",
)


def outcome_of(call):
    """What a program could read from the result of a call, or the name of its error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mw.MatchworkWarning)
            result = mw.estimate(TABLE, **{**ROLES, **call})
    except mw.MatchworkError as error:
        return type(error).__name__
    return {
        "numbers": [float(f"{value:.12g}") for name in NUMBERS for value in result[name].values.ravel()],
        "labels": [*result["term"].values, *result["inference"].values],
        "validity": result["validity"].values.tolist(),
        "shape": " ".join(sorted(f"{name}:{v.ndim}" for name, v in result.variables.items())),
    }


def process(rng, n):
    site = rng.integers(4, size=n)
    x = site + rng.normal(size=n)
    w = rng.random(n) < 1 / (1 + np.exp(1 - 0.5 * (x - site)))
    return {"x": x, "site": site, "w": w, "y": 3 * site + w + rng.normal(size=n)}, 1.0


ESTIMATORS = {
    "default": {},
    "linear": {"outcome_model": "linear", "inference": "weighted_bootstrap(20)"},
    "score": {"matcher": "nearest(metric=propensity)", "inference": "potential_errors(10)"},
    "plugin": {"matcher": "greedy", "inference": plugin("guide_inference", "WildSets")(20)},
}
IN_STRATA = {"exact": {"matcher": "nearest(exact=[site])", "covariates": ["x"]}}
REPLICATIONS = 6


def simulation(estimators, replications=REPLICATIONS, process=process, **options):
    study = {"grid": {"n": [120, 160]}, "level": [0.9, 0.95], "seed": 3, "workers": 1}
    return mw.simulate({"sites": process}, estimators, replications=replications, **study, **options)


def saved_result():
    inference = ["abadie_imbens", "weighted_bootstrap(20)"]
    table = TABLE.set_index("person")
    return mw.estimate(table, **ROLES, matcher="nearest(m=2, caliper=1.5)", inference=inference)
