"""Running a changed call, to see whether it mends what it is meant to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matchwork._core.caveat import Change
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference
from matchwork._pipeline.analysis import hardest
from matchwork._pipeline.call import Fitted
from matchwork._pipeline.inferring import infer, own_verdict
from matchwork._pipeline.remedies.changes import Arguments, arguments_for, changed, keeps_the_matches
from matchwork._pipeline.verdicts.judge import Judge, is_sound
from matchwork._registry.registry import defaults
from matchwork._registry.specs import built_in, metric_of, name_of
from matchwork._results.analysed import Finding, Inferred

# An inference that is sound by design can still fail on the data. The second or third then usually does not.
_MOST_INFERENCES = 3
# A remedy for a bias must move the estimate by this share of it. Otherwise it has only slipped past the check.
_LEAST_SHARE_MOVED = 0.5


class Judged(NamedTuple):
    """A call's estimates under one inference. `arguments` make that call from the user's."""

    fitted: Fitted
    inferred: Inferred
    arguments: Arguments

    @property
    def caveats(self) -> list[Finding]:
        return [finding for finding in self.inferred.findings if finding.caveat]

    @property
    def problems(self) -> frozenset[str]:
        """What the caveats are about, but for those that no call mends."""
        return frozenset(finding.about for finding in self.caveats) - {"data"}

    @property
    def fit(self) -> Fit:
        return hardest(self.fitted.judge.estimates)


def tried(before: Judged, change: Change, may_be_slow: bool = False) -> Judged | None:
    """The changed call under its best inference. None if it is in force, too slow to try, or has no sound inference."""
    call = before.fitted.call
    if not (arguments := arguments_for(call, change)):
        return None
    other = changed(call, arguments)
    is_rematched = not keeps_the_matches(call, other)
    matcher, model = other.choices.method, other.choices.analysis.model
    to_run = [*([matcher, metric_of(matcher)] if is_rematched else []), *([] if model is None else [model])]
    if not (may_be_slow or all(map(defaults().is_quick, to_run))):
        return None
    fitted = other.fitted(None if is_rematched else before.fitted.design)
    is_named = any(name.startswith("inference") for name in change)
    return best_inference(fitted, before.arguments | arguments, may_be_slow=is_named)


def best_inference(
    fitted: Fitted, arguments: Arguments, failed: Inference | None = None, may_be_slow: bool = False
) -> Judged | None:
    """The first inference with no caveat of its own: the call's, then the one that "auto" picks, then any quick one."""
    judge, runs = fitted.judge, 0
    own = [method for _, method in fitted.call.choices.analysis.methods_for(judge.estimates)]
    for method in _distinct([*own, *_usual(fitted)]):
        is_affordable = defaults().is_quick(method) or (may_be_slow and method is own[0])
        if method == failed or not is_affordable or not is_sound(method, judge.estimates):
            continue
        inferred = _inferred(method, judge)
        if not any(finding.caveat and finding.about == "inference" for finding in inferred.findings):
            named = {} if own == [method] else arguments_for(fitted.call, {"inference": method})
            return Judged(fitted._replace(call=changed(fitted.call, named)), inferred, arguments | named)
        if (runs := runs + 1) == _MOST_INFERENCES:
            break
    return None


def automatic(fitted: Fitted) -> Inference:
    method: Inference = built_in("inference", defaults().inference(hardest(fitted.judge.estimates)))
    return method


def _usual(fitted: Fitted) -> Iterator[Inference]:
    yield automatic(fitted)
    yield from (built_in("inference", spec) for spec in defaults().QUICK_INFERENCES)


def _distinct(methods: list[Inference]) -> list[Inference]:
    return [method for at, method in enumerate(methods) if method not in methods[:at]]


def _inferred(method: Inference, judge: Judge) -> Inferred:
    uncertainty = infer(method, judge.estimates, judge.seed)
    verdict, findings = judge(method, own_verdict(method, judge.estimates), uncertainty)
    return Inferred(name_of(method), method, verdict, uncertainty, findings)


def mends(before: Judged, after: Judged) -> bool:
    """Whether nothing that a call could mend is left, nothing new has come, and any bias has really gone."""
    known = {finding.check for finding in before.caveats}
    if after.problems or any(finding.check not in known for finding in after.caveats):
        return False
    biases = (finding for finding in before.caveats if finding.check == "bias")
    return all(_has_moved(bias, before, after) for bias in biases)


def _has_moved(bias: Finding, before: Judged, after: Judged) -> bool:
    old, new = (one.fitted.judge.estimates.terms.estimate for one in (before, after))
    if old.shape != new.shape or bias.price is None or bias.reach is None:
        return False
    moved = (old - new) / before.inferred.uncertainty.std_error
    expected = bias.price.move * bias.reach
    if bias.is_signed:
        return bool(moved @ expected >= _LEAST_SHARE_MOVED * (expected @ expected))
    return bool(np.abs(moved).max() >= _LEAST_SHARE_MOVED * np.abs(expected).max())
