"""A result as a table for people."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from matchwork._display.population import (
    kind_of,
    panel_in_words,
    risk_sets_in_words,
    survey_in_words,
    treatment_in_words,
    units_by_arm,
    whose_effect,
)
from matchwork._display.style import Style, decimals_for
from matchwork._display.table import Table
from matchwork._errors import SpecError
from matchwork._registry.specs import shortened
from matchwork._results.compared import compared_by_term
from matchwork._results.curves import MEDIANS
from matchwork._results.dataset import record_of
from matchwork._results.rows import result_rows

if TYPE_CHECKING:
    import xarray as xr

_SAMPLING = {
    "by": "Subgroups",
    "cluster": "Clusters",
    "weights": "Sampling weights",
    "reference": "Reference arm",
}
_FILLED_BY_PRESETS = ("matcher", "outcome_model", "inference")
# In standard errors. Anything less would print as 0.0.
_SEED_WORTH_SAYING = 0.05
_SEED_MATTERS = "The seed matters"
_SIMULTANEOUS = "The intervals and p-values hold for all terms at once."
_REGRESSIONS = {
    "gaussian": "Linear regression of {}",
    "binomial": "Logit regression of {}, in log odds",
    "poisson": "Poisson regression of {}, in log means",
}


def estimate_table(result: "xr.Dataset", style: Style) -> Table:
    record = record_of(result)
    population = ", in the matched population" if record["counts"]["unmatched"] else ""
    estimand = ", ".join(shortened("estimand", spec) for spec in np.ravel(record["estimand"]).tolist())
    details = [
        (name.replace("_", " ").capitalize(), _short(value)) for name, value in record["matching"].items()
    ]
    facts = [
        *_who(result, record),
        ("Covariates", ", ".join(map(style.name, record["covariates"])) or "none"),
        *([("Estimand", estimand)] if "(" in estimand or "," in estimand else []),
        *(
            ("By" if name == "by" and kind_of(record) == "panel" else label, _names(record[name]))
            for name, label in _SAMPLING.items()
            if name in record
        ),
        *([("Survey", survey_in_words(record))] if kind_of(record) == "survey" else []),
        *outcome_facts(result),
        *_nulls(result),
        *_preset(record),
        ("Matcher", shortened("matcher", record["matcher"])),
        ("Outcome model", shortened("outcome_model", record["outcome_model"])),
        *details,
    ]
    treatment = treatment_in_words(record, style.name(record["treatment"]))
    title = f"Effect of {treatment} on {style.name(_names(record['outcome']))}"
    if family := record.get("family"):
        title = _REGRESSIONS[family].format(style.name(record["outcome"]))
    return Table(
        title + population,
        tuple(facts),
        (
            "Term",
            "Inference",
            "Estimate",
            "Std. error",
            f"{100 * record['level']:g}% interval",
            "p",
            "Validity",
        ),
        tuple(_cells(row, _p_value(result, row), style, bool(family)) for row in result_rows(result)),
        (
            *_own_notes(result, style),
            *cautious_notes(result, style),
            *_on_seeds(result, record),
            *_comparisons(result, record, style),
        ),
        labels=2,
        in_words=_in_words(record, [name for name, _ in details]),
    )


def _in_words(record: dict[str, Any], details: list[str]) -> tuple[tuple[str, str], ...]:
    """The words have what a reader needs of the preset and the solver's details. Release 0.1.0 saved none."""
    if not (words := record.get("in_words")):
        return ()
    return (
        ("Estimand", words["estimand"]),
        ("Matcher", words["matcher"]),
        ("Outcome model", words["outcome_model"] or "none"),
        *((name, "") for name in ("Preset", *details) if not name.startswith("Capped")),
    )


def _own_notes(result: "xr.Dataset", style: Style) -> list[str]:
    """The record's, with words for the inferences that they begin with."""
    labels = sorted(map(str, result["inference"].values.ravel()), key=len, reverse=True)
    named = re.compile("|".join(map(re.escape, labels)) or "(?!)")
    start = re.compile(
        rf"({named.pattern})( and ({named.pattern}))*(?=: | ha(s|ve) a caveat| (is|are) invalid)"
    )
    notes, given = [], record_of(result)["notes"]
    has_size = any(note.startswith(_SEED_MATTERS) for note in given)
    for note in (note for note in given if not (has_size and note.endswith("depends on the seed."))):
        if note.startswith(_SEED_MATTERS):
            note = re.sub("(?<=over seeds, ).*?(?= moves)", lambda term: style.term(term[0]), note)
        end = found.end() if (found := start.match(note)) else 0
        notes.append(named.sub(lambda one: style.method(one[0]), note[:end]) + note[end:])
    return notes


def estimates_table(results: "Mapping[Any, xr.Dataset]", style: Style) -> Table:
    """Several results, one below another."""
    tables = {str(name): estimate_table(result, style) for name, result in results.items()}
    if len(headers := {table.header for table in tables.values()}) != 1:
        raise SpecError("A table of several results needs at least one, and all at the same level.")
    warned = {str(name): _own_notes(result, style) for name, result in results.items()}
    notes = [(name, note) for name, table in tables.items() for note in table.notes]
    # Every result's warnings come before any plain remark.
    notes.sort(key=lambda entry: entry[1] not in warned[entry[0]])
    return Table(
        "; ".join(dict.fromkeys(table.title for table in tables.values())),
        tuple((name, "; ".join(f"{k}: {v}" for k, v in table.facts)) for name, table in tables.items()),
        ("Specification", *headers.pop()),
        tuple((name, *row) for name, table in tables.items() for row in table.rows),
        tuple(f"{name}: {note}" for name, note in notes),
        labels=3,
        in_words=tuple(
            (name, "; ".join(f"{k}: {v}" for k, v in table._printed_facts)) for name, table in tables.items()
        ),
    )


def side_by_side_table(results: "Mapping[Any, xr.Dataset]", style: Style) -> Table:
    """A column for each result and inference, with the standard error and interval under each estimate."""
    stacked = estimates_table(results, style)
    columns: dict[tuple[Any, str], dict[str, tuple[str, ...]]] = {}
    for name, result in results.items():
        for term, inference, *cells in estimate_table(result, style).rows:
            columns.setdefault((name, inference), {})[term] = tuple(cells)
    rows: list[tuple[str, ...]] = []
    for term in dict.fromkeys(term for column in columns.values() for term in column):
        for label, at, form in ((term, 0, "{}"), ("", 1, "({})"), ("", 2, "{}")):
            rows.append((label, *(form.format(c[term][at]) if term in c else "" for c in columns.values())))
    records = [record_of(results[name]) for name, _ in columns]
    below = {
        "Matcher": [style.method(record["matcher"].partition("(")[0]) for record in records],
        "Outcome model": [style.method(record["outcome_model"].partition("(")[0]) for record in records],
        "Inference": [inference for _, inference in columns],
        "Validity": [next(iter(column.values()))[-1] for column in columns.values()],
        "Targets": [f"{record['counts']['targets']:,}" for record in records],
        "Units used as matches": [f"{record['counts']['used_as_match']:,}" for record in records],
    }
    return Table(
        stacked.title,
        (),
        ("", *(str(name) for name, _ in columns)),
        (*rows, *((style.name(label), *map(style.name, cells)) for label, cells in below.items())),
        (
            f"Standard errors are in round brackets, and each {stacked.header[5]} in square ones.",
            *(
                f"{name}: {_SIMULTANEOUS}"
                for name, result in results.items()
                if record_of(result).get("simultaneous")
            ),
            *(f"{name}: {note}" for name, result in results.items() for note in _own_notes(result, style)),
        ),
        rule_above=len(rows),
    )


def _preset(record: dict[str, Any]) -> list[tuple[str, str]]:
    """It is named only for what it chose. A result of release 0.2.0 does not say what that was."""
    chose = record.get("from_preset")
    if not record.get("preset") or chose == []:
        return []
    if chose is None or len(chose) == len(_FILLED_BY_PRESETS):
        return [("Preset", record["preset"])]
    return [
        ("Preset", f"{record['preset']}, for the {' and '.join(name.replace('_', ' ') for name in chose)}")
    ]


def cautious_notes(result: "xr.Dataset", style: Style) -> Iterator[str]:
    """Beside each caveat, the interval that allows for it, and what that still leaves out."""
    if "cautious_low" not in result:
        return
    checks = record_of(result)["checks"]
    rows = list(result_rows(result))
    for label in dict.fromkeys(row["inference"] for row in rows if row["validity"] == "caveat"):
        own = [row for row in rows if row["inference"] == label]
        wider = [
            row for row in own if row["cautious_low"] < row["ci_low"] or row["cautious_high"] > row["ci_high"]
        ]
        failed = [check for check in checks.get(label, ()) if check["caveat"]]
        unpriced = [
            check["caveat"].partition(". ")[0].rstrip(".") for check in failed if not check["is_allowed_for"]
        ]
        under = f" under {style.method(label)}" if len(checks) > 1 else ""
        if not wider:
            if unpriced:
                yield f"No interval{under} allows for that caveat, because its size is not known."
            continue
        intervals = (
            f"[{_shown(row, 'cautious_low', style)}, {_shown(row, 'cautious_high', style)}]"
            + (f" for {style.term(row['term'])}" if len(own) > 1 else "")
            for row in wider
        )
        note = f"The cautious interval{under}, which allows for what the checks found, is {', '.join(intervals)}."
        yield note + "".join(
            f" It does not allow for this: {sentence}." for sentence in dict.fromkeys(unpriced)
        )


def _on_seeds(result: "xr.Dataset", record: dict[str, Any]) -> Iterator[str]:
    if "seed_sd" not in result or any(note.startswith(_SEED_MATTERS) for note in record["notes"]):
        return
    shares = (result["seed_sd"] / result["std_error"]).values
    if np.isfinite(shares).any() and (largest := shares[np.isfinite(shares)].max()) >= _SEED_WORTH_SAYING:
        yield f"Another seed would move the estimate by about {largest:.1f} standard errors."


def _names_its_arms(result: "xr.Dataset") -> bool:
    """One that release 0.2.0 saved has no `contrast`, and prints as it did. A selection of units has other counts."""
    counts = record_of(result)["counts"]
    return "contrast" in result and result.sizes.get("unit") == counts["treated"] + counts["controls"]


def _who(result: "xr.Dataset", record: dict[str, Any]) -> list[tuple[str, str]]:
    if _names_its_arms(result):
        return [
            ("Units", units_by_arm(result)),
            ("Population", f"each effect is {whose_effect(result, record['targets'])}"),
        ]
    counts = record["counts"]
    if kind_of(record) == "panel":
        return [("Panel", panel_in_words(record))]
    if kind_of(record) == "risk_sets":
        return [("Risk sets", risk_sets_in_words(record))]
    label = "" if (name := record.get("treated_label", record["treated"])) is None else f" ({name})"
    units = f"{counts['treated']:,} treated{label}, {counts['controls']:,} controls"
    if record["scheme"] in ("with_replacement", "disjoint", "partition"):
        units += f"; {counts['targets']:,} matched to {counts['used_as_match']:,}"
    return [("Units", units)]


def _names(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def _comparisons(result: "xr.Dataset", record: dict[str, Any], style: Style) -> Iterator[str]:
    def under(inference: str) -> str:
        return f" ({style.method(inference)})" if result["inference"].size > 1 else ""

    if "mean_treated" in result:
        terms, treated, control = (
            result[name].values.ravel() for name in ("term", "mean_treated", "mean_control")
        )
        sides = [("with treatment", "without")] * len(terms)
        if _names_its_arms(result):
            arms = (compared.arms for compared in compared_by_term(result))
            sides = [
                (f"under {style.name(arm)}", f"under {style.name(reference)}") for arm, reference in arms
            ]
        said = set()
        for term, one, other, (first, second) in zip(terms, treated, control, sides, strict=True):
            # A difference and a ratio may compare the same two figures.
            if not math.isnan(one) and (key := (term.partition(" | ")[2], one, other)) not in said:
                said.add(key)
                yield f"{style.term(term)} compares {one:.4g} {first} and {other:.4g} {second}."
    if "subgroups_p_value" in result:
        for name, p_value in zip(
            *(result[v].values.ravel() for v in ("inference", "subgroups_p_value")), strict=True
        ):
            yield f"The test that the subgroups have the same effect gives p = {p_value:.3g}{under(name)}."
    if "trends_p_value" in result:
        for name, p_value in zip(
            *(result[v].values.ravel() for v in ("inference", "trends_p_value")), strict=True
        ):
            if math.isnan(p_value):
                yield f"There are too few periods or units before the starts to test the trends{under(name)}."
            else:
                yield f"The test of equal trends before the start gives p = {p_value:.3g}{under(name)}."
    if record.get("simultaneous"):
        yield _SIMULTANEOUS


def outcome_facts(result: "xr.Dataset") -> Iterator[tuple[str, str]]:
    """What the estimand counted, how much was imputed, and the medians of any curves."""
    record = record_of(result)
    yield from record.get("facts", {}).items()
    if "missing_information" in result and (shares := result["missing_information"]).notnull().any():
        largest = shares.max().item()
        share = "under 1%" if largest < 0.01 else f"{'up to ' * (shares.size > 1)}{largest:.0%}"
        yield (
            "Imputations",
            f"{record['imputations']}, with {share} of the information missing",
        )
    if "median_time" not in result or result["median_time"].isnull().all():
        return
    rows = zip(*(result[name].values.ravel() for name in ("curve", *MEDIANS)), strict=True)
    medians = (
        f"{label} {_time(median)}" + f" [{_time(low)}, {_time(high)}]" * (not math.isnan(median))
        for label, median, low, high in rows
    )
    yield "Median time", "; ".join(medians)


def _time(value: float) -> str:
    return "not reached" if math.isnan(value) else f"{value:.4g}"


def _nulls(result: "xr.Dataset") -> list[tuple[str, str]]:
    if "null_value" not in result:
        return []
    return [
        (
            "Tested against",
            ", ".join(dict.fromkeys(f"{null:g}" for null in result["null_value"].values.ravel())),
        )
    ]


def _p_value(result: "xr.Dataset", row: dict[str, Any]) -> str:
    p_value = row["p_value"]
    if math.isnan(p_value) or p_value < 0.001:
        return "n/a" if math.isnan(p_value) else "<0.001"
    if "draws" in result:
        draws = result["draws"].sel({d: row[d] for d in ("term", "inference") if d in result["draws"].dims})
        errors = draws.dropna("draw").values - row["estimate"]
        is_counted = any(math.isclose(p_value, tails / (len(errors) + 1)) for tails in (1, 2))
        # No draw was as extreme as the estimate, so the draws give only a bound.
        if (
            len(errors)
            and is_counted
            and ("null_value" in result or (errors * row["estimate"] < row["estimate"] ** 2).all())
        ):
            return f"<={math.ceil(round(1000 * p_value, 6)) / 1000:.3f}"
    return f"{p_value:.3f}"


def _short(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _shown(row: dict[str, Any], name: str, style: Style) -> str:
    """To two digits of the standard error, and never fewer than two decimals."""
    if math.isnan(row[name]):
        return "n/a"
    scale = row["std_error"] if row["std_error"] > 0 else abs(row["estimate"]) / 10
    decimals = decimals_for(scale)
    is_fixed = decimals <= 8 and scale < 1e12
    return style.number(row[name], f"{row[name]:.{decimals}f}" if is_fixed else f"{row[name]:.4g}")


def _cells(row: dict[str, Any], p_value: str, style: Style, is_regression: bool) -> tuple[str, ...]:
    return (
        (style.name if is_regression else style.term)(row["term"]),
        style.method(row["inference"]) if row["inference"] else "none",
        _shown(row, "estimate", style),
        _shown(row, "std_error", style),
        f"[{_shown(row, 'ci_low', style)}, {_shown(row, 'ci_high', style)}]",
        p_value,
        row["validity"] or "",
    )
