"""mw.match and mw.estimate."""

import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np

from matchwork._core.cluster import using
from matchwork._core.design import Design, Matcher, with_origin
from matchwork._core.fit import Estimand
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.terms import Terms
from matchwork._core.threads import serial_blas
from matchwork._core.uncertainty import Inference
from matchwork._errors import DataError, MatchworkWarning, SpecError
from matchwork._input.frames import as_table
from matchwork._input.names import as_names, candidates
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source, source_of
from matchwork._pipeline.analysis import Analysis, resolved_estimands
from matchwork._pipeline.arguments import check_level, check_whole
from matchwork._pipeline.matching import match_source, matching_columns
from matchwork._pipeline.presets import ATT, NEAREST, matcher_for, usual_estimand
from matchwork._pipeline.seeds import note_on_seeds
from matchwork._pipeline.streams import stream
from matchwork._registry.specs import resolve
from matchwork._results.dataset import to_dataset
from matchwork._results.notes import analysis_notes, design_notes

if TYPE_CHECKING:
    import xarray as xr


def match(
    data: Any,
    *,
    treatment: str,
    covariates: str | Iterable[str],
    estimand: str | Estimand = ATT,
    matcher: str | Matcher = NEAREST,
    treated: object = None,
    seed: int = 0,
    missing: Literal["raise", "drop"] = "raise",
    preset: str | None = None,
    by: str | Iterable[str] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    reference: object = None,
    client: Any = None,
) -> Design:
    """Match without looking at an outcome, so that designs can be compared by their balance alone.

    Args:
        data: A pandas, polars or Arrow table, or a dict of columns.
        treatment: The column that holds the two arms.
        covariates: The columns to match on. Text columns are categories.
        estimand: It decides who needs matches: the treated, the controls or both.
        matcher: How to match.
        treated: The value of `treatment` that means treated, unless it is 0/1 or yes/no. With several arms, the one
            among whose units the effects are wanted.
        seed: The source of all randomness.
        missing: Whether incomplete rows "raise" an error or "drop" out with a report.
        preset: "robust" chooses the matcher, if that is left out. Give it to `estimate` too.
        by: Columns whose values make subgroups, each matched on its own.
        cluster: The column that labels units which are not independent.
        weights: The column of sampling weights.
        reference: With several arms, the value of `treatment` that the others are compared with.
        client: A Dask client to search on.

    Returns:
        A Design, for `balance`, `table_one`, `matched_data` and `estimate`.

    Example:
        >>> import matchwork as mw
        >>> mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        <Design: with_replacement, 185 of 185 targets matched to 211 units>
    """
    check_whole("seed", seed, 0)
    target = resolve("estimand", usual_estimand(estimand, reference, treated))
    source = Source(
        as_table(data),
        str(treatment),
        as_names(covariates),
        treated,
        missing,
        seed,
        target,
        sampling=Sampling(cluster, weights, by, reference),
    )
    method = resolve("matcher", matcher_for([target], preset, matcher))
    with serial_blas(), using(client):
        design = _match(source, source.draw(matching_columns(method))[0], method)
    _warn(design_notes(design))
    return design


def estimate(
    data: Any,
    *,
    outcome: str | Iterable[str],
    treatment: str | None = None,
    covariates: str | Iterable[str] | None = None,
    estimand: str | Estimand | Sequence[str | Estimand] | None = None,
    matcher: str | Matcher | None = None,
    outcome_model: str | OutcomeModel = "auto",
    inference: str | Inference | Sequence[str | Inference] = "auto",
    treated: object = None,
    level: float = 0.95,
    seed: int | None = None,
    missing: Literal["raise", "drop"] | None = None,
    allow_invalid: bool = False,
    preset: str | None = None,
    by: str | Iterable[str] | None = None,
    cluster: str | None = None,
    weights: str | None = None,
    reference: object = None,
    simultaneous: bool = False,
    client: Any = None,
) -> "xr.Dataset":
    """Estimate a treatment effect. Components are spec strings or objects.

    Args:
        data: A pandas, polars or Arrow table, a dict of columns, or a Design from `match`. A Design
            fixes the columns, `matcher`, `treated`, `by` and `weights`, and gives the other defaults.
        outcome: The column of outcomes: numbers, or yes/no. A list gives one design, and a term for each.
        treatment: The column that holds the two arms.
        covariates: The columns to match on. Text columns are categories.
        estimand: What to estimate; "att" by default. A list gives each of a list of outcomes its own.
        matcher: How to match; "nearest" by default.
        outcome_model: The bias correction. "auto" chooses by the design.
        inference: One or several ways to get standard errors. "auto" chooses by the design.
        treated: The value of `treatment` that means treated, unless it is 0/1 or yes/no. With several arms, the one
            among whose units the effects are wanted.
        level: The confidence level.
        seed: The source of all randomness; 0 by default.
        missing: Whether incomplete rows "raise" an error (the default) or "drop" out with a report.
        allow_invalid: Run an inference that is wrong for the design, and mark it so.
        preset: "robust" fills in the matcher, outcome model and inference that are left out, with flexible
            ones that suit wide tables and curved outcomes.
        by: Columns whose values make subgroups. Each is matched on its own, and gets its own terms.
        cluster: The column that labels units which are not independent, such as pupils of one school.
        weights: The column of sampling weights.
        reference: With several arms, the value of `treatment` that the others are compared with.
        simultaneous: Widen the intervals, and raise the p-values, so that they hold for all terms at once.
        client: A Dask client for the searches and for bootstraps that refit. The numbers are the same.

    Returns:
        A labelled dataset; `summary` prints it, and docs/reference.md lists its variables.

    Example:
        >>> import matchwork as mw
        >>> roles = {"outcome": "re78", "treatment": "treat", "covariates": ["age", "education", "re75"]}
        >>> result = mw.estimate(mw.datasets.nsw(), **roles, matcher="nearest(m=4)")
        >>> result["estimate"].dims
        ('term',)
    """
    design, outcomes = data if isinstance(data, Design) else None, outcome_names(outcome)
    if design is not None:
        _refuse_beside_design(treatment=treatment, covariates=covariates, matcher=matcher, treated=treated)
        _refuse_beside_design(by=by, weights=weights, reference=reference)
        source, method = source_of(design), design.problem.matcher
        if cluster is not None:
            source = attrs.evolve(source, sampling=attrs.evolve(source.sampling, cluster=cluster))
        try:
            for name in outcomes:
                candidates(name, [str(label) for label in source.table.columns])
        except DataError as error:
            raise DataError(f"{error} A design keeps the table as it was when it was matched.") from None
    elif treatment is None or covariates is None:
        raise SpecError("Give treatment= and covariates=, or pass a Design from matchwork.match.")
    else:
        estimand = resolved_estimands(usual_estimand(estimand, reference, treated))
        method = resolve("matcher", matcher_for(estimand, preset, matcher))
        source = Source(
            as_table(data),
            str(treatment),
            as_names(covariates),
            treated,
            "raise",
            0,
            estimand[0],
            sampling=Sampling(cluster, weights, by, reference),
        )
    analysis = Analysis.of(
        source.estimand if estimand is None else estimand, outcome_model, inference, allow_invalid, preset
    )
    settings = attrs.evolve(
        source,
        estimand=analysis.estimand,
        seed=source.seed if seed is None else seed,
        missing=source.missing if missing is None else missing,
    )
    with using(client):
        return match_and_analyse(settings, method, analysis, outcomes, level, design, simultaneous)[1]


def match_and_analyse(
    settings: Source,
    matcher: Matcher,
    analysis: Analysis,
    outcomes: tuple[str, ...],
    level: float,
    design: Design | None = None,
    simultaneous: bool = False,
) -> "tuple[Design, xr.Dataset]":
    """The result, and the design behind it. A given `design` is used if it has the same rows."""
    check_whole("seed", settings.seed, 0)
    level = check_level(level)
    if not isinstance(simultaneous, bool):
        raise SpecError(f"simultaneous must be True or False, not {simultaneous!r}.")
    settings = attrs.evolve(settings, other_outcomes=outcomes[1:])
    columns = [*matching_columns(matcher), *analysis.columns_besides(outcomes)]
    sample, first = settings.draw(columns, outcomes[0])
    assert first is not None
    values = {outcomes[0]: first} | {name: settings.outcome_of(sample, name) for name in outcomes[1:]}
    notes = []
    with serial_blas():
        if design is None or not np.array_equal(design.sample.rows, sample.rows):
            # Dropping rows for this analysis changes the matches, as it would in a one-step call.
            seed = settings.seed if design is None else source_of(design).seed
            design = _match(attrs.evolve(settings, seed=seed), sample, matcher)
            notes = design_notes(design)
        analysed = analysis.run(design, sample, values, settings.table.index, settings.seed)

        def again(seed: int) -> Terms:
            other = _match(attrs.evolve(settings, seed=seed), sample, matcher)
            return analysis.estimates(other, sample, values, seed).terms

        analysed = attrs.evolve(analysed, notes=tuple(note_on_seeds(analysed, settings.seed, again)))
    _warn([*notes, *settings.notes(outcomes), *analysis_notes(analysed)], stacklevel=4)
    return design, to_dataset(
        analysed, outcomes, level, settings, stream(settings.seed, "intervals") if simultaneous else None
    )


def _match(source: Source, sample: Sample, matcher: Matcher) -> Design:
    return with_origin(match_source(source, sample, source.estimand.targets, matcher), source)


def outcome_names(outcome: object) -> tuple[str, ...]:
    is_list = isinstance(outcome, Iterable) and not isinstance(outcome, str | tuple)
    names = tuple(map(str, outcome)) if is_list and isinstance(outcome, Iterable) else (str(outcome),)
    if not names or len(set(names)) < len(names):
        raise SpecError(f"outcome needs one or more columns, each named once, not {list(names)}.")
    return names


def _refuse_beside_design(**arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise SpecError(f"The design already fixes {' and '.join(given)}. Pass that to matchwork.match.")


def _warn(notes: Iterable[str], stacklevel: int = 3) -> None:
    for note in notes:
        warnings.warn(note, MatchworkWarning, stacklevel=stacklevel)
