"""The estimates that are pinned, with built-in components. They use only what release 0.2.0 made public.

Results that the release got wrong are left out, so that correcting them breaks no pin.
"""

import itertools
from functools import partial
from pathlib import Path

import pandas as pd

import matchwork as mw
from release_0_2 import readings

FILES = Path(__file__).parent / "files"
TABLE = pd.read_csv(FILES / "study.csv")
ROLES = {"treatment": "w", "covariates": ["x", "z", "years"]}

BY = {"by": "sex"}
ARMS = {"treatment": "arm", "reference": "placebo"}
CLUSTER = {"cluster": "firm"}
WEIGHTS = {"weights": "s"}
OUTCOMES = {"outcome": ["y", "cost"]}
ROBUST = {"preset": "robust"}
JOINT = {"simultaneous": True}
REGARDLESS = {"allow_invalid": True}

ON_A_SCORE = "nearest(metric=propensity)"
DESIGNS = (
    *("nearest", "nearest(2, exact=[region])", ON_A_SCORE, "nearest(metric=score(p))", "optimal", "greedy"),
    *("optimal(metric=propensity)", "full", "full(propensity)", "kernel", "cardinality(0.1)", "entropy"),
    *("overlap", "ipw", "ipw(score(p))", "subclass(3)", "none"),
)
# Only these gave each unit its own sampling weight.
WEIGHING = ("entropy", "overlap", "ipw", "none")
NEW_MATCHERS = (
    *("nearest(auto)", "nearest(metric=gower)", "nearest(2, rank_mahalanobis, anti_exact=[sex])"),
    *("nearest(caliper=standard)", "nearest(score_caliper=0.2, score=score(p))", "nearest(trim=0.15)"),
    *("nearest(caliper={years: [0, 2]})", "nearest(caliper={p: '20%'})", "optimal(fine_balance=[region])"),
    *("optimal(metric=gower, anti_exact=[region])", "optimal(trim=0.15, score_caliper=0.5)"),
    *("greedy(metric=gower, caliper=0.1)", "greedy(anti_exact=[sex], score_caliper=0.3, trim=0.15)"),
    *(
        "full(exact=[region], caliper=1.5)",
        "full(min_controls=1, max_controls=4)",
        "full(min_controls=1, max_controls=3, mean_controls=2)",
    ),
    *(
        "full(gower, trim=0.15)",
        "full(min_controls=1, max_controls=3, mean_controls=1.5, fine_balance=[region])",
        "cardinality(0.1, 2)",
    ),
    *("entropy('x + I(x**2) + z')", "entropy(trim=0.15)", "overlap(tilt=matching)", "overlap(trim=0.15)"),
    *("overlap(score(p))", "ipw(trim=0.15)", "ipw(trim=crump)", "ipw(trim=common)"),
    *("subclass(3, trim=0.15)", "kernel(0.1, gaussian)", "kernel(0.2, method=local_linear)"),
    *("kernel(0.2, exact=[sex])", "kernel(0.1, trim=0.15)"),
)
IN_SUBGROUPS = (
    *("nearest(trim=0.15)", "nearest(caliper=0.8)", "nearest(metric=propensity, caliper=standard)"),
    *("nearest(caliper=standard)", "nearest(metric=gower)", "nearest(auto)", "optimal(caliper=1, trim=0.15)"),
    *("greedy(order=random)", "full(trim=0.15)", "kernel(0.1, trim=0.15)", "ipw(trim=0.15)"),
    *("entropy(trim=0.15)", "nearest(metric=score(p), trim=0.15)"),
)
REGRESSION = {"estimand": "regression('w + x')"}
NEW_ESTIMANDS = (
    {"estimand": "risk_ratio", "outcome": "event"},
    {"estimand": "odds_ratio(targets=both)", "outcome": "event"},
    {"estimand": "quantile([0.25, 0.5])"},
    {"estimand": "hazard_ratio(died)", "outcome": "time"},
    {"estimand": "rmst(died, 8)", "outcome": "time"},
)
RATIO, ODDS, QUANTILES, HAZARDS, _ = NEW_ESTIMANDS
ESTIMANDS = (*NEW_ESTIMANDS, REGRESSION, {"estimand": "ate"}, {"estimand": "atc"})
BOOTSTRAP = "naive_bootstrap(4)"
INFERENCES = (
    *("abadie_imbens", "abadie_imbens_2016", "sandwich", "cluster", "influence", "conditional"),
    *("m_estimation", "doubly_robust", "matched_bootstrap(20)", "weighted_bootstrap(20)"),
    *("potential_errors(5)", BOOTSTRAP),
)


def estimate(table=TABLE, **options):
    return mw.estimate(table, **{"outcome": "y", **ROLES, **options})


def match(table=TABLE, **options):
    return mw.match(table, **{**ROLES, **options})


def name_of(options):
    return " ".join(f"{name}={value}" for name, value in options.items()) or "defaults"


def read(options, run=estimate):
    """The reading of an estimate, less the figures that the release got wrong."""
    reading = readings.of_estimate(run(**options))
    if "cluster" in options:
        # It made no allowance for the number of clusters.
        reading.pop("subgroups_p_value", None)
    if "outcome_name" in reading and "propensity_score" in reading:
        # The correlations between outcomes ignored the fitted score.
        reading.pop("covariance")
        reading.pop("subgroups_p_value", None)
    return reading


def _quick(matcher, options):
    """The call, with few draws where the default is a bootstrap."""
    is_plain = not ({"cluster", "weights", "reference"} & set(options))
    is_weighted_on_score = matcher in ("ipw", "subclass(3)") or matcher.startswith(("ipw(trim", "subclass("))
    is_paired_on_score = "propensity" in matcher
    call = {"matcher": matcher, **options}
    if "reference" in options:
        return call
    if matcher.startswith("kernel") or (matcher.startswith("subclass") and not is_plain):
        return {"inference": BOOTSTRAP, **call}
    if is_plain and (is_weighted_on_score or is_paired_on_score) and "regression" not in name_of(options):
        return {"inference": "potential_errors(5)", **call}
    return call


def _has_sets(matcher):
    """Under clusters, sets that join two of them were taken as independent."""
    return matcher.startswith(("optimal", "greedy"))


def _components():
    for matcher in (*NEW_MATCHERS, "full", "kernel", "cardinality(0.1)", "entropy", "overlap"):
        yield _quick(matcher, {})
    for matcher, estimand in itertools.product(("full", "kernel", "entropy"), ("ate", "atc")):
        yield _quick(matcher, {"estimand": estimand})
    for matcher, estimand in itertools.product(("nearest", "optimal", "entropy"), NEW_ESTIMANDS):
        if matcher != "optimal" or "both" not in estimand["estimand"]:
            yield {"matcher": matcher, **estimand}
    yield {"matcher": "kernel(1.5, metric=mahalanobis)", "inference": "abadie_imbens", **REGARDLESS}
    for matcher in ("nearest(2)", ON_A_SCORE, "optimal", "full", "entropy", "ipw", "kernel"):
        new = ["influence", "conditional", "m_estimation", "doubly_robust"]
        yield {"matcher": matcher, "outcome_model": "linear", "inference": new, **REGARDLESS}
    yield {"estimand": "ato"}
    yield {"estimand": "ato", "outcome_model": "linear"}
    yield {"estimand": "regression(w)", "inference": "conditional"}
    yield {"estimand": "quantile(0.5, targets=control)", "matcher": "ipw", "inference": "m_estimation"}
    yield {"matcher": "nearest(exact=[region])", "outcome_model": "linear(within_strata=True)"}
    yield {"matcher": "nearest(metric=gower)", "covariates": ["x", "region", "sex"]}
    yield {"outcome_model": "flexible(2)"}
    yield {"matcher": "ipw(flexible_propensity(2))", "outcome_model": "flexible(2)"}
    for options in ({}, {"estimand": "ate", "seed": 3}, RATIO, BY, ARMS, CLUSTER, OUTCOMES):
        yield {**ROBUST, **options}


def _samples():
    for matcher in DESIGNS:
        if not _has_sets(matcher):
            yield _quick(matcher, CLUSTER)
    for matcher, options in itertools.product(WEIGHING, ({}, CLUSTER, BY, ARMS)):
        if (matcher, options) != ("overlap", ARMS):
            yield {"matcher": matcher, **WEIGHTS, **options}
    for estimand in ESTIMANDS:
        yield {"matcher": "ipw", **estimand, **WEIGHTS}
    for estimand in NEW_ESTIMANDS:
        yield {**estimand, **CLUSTER}
    yield {"matcher": "ipw(trim=0.15)", "outcome_model": "linear", **WEIGHTS}
    yield {"matcher": "entropy", "inference": BOOTSTRAP, **WEIGHTS, **CLUSTER}
    yield {"inference": ["abadie_imbens", "weighted_bootstrap(20)"], **CLUSTER, **REGARDLESS}


def _subgroups():
    for matcher in (*DESIGNS, *IN_SUBGROUPS):
        yield _quick(matcher, BY)
    for matcher, estimand in itertools.product(("nearest", "entropy"), NEW_ESTIMANDS):
        yield {"matcher": matcher, **estimand, **BY}
    for matcher, estimand in itertools.product(("nearest", "full"), ("ate", "atc")):
        yield {"matcher": matcher, "estimand": estimand, **BY}
    for matcher in ("optimal", "entropy"):
        yield {"matcher": matcher, **REGRESSION, **BY}
    for matcher, estimand in zip(
        ("full", "ipw", "optimal", "kernel", "nearest(trim=0.15)"), ESTIMANDS, strict=False
    ):
        yield _quick(matcher, {**estimand, **BY})
    for matcher in ("nearest", ON_A_SCORE, "full", "entropy", "ipw", "kernel"):
        yield _quick(matcher, {**BY, **CLUSTER})
    for matcher in ("nearest", ON_A_SCORE, "optimal", "ipw"):
        every = {"inference": list(INFERENCES), **REGARDLESS}
        yield {"matcher": matcher, "outcome_model": "linear", **every, **BY, "seed": 2}
    for options in (
        {},
        {"inference": "weighted_bootstrap(40)"},
        {"matcher": "optimal"},
        CLUSTER,
        RATIO,
        ODDS,
        QUANTILES,
    ):
        yield {**options, **BY, **JOINT}
    yield {"estimand": "ato", **BY}
    yield {"by": "region", "level": 0.9}
    yield {"by": ["sex", "region"], "covariates": ["x"]}
    yield {"covariates": ["x", "sex"], **BY}
    yield {"covariates": ["x", "patchy"], "missing": "drop", **BY}
    yield {"outcome_model": "series(2)", **BY}
    yield {"inference": [], **BY}
    yield {**RATIO, "inference": "weighted_bootstrap(20)", **BY}
    yield {**RATIO, "matcher": "ipw", **WEIGHTS, **BY}
    yield {**HAZARDS, "matcher": "entropy", "inference": BOOTSTRAP, **BY}


def _arms():
    # The others leave some unit without a match in some arm.
    refused = ("optimal", "greedy", "kernel", "cardinality", "overlap")
    matchers = [matcher for matcher in DESIGNS if not matcher.startswith(refused)]
    more = ("nearest(auto)", "nearest(metric=gower)", "ipw(normalised=False)", "kernel(0.2, gaussian)")
    for matcher in (*matchers, *more):
        yield {"matcher": matcher, **ARMS, **REGARDLESS}
    for matcher, inference in itertools.product(("nearest(2)", "ipw"), INFERENCES[:-1]):
        yield {"matcher": matcher, "inference": inference, **ARMS, **REGARDLESS}
    for matcher, options in itertools.product(("nearest", "full", "entropy", "ipw"), (CLUSTER, OUTCOMES)):
        yield {"matcher": matcher, **options, **ARMS}
    for matcher, model in (
        ("nearest", "none"),
        ("nearest", "series(2)"),
        ("ipw", "linear"),
        ("entropy", "linear"),
    ):
        yield {"matcher": matcher, "outcome_model": model, **ARMS}
    yield ARMS
    yield {**ARMS, **JOINT}
    yield {**ARMS, **OUTCOMES, **JOINT}
    yield {**ARMS, "reference": "high", "estimand": "ate", "level": 0.9}
    yield {**ARMS, "inference": []}
    yield {**ARMS, "covariates": ["x", "patchy"], "missing": "drop"}
    yield {**ARMS, "matcher": "entropy", **WEIGHTS, **CLUSTER, **OUTCOMES}


def _outcomes():
    for matcher in (
        "nearest",
        "nearest(caliper=0.8)",
        ON_A_SCORE,
        "optimal",
        "full",
        "entropy",
        "ipw(trim=0.15)",
    ):
        yield _quick(matcher, OUTCOMES)
    for options in (JOINT, BY, CLUSTER, {**BY, **JOINT}, QUANTILES, {"matcher": "optimal", **REGRESSION}):
        yield {**OUTCOMES, **options}
    yield {**OUTCOMES, "inference": "weighted_bootstrap(40)", **JOINT}
    yield {**OUTCOMES, "matcher": "optimal", "inference": "matched_bootstrap(20)", **BY}
    yield {**OUTCOMES, "matcher": "entropy", **WEIGHTS}
    yield {"outcome": ["event", "died"], "estimand": "risk_ratio", **BY}
    yield {"outcome": ["y", "patchy"], "missing": "drop"}
    yield {"outcome": ["y"]}


def _picked(options):
    return readings.picks(estimate(**options))


def _picks():
    """What "auto" chose, in the calls whose numbers are not pinned under "auto"."""
    few = TABLE[:80]
    refused = {"matcher": "cardinality(0.1)", **WEIGHTS}
    # Its default solves a flow for each of 999 draws.
    slow = {"matcher": "full(propensity)"}
    for matcher, options in itertools.product(DESIGNS, ({}, CLUSTER, WEIGHTS)):
        call = {"matcher": matcher, **options}
        if call not in (*ESTIMATES, refused, slow):
            yield f"auto: {name_of(call)}", partial(_picked, {"table": few, "covariates": ["x"], **call})
    for matcher in (ON_A_SCORE, "ipw"):
        call = {"matcher": matcher, **BY}
        yield f"auto: {name_of(call)}", partial(_picked, {"table": few, "covariates": ["x"], **call})
    learned = {"matcher": "nearest(metric=flexible_propensity(2))"}
    yield f"auto: {name_of(learned)}", partial(_picked, {"table": few, **learned})


def _in_two_steps(matching, **analysis):
    return mw.estimate(match(**matching), **{"outcome": "y", **analysis})


def _designs_then_estimates():
    steps = [
        (BY, {}),
        (BY, {**OUTCOMES, **JOINT}),
        (BY, {**HAZARDS, "seed": 4}),
        (BY, {"outcome": "patchy", "missing": "drop"}),
        (BY, CLUSTER),
        ({}, CLUSTER),
        ({"matcher": "ipw(trim=0.15)", **BY}, {"inference": "m_estimation"}),
        ({"matcher": "greedy(order=random)", "seed": 7, **BY}, {"inference": "matched_bootstrap(20)"}),
        ({"matcher": "entropy", **WEIGHTS}, RATIO),
        ({"estimand": "ate", **ARMS}, {}),
        ({"matcher": "ipw", **ARMS}, {**OUTCOMES, **CLUSTER}),
        (ROBUST, ROBUST),
    ]
    for matching, analysis in steps:
        name = f"match {name_of(matching)}, then {name_of(analysis)}"
        yield name, partial(read, analysis, partial(_in_two_steps, matching))


def on_survival_data(**options):
    table = mw.read(Path(__file__).parents[2] / "reference" / "survival_data.csv")
    return estimate(table.assign(arm=table.index % 3), covariates=["x"], **options)


def _on_one_covariate():
    matchers = ("full", "entropy", "overlap", "nearest(auto)", "nearest(metric=gower)")
    for options in (
        *({"matcher": matcher} for matcher in matchers),
        {"matcher": "kernel", "inference": "naive_bootstrap(20)"},
        {"matcher": "ipw(trim=0.1)", "inference": "m_estimation"},
        {"matcher": "nearest(2, rank_mahalanobis, anti_exact=b)"},
        *({"outcome": "b", "estimand": estimand} for estimand in ("risk_ratio", "odds_ratio")),
        *(
            {"outcome": "time", "estimand": estimand}
            for estimand in ("hazard_ratio(event)", "rmst(event, 9)")
        ),
        {"estimand": "quantile([0.25, 0.5])"},
        {"estimand": "regression(w)", "inference": "conditional"},
        {"cluster": "g"},
        {"treatment": "arm", "reference": 0},
        {"outcome": ["y", "time"], "by": "b", **JOINT},
    ):
        yield f"survival data: {name_of(options)}", partial(read, options, on_survival_data)


ESTIMATES = [*_components(), *_samples(), *_subgroups(), *_arms(), *_outcomes()]
CALLS = {name_of(options): partial(read, options) for options in ESTIMATES}
CALLS.update([*_picks(), *_designs_then_estimates(), *_on_one_covariate()])
