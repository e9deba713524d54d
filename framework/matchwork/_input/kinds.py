"""From whatever goes where data go, to a Source."""

from collections.abc import Iterable
from typing import Any

import attrs

from matchwork._errors import SpecError
from matchwork._input.frames import as_table
from matchwork._input.names import as_names
from matchwork._input.over_time.layout import AVERAGES, PanelLayout
from matchwork._input.over_time.panel import Panel
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source


def source_for(
    data: Any, treatment: object, covariates: str | Iterable[str] | None, treated: object, sampling: Sampling
) -> Source:
    """With the defaults for missing values and the seed."""
    if isinstance(data, Panel):
        return _of_a_panel(data, treatment, covariates, treated, sampling)
    if treatment is None or covariates is None:
        raise SpecError("Give treatment= and covariates=, or pass a Design from matchwork.match.")
    return Source(
        as_table(data), str(treatment), as_names(covariates), treated, "raise", 0, None, sampling=sampling
    )


def _of_a_panel(
    panel: Panel,
    treatment: object,
    covariates: str | Iterable[str] | None,
    treated: object,
    sampling: Sampling,
) -> Source:
    if treatment is None and panel.start is None:
        raise SpecError(
            "Name the yes/no column in treatment=, or each unit's first treated period in the panel's start=."
        )
    if panel.start is not None and (treatment not in (None, panel.start) or treated is not None):
        raise SpecError(
            f"The panel's start={panel.start!r} says who is treated when. Leave out treatment and treated."
        )
    if covariates is None:
        raise SpecError("Give covariates=. An empty list compares the changes without matching on anything.")
    if sampling.reference is not None:
        raise SpecError(
            "A panel has one treatment, so it takes no reference. Estimate each treatment on its own."
        )
    name = panel.start or str(treatment)
    layout = PanelLayout.of(panel, name, treated)
    subgroups = tuple(column for column in sampling.by if column not in AVERAGES)
    source = Source(
        layout.table(name),
        name,
        as_names(covariates),
        None,
        "raise",
        0,
        None,
        sampling=attrs.evolve(sampling, by=subgroups),
        layout=layout,
        given_treated=treated,
    )
    return averaged_by(source, [word for word in sampling.by if word in AVERAGES])


def averaged_by(source: Source, by: str | Iterable[str]) -> Source:
    """A panel's averages need no other matches, so they can be chosen beside a design."""
    words = as_names(by)
    if source.layout is None or not set(words) <= set(AVERAGES):
        raise SpecError("The design already fixes by. Pass that to matchwork.match.")
    return attrs.evolve(source, layout=attrs.evolve(source.layout, averages=words))
