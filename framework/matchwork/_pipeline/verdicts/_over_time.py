"""Checks of a panel: whether the arms' trends already differed, and whether some terms have too few targets."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from matchwork._core.arrays import Floats
from matchwork._core.caveat import Price
from matchwork._core.comparisons import Pooled
from matchwork._core.uncertainty import Uncertainty
from matchwork._errors import listing
from matchwork._pipeline.verdicts._difference import Z, miss_rate
from matchwork._results.analysed import Finding

# The other checks raise false alarms too, and in all at most one sound result in ten should get a caveat.
_SIGNIFICANT = 0.025
# With 9 degrees of freedom, a normal 95% interval misses 8% of the time.
_FEWEST_TARGETS = 10
# Singular values of a correlation matrix below this are rounding.
_COLLINEAR = 1e-10


def trends(pooled: Pooled, of_placebos: Uncertainty, errors: Floats, tests: int) -> Iterator[Finding]:
    """Wald's test of the placebos. Its value is the p-value, times the number of such `tests` in the result."""
    assert pooled.placebos is not None
    assert pooled.drift is not None
    estimate, spread = pooled.placebos.estimate, of_placebos.std_error
    if not (spread > 0).all():
        return
    correlations = of_placebos.covariance / np.outer(spread, spread)
    solved, _, count, _ = np.linalg.lstsq(correlations, estimate / spread, rcond=_COLLINEAR)
    wald, degrees = float(solved @ (estimate / spread)), min(of_placebos.degrees, pooled.placebo_targets - 1)
    if degrees < count:
        return
    # Few targets or clusters estimate the covariance itself poorly (Hotelling 1931).
    left = degrees - count + 1
    tail = (
        special.chdtrc(count, wald)
        if degrees == np.inf
        else special.fdtrc(count, left, wald / count * left / degrees)
    )
    p_value = min(1.0, tests * float(tail))
    if p_value >= _SIGNIFICANT:
        yield Finding("trends", p_value, _SIGNIFICANT)
        return
    drift, doubt = (
        float(pooled.drift @ estimate),
        float(np.sqrt(pooled.drift @ of_placebos.covariance @ pooled.drift)),
    )
    bias = drift * pooled.spans[0]
    caveat = (
        f"The arms' trends already differed before the start (p = {p_value:.2g}), by {drift:+.2g} a period on "
        f"average and by {np.abs(estimate).max():.2g} at most. Going on at the average rate would add {bias:+.2g} to "
        f"the overall effect, or {abs(bias) / errors[0]:.1f} standard errors."
    )
    harm = miss_rate(bias / errors[0], float(np.hypot(1, doubt * pooled.spans[0] / errors[0])))
    yield Finding(
        "trends", p_value, _SIGNIFICANT, caveat, harm, price=Price(drift, doubt), reach=pooled.spans / errors
    )


def thin_terms(pooled: Pooled, terms: tuple[str, ...]) -> Iterator[Finding]:
    """The first term has the usual check."""
    is_thin = (pooled.targets < _FEWEST_TARGETS - 1e-9) & (np.arange(len(terms)) > 0)
    fewest = float(pooled.targets.min())
    if not is_thin.any():
        yield Finding("thin_terms", fewest, _FEWEST_TARGETS)
        return
    needed = float(special.stdtrit(max(fewest - 1, 1), 0.975))
    caveat = (
        f"The terms {listing(np.array(terms)[is_thin].tolist(), 3)} rest on as few as {fewest:.0f} target(s), so their "
        f"intervals may need to be {needed / Z:.1f} times as long. This does not concern the other terms."
    )
    harm = float(2 * special.stdtr(max(fewest - 1, 1), -Z))
    # It ranks after any caveat about the overall effect.
    yield Finding(
        "thin_terms",
        fewest,
        _FEWEST_TARGETS,
        caveat,
        harm / 10,
        price=Price(inflation=needed / Z),
        reach=is_thin.astype(np.float64),
    )
