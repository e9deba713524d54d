"""`matchwork estimate`."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from matchwork._cli import files, kinds, options, printing
from matchwork._cli.interrupting import promptly
from matchwork._optional import require_extra

_FURTHER = (
    "mean_treated",
    "mean_control",
    "contrast",
    "subgroups_p_value",
    "event_time",
    "trends_p_value",
    "curve_label",
    "curve_time",
    "curve_value",
    "curve_std_error",
    "curve_at_risk",
    "curve",
    "median_time",
    "median_low",
    "median_high",
)


def estimate(
    context: typer.Context,
    file: options.File,
    outcome: Annotated[
        str, typer.Option(metavar="COLUMN", help="The outcome: numbers, or yes/no. Or several, as A,B.")
    ],
    covariates: options.Covariates,
    treatment: options.Treatment = None,
    treated: options.Treated = None,
    estimand: options.EstimandSpecs = None,
    preset: options.Preset = None,
    matcher: options.MatcherSpec = None,
    outcome_model: Annotated[
        str, typer.Option(metavar="SPEC", help="The bias correction, such as none or linear.")
    ] = "auto",
    inference: Annotated[
        list[str] | None,
        typer.Option(metavar="SPEC", help="The standard error; repeat for several.  [default: auto]"),
    ] = None,
    by: options.By = None,
    cluster: options.Cluster = None,
    weights: options.Weights = None,
    reference: options.Reference = None,
    simultaneous: Annotated[
        bool, typer.Option("--simultaneous", help="Give intervals that hold for all terms at once.")
    ] = False,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    seed: options.Seed = 0,
    missing: options.MissingRows = options.Missing.RAISE,
    allow_invalid: Annotated[
        bool, typer.Option("--allow-invalid", help="Run an inference that is wrong for the design.")
    ] = False,
    style: options.Style = options.Format.TABLE,
    sensitivity: Annotated[
        bool,
        typer.Option(
            "--sensitivity", help="Add Rosenbaum's bounds. Needs matched sets, as from optimal or full."
        ),
    ] = False,
    save: Annotated[Path | None, typer.Option(help="Write the whole result to this netCDF file.")] = None,
    pairs: Annotated[Path | None, typer.Option(help="Write the matched pairs to this CSV file.")] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a self-contained HTML report to this file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            help="Write the survival curves, the event study or else the intervals to this .png, .pdf or .svg file."
        ),
    ] = None,
    matched_data: options.MatchedData = None,
    table: options.TableFile = None,
    table_one: options.TableOne = None,
    identifier: options.Identifier = None,
    categorical: options.Categorical = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    value_labels: options.ValueLabels = True,
    dayfirst: options.DayFirst = None,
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
) -> None:
    """Estimate a treatment effect and its standard error."""
    import attrs

    import matchwork as mw
    from matchwork._input.kinds import Roles, source_for
    from matchwork._input.names import as_names
    from matchwork._input.sampling import Sampling
    from matchwork._pipeline.api import match_and_analyse, outcome_names
    from matchwork._pipeline.arguments import check_whole
    from matchwork._pipeline.call import Call, Choices
    from matchwork._pipeline.presets import usual_estimand
    from matchwork._results.dataset import record_of
    from matchwork._results.rows import result_rows

    files.check_outputs(file, save, pairs, report, plot, matched_data, table, table_one)
    files.check_tables(matched_data, table, table_one)
    files.check_image(plot)
    for path, suffix in ((save, ".nc"), (pairs, ".csv"), (report, ".html")):
        files.check_suffix(path, suffix)
    if report:
        require_extra("matplotlib", "plots", "--report")
    # For a single outcome the last --estimand counts, as with any other flag that is given twice.
    specs = estimand and (estimand if "," in outcome else estimand[-1:])
    target = usual_estimand(specs or None, reference, treated)
    choices = Choices(target, matcher, outcome_model, inference or "auto", preset, allow_invalid)
    sampling = Sampling(cluster, weights, by and options.split_names(by), reference)
    names = as_names(options.split_names(covariates))
    used = kinds.columns_to_read(context.params, [*names, *choices.columns, *sampling.columns])
    # A column whose name has a comma in it is that column, and not a list.
    rows = files.read_table(context.params, None if "," in outcome else [outcome, *used])
    is_list = "," in outcome and outcome.casefold() not in (str(label).casefold() for label in rows.columns)
    outcomes = outcome_names(options.split_names([outcome]) if is_list else outcome)
    check_whole("seed", seed, 0)
    roles = Roles(treatment, names, treated, sampling, missing.value, seed, outcomes)
    source = source_for(kinds.declared(rows, context.params), roles)
    work = partial(match_and_analyse, Call(choices, source, outcomes), level, simultaneous)
    design, result = promptly(work, len(rows))

    bounds = [mw.sensitivity(result)] if sensitivity else []
    files.write_design(design, matched_data, table_one)
    if table:
        attrs.evolve(mw.summary(result), facts=()).save(table)
    if pairs:
        files.write_pairs(mw.pairs(result), pairs)
    if save:
        mw.save(result, save)
    if report:
        mw.report(design, result, report, command=shlex.join(["matchwork", *context.obj]))
    if plot:
        from matchwork import plots
        from matchwork.plots._over_time import has_events

        draw = (
            plots.survival
            if "curve_time" in result
            else plots.event_study
            if has_events(result)
            else plots.estimates
        )
        files.write_image(draw(result), plot)
    if style is options.Format.JSON:
        extra: dict[str, object] = (
            {"sensitivity": {str(n): v.values.tolist() for n, v in bounds[0].variables.items()}}
            if bounds
            else {}
        )
        extra |= {name: result[name].values.tolist() for name in _FURTHER if name in result}
        print(printing.as_json({"results": list(result_rows(result)), **extra, **record_of(result)}))
    else:
        print(*(printing.formatted(mw.summary(part), style) for part in (result, *bounds)), sep="\n\n")
