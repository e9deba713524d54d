"""The pinned uses of a design or a result: diagnostics, tables, and a user's own code."""

from functools import partial

import attrs
import numpy as np
import pandas as pd

import matchwork as mw
from matchwork_plugins import Distances, Nearest, Optimal, Oracle
from release_0_2 import readings
from release_0_2.calls import (
    ARMS,
    BY,
    CLUSTER,
    HAZARDS,
    ODDS,
    OUTCOMES,
    QUANTILES,
    RATIO,
    TABLE,
    WEIGHTS,
    estimate,
    match,
    name_of,
    read,
)


def _with(*matchers, **options):
    return [{"matcher": matcher, **options} for matcher in matchers]


def imputed(**options):
    """A result for each of three ways to fill the gaps in a covariate."""
    fills = (pd.Series(np.sin(number * TABLE.index)) for number in (1, 2, 3))
    tables = (TABLE.fillna({"patchy": fill}) for fill in fills)
    return [estimate(table, covariates=["x", "patchy"], **options) for table in tables]


def _space(options):
    space = match(**options).space
    model, stage = space.score_model, space.first_stage
    moved = attrs.evolve(space, coordinates=2 * space.coordinates)
    rebuilt = mw.Space(space.coordinates, space.score, model)
    units = np.arange(4)
    return {
        "score": None if space.score is None else readings.kept(space.score),
        "probability": model and readings.kept(model.probability),
        "density": model and readings.kept(model.density),
        "link": model and [model.link, model.scale],
        "first_stage": stage and readings.kept(stage.influence(TABLE[["y"]].to_numpy())),
        "features": None if space.features is None else sorted(space.features),
        "distances": readings.kept(space.distances(units, units + 4)),
        "taken": readings.kept(space.take(units).distances(units, units)),
        "moved": readings.kept(moved.distances(units, units + 4)),
        "moved keeps": [moved.score_model is model, moved.first_stage is stage, moved.features is None],
        "rebuilt keeps": [rebuilt.score_model is model, bool(np.array_equal(rebuilt.score, space.score))],
    }


def _matched_data(options):
    frame = mw.matched_data(match(**options))
    reading = readings.of_frame(frame.drop(columns=TABLE.columns))
    if "matched_set" in frame:
        reading["matched_set"] = readings.partition(frame["matched_set"])
    return reading


def _of_design(function, reader=readings.of_dataset, **arguments):
    return lambda options: reader(function(match(**options), **arguments))


def _of_result(function, reader=readings.of_dataset, **arguments):
    return lambda options: reader(function(estimate(**options), **arguments))


def _pooled(options, **arguments):
    return readings.of_dataset(mw.pool(imputed(**options), **arguments))


_JOINED = [
    *_with("nearest(2, exact=[region])", "nearest(metric=propensity, caliper=standard)", "optimal", **BY),
    *_with("full", "kernel", "ipw(trim=0.15)", "overlap", "subclass(3)", **BY),
    *_with("entropy", **BY, **WEIGHTS, **CLUSTER),
    *_with("nearest", "ipw", "full", **ARMS),
    *_with("entropy", **ARMS, **WEIGHTS),
]
_BALANCED = [
    *_with("full", "kernel", "entropy", "overlap", "cardinality(0.1)", "ipw(trim=0.15)"),
    *_with("ipw", **WEIGHTS),
]
_SETS = _with("optimal", "optimal(2)", "full")
_SCORES = ("nearest(metric=propensity(probit, index))", "ipw", "nearest(metric=score(p))")
USES = {
    "design": (lambda options: readings.of_design(match(**options)), [*_JOINED, *_BALANCED]),
    "space": (_space, _with("nearest", "nearest(metric=gower)", *_SCORES)),
    "matched_data": (_matched_data, [*_JOINED, *_BALANCED]),
    "pairs of a design": (_of_design(mw.pairs, readings.of_pairs), [*_JOINED, *_with("full", "kernel")]),
    "pairs of a result": (
        _of_result(mw.pairs, readings.of_pairs),
        [BY, ARMS, OUTCOMES, *_with("full", "nearest(trim=0.15)", **BY)],
    ),
    "balance": (_of_design(mw.balance), _BALANCED),
    "balance of more columns": (
        _of_design(mw.balance, denominator="matchit", columns=["region", "p"]),
        _with("nearest", "full"),
    ),
    "table_one": (_of_design(mw.table_one, readings.of_table), [{}, *_with("entropy", **WEIGHTS)]),
    "table_one with medians": (
        _of_design(mw.table_one, readings.of_table, columns=["region"], medians=["x"], digits=3),
        _with("optimal"),
    ),
    "score_coefficients": (
        _of_design(mw.score_coefficients, level=0.9),
        [
            *_with(_SCORES[0], "ipw(trim=0.15)", "ipw(propensity(formula='x + I(x**2) + C(region)'))"),
            *_with("ipw", "ipw(trim=0.15)", **BY),
            *({"matcher": "ipw", **options} for options in (WEIGHTS, CLUSTER, ARMS)),
        ],
    ),
    "tie_spread": (
        _of_design(mw.tie_spread, outcome="y", seeds=4),
        [*_with("optimal", "greedy", covariates=["years"]), *_with("greedy", covariates=["years"], **BY)],
    ),
    "sensitivity": (_of_result(mw.sensitivity), [*_SETS, *_with("optimal", outcome="event")]),
    "sensitivity, one-sided": (
        _of_result(mw.sensitivity, gamma=[1, 2], alternative="greater", trim=2, inner=0.5, null=0.2),
        _SETS[2:],
    ),
    "e_value": (_of_result(mw.e_value), [{}, RATIO, ODDS, HAZARDS, {**RATIO, **BY}, ARMS]),
    "e_value, rare": (_of_result(mw.e_value, rare=True), [ODDS, HAZARDS]),
    "pool": (_pooled, [{}, RATIO, QUANTILES, BY, ARMS, OUTCOMES, {"matcher": "entropy", **WEIGHTS}]),
    "pool with degrees": (partial(_pooled, degrees=30), [{}]),
}
_GAPS = np.abs(np.subtract.outer(*[TABLE["x"].to_numpy()] * 2))
_WITH_OBJECTS = {
    "a matrix of distances": {"matcher": Optimal(metric=Distances(_GAPS))},
    "a matrix of distances in subgroups": {"matcher": Nearest(metric=Distances(_GAPS)), **BY},
    "an oracle": {"outcome_model": Oracle(lambda units, treated: units["x"] + treated)},
}
CALLS = {
    **{
        f"{use}: {name_of(options)}": partial(reader, options)
        for use, (reader, cases) in USES.items()
        for options in cases
    },
    **{name: partial(read, options) for name, options in _WITH_OBJECTS.items()},
}
