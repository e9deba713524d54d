"""From whatever goes where data go, to a Source."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import attrs
import pandas as pd

from matchwork._errors import SpecError
from matchwork._input.frames import as_table
from matchwork._input.gaps import imputations_in
from matchwork._input.imputed import Imputed
from matchwork._input.names import as_names
from matchwork._input.over_time.at_risk import RiskSetLayout
from matchwork._input.over_time.layout import AVERAGES, PanelLayout
from matchwork._input.over_time.panel import Panel
from matchwork._input.over_time.risk_sets import RiskSets
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source
from matchwork._input.survey import Survey


class Roles(NamedTuple):
    """The arguments of a call that say what the table's columns are, and how to read them."""

    treatment: object
    covariates: str | Iterable[str] | None
    treated: object
    sampling: Sampling
    missing: Any = "raise"
    seed: int = 0
    outcomes: Sequence[str] = ()


def sources_for(data: Any, roles: Roles) -> list[Source]:
    """One, or one for each imputation."""
    if not isinstance(data, Imputed):
        return [_source_for(data, roles)]
    if imputations_in(roles.missing):
        raise SpecError("These tables are imputed already. Leave out missing='impute'.")
    sources = [_source_for(member, roles) for member in data.members]
    original = data.original if sources[0].layout is None and sources[0].survey is None else None
    return [attrs.evolve(source, original=original, imputed_by=data.by or "") for source in sources]


def _source_for(data: Any, roles: Roles) -> Source:
    if isinstance(data, Panel):
        return _of_a_panel(data, roles)
    if isinstance(data, RiskSets):
        return _of_risk_sets(data, roles)
    if roles.treatment is None or roles.covariates is None:
        raise SpecError("Give treatment= and covariates=, or pass a Design from matchwork.match.")
    if isinstance(data, Survey):
        return _of_a_survey(data, roles)
    return _source(as_table(data), str(roles.treatment), roles)


def _of_a_survey(survey: Survey, roles: Roles) -> Source:
    weights = survey.arguments["weights"]
    if roles.sampling.cluster is not None or roles.sampling.weights not in (None, weights):
        raise SpecError("A survey has its own weights and sampling units. Leave out weights and cluster.")
    weighted = roles._replace(sampling=attrs.evolve(roles.sampling, weights=weights))
    return _source(survey.table[survey.is_in], str(roles.treatment), weighted, survey=survey)


def _source(table: pd.DataFrame, treatment: str, roles: Roles, **more: Any) -> Source:
    if roles.covariates is None:
        raise SpecError("Give covariates=. An empty list compares the arms without matching on anything.")
    names = as_names(roles.covariates)
    return Source(
        table,
        treatment,
        names,
        roles.treated,
        roles.missing,
        roles.seed,
        None,
        sampling=roles.sampling,
        **more,
    )


def _of_risk_sets(given: RiskSets, roles: Roles) -> Source:
    if roles.treatment not in (None, given.treated_at) or (roles.treated, roles.sampling.reference) != (
        None,
        None,
    ):
        raise SpecError(
            f"The risk sets' treated_at={given.treated_at!r} says who is treated when. Leave out treatment, treated "
            "and reference."
        )
    layout = RiskSetLayout.of(given, next(iter(roles.outcomes), None), roles.missing == "drop", roles.seed)
    return _source(layout.table(), given.treated_at, roles, layout=layout)


def _of_a_panel(panel: Panel, roles: Roles) -> Source:
    treatment, treated, sampling = roles.treatment, roles.treated, roles.sampling
    if treatment is None and panel.start is None:
        raise SpecError(
            "Name the yes/no column in treatment=, or each unit's first treated period in the panel's start=."
        )
    if panel.start is not None and (treatment not in (None, panel.start) or treated is not None):
        raise SpecError(
            f"The panel's start={panel.start!r} says who is treated when. Leave out treatment and treated."
        )
    if sampling.reference is not None:
        raise SpecError(
            "A panel has one treatment, so it takes no reference. Estimate each treatment on its own."
        )
    name = panel.start or str(treatment)
    layout = PanelLayout.of(panel, name, treated)
    subgroups = tuple(column for column in sampling.by if column not in AVERAGES)
    stacked = roles._replace(treated=None, sampling=attrs.evolve(sampling, by=subgroups))
    source = _source(layout.table(name), name, stacked, layout=layout, given_treated=treated)
    return averaged_by(source, [word for word in sampling.by if word in AVERAGES])


def averaged_by(source: Source, by: str | Iterable[str]) -> Source:
    """A panel's averages need no other matches, so they can be chosen beside a design."""
    words = as_names(by)
    if source.panel is None or not set(words) <= set(AVERAGES):
        raise SpecError("The design already fixes by. Pass that to matchwork.match.")
    return attrs.evolve(source, layout=attrs.evolve(source.panel, averages=words))
