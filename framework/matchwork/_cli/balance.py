"""`matchwork balance`."""

import json
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matchwork._cli import files, kinds, options, printing
from matchwork._cli.interrupting import promptly

if TYPE_CHECKING:
    import xarray as xr


class Denominator(StrEnum):
    POOLED = "pooled"
    MATCHIT = "matchit"


def balance(
    context: typer.Context,
    file: options.File,
    covariates: options.Covariates,
    treatment: options.Treatment = None,
    treated: options.Treated = None,
    estimand: options.EstimandSpec = None,
    preset: options.Preset = None,
    matcher: options.MatcherSpec = None,
    by: options.By = None,
    weights: options.Weights = None,
    reference: options.Reference = None,
    seed: options.Seed = 0,
    missing: options.MissingRows = "raise",
    denominator: Annotated[
        Denominator, typer.Option(help="Scale differences by both arms' pooled SD, or as MatchIt does.")
    ] = Denominator.POOLED,
    style: options.Style = options.Format.TABLE,
    plot: Annotated[
        Path | None, typer.Option(help="Write a Love plot to this .png, .pdf or .svg file.")
    ] = None,
    matched_data: options.MatchedData = None,
    all_rows: options.AllRows = False,
    table: options.TableFile = None,
    table_one: options.TableOne = None,
    labels: options.Labels = None,
    identifier: options.Identifier = None,
    categorical: options.Categorical = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    value_labels: options.ValueLabels = True,
    dayfirst: options.DayFirst = None,
    century: options.Century = None,
    missing_words: options.MissingWords = None,
    unit: kinds.Unit = None,
    time: kinds.Time = None,
    start: kinds.Start = None,
    controls: kinds.Controls = None,
    lags: kinds.Lags = None,
    leads: kinds.Leads = None,
    history: kinds.History = None,
    anticipation: kinds.Anticipation = None,
    base: kinds.Base = None,
    balanced: kinds.Balanced = None,
    treated_at: kinds.TreatedAt = None,
    interval: kinds.Interval = None,
    against: kinds.Against = None,
    candidates: kinds.Candidates = None,
    survey: kinds.Survey = None,
    strata: kinds.Strata = None,
    psu: kinds.Psu = None,
    subpopulation: kinds.Subpopulation = None,
    imputed: kinds.Imputed = None,
) -> None:
    """Match, and compare the arms before and after. No outcome is looked at."""
    import matchwork as mw
    from matchwork._input.gaps import imputations_in
    from matchwork._pipeline.matching import matching_columns
    from matchwork._pipeline.presets import NEAREST, matcher_for, usual_estimand
    from matchwork._registry.specs import resolve

    files.check_outputs(file, plot, matched_data, table, table_one)
    files.check_tables(matched_data, all_rows, table, table_one)
    words = options.labels_in(labels)
    files.check_image(plot)
    target, subgroups = (
        resolve("estimand", usual_estimand(estimand, reference, treated)),
        options.split_names(by or []),
    )
    method = resolve("matcher", matcher_for([target], preset, matcher))
    names = options.split_names(covariates)
    imputations_in(missing)
    used = [*names, *matching_columns(method), *subgroups, *([weights] if weights else [])]
    rows = files.read_table(context.params, kinds.columns_to_read(context.params, used))
    work = partial(
        mw.match,
        kinds.declared(rows, context.params),
        reference=reference,
        treatment=treatment,
        covariates=names,
        estimand=target,
        by=subgroups,
        weights=weights,
        matcher=matcher or NEAREST,
        preset=preset,
        treated=treated,
        seed=seed,
        missing=missing,
    )
    over_time: Any = next((word for word in subgroups if time and word in ("cohort", "period")), None)
    with printing.held_warnings() as printed:
        design = promptly(work, len(rows))
        figures = mw.balance(design, denominator=denominator.value, by=over_time)
        printed += mw.summary(figures).notes if style is options.Format.TABLE else []
    files.write_design(design, matched_data, all_rows, table_one, words)
    if table:
        mw.summary(figures, labels=words).save(table)
    printing.show(
        printing.as_json(_plain(figures))
        if style is options.Format.JSON
        else printing.formatted(mw.summary(figures, labels=words), style)
    )
    if plot:
        from matchwork import plots

        files.write_image(plots.love(figures, labels=words), plot)


def _plain(figures: "xr.Dataset") -> dict[str, Any]:
    def nested(values: "xr.DataArray") -> Any:
        if not values.dims:
            return values.item()
        return {str(label): nested(values[at]) for at, label in enumerate(values[values.dims[0]].values)}

    dropped = [{"unit": unit, "reason": why} for unit, why in figures["dropped_reason"].to_series().items()]
    variables = {str(name): nested(values) for name, values in figures.drop_dims("dropped").items()}
    return {**variables, "dropped": dropped, **json.loads(figures.attrs["record"])}
