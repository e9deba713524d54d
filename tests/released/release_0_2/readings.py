"""What a program could read from a result, a table or a design, as a little JSON."""

import json
import zlib

import numpy as np
import pandas as pd

import matchwork as mw

# Longer arrays are kept as a fingerprint, so that the record stays small.
LONGEST_KEPT = 16
# Wording may improve, and the numbering of cells and links is read only through `pairs`.
NOT_COMPARED = ("validity_reason", "dropped_reason", "cell", "share", "link")
# The rest repeat the input table, or follow from these.
OF_AN_ESTIMATE = (
    *("term", "inference", "validity", "estimate", "std_error", "ci_low", "ci_high", "p_value"),
    *("mean_treated", "mean_control", "uncorrected_estimate", "null_value", "subgroup", "outcome_name"),
    *("is_ratio", "subgroups_p_value", "curve_label", "curve_time", "curve_value", "curve_std_error"),
    *("weight", "contribution", "propensity_score", "dropped"),
)


def is_compared(name):
    return name.partition("_")[0] != "link" and name not in NOT_COMPARED


def _rounded(numbers):
    return [float(f"{number:.9g}") for number in numbers]


def kept(values):
    """The values, flat; or for many, a fingerprint that depends on each of them and on their order."""
    values = np.asarray(values).ravel()
    is_short = len(values) <= LONGEST_KEPT
    if values.dtype.kind not in "biuf":
        words = [str(value) for value in values]
        return words if is_short else zlib.crc32("\n".join(words).encode())
    if is_short:
        return _rounded(values)
    is_finite = np.isfinite(values)
    finite = np.where(is_finite, values, 0).astype(float)
    # Loadings between 1 and 3 differ for every position, and cancel nothing.
    loadings = 2 + np.cos(np.arange(len(values)))
    return [int(is_finite.sum()), *_rounded([finite @ loadings, np.abs(finite).sum()])]


def partition(labels):
    """Who shares a label, whatever the numbering."""
    return None if labels is None else kept(pd.factorize(np.asarray(labels))[0])


def variables(dataset):
    return " ".join(sorted(f"{name}:{variable.ndim}" for name, variable in dataset.variables.items()))


def picks(result):
    """What "auto" chose."""
    record = json.loads(result.attrs["record"])
    return {"inference": kept(result["inference"]), "outcome_model": record["outcome_model"]}


def of_estimate(result):
    reading = {name: kept(result.variables[name]) for name in OF_AN_ESTIMATE if name in result.variables}
    reading["term"] = result["term"].values.tolist()
    if result.sizes["term"] > 1:
        rows, columns = np.triu_indices(result.sizes["term"], 1)
        reading["covariance"] = kept(result["covariance"].values[:, rows, columns])
    if "matched_set" in result:
        reading["matched_set"] = partition(result["matched_set"])
    return {**reading, **picks(result), "variables": variables(result)}


def of_dataset(dataset):
    reading = {name: kept(variable) for name, variable in dataset.variables.items() if is_compared(name)}
    return {**reading, "variables": variables(dataset)}


def of_frame(frame):
    return {"index": kept(frame.index), **{str(name): kept(column) for name, column in frame.items()}}


def of_pairs(pairs):
    return of_frame(pairs.sort_values(["unit", "match"]).reset_index(drop=True))


def of_table(table):
    return {"header": list(table.header), "rows": [list(row) for row in table.rows]}


def of_design(design):
    """The public attributes, as a user's own code reads them."""
    sample, space = design.sample, design.space
    outcome = np.cos(np.arange(len(sample)))
    unit, match, distance = design.links.pairs()
    order = np.lexsort((match, unit))
    arrays = {
        **{name: getattr(design, name) for name in ("weight", "usage", "squared_usage", "as_target")},
        **{name: getattr(design, name) for name in ("is_target", "unmatched", "target_weights", "share")},
        "impute": design.impute(outcome),
        "spread": design.spread(outcome),
        "links.set_size": design.links.set_size,
        "links.pairs": np.column_stack([unit, match, distance])[order],
        "problem.wanted": design.problem.wanted,
        "space.score": space.score,
        "space.excluded": space.excluded,
        **{f"sample.{name}": getattr(sample, name) for name in ("treated", "rows", "arms", "weights")},
    }
    return {
        **{name: None if values is None else kept(values) for name, values in arrays.items()},
        "scheme": design.scheme,
        "m": design.m,
        "targets": design.problem.targets,
        "strata": partition(design.strata),
        "sets": partition(design.sets),
        "sample.clusters": partition(sample.clusters),
        "arm_order": None if sample.arms is None else kept(sample.arms.categories),
    }


def of_performance(simulation):
    figures = mw.performance(simulation)["value"]
    return {str(name): kept(figures.sel(statistic=name)) for name in figures["statistic"].values}
