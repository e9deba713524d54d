"""Building the labelled result."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.links import Links
from matchwork._errors import SpecError
from matchwork._input.source import Source, source_of
from matchwork._registry.specs import entry_of, spec_of
from matchwork._results.analysed import Analysed, Finding, Inferred
from matchwork._results.intervals import interval, p_value
from matchwork._results.methods import in_words
from matchwork._results.notes import analysis_notes, design_notes, dropped_units
from matchwork._results.several_terms import smallest_p_values, subgroups_differ
from matchwork._version import __version__

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
MOST_COMPUTED_PAIRS = 2_000_000


def to_dataset(
    analysed: Analysed,
    outcomes: Sequence[str],
    level: float,
    settings: Source,
    joint: np.random.Generator | None = None,
) -> "xr.Dataset":
    """With a generator for `joint`, the intervals and p-values are simultaneous."""
    import xarray as xr

    fit, design = analysed.fit, analysed.design
    dropped = dropped_units(design)
    variables = {
        **_fit_variables(analysed),
        **_inference_variables(fit, analysed.inferred, level, joint),
        **_several_terms(analysed, outcomes),
        **_design_variables(design),
        "dropped_reason": ("dropped", dropped.to_numpy()),
    }
    result = xr.Dataset(
        variables,
        coords={
            "term": np.array(fit.terms, dtype=object),
            "other_term": np.array(fit.terms, dtype=object),
            "inference": np.array([item.label for item in analysed.inferred], dtype=object),
        },
        attrs=stamp(
            _record(analysed, outcomes, level, settings) | ({} if joint is None else {"simultaneous": True})
        ),
    )
    units = settings.labels_of(design.sample)
    return with_labels(with_labels(result, "dropped", dropped.index), "unit", units)


def stamp(record: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a saved or returned dataset. netCDF cannot nest, so the record is JSON text."""
    return {
        "format_version": FORMAT_VERSION,
        "matchwork_version": __version__,
        "record": json.dumps(record, default=_plain),
    }


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def record_of(result: "xr.Dataset") -> dict[str, Any]:
    """How `result` was made."""
    record: dict[str, Any] = json.loads(getattr(result, "attrs", {}).get("record", "{}"))
    if "matcher" not in record:
        raise SpecError(f"This needs a result of matchwork.estimate, not this {type(result).__name__}.")
    return record


def with_labels(dataset: "xr.Dataset", dimension: str, index: pd.Index) -> "xr.Dataset":
    import xarray as xr

    if not isinstance(index, pd.MultiIndex):
        return dataset.assign_coords({dimension: (dimension, index.rename(dimension))})
    # Levels become coordinates, so their names must be text and free.
    taken = {dimension, *dataset.variables, *dataset.dims}
    names = []
    for position, name in enumerate(index.names):
        free = isinstance(name, str) and name not in taken
        names.append(name if free else f"{dimension}_level_{position}")
        taken.add(name)
    return dataset.assign_coords(xr.Coordinates.from_pandas_multiindex(index.set_names(names), dimension))


def _fit_variables(analysed: Analysed) -> dict[str, Any]:
    fit, excluded = analysed.fit, analysed.design.space.excluded

    def for_all_units(values: Floats, rest: Floats) -> Floats:
        if excluded is None or len(values) == len(rest):
            return values
        rest[~excluded] = values
        return rest

    outcome = (
        analysed.outcome if analysed.outcome.ndim > 1 else for_all_units(fit.outcome, analysed.outcome.copy())
    )
    variables: dict[str, Any] = {
        "estimate": ("term", fit.estimate),
        "outcome": (("unit", "outcome_column")[: outcome.ndim], outcome),
    }
    if np.isfinite(means := fit.arm_means).any():
        variables |= {"mean_treated": ("term", means[:, 0]), "mean_control": ("term", means[:, 1])}
    if fit._is_log.any():
        variables["is_ratio"] = ("term", fit._is_log)
    if fit.curves is not None:
        for name, column in fit.curves.items():
            values = column.to_numpy(dtype=object if name == "curve" else np.float64)
            variables["curve_label" if name == "curve" else f"curve_{name}"] = ("curve_point", values)
    if fit.is_additive:
        parts = for_all_units(fit.contributions, np.zeros((len(outcome), len(fit.terms))))
        variables["contribution"] = (
            ("unit", parts[:, 0]) if len(fit.terms) == 1 else (("unit", "term"), parts)
        )
    if fit._null_values.any():
        variables["null_value"] = ("term", fit._null_values)
    if fit.imputation is not None:
        variables["uncorrected_estimate"] = ("term", [fit.imputation.uncorrected])
        variables["bias"] = ("term", fit.imputation.uncorrected - fit.estimate)
    return variables


def _several_terms(analysed: Analysed, outcomes: Sequence[str]) -> dict[str, Any]:
    fit, design, variables = analysed.fit, analysed.design, dict[str, Any]()
    by_outcome = fit.parts if len(outcomes) > 1 else (fit,)
    if len(outcomes) > 1:
        names = [name for name, part in zip(outcomes, by_outcome, strict=True) for _ in part.terms]
        variables["outcome_column"] = ("outcome_column", np.array(outcomes, dtype=object))
        variables["outcome_name"] = ("term", np.array(names, dtype=object))
    if design.sample.arms is not None:
        variables["arm"] = ("unit", np.asarray(design.sample.arms, dtype=object))
    elif design._pieces:
        labels = [
            (label, f"{term} {name}")
            for name, whole in zip(outcomes, by_outcome, strict=True)
            for label, part in zip(design._pieces, whole.parts, strict=True)
            for term in part.terms
        ]
        subgroup, term = map(list, zip(*labels, strict=True))
        variables["subgroup"] = ("term", np.array(subgroup, dtype=object))
        tests = [subgroups_differ(fit, item.uncertainty, subgroup, term) for item in analysed.inferred]
        variables["subgroups_p_value"] = ("inference", np.array(tests))
    return variables


def _inference_variables(
    fit: Fit, inferred: Sequence[Inferred], level: float, joint: np.random.Generator | None
) -> dict[str, Any]:
    parts = [item.uncertainty for item in inferred]
    terms = len(fit.terms)
    levels, p_values = [level] * len(parts), [p_value(fit, part) for part in parts]
    for at, part in enumerate(parts if joint is not None and terms > 1 else ()):
        assert joint is not None
        smallest = smallest_p_values(part, joint)
        levels[at] = max(level, 1 - float(np.quantile(smallest, 1 - level)))
        p_values[at] = np.maximum(np.searchsorted(smallest, p_values[at]) / len(smallest), p_values[at])
    limits = [interval(fit, part, own) for part, own in zip(parts, levels, strict=True)]
    by_term: dict[str, list[Floats]] = {
        "std_error": [part.std_error for part in parts],
        "ci_low": [low for low, _ in limits],
        "ci_high": [high for _, high in limits],
        "p_value": p_values,
    }
    variables: dict[str, Any] = {
        name: (("inference", "term"), np.reshape(rows, (-1, terms))) for name, rows in by_term.items()
    }
    variables["covariance"] = (
        ("inference", "term", "other_term"),
        np.reshape([part.covariance for part in parts], (-1, terms, terms)),
    )
    variables["validity"] = ("inference", np.array([i.verdict.status for i in inferred], dtype=object))
    variables["validity_reason"] = ("inference", np.array([i.verdict.reason for i in inferred], dtype=object))
    if most := max((len(part.draws) for part in parts if part.draws is not None), default=0):
        draws = np.full((len(parts), most, terms), np.nan)
        for row, part in zip(draws, parts, strict=True):
            if part.draws is not None:
                row[: len(part.draws)] = part.draws
        variables["draws"] = (("inference", "draw", "term"), draws)
    return variables


def _design_variables(design: Design) -> dict[str, Any]:
    links, smoother = design.links, design.smoother
    if smoother is not None:
        is_listed = smoother.pair_count <= MOST_COMPUTED_PAIRS
        links = smoother.links() if is_listed else Links.from_pairs(len(links.cell), [], [], None, [])
    by_unit = {
        "treated": design.sample.treated,
        "match_usage": design.usage,
        "weight": design.weight,
        "matched_set": design.sets if design.scheme in ("disjoint", "partition") else None,
        "propensity_score": design.space.score,
        "cell": links.cell,
        "share": design.share,
    }
    by_link = {"link_source": links.source, "link_match": links.match, "link_distance": links.distance}
    if links.weight is not None:
        by_link["link_weight"] = links.weight
    return {
        **{name: ("unit", values) for name, values in by_unit.items() if values is not None},
        **{name: ("link", values) for name, values in by_link.items()},
    }


def _check(finding: Finding) -> dict[str, Any]:
    value = finding.value if finding.value is not None and np.isfinite(finding.value) else None
    return {"check": finding.check, "value": value, "limit": finding.limit, "caveat": finding.caveat}


def _record(analysed: Analysed, outcomes: Sequence[str], level: float, settings: Source) -> dict[str, Any]:
    design = analysed.design
    problem, treated = design.problem, design.sample.treated
    methods = [item.method for item in analysed.inferred]
    components = [problem.matcher, problem.metric, analysed.estimand, analysed.model, *methods]
    return {
        "outcome": outcomes[0] if len(outcomes) == 1 else list(outcomes),
        **settings.sampling.given,
        "treatment": settings.treatment,
        "treated": settings.treated,
        "treated_label": settings.treated_label(),
        "covariates": settings.covariates,
        "estimand": spec_of(analysed.estimand),
        "matcher": spec_of(problem.matcher),
        "outcome_model": spec_of(analysed.model),
        "inference": [spec_of(method) for method in methods],
        "preset": analysed.preset,
        "level": level,
        "seed": settings.seed,
        "match_seed": source_of(design).seed,
        "missing": settings.missing,
        "allow_invalid": any(item.verdict.status == "invalid" for item in analysed.inferred),
        "scheme": design.scheme,
        "family": analysed.fit.equations and analysed.fit.equations.family,
        "counts": {
            "rows": len(settings.table),
            "treated": treated.sum(),
            "controls": (~treated).sum(),
            "targets": design.is_target.sum(),
            "unmatched": design.unmatched.sum(),
            "used_as_match": (design.usage != 0).sum(),
        },
        "matching": dict(design.details),
        "inference_details": {item.label: dict(item.uncertainty.details) for item in analysed.inferred},
        "checks": {item.label: list(map(_check, item.findings)) for item in analysed.inferred},
        "notes": [*design_notes(design), *settings.notes(outcomes), *analysis_notes(analysed)],
        "in_words": {
            "estimand": in_words(analysed.estimand),
            "matcher": in_words(problem.matcher, is_matcher=True),
            "outcome_model": in_words(analysed.model),
            "inference": [in_words(method) for method in methods],
        },
        "references": sorted({text for part in components for text in getattr(part, "references", ())}),
        "versions": {
            **{entry.plugin: entry.version for entry in map(entry_of, components) if entry},
            "numpy": np.__version__,
            "pandas": pd.__version__,
        },
    }
