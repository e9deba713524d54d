"""Running a call to its design or its result: once, or for each imputation."""

import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import attrs

from matchwork._core.design import Design, with_origin
from matchwork._core.progress import progress
from matchwork._core.threads import serial_blas
from matchwork._errors import MatchworkWarning, SpecError, naming
from matchwork._input.source import source_of
from matchwork._pipeline.arguments import check_level, check_whole
from matchwork._pipeline.call import Call, Fitted
from matchwork._pipeline.gaps.rematching import departures
from matchwork._pipeline.imputing import imputed_calls
from matchwork._pipeline.remedies.advice import advised, advising
from matchwork._pipeline.seeds import with_seed_spread
from matchwork._pipeline.streams import stream
from matchwork._results.analysed import Analysed
from matchwork._results.dataset import record_of, to_dataset
from matchwork._results.kept import keeping
from matchwork._results.notes import analysis_notes, design_notes, outcome_notes

if TYPE_CHECKING:
    import xarray as xr

_MATCHED_AGAIN = (
    "The design was matched again, on {:,} rows, because of values that are missing in the outcome's columns or are "
    "imputed with their help. To describe the rows behind this estimate, give the result, not the design, to "
    "table_one, balance, matched_data and the plots."
)


def _each_imputation(calls: Sequence[Call]) -> Sequence[Call]:
    if len(calls) > 1:
        return calls
    with serial_blas(), advising(calls[0]):
        return imputed_calls(calls[0])


def together(designs: Sequence[Design]) -> Design:
    """The first imputation's design, which knows the others."""
    if len(designs) == 1:
        return designs[0]
    return with_origin(designs[0], attrs.evolve(source_of(designs[0]), imputations=tuple(designs)))


def design_of(calls: Sequence[Call]) -> Design:
    """For calls with outcomes, it is the one behind their estimate."""
    designs = []
    for call in _each_imputation(calls):
        with serial_blas(), advising(call):
            designs.append(call.designed()[0] if call.outcomes else call.matched())
    return together(designs)


def result_of(calls: Sequence[Call], level: float, simultaneous: bool = False) -> "xr.Dataset":
    """There is one call, or one for each imputation that the user gave. The result keeps its design."""
    given = calls[0].choices.design
    check_whole("seed", calls[0].source.seed, 0)
    level = check_level(level)
    if not isinstance(simultaneous, bool):
        raise SpecError(f"simultaneous must be True or False, not {simultaneous!r}.")
    calls = _each_imputation(calls)
    if len(calls) > 1:
        if simultaneous:
            raise SpecError(
                "Simultaneous intervals cannot be pooled over imputations. Leave out simultaneous."
            )
        return _pooled(calls, level, given is not None)
    (call,) = calls
    analysed, fitted = _analysed(call)
    analysed = _finished(analysed, fitted, is_matched_again=given is not None and fitted.design is not given)
    notes = [] if fitted.design is given else design_notes(fitted.design)
    warn(
        [*notes, *outcome_notes(analysed, call.settings, call.outcomes), *analysis_notes(analysed)],
        stacklevel=4,
    )
    joint = stream(call.settings.seed, "intervals") if simultaneous else None
    return keeping(to_dataset(analysed, call.outcomes, level, call.settings, joint), fitted.design)


def _analysed(call: Call) -> tuple[Analysed, Fitted]:
    with serial_blas(), advising(call):
        fitted = call.fitted()
        analysed = call.choices.analysis.analysed(fitted.design, fitted.values, fitted.judge)
    return attrs.evolve(analysed, record={"from_preset": call.choices.from_preset, "remedy": None}), fitted


def _finished(
    analysed: Analysed, fitted: Fitted, is_matched_again: bool, is_pooled: bool = False
) -> Analysed:
    """With its remedy, and with its spread over seeds, unless the spread between imputations holds that."""
    call = fitted.call
    with serial_blas():
        if not is_pooled:
            analysed = with_seed_spread(
                analysed, call.settings.seed, partial(call.terms_under, fitted=fitted)
            )
        analysed = advised(analysed, fitted)
    if is_matched_again and call.settings.missing != "raise":
        analysed = attrs.evolve(analysed, notes=(_MATCHED_AGAIN.format(len(fitted.sample)), *analysed.notes))
    return analysed


def _pooled(calls: Sequence[Call], level: float, had_design: bool) -> "xr.Dataset":
    from matchwork._results.pool import pooled, speaking_for

    def as_result(analysed: Analysed, call: Call) -> "xr.Dataset":
        return to_dataset(analysed, call.outcomes, level, call.settings)

    results, designs, first_with = [], [], dict[tuple[str, ...], tuple[Analysed, Fitted]]()
    departed, is_ours = [], calls[0].source.imputed_by is None
    with progress(len(calls), "Imputations") as advance:
        for number, call in enumerate(calls, 1):
            with naming("In imputation", str(number)):
                analysed, fitted = _analysed(call)
            results.append(as_result(analysed, call).drop_dims(["unit", "link", "draw"], errors="ignore"))
            designs.append(fitted.design)
            with serial_blas():
                departed.append(departures(fitted.judge.estimates) if is_ours else None)
            first_with.setdefault(tuple(results[-1]["validity"].values), (analysed, fitted))
            advance(1)
    # Only the result whose notes and remedy are shown needs the search for one.
    shown = speaking_for(results)
    analysed, fitted = first_with[tuple(results[shown]["validity"].values)]
    is_matched_again = had_design and fitted.design is not fitted.call.choices.design
    results[shown] = as_result(_finished(analysed, fitted, is_matched_again, is_pooled=True), fitted.call)
    result = pooled(results, departed=departed if is_ours else None)
    warn(record_of(result)["notes"][1:], stacklevel=5)
    return keeping(result, together(designs))


def warn(notes: Iterable[str], stacklevel: int = 3) -> None:
    for note in notes:
        warnings.warn(note, MatchworkWarning, stacklevel=stacklevel)
