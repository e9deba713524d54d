"""Everything that one analysis produced, before it is labelled."""

import attrs

from matchwork._core.fit import Estimand, Fit, OutcomeModel
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict


@attrs.frozen(eq=False)
class Inferred:
    label: str
    method: Inference
    verdict: Verdict
    uncertainty: Uncertainty


@attrs.frozen(eq=False)
class Analysed:
    fit: Fit
    estimand: Estimand
    model: OutcomeModel
    inferred: tuple[Inferred, ...]
