"""mw.report: what goes on the page. Its words and markup are in the templates."""

import os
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
from matchwork._display.formats.markup import rendered
from matchwork._display.report import figures
from matchwork._display.summary import summary
from matchwork._display.table_one import table_one
from matchwork._errors import TWO_ARMS_ONLY, DataError, SpecError, listing
from matchwork._files import replacing
from matchwork._optional import require_extra
from matchwork._results.dataset import record_of
from matchwork._results.rows import result_rows

_MOST_SENTENCES = 8
_ARGUMENTS = (
    *("outcome", "treatment", "treated", "covariates", "estimand", "matcher", "outcome_model", "inference"),
    *("level", "seed", "missing", "allow_invalid", "by", "cluster", "weights", "reference", "simultaneous"),
)


def report(
    design: Design, result: xr.Dataset, path: str | os.PathLike[str], *, command: str | None = None
) -> None:
    """Write one self-contained HTML page about an analysis.

    Args:
        design: From `match`.
        result: From `estimate`, on that design.
        path: The file to write. If that fails, a file already there stays as it was.
        command: A shell line to show as the way to repeat the analysis.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.report(design, mw.estimate(design, outcome="re78"), "report.html")
    """
    require_extra("matplotlib", "plots", "A report")
    record = record_of(result)
    if "imputations" in record:
        raise SpecError(
            "A report describes one data set. Use summary for the pooled result, and report on one of its parts."
        )
    if "arm" in result:
        raise SpecError(f"A report {TWO_ARMS_ONLY}")
    if not (isinstance(design, Design) and np.array_equal(design.weight, result.get("weight", ()))):
        raise DataError(
            "This result does not come from this design. If rows were dropped for a missing outcome, drop them "
            "before matching."
        )
    table = summary(result)
    outcomes = record["outcome"] if isinstance(record["outcome"], list) else [record["outcome"]]
    reasons = result["dropped_reason"].to_series()
    page = rendered(
        "report.html",
        title=table.title,
        record=record,
        words=record.get("in_words") or {name: record[name] for name in _ARGUMENTS[4:8]},
        outcomes=outcomes,
        targets=design.population or design.problem.targets,
        answers=_answers(result)[:_MOST_SENTENCES],
        verdicts=list(
            zip(*(result[v].values for v in ("inference", "validity", "validity_reason")), strict=True)
        ),
        estimates=attrs.evolve(
            table, facts=(), notes=tuple(note for note in table.notes if not _is_verdict(note, result))
        ),
        estimate_figures=list(figures.of_the_estimate(result)),
        units=attrs.evolve(summary(design), facts=(), notes=()),
        dropped=[(why, len(rows), listing(rows.index)) for why, rows in reasons.groupby(reasons.to_numpy())],
        **_balance(design),
        **_sensitivity(result),
        draw_figures=list(figures.of_draws(result)),
        command=command,
        arguments={name: repr(record[name]) for name in _ARGUMENTS if name in record},
        versions={"matchwork": result.attrs["matchwork_version"], **record["versions"]},
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _is_verdict(note: str, result: xr.Dataset) -> bool:
    return any(reason and note.endswith(reason) for reason in result["validity_reason"].values)


def _answers(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each term under the first inference."""
    first = result.isel(inference=slice(1))
    nulls = result["null_value"].values if "null_value" in result else np.zeros(result.sizes["term"])
    return [
        {
            **row,
            "name": row["term"].partition(" | ")[0],
            "estimate": cells[2],
            "interval": "" if "n/a" in cells[4] else cells[4],
            "holds_null": row["ci_low"] <= null <= row["ci_high"],
        }
        for row, cells, null in zip(result_rows(first), summary(first).rows, nulls, strict=True)
    ]


def _balance(design: Design) -> dict[str, Any]:
    if not design.sample.covariate_names:
        return {"balance": None}
    found, coefficients = balance(design), None
    after = abs(found["normalised_difference"].sel(sample="after")).to_series().fillna(0)
    with suppress(SpecError):
        coefficients = summary(score_coefficients(design))
    return {
        "balance": summary(found),
        "after": after,
        "balanced": BALANCED,
        "table_one": table_one(design),
        "coefficients": coefficients,
        "balance_figures": list(figures.of_balance(design, found)),
    }


def _sensitivity(result: xr.Dataset) -> dict[str, Any]:
    found: dict[str, Any] = {"bounds": None, "no_bounds": "", "e_values": []}
    try:
        found["bounds"] = None if refusal_of(result) else summary(sensitivity(result))
    except DataError as error:
        found["no_bounds"] = str(error)
    with suppress(SpecError):
        if result.sizes["inference"]:
            values = e_value(result.isel(inference=0))
            found["e_values"] = list(
                zip(*(values[v].values for v in ("term", "estimate", "limit")), strict=True)
            )
    return found
