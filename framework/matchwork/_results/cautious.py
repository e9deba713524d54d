"""The cautious interval: the usual one, widened by the price of what the checks found. See specs/remedies.md."""

from collections.abc import Sequence

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.terms import Terms
from matchwork._results.analysed import Finding

# Each of these can leave a bias, which the check `bias` measures even where that alone would pass.
_CAUSES_OF_BIAS = ("bias", "overlap", "weights")


def cautious_interval(
    terms: Terms, errors: Floats, limits: tuple[Floats, Floats], findings: Sequence[Finding]
) -> tuple[Floats, Floats]:
    """The union of the usual `limits` and of a wider interval about the estimate less its biases."""
    if not (priced := _priced(findings)):
        return limits
    too_high, too_low, added_variance = np.zeros((3, len(terms)))
    inflation = np.ones(len(terms))
    for finding in priced:
        assert finding.price is not None
        reach = np.ones(len(terms)) if finding.reach is None else finding.reach
        move = finding.price.move * reach
        too_high += np.maximum(move, 0) if finding.is_signed else np.abs(move)
        too_low += np.maximum(-move, 0) if finding.is_signed else np.abs(move)
        added_variance += (finding.price.doubt * reach) ** 2
        inflation = np.maximum(inflation, np.where(reach != 0, finding.price.inflation, 1))
    widening = np.sqrt(inflation**2 + added_variance)

    with np.errstate(all="ignore"):
        centre, low, high = (np.where(terms.is_log, np.log(x), x) for x in (terms.estimate, *limits))
        error = np.where(terms.is_log, errors / terms.estimate, errors)
        # With biases of one sign only, the wider interval moves away from the usual one's other end.
        downward = np.where(too_high > 0, too_high, -too_low)
        upward = np.where(too_low > 0, too_low, -too_high)
        ends = (
            centre - downward * error - widening * (centre - low),
            centre + upward * error + widening * (high - centre),
        )
        low, high = (np.where(terms.is_log, np.exp(end), end) for end in ends)
    is_touched = (too_high > 0) | (too_low > 0) | (widening > 1)
    return (
        np.where(is_touched, np.minimum(low, limits[0]), limits[0]),
        np.where(is_touched, np.maximum(high, limits[1]), limits[1]),
    )


def _priced(findings: Sequence[Finding]) -> list[Finding]:
    may_be_biased = any(finding.caveat and finding.about in _CAUSES_OF_BIAS for finding in findings)
    return [
        finding
        for finding in findings
        if finding.price is not None and (finding.caveat or (may_be_biased and finding.check == "bias"))
    ]


def is_allowed_for(finding: Finding) -> bool:
    """Whether the cautious interval allows for this caveat."""
    return finding.price is not None or finding.about == "bias"
