"""The command lines, results and simulation whose output release 0.2.0 wrote to files/."""

import numpy as np
from scipy import special

import matchwork as mw
from release_0_2.afterwards import imputed
from release_0_2.calls import ARMS, BY, HAZARDS, OUTCOMES, RATIO, TABLE, estimate, match, on_survival_data

_TWO_ARMS = "study.csv --treatment w --covariates x,z,years"
_THREE_ARMS = "study.csv --treatment arm --reference placebo --covariates x,z,years"
COMMANDS = (
    f"estimate {_TWO_ARMS} --outcome y --preset robust",
    f"estimate {_TWO_ARMS} --outcome y --by sex --simultaneous --id person",
    f"estimate {_TWO_ARMS} --outcome event --estimand risk_ratio --by sex --matcher 'ipw(trim=0.15)' "
    "--inference m_estimation",
    f"estimate {_TWO_ARMS} --outcome y,cost --cluster firm --level 0.9",
    f"estimate {_TWO_ARMS} --outcome y --matcher entropy --weights s --cluster firm",
    f"estimate {_TWO_ARMS} --outcome time --estimand 'rmst(died, 2)' --matcher 'optimal(caliper=0.4)'",
    f"estimate {_TWO_ARMS} --outcome y --estimand ato",
    f"estimate {_TWO_ARMS} --outcome y --matcher full --sensitivity",
    f"estimate {_THREE_ARMS} --outcome y",
    f"estimate {_THREE_ARMS} --outcome y,cost --matcher entropy --weights s",
    f"balance {_TWO_ARMS} --matcher entropy --weights s",
    f"balance {_TWO_ARMS} --estimand ato --denominator matchit",
)

_FEW = TABLE[:120].set_index("person")
RESULTS = {
    "subgroups": lambda: estimate(_FEW, matcher="nearest(trim=0.15)", **RATIO, **BY),
    "arms": lambda: estimate(_FEW, **ARMS),
    "curves": lambda: estimate(_FEW, matcher="entropy", **HAZARDS),
    "outcomes": lambda: estimate(_FEW, inference="weighted_bootstrap(20)", simultaneous=True, **OUTCOMES),
    "pooled": lambda: mw.pool(imputed(**RATIO)),
    "balance": lambda: mw.balance(match(_FEW, matcher="full")),
    "sensitivity": lambda: mw.sensitivity(estimate(_FEW, matcher="full")),
    "clustered_hazards": lambda: on_survival_data(
        outcome="time", estimand="hazard_ratio(event)", by="b", cluster="g"
    ),
}


def with_subgroups(rng, n):
    x = rng.normal(size=n)
    w = rng.random(n) < special.expit(0.5 * x - 0.5)
    y = x + w + rng.normal(size=n)
    table = {"x": x, "w": w, "group": rng.integers(2, size=n), "y": y}
    return table, {"att": 1.0, "att | group=0": 1.0, "att | group=1": 1.0}


def binary_with_arms(rng, n):
    x = rng.uniform(-1, 1, n)
    arm = np.digitize(0.5 * x + rng.logistic(size=n), [-0.7, 0.7])
    y = rng.random(n) < 0.3 + 0.1 * x + 0.15 * arm
    return {"x": x, "w": arm, "y": y}, {"1 vs 0": 0.15, "2 vs 0": 0.3}


def binary(rng, n):
    x = rng.uniform(-1, 1, n)
    w = rng.random(n) < special.expit(0.5 * x - 0.5)
    y = rng.random(n) < (0.3 + 0.1 * x) * 1.5**w
    return {"x": x, "w": w, "y": y}, 1.5


SIMULATIONS = {
    "simulated_subgroups": (
        with_subgroups,
        {"whole": {}, "by": {"by": "group"}, "sets": {"by": "group", "matcher": "full"}},
    ),
    "simulated_arms": (
        binary_with_arms,
        {"nearest": {"reference": 0}, "entropy": {"reference": 0, "matcher": "entropy"}},
    ),
    "simulated_ratio": (
        binary,
        {
            "normal": {"estimand": "risk_ratio"},
            "drawn": {"estimand": "risk_ratio", "inference": "weighted_bootstrap(20)"},
        },
    ),
}
REPLICATIONS = 4


def simulation(name, replications=REPLICATIONS, process=None, **options):
    own, estimators = SIMULATIONS[name]
    study = {"grid": {"n": [150]}, "covariates": ["x"], "seed": 3, "workers": 1}
    return mw.simulate({name: process or own}, estimators, replications=replications, **study, **options)


def in_clusters(rng, n):
    x, score = rng.normal(size=n), np.full(n, 0.3)
    w = rng.random(n) < score
    return {"x": x, "w": w, "y": x + w + rng.normal(size=n), "p": score, "c": np.arange(n) // 3}, 1.0


# The first has a standard error that was later corrected. The others' metrics later came to share an option's name.
OUTDATED = {
    "sets": {"matcher": "greedy", "cluster": "c"},
    "known": {"matcher": "ipw(score(p))"},
    "fitted": {"matcher": "ipw", "inference": "m_estimation"},
}


def outdated_simulation(replications=REPLICATIONS, **options):
    study = {"grid": {"n": [450]}, "covariates": ["x"], "workers": 1}
    return mw.simulate(in_clusters, OUTDATED, replications=replications, **study, **options)
