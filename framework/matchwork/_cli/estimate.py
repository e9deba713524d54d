"""`matchwork estimate`."""

import shlex
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matchwork._cli import files, kinds, options, printing
from matchwork._cli.interrupting import promptly
from matchwork._optional import require_extra

if TYPE_CHECKING:
    import xarray as xr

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
    "degrees_of_freedom",
    "missing_information",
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
    missing: options.MissingRows = "raise",
    allow_invalid: Annotated[
        bool, typer.Option("--allow-invalid", help="Run an inference that is wrong for the design.")
    ] = False,
    style: options.Style = options.Format.TABLE,
    sensitivity: Annotated[
        bool,
        typer.Option(
            "--sensitivity", help="Add Rosenbaum's bounds, or E-values where the design has no bounds."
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
    """Estimate a treatment effect and its standard error."""
    import attrs

    import matchwork as mw
    from matchwork._input.gaps import imputations_in
    from matchwork._input.kinds import Roles, sources_for
    from matchwork._input.names import as_names
    from matchwork._input.sampling import Sampling
    from matchwork._pipeline.api import outcome_names
    from matchwork._pipeline.arguments import check_whole
    from matchwork._pipeline.behind import design_behind
    from matchwork._pipeline.call import Call, Choices
    from matchwork._pipeline.presets import usual_estimand
    from matchwork._pipeline.running import result_of
    from matchwork._results.dataset import record_of
    from matchwork._results.rows import result_rows

    files.check_outputs(file, save, pairs, report, plot, matched_data, table, table_one)
    files.check_tables(matched_data, all_rows, table, table_one)
    words = options.labels_in(labels)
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
    check_whole("seed", seed, 0)
    imputations_in(missing)
    used = kinds.columns_to_read(context.params, [*names, *choices.columns, *sampling.columns])
    rows = files.read_table(context.params, None if "," in f"{outcome}{cluster}" else [outcome, *used])
    outcomes = outcome_names(_one_or_several(outcome, rows.columns))
    sampling = attrs.evolve(sampling, cluster=cluster and _one_or_several(cluster, rows.columns))
    roles = Roles(treatment, names, treated, sampling, missing, seed, outcomes)
    calls = [
        Call(choices, source, outcomes) for source in sources_for(kinds.declared(rows, context.params), roles)
    ]
    with printing.held_warnings() as printed:
        result = promptly(partial(result_of, calls, level, simultaneous), len(rows))
        printed += record_of(result)["notes"] if style is options.Format.TABLE else []

    design, further = design_behind(result), _sensitivity(result) if sensitivity else {}
    files.write_design(design, matched_data, all_rows, table_one, words)
    if table:
        attrs.evolve(mw.summary(result, labels=words), facts=()).save(table)
    if pairs:
        files.write_pairs(mw.pairs(result), pairs)
    if save:
        mw.save(result, save)
    if report:
        from matchwork._display.report.page import write_report

        command = shlex.join(["matchwork", *context.obj])
        write_report(design, result, report, words, command, files.reading_in_python(context.params, rows))
    if plot:
        files.write_image(_plot_of(result, words), plot)
    if style is options.Format.JSON:
        extra: dict[str, object] = {
            kind: {str(name): values.values.tolist() for name, values in found.variables.items()}
            for kind, found in further.items()
        }
        extra |= {name: result[name].values.tolist() for name in _FURTHER if name in result}
        print(printing.as_json({"results": list(result_rows(result)), **extra, **record_of(result)}))
    else:
        tables = (mw.summary(part, labels=words) for part in (result, *further.values()))
        printing.show(*(printing.formatted(one, style) for one in tables))


def _one_or_several(text: str, columns: Iterable[object]) -> str | list[str]:
    """A column whose name has a comma in it is that column, and not a list."""
    is_list = "," in text and text.casefold() not in (str(label).casefold() for label in columns)
    return options.split_names([text]) if is_list else text


def _sensitivity(result: "xr.Dataset") -> "dict[str, xr.Dataset]":
    """Whichever measure applies. If neither does, the user still gets the estimate."""
    import matchwork as mw

    reasons = []
    for kind, measure in (("sensitivity", mw.sensitivity), ("e_value", mw.e_value)):
        try:
            found = {kind: measure(result)}
        except (mw.DataError, mw.SpecError) as error:
            reasons.append(str(error))
            continue
        if reasons:
            warnings.warn(f"{reasons[0]} So --sensitivity gives E-values.", mw.MatchworkWarning, 1)
        return found
    warnings.warn(f"--sensitivity has nothing to add. {' '.join(reasons)}", mw.MatchworkWarning, 1)
    return {}


def _plot_of(result: "xr.Dataset", labels: dict[str, str] | None) -> Any:
    from matchwork import plots
    from matchwork.plots._over_time import has_events

    if "curve_time" in result:
        return plots.survival(result, labels=labels)
    return (plots.event_study if has_events(result) else plots.estimates)(result, labels=labels)
