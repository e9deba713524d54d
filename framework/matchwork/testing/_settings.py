"""The estimators on which an inference is tried, and the processes that each of them meets."""

from typing import NamedTuple

import attrs

from matchwork._core.space import Targets
from matchwork.testing._case import Case, simulated


class Setting(NamedTuple):
    targets: Targets
    matcher: str
    outcome_model: str
    estimand: str | None = None

    def apply(self, case: Case) -> Case:
        return attrs.evolve(case, **self._asdict())

    def on(self, process: str) -> Case:
        return self.apply(simulated(process))


_PLANE, _PAIRS = "linear(fit_on='arm')", "optimal(solver='compiled')"
_SCORE, _KNOWN = "nearest(metric=propensity)", "score(true_score)"
_VARY, _PROGNOSIS = "effects that vary", "a strong prognosis"
_TARGETS, _MATCHES, _REUSE, _LOPSIDED = "noisy targets", "noisy matches", "heavy reuse", "lopsided arms"
_SAMPLING = ("clusters", "sampling weights")

# These need no particular column, so they also run on the generated samples.
_GENERAL = {
    Setting("treated", "nearest(m=2)", _PLANE): (_VARY, _TARGETS, _MATCHES, _REUSE, "ties", *_SAMPLING),
    Setting("both", "nearest", _PLANE): (_VARY, _PROGNOSIS, _MATCHES, _LOPSIDED, "clusters"),
    Setting("control", "nearest(m=3)", "none"): (_VARY, "ties"),
    Setting("control", "nearest(m=4)", "linear"): (_VARY, _REUSE, _LOPSIDED),
    Setting("treated", _PAIRS, "linear"): (_VARY, _PROGNOSIS, _MATCHES, *_SAMPLING),
    Setting("treated", "greedy", "none", "regression('treated')"): (_PROGNOSIS, _LOPSIDED),
    Setting("treated", _SCORE, "none"): (_VARY, _PROGNOSIS, _MATCHES),
    Setting("both", "nearest(m=2, metric=propensity)", "none"): (_VARY, _PROGNOSIS),
    Setting("treated", "optimal(metric=propensity)", "none"): (_PROGNOSIS,),
    Setting("both", "ipw", "none"): (_VARY, _PROGNOSIS, *_SAMPLING),
    Setting("both", "none", "linear"): (_VARY, _MATCHES, _LOPSIDED, *_SAMPLING),
    Setting("treated", "nearest(m=4)", "<cross-fitted>"): (_VARY, _MATCHES, _REUSE, *_SAMPLING),
    Setting("treated", "<weighted links>", _PLANE): (_MATCHES, _REUSE),
    Setting("treated", "<several targets>", "none"): (_MATCHES, _REUSE),
    Setting("treated", "<nearest, weighted targets>", _PLANE): (_VARY,),
}
_SIMULATED_ONLY = {
    Setting("treated", "nearest(m=2, caliper=0.13)", _PLANE): (_VARY,),
    Setting("treated", "nearest(m=2, exact=stratum)", "linear(within_strata=True)"): ("exact strata",),
    Setting("treated", f"nearest(metric={_KNOWN})", "none"): (_PROGNOSIS, _REUSE),
    Setting("control", "greedy(m=2, caliper=0.2)", "none"): (_VARY, _PROGNOSIS, _MATCHES),
    Setting("treated", "greedy(m=2)", "none", "regression('treated * x1')"): (_VARY, _TARGETS),
    Setting("treated", "none", "none", "regression('treated * x1')"): (_TARGETS,),
    Setting("control", _SCORE, "none"): (_VARY,),
    Setting("treated", "ipw", "none"): (_VARY, _MATCHES),
    Setting("treated", f"ipw({_KNOWN})", "none"): (_VARY, _MATCHES),
    Setting("both", "nearest(m=8, metric=propensity)", "<cross-fitted>"): (_VARY, _TARGETS),
    Setting("treated", "matchwork.entropy", "none"): (_VARY, _PROGNOSIS),
    Setting("treated", "matchwork.overlap", "linear"): (_VARY, _MATCHES),
    Setting("treated", "<pairs, weighted targets>", "none"): (_VARY,),
    Setting("treated", "<none, weighted targets>", "linear"): (_VARY,),
}

SETTINGS = tuple(_GENERAL)
EASY_TRIALS = tuple(setting.on("easy data") for setting in SETTINGS)
TRIALS = EASY_TRIALS + tuple(
    setting.on(process)
    for setting, processes in (_GENERAL | _SIMULATED_ONLY).items()
    for process in processes
)
