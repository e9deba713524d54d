"""The checks that compare a variance with the truth, for inferences and for the designs that they rely on."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np

from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference, Uncertainty
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts._features import feature_findings
from matchwork._pipeline.verdicts.judge import status_by_design
from matchwork._registry.specs import columns_read_by
from matchwork.testing._calibration import (
    LOOKS,
    Observation,
    given_the_covariates,
    observe,
    require_calibrated,
)
from matchwork.testing._case import Case
from matchwork.testing._invariants import NotApplicableError, invariant
from matchwork.testing._processes import Draw, Filling
from matchwork.testing._settings import EASY_TRIALS, TRIALS

# Formulas that are right in the limit are this far off in samples of a thousand.
VALID = (0.87, 1.25)
WITH_A_CAVEAT = (2 / 3, np.inf)
_FIRST_FEW = range(5)


@attrs.frozen(eq=False)
class Experiment:
    """An inference on repeated samples from a case's process, after `matcher` or else the case's own."""

    method: Inference
    case: Case
    matcher: Matcher | None = None
    columns: Sequence[str] = ()
    filling: Filling = "noise"
    changes: Mapping[str, Any] = attrs.field(factory=dict)

    def require_calibrated(self, must_be_valid: bool, looks: tuple[int, ...] = LOOKS) -> None:
        draw, fit, infer = cache(self._draw), cache(self._fit), cache(self._infer)

        def replicate(number: int) -> Observation:
            whole = draw(number)
            noiseless = self.case._fit(fit(number)[0], whole.sample, whole.noiseless)
            seen = observe(whole, fit(number)[1], noiseless, infer(number, fit(number)[1]))
            if getattr(self.method, "variance", "") != "conditional":
                return seen
            return given_the_covariates(seen, noiseless.equations is not None)

        first = fit(0)[1]
        if self.method.verdict(first).status == "invalid" or (
            must_be_valid and any(feature_findings(first, self.method))
        ):
            raise NotApplicableError
        limits = WITH_A_CAVEAT
        if must_be_valid:
            valid = [
                number for number in _FIRST_FEW if status_by_design(self.method, fit(number)[1]) == "valid"
            ]
            if len(valid) < 3 or any(infer(number, fit(number)[1]).caveats for number in valid):
                raise NotApplicableError
            limits = VALID
        require_calibrated(replicate, limits, looks)

    def _draw(self, number: int) -> Draw:
        return self.case._draw(
            number, [*self.columns, *columns_read_by(self.method)], self.filling, **self.changes
        )

    def _fit(self, number: int) -> tuple[Design, Fit]:
        draw, case = self._draw(number), attrs.evolve(self.case, seed=self.case.seed + number)
        design = case._design(draw.sample, self.matcher)
        return design, case._fit(design, draw.sample, draw.outcome)

    def _infer(self, number: int, fit: Fit) -> Uncertainty:
        return self.method.infer(fit, stream(self.case.seed, f"calibration {number}"))


@invariant("inference", 8, statistical=True, trials=lambda method: TRIALS)
def the_variance_is_the_true_one_where_it_is_called_valid(method: Inference, case: Case) -> None:
    Experiment(method, case).require_calibrated(True)


@invariant("inference", 9, trials=lambda method: EASY_TRIALS)
def the_variance_is_not_far_too_small_on_easy_data(method: Inference, case: Case) -> None:
    Experiment(method, case).require_calibrated(False, (8, 24))
