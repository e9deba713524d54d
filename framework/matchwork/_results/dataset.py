"""Building the labelled result."""

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design
from matchwork._core.links import Links
from matchwork._core.terms import Terms
from matchwork._core.uncertainty import Uncertainty
from matchwork._errors import SpecError
from matchwork._input.source import Source, source_of
from matchwork._registry.specs import entry_of, spec_of
from matchwork._results.analysed import Analysed, Finding, Inferred
from matchwork._results.cautious import cautious_interval, is_allowed_for
from matchwork._results.curves import curve_variables
from matchwork._results.estimates import Estimates
from matchwork._results.intervals import interval, p_value
from matchwork._results.methods import in_words
from matchwork._results.notes import analysis_notes, design_notes, dropped_units, outcome_notes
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

    terms, design = analysed.estimates.terms, analysed.design
    dropped = dropped_units(design)
    variables = {
        **_term_variables(analysed.estimates),
        **curve_variables(analysed.estimates.curves, level),
        **_outcome_variables(analysed, outcomes),
        **_inference_variables(terms, analysed.inferred, level, joint),
        **_subgroup_variables(analysed),
        **_panel_variables(analysed),
        **_design_variables(design),
        **({} if analysed.seed_spread is None else {"seed_sd": ("term", analysed.seed_spread)}),
        "dropped_reason": ("dropped", dropped.to_numpy()),
    }
    result = xr.Dataset(
        variables,
        coords={
            "term": np.array(terms.names, dtype=object),
            "other_term": np.array(terms.names, dtype=object),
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


def _term_variables(estimates: Estimates) -> dict[str, Any]:
    terms = estimates.terms
    variables: dict[str, Any] = {"estimate": ("term", terms.estimate)}
    if np.isfinite(means := estimates.means).any():
        variables |= {"mean_treated": ("term", means[:, 0]), "mean_control": ("term", means[:, 1])}
    if terms.is_log.any():
        variables["is_ratio"] = ("term", terms.is_log)
    if terms.null.any():
        variables["null_value"] = ("term", terms.null)
    labels = {
        "outcome_name": estimates.by_term(lambda block: block.outcome),
        "subgroup": estimates.by_term(lambda block: block.group.label),
        "contrast": estimates.by_term(lambda block: block.contrasts),
    }
    variables |= {
        name: ("term", np.array(words, dtype=object)) for name, words in labels.items() if any(words)
    }
    return variables


def _outcome_variables(analysed: Analysed, outcomes: Sequence[str]) -> dict[str, Any]:
    """The outcomes and, for one outcome in one comparison, the parts of its fit."""
    fit, outcome, excluded = analysed.estimates.only, analysed.outcome, analysed.design.space.excluded
    if len(outcomes) > 1:
        names = np.array(outcomes, dtype=object)
        return {"outcome": (("unit", "outcome_column"), outcome), "outcome_column": ("outcome_column", names)}
    if fit is None:
        return {"outcome": ("unit", outcome.copy())}

    def for_all_units(values: Floats, rest: Floats) -> Floats:
        if excluded is None or len(values) == len(rest):
            return values
        rest[~excluded] = values
        return rest

    variables: dict[str, Any] = {"outcome": ("unit", for_all_units(fit.outcome, outcome.copy()))}
    if fit.is_additive:
        parts = for_all_units(fit.contributions, np.zeros((len(outcome), len(fit.terms))))
        variables["contribution"] = (
            ("unit", parts[:, 0]) if len(fit.terms) == 1 else (("unit", "term"), parts)
        )
    if fit.imputation is not None:
        variables["uncorrected_estimate"] = ("term", [fit.imputation.uncorrected])
        variables["bias"] = ("term", fit.imputation.uncorrected - fit.estimate)
    return variables


def _subgroup_variables(analysed: Analysed) -> dict[str, Any]:
    estimates = analysed.estimates
    subgroup = estimates.by_term(lambda block: block.group.label)
    if not any(subgroup):
        return {}
    of_unit = np.empty(len(analysed.outcome), dtype=object)
    for group in estimates.comparisons.groups:
        of_unit[group.units] = group.label
    term = estimates.by_term(lambda block: (f"{term} {block.outcome}" for term in block.fit.terms))
    tests = [
        subgroups_differ(estimates.terms, item.uncertainty, subgroup, term) for item in analysed.inferred
    ]
    return {"unit_subgroup": ("unit", of_unit), "subgroups_p_value": ("inference", np.array(tests))}


def _panel_variables(analysed: Analysed) -> dict[str, Any]:
    pooled = [block.pooled for block in analysed.estimates.blocks if block.pooled is not None]
    if not pooled:
        return {}
    tests = [
        min(
            (one.value for one in item.findings if one.check == "trends" and one.value is not None),
            default=np.nan,
        )
        for item in analysed.inferred
    ]
    return {
        "event_time": ("term", np.concatenate([one.events for one in pooled])),
        "term_targets": ("term", np.concatenate([one.targets for one in pooled])),
        "trends_p_value": ("inference", np.array(tests, dtype=np.float64)),
    }


def _of_the_table(settings: Source) -> dict[str, Any]:
    """The record's entries for a table of a special kind."""
    imputed = {} if settings.imputed_by is None else {"imputed_by": settings.imputed_by}
    if settings.survey is not None:
        return {"table": settings.survey.record, **imputed}
    if (layout := settings.layout) is None:
        return imputed
    by = {"by": [*settings.sampling.by, *layout.averages]} if layout.averages else {}
    return {"table": layout.record, "treated": settings.given_treated, **by, **imputed}


def _inference_variables(
    reported: Terms, inferred: Sequence[Inferred], level: float, joint: np.random.Generator | None
) -> dict[str, Any]:
    parts = [item.uncertainty for item in inferred]
    terms = len(reported)
    levels, p_values = [level] * len(parts), [p_value(reported, part) for part in parts]
    for at, part in enumerate(parts if joint is not None and terms > 1 else ()):
        assert joint is not None
        smallest = smallest_p_values(part, joint)
        levels[at] = max(level, 1 - float(np.quantile(smallest, 1 - level)))
        p_values[at] = np.maximum(np.searchsorted(smallest, p_values[at]) / len(smallest), p_values[at])
    limits = [interval(reported, part, own) for part, own in zip(parts, levels, strict=True)]
    cautious = [
        cautious_interval(reported, item.uncertainty.std_error, own, item.findings)
        for item, own in zip(inferred, limits, strict=True)
    ]
    by_term: dict[str, list[Floats]] = {
        "std_error": [part.std_error for part in parts],
        "ci_low": [low for low, _ in limits],
        "ci_high": [high for _, high in limits],
        "p_value": p_values,
        "cautious_low": [low for low, _ in cautious],
        "cautious_high": [high for _, high in cautious],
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
        "arm": None if design.sample.arms is None else np.asarray(design.sample.arms, dtype=object),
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


def _check(finding: Finding, remedy: Mapping[str, Any] | None) -> dict[str, Any]:
    value = finding.value if finding.value is not None and np.isfinite(finding.value) else None
    entry = {"check": finding.check, "value": value, "limit": finding.limit, "caveat": finding.caveat}
    if not finding.caveat:
        return entry
    is_mended = remedy is not None and not {finding.about, finding.check}.isdisjoint(remedy["about"])
    return entry | {
        "about": finding.about,
        "is_allowed_for": is_allowed_for(finding),
        "remedy": remedy["arguments"] if remedy and is_mended else None,
    }


def _checks(item: Inferred, remedy: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    return [_check(finding, remedy if item.is_advised else None) for finding in item.findings]


def _details(uncertainty: Uncertainty) -> dict[str, Any]:
    is_student = uncertainty.degrees < np.inf
    return dict(uncertainty.details) | (
        {"degrees_of_freedom": round(uncertainty.degrees, 1)} if is_student else {}
    )


def _one_or_each(specs: list[str]) -> str | list[str]:
    return specs[0] if len(set(specs)) == 1 else specs


def _record(analysed: Analysed, outcomes: Sequence[str], level: float, settings: Source) -> dict[str, Any]:
    design = analysed.design
    problem, treated = design.problem, design.sample.treated
    methods = [item.method for item in analysed.inferred]
    blocks = analysed.estimates.blocks
    families = {block.fit.equations and block.fit.equations.family for block in blocks}
    estimands = list({block.outcome: block.estimand for block in blocks}.values())
    # An estimand that takes no model has none, whatever the others of a list were given.
    model = max(blocks, key=lambda block: Capabilities(block.estimand).takes_outcome_model).model
    components = [problem.matcher, problem.metric, *estimands, model, *methods]
    return {
        "outcome": outcomes[0] if len(outcomes) == 1 else list(outcomes),
        **settings.sampling.given,
        "treatment": settings.treatment,
        "treated": settings.treated,
        "treated_label": settings.treated_label(),
        **_of_the_table(settings),
        "covariates": settings.covariates,
        "estimand": _one_or_each([spec_of(estimand) for estimand in estimands]),
        "matcher": spec_of(problem.matcher),
        "outcome_model": spec_of(model),
        "inference": [spec_of(method) for method in methods],
        "preset": analysed.preset,
        "level": level,
        "seed": settings.seed,
        "match_seed": source_of(design).seed,
        "missing": settings.missing,
        "allow_invalid": any(item.verdict.status == "invalid" for item in analysed.inferred),
        "scheme": design.scheme,
        "targets": design.population or problem.targets,
        "family": families.pop() if len(families) == 1 else None,
        "counts": {
            "rows": len(settings.table),
            "treated": treated.sum(),
            "controls": (~treated).sum(),
            "targets": design.is_target.sum(),
            "unmatched": design.unmatched.sum(),
            "used_as_match": (design.usage != 0).sum(),
        },
        "matching": dict(design.details),
        **({"facts": facts} if (facts := analysed.estimates.facts) else {}),
        "inference_details": {item.label: _details(item.uncertainty) for item in analysed.inferred},
        "checks": {item.label: _checks(item, analysed.record.get("remedy")) for item in analysed.inferred},
        **analysed.record,
        "notes": [
            *design_notes(design),
            *outcome_notes(analysed, settings, outcomes),
            *analysis_notes(analysed),
        ],
        "in_words": {
            "estimand": " and ".join(dict.fromkeys(map(in_words, estimands))),
            "matcher": in_words(problem.matcher, design.details),
            "outcome_model": in_words(model),
            "inference": [in_words(method) for method in methods],
        },
        "references": sorted({text for part in components for text in Capabilities(part).references}),
        "versions": {
            **{entry.plugin: entry.version for entry in map(entry_of, components) if entry},
            "numpy": np.__version__,
            "pandas": pd.__version__,
        },
    }
