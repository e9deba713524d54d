"""From one call with missing="impute" to a call for each imputation."""

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.progress import progress
from matchwork._errors import DataError, SpecError, listing
from matchwork._input.gaps import imputations_in
from matchwork._input.names import column_named, label_of
from matchwork._pipeline.call import Call
from matchwork._pipeline.gaps.response import arms_of_rows
from matchwork._pipeline.gaps.terms import usable_columns
from matchwork._pipeline.matching import matching_columns
from matchwork._pipeline.streams import stream


def imputed_calls(call: Call) -> list[Call]:
    """The call itself, unless it asks for imputations and has something to impute."""
    if not (count := imputations_in(call.source.missing)):
        return [call]
    source = call.settings
    read = call.choices.columns if call.outcomes else matching_columns(call.choices.method)
    names = [
        name
        for name in (*source.covariates, *read, *source.sampling.by, *call.outcomes)
        if name != source.treatment
    ]
    if not (lacking := source.gaps_in([source.treatment, *names, *source.sampling.columns])):
        return [call]
    if source.layout is not None:
        raise SpecError(
            "missing='impute' treats rows as independent, and over time they are not. Use missing='indicate', or "
            "impute elsewhere and give mw.imputed a list of the declared tables.",
            remedies=[{"missing": "indicate"}],
        )
    source.refuse_gaps(lacking)
    columns = usable_columns(source, [*names, *filter(None, [source.sampling.weights])])
    if unfit := lacking.keys() - columns.keys():
        raise DataError(
            f"{listing(sorted(unfit))} has gaps, and is a label that cannot be imputed. Fill or drop them."
        )
    complete = [values for name, values in columns.items() if name not in lacking]
    for name, estimand in zip(call.outcomes, call.choices.estimands * len(call.outcomes), strict=False):
        if (
            Capabilities(estimand).outcome_columns
            and name not in lacking
            and isinstance(columns[name], np.ndarray)
        ):
            complete.append(_cumulative_hazard(np.asarray(columns[name])))
    # scikit-learn takes a second to import.
    from matchwork._pipeline.gaps.chained import donors

    calls, table, choices = [], source.table, call.choices
    if choices.design is not None:
        choices = attrs.evolve(choices, design=None, matcher=choices.method)
    rngs = [stream(source.seed, f"imputation {number}") for number in range(count)]
    with progress(count, "Imputing") as advance:
        for found in donors([columns[name] for name in lacking], complete, arms_of_rows(source), rngs):
            filled = table.copy(deep=False)
            for name, rows in zip(lacking, found, strict=True):
                filled[label_of(table, name)] = column_named(table, name).array.take(rows)
            calls.append(
                Call(choices, attrs.evolve(call.source, table=filled, original=table), call.outcomes)
            )
            advance(1)
    return calls


def _cumulative_hazard(time: Floats) -> Floats:
    """Of leaving for any reason. Covariates go with a time to an event on this scale (White and Royston 2009)."""
    _, step, leaving = np.unique(time, return_inverse=True, return_counts=True)
    return np.asarray(np.cumsum(leaving / np.cumsum(leaving[::-1])[::-1])[step])
