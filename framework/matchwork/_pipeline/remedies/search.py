"""Finding the remedy for a result's caveats.

A change that is quick is run, and offered only if it leaves nothing to mend. The others are steps up a short ladder of
stronger methods, and never down. So following remedies cannot loop, and ends within three.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from matchwork._core.capabilities import Capabilities
from matchwork._core.caveat import Change
from matchwork._pipeline.call import Call
from matchwork._pipeline.presets import is_left_out
from matchwork._pipeline.remedies import trials
from matchwork._pipeline.remedies.changes import Arguments, arguments_for, changed, keeps_the_matches
from matchwork._pipeline.remedies.remedy import Remedy, left_out, on_population
from matchwork._pipeline.remedies.trials import Judged
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts._counts import FEWEST_UNITS
from matchwork._pipeline.verdicts.judge import is_sound
from matchwork._registry.registry import defaults

Found = TypeVar("Found")

# Up to this many rows a trial takes a fraction of a second. Beyond, each would cost as much as the call did.
MOST_TRIED_ROWS = 10_000
# A trimming that drops under this share of the targets changes nothing, and one that keeps under the second share
# answers another question altogether.
_LEAST_TRIMMED = 0.005
_LEAST_KEPT = 0.3
_FOR_THE_LADDER = frozenset({"bias", "overlap", "weights"})


def remedy_for(result: Judged) -> Remedy | None:
    """The first of these that is found."""
    for search in (_first_things, _with_another_inference, _proven, _next_step, _last_resort):
        if (found := _unless_it_fails(search, result)) is not None:
            return found
    return None


def _unless_it_fails(attempt: Callable[..., Found | None], *arguments: object) -> Found | None:
    """A changed call that is refused, or that a plugin fails on, is no remedy. It must not cost the user the result."""
    try:
        with np.errstate(all="ignore"):
            return attempt(*arguments)
    except Exception:
        return None


def _is_small(result: Judged) -> bool:
    return len(result.fitted.sample) <= MOST_TRIED_ROWS


def _first_things(result: Judged) -> Remedy | None:
    """A fault in the data, such as a wrong covariate, spoils every method. So it goes first, with whatever follows."""
    call = result.fitted.call
    own = ((one, change) for one in result.caveats if one.about == "data" for change in one.remedies)
    for finding, change in own:
        if not (arguments := _unless_it_fails(arguments_for, call, change)):
            continue
        about = frozenset({finding.check})
        after = _unless_it_fails(trials.tried, result, change) if _is_small(result) else None
        if after is None:
            return Remedy(result.arguments | arguments, about)
        found = remedy_for(after) or _as_tried(result, after)
        return Remedy(found.arguments, found.about | about, found.remarks)
    return None


def _with_another_inference(result: Judged) -> Remedy | None:
    """The estimate stays. But if it would then turn out to be biased, the remedy for that is given at once."""
    if "inference" not in result.problems:
        return None
    fitted = result.fitted
    if (after := trials.best_inference(fitted, result.arguments, result.inferred.method)) is not None:
        if after.problems & _FOR_THE_LADDER and (further := remedy_for(after)) is not None:
            return Remedy(
                _net(fitted.call, further.arguments), further.about | {"inference"}, further.remarks
            )
        return _as_tried(result, after)
    # What "auto" picks may be a bootstrap that is too slow to try.
    method = trials.automatic(fitted)
    if result.problems & _FOR_THE_LADDER or defaults().is_quick(method) or fitted.call.choices.preset:
        return None
    if is_left_out(fitted.call.choices.inference) or not is_sound(method, fitted.judge.estimates):
        return None
    if type(method) is type(result.inferred.method):
        return None
    return Remedy(result.arguments | {"inference": "auto"}, frozenset({"inference"}))


def _net(call: Call, arguments: Arguments) -> Arguments:
    """Without an inference that one step named and the next left out again."""
    is_idle = is_left_out(call.choices.inference) and is_left_out(arguments.get("inference"))
    return {name: value for name, value in arguments.items() if not (is_idle and name == "inference")}


def _proven(result: Judged) -> Remedy | None:
    """A check's own remedies, and then those for its kind, which keep the population."""
    own = [change for finding in result.caveats if finding.about != "data" for change in finding.remedies]
    if not _is_small(result):
        return _untried_model(result, own)
    usual = defaults().quick_changes(result.problems, result.fit, result.fitted.call.choices.method)
    return _first_that_mends(result, own, may_be_slow=True) or _first_that_mends(result, usual)


def _last_resort(result: Judged) -> Remedy | None:
    if not (_is_small(result) and result.problems) or _is_at_the_top(result):
        return None
    return _first_that_mends(result, defaults().last_resorts(result.problems, result.fit))


def _is_at_the_top(result: Judged) -> bool:
    """Whether three remedies could have led here, so that there may be no fourth."""
    choices = result.fitted.call.choices
    return defaults().is_last_step(choices.method, choices.analysis.model)


def _first_that_mends(result: Judged, changes: Iterable[Change], may_be_slow: bool = False) -> Remedy | None:
    seen: list[Change] = []
    for change in () if _is_at_the_top(result) else changes:
        if change not in seen:
            seen.append(change)
            after = _unless_it_fails(trials.tried, result, change, may_be_slow)
            if after is not None and trials.mends(result, after):
                return _as_tried(result, after)
    return None


def _as_tried(before: Judged, after: Judged) -> Remedy:
    terms, errors = after.fitted.judge.estimates.terms, after.inferred.uncertainty.std_error
    remarks = []
    if len(terms) == 1:
        outcome = "is valid, and gives" if not after.caveats else "gives"
        remarks.append(f"That {outcome} {terms.estimate[0]:,.4g} with a standard error of {errors[0]:,.3g}.")
    elif not after.caveats:
        remarks.append("That is valid.")
    remarks += on_population(before.fitted.design, after.fitted.design)
    remarks += _on_conditioning(before, after.fitted.call, after.inferred.method)
    return Remedy(after.arguments, before.problems - after.problems, tuple(remarks))


def _on_conditioning(before: Judged, call: Call, method: object = None) -> list[str]:
    method = method or next((one for _, one in call.choices.analysis.methods or ()), None)
    if not defaults().is_conditional(before.inferred.method) or defaults().is_conditional(method):
        return []
    return ["That changes whose effect the interval is for, from this sample's to the population's."]


def _untried_model(result: Judged, changes: Iterable[Change]) -> Remedy | None:
    """On a large table, a check that names an outcome model has measured what that would remove."""
    call, imputation = result.fitted.call, result.fit.comparisons[0].imputation
    biases = [finding for finding in result.caveats if finding.about in _FOR_THE_LADDER]
    if imputation is None or imputation.has_model or not (biases and all(bias.remedies for bias in biases)):
        return None
    if not defaults().is_quick(result.inferred.method):
        return None
    for change in changes:
        if change.keys() == {"outcome_model"} and (arguments := arguments_for(call, change)):
            # It is refused here if the estimand takes no model.
            assert changed(call, arguments).choices.analysis
            return Remedy(result.arguments | arguments, frozenset({"bias"}))
    return None


def _next_step(result: Judged) -> Remedy | None:
    call, choices = result.fitted.call, result.fitted.call.choices
    if not all(Capabilities(estimand).takes_outcome_model for estimand in choices.estimands):
        return None
    checks = {finding.check for finding in result.caveats}
    model = result.fitted.judge.estimates.blocks[0].model
    steps = defaults().next_steps(result.problems | checks, result.fit, choices.method, model)
    found = (_unless_it_fails(_checked_step, result, step) for step in steps if arguments_for(call, step))
    return next(filter(None, found), None)


def _checked_step(result: Judged, step: Change) -> Remedy | None:
    """A learner is too slow to try. An average effect runs on any design, so it needs no rehearsal either."""
    call, design = result.fitted.call, result.fitted.design
    arguments = arguments_for(call, step)
    other = changed(call, arguments)
    remarks: tuple[str, ...] = ()
    about = result.problems - {"precision"}
    if step.keys() == {"matcher.trim"}:
        if (trimmed := _trimmed(result, other)) is None:
            return None
        remarks, about = (trimmed,), result.problems & {"overlap", "inference"}
    elif design.unmatched.any() and not keeps_the_matches(call, other):
        remarks = ("That may change whose effect is estimated, since other targets may find a match.",)
    if _is_small(result) and _may_be_refused(result):
        rehearsed = other.fitted(design if keeps_the_matches(call, other) else None)
        remarks = on_population(design, rehearsed.design)
    assert other.choices.analysis
    assert other.choices.method
    return Remedy(result.arguments | arguments, about, (*remarks, *_on_conditioning(result, other)))


def _may_be_refused(result: Judged) -> bool:
    estimates = result.fitted.judge.estimates
    if not all(Capabilities(block.estimand).is_average_effect for block in estimates.blocks):
        return True
    return any(
        min(_sizes_of_arms(design.sample.treated, design.sample.clusters)) < FEWEST_UNITS
        for _, design in estimates.comparisons.labelled()
    )


def _sizes_of_arms(treated: np.ndarray, clusters: np.ndarray | None) -> Iterator[int]:
    for arm in (treated, ~treated):
        yield int(arm.sum()) if clusters is None else len(np.unique(clusters[arm]))


def _trimmed(result: Judged, other: Call) -> str | None:
    """The remark on whom a trimming leaves out, by the scores at hand. None if that is nobody, or too many."""
    trim = Capabilities(other.choices.method).trimmed
    dropped = wanted = 0
    for _, design in result.fitted.judge.estimates.comparisons.labelled():
        sample, targets = design.sample, design.problem.wanted
        found = trim and trim(sample, design.space, stream(other.settings.seed, "metric"))
        if not found:
            return None
        kept = ~found[0]
        clusters = None if sample.clusters is None else sample.clusters[kept]
        if min(_sizes_of_arms(sample.treated[kept], clusters)) < FEWEST_UNITS:
            return None
        dropped += int((targets & ~kept).sum())
        wanted += int(targets.sum())
    return left_out(dropped, wanted) if _LEAST_TRIMMED <= dropped / wanted <= 1 - _LEAST_KEPT else None
