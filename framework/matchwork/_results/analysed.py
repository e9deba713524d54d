"""Everything that one analysis produced, before it is labelled."""

import attrs

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork._results.estimates import Estimates


@attrs.frozen
class Finding:
    """What one check measured, and the `caveat` if that is past its `limit`.

    `harm` is a rough share of 95% intervals that would miss. It only puts the caveats in order.
    """

    check: str
    value: float | None = None
    limit: float | None = None
    caveat: str = ""
    harm: float = 0.0


@attrs.frozen(eq=False)
class Inferred:
    label: str
    method: Inference
    verdict: Verdict
    uncertainty: Uncertainty
    findings: tuple[Finding, ...]


@attrs.frozen(eq=False)
class Analysed:
    """`design` and `outcome` have every complete row, and a fit only those that its space does not exclude."""

    design: Design
    outcome: Floats
    estimates: Estimates
    inferred: tuple[Inferred, ...]
    preset: str | None
    notes: tuple[str, ...] = ()
