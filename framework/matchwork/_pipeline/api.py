"""mw.match and mw.estimate."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from matchwork._core.cluster import using
from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Estimand
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.uncertainty import Inference
from matchwork._errors import DataError, SpecError
from matchwork._input.kinds import Roles, averaged_by, sources_for
from matchwork._input.names import as_names, candidates
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source, imputations_of, source_of
from matchwork._pipeline.arguments import check_whole
from matchwork._pipeline.call import Call, Choices
from matchwork._pipeline.presets import ATT, NEAREST, usual_estimand
from matchwork._pipeline.remedies.reading import MatchAgain
from matchwork._pipeline.running import design_of, result_of, warn
from matchwork._results.notes import design_notes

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
    missing: str = "raise",
    preset: str | None = None,
    by: str | Iterable[str] | None = None,
    cluster: str | Iterable[str] | None = None,
    weights: str | None = None,
    reference: object = None,
    client: Any = None,
) -> Design:
    """Match without looking at an outcome, so that designs can be compared by their balance alone.

    Args:
        data: A pandas, polars or Arrow table, a dict of columns, or a value of `survey`, `imputed`, `panel` or
            `risk_sets`.
        treatment: The column that holds the two arms.
        covariates: The columns to match on. Text columns are categories.
        estimand: It decides who needs matches: the treated, the controls or both.
        matcher: How to match.
        treated: The value of `treatment` that means treated, unless it is 0/1 or yes/no. With several arms, the one
            among whose units the effects are wanted.
        seed: The source of all randomness.
        missing: As in `estimate`. Here "impute" cannot use the outcome, so it serves only to look at the balance, and
            `estimate` imputes and matches again.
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
    sources = sources_for(data, Roles(treatment, covariates, treated, sampling, missing, seed))
    with using(client):
        design = design_of([Call(choices, source) for source in sources])
    warn(design_notes(design))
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
    missing: str | None = None,
    allow_invalid: bool = False,
    preset: str | None = None,
    by: str | Iterable[str] | None = None,
    cluster: str | Iterable[str] | None = None,
    weights: str | None = None,
    reference: object = None,
    simultaneous: bool = False,
    client: Any = None,
) -> "xr.Dataset":
    """Estimate a treatment effect. Components are spec strings or objects.

    Args:
        data: A pandas, polars or Arrow table, a dict of columns, a value of `survey`, `imputed`, `panel` or
            `risk_sets`, or a Design from `match`. A Design fixes the columns, `matcher`, `treated`, `by` and
            `weights`, and gives the other defaults.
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
        missing: What to do about missing values: "raise" an error (the default); "impute" them 20 times, or as in
            "impute(50)", and pool the estimates; "indicate" them and match on that; or "drop" their rows.
        allow_invalid: Run an inference that is wrong for the design, and mark it so.
        preset: It fills in the matcher, outcome model and inference that are left out. "thorough" is the most
            accurate, "robust" is a quicker one of its kind, and "pairs" is one-to-one caliper matching on a score.
            Each takes its matcher's constraints, as in "robust(exact=[year])". With "variance=conditional", the
            first two give an interval for this sample's own effect.
        by: Columns whose values make subgroups. Each is matched on its own, and gets its own terms. In a panel,
            "cohort", "period" and "event" choose its averages.
        cluster: The column that labels units which are not independent, such as pupils of one school; or a list
            of columns that do so together.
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
    outcomes = outcome_names(outcome)
    choices = partial(
        Choices,
        matcher=matcher,
        outcome_model=outcome_model,
        inference=inference,
        preset=preset,
        allow_invalid=allow_invalid,
    )
    if isinstance(data, Design):
        is_matched_again = isinstance(matcher, MatchAgain)
        fixed = {} if is_matched_again else {"covariates": covariates, "matcher": matcher}
        _refuse_beside_design(treatment=treatment, **fixed, treated=treated)
        _refuse_beside_design(weights=weights, reference=reference)
        changes = {name: value for name, value in (("seed", seed), ("missing", missing)) if value is not None}
        calls = []
        for design, source in _designs_and_sources(data):
            source = attrs.evolve(_source_behind(source, outcomes, cluster, covariates), **changes)  # type: ignore[arg-type]
            own = choices(
                source.estimand if estimand is None else estimand, design=None if is_matched_again else design
            )
            calls.append(Call(own, source if by is None else averaged_by(source, by), outcomes))
    else:
        check_whole("seed", 0 if seed is None else seed, 0)
        sampling = Sampling(cluster, weights, by, reference)
        roles = Roles(
            treatment,
            covariates,
            treated,
            sampling,
            "raise" if missing is None else missing,
            seed or 0,
            outcomes,
        )
        sources = sources_for(data, roles)
        calls = [
            Call(choices(usual_estimand(estimand, reference, treated)), source, outcomes)
            for source in sources
        ]
    with using(client):
        return result_of(calls, level, simultaneous)


def _designs_and_sources(design: Design) -> list[tuple[Design, Source]]:
    """`match` imputes without the outcome, which would bias an estimate, so that goes back to the table with gaps."""
    source = source_of(design)
    if source.imputed_by is None and source.original is not None:
        return [(design, attrs.evolve(source, table=source.original, original=None))]
    return [(one, source_of(one)) for one in imputations_of(design)]


def _source_behind(
    source: Source,
    outcomes: Sequence[str],
    cluster: str | Iterable[str] | None,
    covariates: str | Iterable[str] | None,
) -> Source:
    if cluster is not None and source.survey is not None:
        raise SpecError("A survey has its own sampling units. Leave out cluster.")
    if cluster is not None:
        source = attrs.evolve(source, sampling=attrs.evolve(source.sampling, cluster=cluster))
    try:
        for name in outcomes:
            candidates(name, [str(label) for label in source.table.columns])
    except DataError as error:
        raise DataError(f"{error} A design keeps the table as it was when it was matched.") from None
    return source if covariates is None else attrs.evolve(source, covariates=as_names(covariates))


def outcome_names(outcome: object) -> tuple[str, ...]:
    is_list = isinstance(outcome, Iterable) and not isinstance(outcome, str | tuple)
    names = tuple(map(str, outcome)) if is_list and isinstance(outcome, Iterable) else (str(outcome),)
    if not names or len(set(names)) < len(names):
        raise SpecError(f"outcome needs one or more columns, each named once, not {list(names)}.")
    return names


def _refuse_beside_design(**arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise SpecError(f"The design already fixes {' and '.join(given)}. Pass that to matchwork.match.")
