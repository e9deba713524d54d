"""Calls, put together from the registry."""

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import attrs
import numpy as np
import pandas as pd
import scipy

from matchwork._core.arrays import Floats
from matchwork._registry.kinds import Kind
from matchwork._registry.registry import defaults, registry
from matchwork._registry.specs import resolve, spec_from
from matchwork.testing.combinations._kinds import IMPUTATIONS
from matchwork.testing.combinations._process import HORIZON, TIMES, Process
from matchwork.testing.combinations._truth import DEFINITIONS, QUANTILE

# With 79 draws each tail of a 95% interval ends exactly on a draw, and a bootstrap that matches again stays quick.
DRAWS = 79

# The arguments that make each kind of table. Clusters and weights follow from the process.
TABLES: dict[str, dict[str, Any]] = {
    "plain": {},
    "subgroups": {"by": "group"},
    "outcomes": {"outcome": ["y", "other"]},
    "arms": {"reference": 0},
    "named_arm": {"reference": 0, "treated": 1},
    "panel": {},
    "risk_sets": {"treatment": None},
    "survey": {},
    "imputed": {},
    "gaps": {"missing": f"impute({IMPUTATIONS})"},
    "dropped": {"missing": "drop"},
    "indicated": {"missing": "indicate"},
}
# Each is tried on every matcher that has its option.
CONSTRAINTS: dict[str, dict[str, Any]] = {
    "none": {},
    "several": {"m": 3},
    "exact": {"exact": ["level"]},
    "anti_exact": {"anti_exact": ["group"]},
    "caliper": {"caliper": "standard"},
    "window": {"caliper": {"x0": 0.1}},
    "score_caliper": {"score_caliper": 0.3},
    "fine_balance": {"fine_balance": ["level"]},
    "trim": {"trim": 0.1},
    "unnormalised": {"normalised": False},
    "matching_tilt": {"tilt": "matching"},
    "many_blocks": {"blocks": 15},
    "local_line": {"method": "ridge"},
}
_OUTCOMES_OF = {
    **dict.fromkeys(("risk_ratio", "odds_ratio"), ("binary", "rare")),
    **dict.fromkeys(("hazard_ratio", "rmst"), ("time",)),
    "risk": ("causes",),
    "rate_ratio": ("counts",),
    "quantile": ("normal", "skewed", "whole"),
}
_MEANS_OF = ("normal", "skewed", "whole", "binary", "rare")
PRESET = "preset="
_QUICK_SIZE = 400
# For the options that have no default, or whose default would be slow.
_OPTIONS: dict[str, Any] = {
    "column": "true_score",
    "event": "event",
    "horizon": HORIZON,
    "competing": [2],
    "exposure": "exposure",
    "q": QUANTILE,
    "draws": DRAWS,
}


def call_choices() -> dict[str, tuple[str, ...]]:
    """The first of each is the default. Plugins join, except estimands, for which there is no truth."""

    def names(kind: Kind) -> list[str]:
        return [registry().spec_name(entry) for entry in registry().of_kind(kind)]

    return {
        "matcher": (*names("matcher"), *(PRESET + name for name in defaults().PRESETS)),
        "constraint": tuple(CONSTRAINTS),
        "metric": ("default", *names("metric")),
        "model": ("auto", *names("outcome_model")),
        "estimand": tuple(name for name in names("estimand") if name in DEFINITIONS),
        "targets": ("treated", "both", "control"),
        "inference": ("auto", *names("inference")),
        "table": tuple(TABLES),
    }


@cache
def _options(kind: Kind, name: str) -> frozenset[str]:
    return frozenset(inspect.signature(registry().find(kind, name).factory).parameters)


def conflicts(chosen: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    """The sets of choices that make no call or no process together. Whatever else is unsound, matchwork must refuse."""
    matcher, estimand = chosen["matcher"], chosen["estimand"]
    is_named = isinstance(matcher, str) and not matcher.startswith(PRESET)
    options = _options("matcher", matcher) if is_named else frozenset()
    if isinstance(matcher, str) and not is_named:
        options = frozenset(defaults().PRESET_OPTIONS)
    if not options >= CONSTRAINTS[chosen["constraint"]].keys():
        yield "constraint", "matcher"
    if chosen["metric"] != "default" and "metric" not in options:
        yield "metric", "matcher"
    if isinstance(matcher, str) and not is_named:
        yield from ((name, "matcher") for name in ("model", "inference") if chosen[name] != "auto")
    if chosen["outcome"] not in _OUTCOMES_OF.get(estimand, _MEANS_OF):
        yield "outcome", "estimand"
    if chosen["targets"] != "treated" and "targets" not in _options("estimand", estimand):
        yield "targets", "estimand"
    if chosen["table"] == "named_arm" and (
        chosen["targets"] != "treated" or estimand in ("atc", "ate", "ato")
    ):
        yield "table", "estimand", "targets"
    if chosen["table"] == "panel" and (estimand != "att" or chosen["metric"] == "score"):
        yield "table", "estimand", "metric"
    if estimand == "ato" and matcher != "overlap" and is_named:
        yield "matcher", "estimand"
    if chosen["noise"] != "equal" and chosen["outcome"] not in ("normal", "whole"):
        yield "noise", "outcome"
    # Beyond a small sample, fine balance and a bootstrap of a learner can each take minutes.
    if chosen["constraint"] == "fine_balance" and chosen["size"] > _QUICK_SIZE:
        yield "size", "constraint"
    if chosen["inference"] == "naive_bootstrap" and chosen["size"] > _QUICK_SIZE:
        yield from (
            ("size", name) for name in ("metric", "model") if str(chosen[name]).startswith("flexible")
        )
    if chosen["censoring"] != "independent" and chosen["outcome"] not in TIMES:
        yield "censoring", "outcome"
    if chosen["table"] == "risk_sets" and (chosen["outcome"] not in TIMES or chosen["targets"] != "treated"):
        yield "table", "outcome", "targets"
    if chosen["table"] == "indicated" and chosen["shape"] != "linear":
        yield "shape", "table"
    # The column is the chance of any treatment, which is no score for one of several arms.
    if chosen["metric"] == "score" and "reference" in TABLES[chosen["table"]]:
        yield "metric", "table"


def _city_block(treated: pd.DataFrame, controls: pd.DataFrame) -> Floats:
    return np.asarray(scipy.spatial.distance.cdist(treated, controls, "cityblock"))


def _built(kind: Kind, given: Any, process: Process, **options: Any) -> Any:
    if not isinstance(given, str):
        return given
    values = _OPTIONS | options
    if given == "regression":
        values["formula"] = "w + x0"
    elif given == "distances":
        values["matrix"] = _city_block
    elif given == "quadratic_form":
        # It leaves the last continuous covariate out, as a user's matrix may.
        values["matrix"] = np.diag([*np.ones(len(process.covariate_names) - 2), 0, 1])
    own = {name: value for name, value in values.items() if name in _options(kind, given)}
    return resolve(kind, registry().find(kind, given).factory(**own))


def arguments(chosen: Mapping[str, Any], process: Process) -> dict[str, Any]:
    """Those of `matchwork.estimate`, but for the table."""
    call = {
        "outcome": "y",
        "treatment": "w",
        "covariates": process.covariate_names,
        **TABLES[chosen["table"]],
    }
    call["estimand"] = _built("estimand", chosen["estimand"], process, targets=chosen["targets"])
    if isinstance(call["outcome"], list):
        average = defaults().AVERAGES[call["estimand"].targets]
        call["estimand"] = [call["estimand"], resolve("estimand", average)]
    if isinstance(matcher := chosen["matcher"], str) and matcher.startswith(PRESET):
        call["preset"] = spec_from(matcher.removeprefix(PRESET), CONSTRAINTS[chosen["constraint"]])
    else:
        metric = (
            {} if chosen["metric"] == "default" else {"metric": _built("metric", chosen["metric"], process)}
        )
        call["matcher"] = _built("matcher", matcher, process, **metric, **CONSTRAINTS[chosen["constraint"]])
    if chosen["model"] != "auto":
        call["outcome_model"] = _built("outcome_model", chosen["model"], process)
    if chosen["inference"] != "auto":
        call["inference"] = _built("inference", chosen["inference"], process)
    if chosen["table"] == "survey":
        return call
    if process.clusters != "none":
        call["cluster"] = "cluster"
    if process.sampling != "simple":
        call["weights"] = "weight"
    return call


def with_few_draws(method: Any) -> Any:
    """For the built-in that "auto" picks."""
    return attrs.evolve(method, draws=DRAWS) if hasattr(method, "draws") else method
