"""mw.match and mw.estimate."""

import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import attrs

from matchwork._core.cluster import using
from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Estimand
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.threads import serial_blas
from matchwork._core.uncertainty import Inference
from matchwork._errors import DataError, MatchworkWarning, SpecError
from matchwork._input.kinds import Roles, averaged_by, source_for
from matchwork._input.names import as_names, candidates
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source, source_of
from matchwork._pipeline.arguments import check_level, check_whole
from matchwork._pipeline.call import Call, Choices
from matchwork._pipeline.presets import ATT, NEAREST, usual_estimand
from matchwork._pipeline.remedies.advice import advised, advising
from matchwork._pipeline.remedies.reading import MatchAgain
from matchwork._pipeline.seeds import with_seed_spread
from matchwork._pipeline.streams import stream
from matchwork._results.dataset import to_dataset
from matchwork._results.notes import analysis_notes, design_notes

if TYPE_CHECKING:
    import xarray as xr


def match(
    data: Any,
    *,
    treatment: str | None = None,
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
        data: A pandas, polars or Arrow table, a dict of columns, a `panel` or `risk_sets`.
        treatment: The column that holds the two arms.
        covariates: The columns to match on. Text columns are categories.
        estimand: It decides who needs matches: the treated, the controls or both.
        matcher: How to match.
        treated: The value of `treatment` that means treated, unless it is 0/1 or yes/no. With several arms, the one
            among whose units the effects are wanted.
        seed: The source of all randomness.
        missing: Whether incomplete rows "raise" an error or "drop" out with a report.
        preset: As in `estimate`. It chooses the matcher, if that is left out. Give it to `estimate` too.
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
    choices = Choices(usual_estimand(estimand, reference, treated), matcher, preset=preset)
    sampling = Sampling(cluster, weights, by, reference)
    call = Call(choices, source_for(data, Roles(treatment, covariates, treated, sampling, missing, seed)))
    with serial_blas(), using(client), advising(call):
        design = call.matched()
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
        data: A pandas, polars or Arrow table, a dict of columns, a `panel`, `risk_sets`, or a Design from `match`. A
            Design fixes the columns, `matcher`, `treated`, `by` and `weights`, and gives the other defaults.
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
        preset: It fills in the matcher, outcome model and inference that are left out. "thorough" is the most
            accurate, "robust" is a quicker one of its kind, and "pairs" is one-to-one caliper matching on a score.
            Each takes its matcher's constraints, as in "robust(exact=[year])". With "variance=conditional", the
            first two give an interval for this sample's own effect.
        by: Columns whose values make subgroups. Each is matched on its own, and gets its own terms. In a panel,
            "cohort", "period" and "event" choose its averages.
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
        is_matched_again = isinstance(matcher, MatchAgain)
        fixed = {} if is_matched_again else {"covariates": covariates, "matcher": matcher}
        _refuse_beside_design(treatment=treatment, **fixed, treated=treated)
        _refuse_beside_design(weights=weights, reference=reference)
        source = _source_behind(design, outcomes, cluster, covariates)
        source = source if by is None else averaged_by(source, by)
        estimand = source.estimand if estimand is None else estimand
        design = None if is_matched_again else design
    else:
        check_whole("seed", seed or 0, 0)
        sampling = Sampling(cluster, weights, by, reference)
        roles = Roles(treatment, covariates, treated, sampling, missing or "raise", seed or 0, outcomes)
        source = source_for(data, roles)
        estimand = usual_estimand(estimand, reference, treated)
    source = attrs.evolve(
        source,
        seed=source.seed if seed is None else seed,
        missing=source.missing if missing is None else missing,
    )
    choices = Choices(estimand, matcher, outcome_model, inference, preset, allow_invalid, design)
    with using(client):
        return match_and_analyse(Call(choices, source, outcomes), level, simultaneous)[1]


def _source_behind(
    design: Design, outcomes: Sequence[str], cluster: str | None, covariates: str | Iterable[str] | None
) -> Source:
    source = source_of(design)
    if cluster is not None:
        source = attrs.evolve(source, sampling=attrs.evolve(source.sampling, cluster=cluster))
    try:
        for name in outcomes:
            candidates(name, [str(label) for label in source.table.columns])
    except DataError as error:
        raise DataError(f"{error} A design keeps the table as it was when it was matched.") from None
    return source if covariates is None else attrs.evolve(source, covariates=as_names(covariates))


def match_and_analyse(call: Call, level: float, simultaneous: bool = False) -> "tuple[Design, xr.Dataset]":
    """The design behind the result, and the result."""
    settings, choices = call.settings, call.choices
    check_whole("seed", settings.seed, 0)
    level = check_level(level)
    if not isinstance(simultaneous, bool):
        raise SpecError(f"simultaneous must be True or False, not {simultaneous!r}.")
    with serial_blas():
        with advising(call):
            fitted = call.fitted()
            analysed = choices.analysis.analysed(fitted.design, fitted.values, fitted.judge)
        analysed = attrs.evolve(analysed, record={"from_preset": choices.from_preset})
        analysed = advised(
            with_seed_spread(analysed, settings.seed, partial(call.terms_under, fitted=fitted)), fitted
        )
    notes = [] if fitted.design is choices.design else design_notes(fitted.design)
    _warn([*notes, *settings.notes(call.outcomes), *analysis_notes(analysed)], stacklevel=4)
    joint = stream(settings.seed, "intervals") if simultaneous else None
    return fitted.design, to_dataset(analysed, call.outcomes, level, settings, joint)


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
