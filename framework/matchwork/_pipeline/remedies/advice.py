"""Attaching a remedy to the result or the error that it mends."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import attrs

from matchwork._core.caveat import Change
from matchwork._core.uncertainty import Verdict
from matchwork._errors import MatchworkError
from matchwork._pipeline.call import Call, Fitted
from matchwork._pipeline.remedies.changes import arguments_for, changed
from matchwork._pipeline.remedies.remedy import NONE_FOUND, Remedy, on_population
from matchwork._pipeline.remedies.search import remedy_for
from matchwork._pipeline.remedies.trials import Judged
from matchwork._registry.specs import spec_of
from matchwork._results.analysed import Analysed, Inferred


def advised(analysed: Analysed, fitted: Fitted) -> Analysed:
    """With the remedy for the first inference that has a caveat, in its record and as that caveat's last line."""
    first = next((item for item in analysed.inferred if item.verdict.status == "caveat"), None)
    if first is None:
        return attrs.evolve(analysed, record={**analysed.record, "remedy": None})
    found, entry = remedy_for(Judged(fitted, first, {})), None
    if found is not None:
        found, entry = _recorded(fitted.call, found)

    def with_advice(item: Inferred) -> Inferred:
        if item.verdict != first.verdict:
            return item
        verdict = Verdict("caveat", f"{item.verdict.reason}\n{found or NONE_FOUND}")
        return attrs.evolve(item, verdict=verdict, is_advised=True)

    inferred = tuple(map(with_advice, analysed.inferred))
    return attrs.evolve(analysed, inferred=inferred, record={**analysed.record, "remedy": entry})


def _recorded(call: Call, remedy: Remedy) -> tuple[Remedy, dict[str, Any]]:
    """Beside a design, a remedy that needs other matches must name its matcher."""
    after = changed(call, remedy.arguments).choices
    matches_again = call.choices.design is not None and after.design is None
    entry = {
        "arguments": remedy.arguments,
        "about": sorted(remedy.about),
        "matches_again": spec_of(after.method, defaults=False) if matches_again else None,
    }
    if matches_again:
        shown = {
            name: value for name, value in remedy.arguments.items() if (name, value) != ("matcher", None)
        }
        remedy = attrs.evolve(remedy, arguments=shown, matches_again=True)
    return remedy, entry


@contextmanager
def advising(call: Call) -> Iterator[None]:
    """End any error with the first of its remedies that runs."""
    try:
        yield
    except MatchworkError as error:
        for change in error.remedies:
            found = None
            # A change that fails in any way is just not recommended; its failure must not hide this error.
            with suppress(Exception):
                found = _rehearsed(call, change)
            if found is not None:
                found, error.remedy = _recorded(call, found)
                error.args = (f"{error} {found}",)
                break
        raise


def _rehearsed(call: Call, change: Change) -> Remedy | None:
    if not (arguments := arguments_for(call, change)):
        return None
    other = changed(call, arguments)
    if not call.outcomes:
        return Remedy(arguments, remarks=on_population(None, other.matched()))
    fitted = other.fitted()
    other.choices.analysis.verdicts(fitted.judge.estimates)
    remarks = on_population(call.choices.design, fitted.design)
    if other.choices.estimands[0].targets != call.choices.estimands[0].targets:
        whom = {"treated": "the treated", "control": "the controls", "both": "all units"}
        remarks = (f"The effect is then for {whom[other.choices.estimands[0].targets]}.", *remarks)
    return Remedy(arguments, remarks=remarks)
