"""mw.report: what goes on the page. Its words and markup are in the templates."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import xarray as xr

from matchwork._core.design import Design
from matchwork._diagnostics.balance import BALANCED, balance
from matchwork._diagnostics.coefficients import score_coefficients
from matchwork._diagnostics.e_value import e_value
from matchwork._diagnostics.sensitivity import refusal_of, sensitivity
from matchwork._display.estimates import cautious_notes, outcome_facts
from matchwork._display.formats.markup import rendered
from matchwork._display.population import (
    kind_of,
    panel_in_words,
    risk_sets_in_words,
    survey_in_words,
    treatment_in_words,
    units_by_arm,
    whose_effect,
)
from matchwork._display.report import figures
from matchwork._display.report.call import COMPONENTS, call_in_python
from matchwork._display.style import Style
from matchwork._display.summary import summary
from matchwork._display.table import Table
from matchwork._display.table_one import table_one
from matchwork._errors import DataError, MatchworkWarning, SpecError
from matchwork._files import write_text
from matchwork._input.source import imputations_of, source_of
from matchwork._optional import require_extra
from matchwork._pipeline.behind import design_behind
from matchwork._registry.registry import defaults
from matchwork._results.compared import by_term, compared_by_term
from matchwork._results.dataset import record_of, stamp
from matchwork._results.kept import kept_by
from matchwork._results.notes import design_notes, dropped_units
from matchwork._results.rows import result_rows

_MOST_SENTENCES = 8


def report(
    design: Design | xr.Dataset,
    result: xr.Dataset | str | os.PathLike[str] | None = None,
    path: str | os.PathLike[str] | None = None,
    *,
    command: str | None = None,
    labels: Mapping[str, str] | None = None,
    data: Any = None,
) -> None:
    """Write one self-contained HTML page about an analysis: `report(result, path)`, or `report(design, result, path)`.

    Args:
        design: A result of `estimate`; or the Design that it came from.
        result: After a Design, the result; and otherwise the path.
        path: The file to write. If that fails, a file already there stays as it was.
        command: A shell line to show as the way to repeat the analysis.
        labels: Words to stand for the names of columns and terms.
        data: The table, for a result that was loaded from a file.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.report(mw.estimate(mw.datasets.nsw(), **roles), "report.html")
    """
    require_extra("matplotlib", "plots", "A report")
    if (
        isinstance(design, xr.Dataset)
        and not isinstance(result, xr.Dataset)
        and (result is None) != (path is None)
    ):
        write_report(design_behind(design, data), design, result or path or "", labels, command)
        return
    if not isinstance(result, xr.Dataset) or path is None:
        raise SpecError("Call report(result, path), with a result of estimate.")
    write_report(_behind(design, result), result, path, labels, command)


def _behind(design: object, result: xr.Dataset) -> Design:
    """The design given; or the result's own, if that is the same table matched again on fewer or imputed rows."""
    record, kept = record_of(result), kept_by(result)
    if isinstance(design, Design):
        if "weight" in result and np.array_equal(design.weight, result["weight"]):
            return design
        if kept is design or (
            kept is not None and record["missing"] != "raise" and _is_same_call(design, kept)
        ):
            return kept
        if "imputations" in record and len(imputations_of(design)) == record["imputations"]:
            return design
    raise DataError(
        "This result does not come from this design. Call report(result, path), which needs no design."
    )


def _is_same_call(one: Design, other: Design) -> bool:
    first, second = source_of(one), source_of(other)
    is_same_table = first.table.index.equals(second.table.index) and first.covariates == second.covariates
    return is_same_table and one.problem.matcher == other.problem.matcher


def write_report(
    design: Design,
    result: xr.Dataset,
    path: str | os.PathLike[str],
    labels: Mapping[str, str] | None,
    command: str | None = None,
    reading: str | None = None,
) -> None:
    """`reading` is the Python that makes `data` from the user's file."""
    record, style = record_of(result), Style(labels=labels)
    table = summary(result, labels=labels)
    cautious = list(cautious_notes(result, style))
    outcomes = record["outcome"] if isinstance(record["outcome"], list) else [record["outcome"]]
    reasons = dropped_units(design)
    page = rendered(
        "report.html",
        title=table.title,
        record=record,
        words=record.get("in_words") or {name: record[name] for name in COMPONENTS},
        outcomes=outcomes,
        whose=whose_effect(result, design.population or design.problem.targets),
        units_by_arm=units_by_arm(result),
        treatment=treatment_in_words(record, style.name(record["treatment"])),
        named=style.name,
        series=style.series,
        panel=panel_in_words(record) if kind_of(record) == "panel" else "",
        risk_sets=risk_sets_in_words(record) if kind_of(record) == "risk_sets" else "",
        answers=_answers(result.isel(term=slice(1 if "event_time" in result else _MOST_SENTENCES))),
        terms=result.sizes["term"],
        verdicts=list(
            zip(*(result[v].values for v in ("inference", "validity", "validity_reason")), strict=True)
        ),
        estimates=attrs.evolve(
            table,
            facts=tuple(outcome_facts(result)),
            notes=tuple(note for note in table.notes if not (_is_verdict(note, result) or note in cautious)),
        ),
        cautious=cautious,
        estimate_figures=list(figures.of_the_estimate(result, style)),
        units=attrs.evolve(summary(design), facts=(), notes=()),
        dropped=[(why, len(rows)) for why, rows in reasons.groupby(reasons.to_numpy())],
        **_balance(design, style),
        **_sensitivity(result),
        draw_figures=list(figures.of_draws(result)),
        command=command,
        reading=reading,
        survey=survey_in_words(record) if kind_of(record) == "survey" else "",
        call=call_in_python(record),
        has_curves="curve_time" in result and len(outcomes) == 1,
        method=style.method,
        term=style.term,
        versions={"matchwork": result.attrs["matchwork_version"], **record["versions"]},
    )
    write_text(path, page)


def _is_verdict(note: str, result: xr.Dataset) -> bool:
    return any(reason and note.endswith(reason) for reason in result["validity_reason"].values)


def _answers(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each term under the first inference."""
    first = result.isel(inference=slice(1))
    nulls = result["null_value"].values if "null_value" in result else np.zeros(result.sizes["term"])
    answers = []
    for row, cells, null, compared in zip(
        result_rows(first), summary(first).rows, nulls, compared_by_term(result), strict=True
    ):
        # An average effect of one arm against another has only its contrast for a name.
        is_contrast = f"{row['term']} | ".startswith(f"{compared.contrast} | ")
        name = row["term"].partition(" | ")[0]
        answers.append(
            {
                **row,
                "name": name,
                "is_average": is_contrast or name in defaults().AVERAGE_TERMS,
                "arms": compared.arms,
                "estimate": cells[2],
                "interval": "" if "n/a" in cells[4] else cells[4],
                "holds_null": row["ci_low"] <= null <= row["ci_high"],
            }
        )
    return answers


def _balance(design: Design, style: Style) -> dict[str, Any]:
    if not design.sample.covariate_names:
        return {"balance": None}
    found, coefficients = balance(design), None
    after = abs(found["normalised_difference"].sel(sample="after")).to_series().fillna(0)
    if "comparison" in found.dims:
        after.index = [f"{style.name(name)} for {style.name(label)}" for label, name in after.index]
    else:
        after.index = list(map(style.name, after.index))
    with suppress(SpecError):
        coefficients = summary(score_coefficients(design), labels=style.labels)
    return {
        "balance": _without_repeats(summary(found, labels=style.labels), design),
        "balance_over_time": list(_over_time(design, style)),
        "after": after,
        "balanced": BALANCED,
        "table_one": table_one(design, labels=style.labels),
        "coefficients": coefficients,
        "balance_figures": list(figures.of_balance(design, found, style)),
    }


def _without_repeats(table: Table, design: Design) -> Table:
    """The estimate's table has the design's notes, and the methods have the matcher."""
    said = design_notes(design)
    facts = tuple(fact for fact in table.facts if fact[0] != "Matcher")
    return attrs.evolve(table, facts=facts, notes=tuple(note for note in table.notes if note not in said))


def _over_time(design: Design, style: Style) -> Iterator[Table]:
    """The largest difference that is left at each start, and in each period before the starts."""
    for by in ("cohort", "period") if source_of(design).panel is not None else ():
        with suppress(SpecError):
            sizes = abs(balance(design, by=by)["normalised_difference"]).fillna(0)
            worst = sizes.sel(sample="after").idxmax("covariate").values
            rows = zip(sizes["comparison"].values, sizes.max("covariate").values, worst, strict=True)
            yield Table(
                f"The largest standardised difference, by {by}",
                (),
                ("", "Before", "After", "Largest after"),
                tuple(
                    (label, f"{before:.2f}", f"{after:.2f}", style.name(name))
                    for label, (before, after), name in rows
                ),
                (),
            )


def _sensitivity(result: xr.Dataset) -> dict[str, Any]:
    e_values = [row for part in _each_outcome(result) for row in _e_values(part)]
    found = {
        "bounds": None,
        "no_bounds": "",
        "e_values": e_values[:_MOST_SENTENCES],
        "e_value_count": len(e_values),
    }
    try:
        with warnings.catch_warnings():
            # The table's notes say which comparisons have no bounds.
            warnings.simplefilter("ignore", MatchworkWarning)
            bounds = None if refusal_of(result) else summary(sensitivity(result))
    except DataError as error:
        return found | {"no_bounds": str(error)}
    return found | {"bounds": bounds}


def _each_outcome(result: xr.Dataset) -> Iterator[xr.Dataset]:
    """The terms of each outcome, with its own column and estimand."""
    record = record_of(result)
    if "outcome_name" not in result:
        yield result
        return
    estimands = np.broadcast_to(record["estimand"], len(record["outcome"]))
    for name, estimand in zip(record["outcome"], estimands, strict=True):
        own = result.isel(term=np.equal(by_term(result, "outcome_name"), name)).sel(outcome_column=name)
        yield own.assign_attrs(stamp(record | {"outcome": name, "estimand": str(estimand)}))


def _e_values(result: xr.Dataset) -> list[tuple[str, float, float]]:
    """Each term that has one, with its E-value and that of its interval."""
    if not result.sizes["inference"]:
        return []
    try:
        values = e_value(result.isel(inference=0))
    except SpecError:
        return []
    rows = zip(*(values[name].values for name in ("term", "estimate", "limit")), strict=True)
    return [row for row in rows if not np.isnan(row[1])]
