"""Whether a design's links are what it says they are. Every standard error relies on that."""

from collections.abc import Callable, Iterator

import numpy as np

from matchwork._core.arrays import Bools, Floats, Ints, totals
from matchwork._core.links import Links

_ROUNDING = 1e-6


def false_claims(
    links: Links,
    scheme: str,
    treated: Bools,
    wanted: Bools,
    strata: Ints | None,
    weighted_mean: Callable[[Floats], Floats] | None,
    normalised: bool,
) -> Iterator[str]:
    """Each false claim, as a clause. `weighted_mean` averages over matches that do not count equally."""
    size, source, match = links.cell_size, links.source, links.match

    def cell_mean(values: Bools | Ints) -> Floats:
        return totals(links.cell, values.astype(np.float64), len(size)) / np.maximum(size, 1)

    arm = cell_mean(treated)
    source_arm = arm[source]
    if (np.abs(source_arm - arm[match]) != 1).any():
        yield "some units are matched within their own arm"
    elif not all(wanted[(treated == side).argmax()] for side in (0, 1) if (source_arm == side).any()):
        yield "some units have matches that the estimand did not ask for"
    if strata is not None and ((stratum := cell_mean(strata))[source] != stratum[match]).any():
        yield "some matches cross the exact strata"

    if scheme == "disjoint":
        sets = totals(match, size[source].astype(np.float64), len(size))
        sets[source] += 1
        if shared := size[sets > 1].sum():
            yield f"the sets are called disjoint, and {shared:,} unit(s) are in more than one"
    elif scheme in ("partition", "unmatched"):
        block = links.components() + 1 if scheme == "partition" else np.zeros(len(treated), dtype=np.int64)
        group = 2 * block + treated
        opposite = np.bincount(group, minlength=(group.max() | 1) + 1)[group ^ 1]
        if (links.set_size != opposite)[wanted & ((block > 0) | (scheme == "unmatched"))].any():
            whole = "its set" if scheme == "partition" else "the sample"
            yield f"under the scheme {scheme!r} a target has all units of the other arm in {whole}, and some do not"

    if weighted_mean is not None:
        sums = weighted_mean(np.ones(len(treated)))[links.set_size > 0]
        if not np.isfinite(sums).all():
            yield "some weights are not finite"
        elif normalised and len(sums) and (gap := np.abs(sums - 1)).max() > _ROUNDING:
            yield f"the weights are called normalised, and one target's sum to {sums[gap.argmax()]:.6g}"
