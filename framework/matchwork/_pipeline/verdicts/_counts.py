"""Checks that the normal approximation has enough to work with: units, events, and units per block.

The limits were set by simulation. A stricter one lets fewer wrong intervals pass, and gives more sound ones a caveat.
Beside each is what it means for a 95% interval, which should miss 5% of the time.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from matchwork._core.arrays import Floats, Ints
from matchwork._core.caveat import About, Price
from matchwork._pipeline.verdicts._difference import Difference, Z, miss_rate
from matchwork._results.analysed import Finding

# Student's t passes 1.96 in 6.5% of samples with 19 degrees of freedom, and in about 8% with 10 or 9.
FEWEST_UNITS = 20
FEWEST_DEGREES = 10
FEWEST_CLUSTERS = 10
# The usual rule of thumb for treating a count as normal.
FEWEST_EVENTS = 5
# This skewness shifts the ends of the interval by 0.36 standard errors.
MOST_SKEW = 0.25
# With this share of the variance hidden, the interval misses 6% of the time.
MOST_LOST_IN_BLOCKS = 0.08

# The usual outcome and the residuals' shape come from at most this many evenly spaced rows, to bound the time.
_SUBSAMPLE = 10_000
# An arm with no more units is read whole, because a subsample of the table might keep few of them.
_SMALL_ARM = 1000
# Keeps the inflation finite where the blocks hide all of the variance.
_MOST_LOST = 0.9
_ARMS = ("controls", "treated")


class _Arm(NamedTuple):
    """What the checks need to know of one arm.

    Attributes:
        weights: The sum of the weights.
        squares: The sum of their squares.
        cubes: The sum of their cubes.
        fourth_powers: The sum of their fourth powers.
        events: The effective number of units without the usual outcome. None if no outcome is usual.
        size: About how many units have a residual.
        sd: Of the residuals.
        skew: Of the residuals.
    """

    weights: float
    squares: float
    cubes: float
    fourth_powers: float
    events: float | None
    size: int
    sd: float
    skew: float

    @property
    def effective_size(self) -> float:
        """How many equally weighted units would give as precise a mean (Kish 1965)."""
        return self.weights**2 / self.squares


def _summarise(difference: Difference, arm: bool) -> _Arm:
    units = difference.arms[arm]
    weight = difference.design.weight[units]
    squares = weight * weight
    size, sd, skew = _shape_of_residuals(difference, arm)
    return _Arm(
        weights=float(weight.sum()),
        squares=float(weight @ weight),
        cubes=float(squares @ weight),
        fourth_powers=float(squares @ squares),
        events=_effective_events(difference.fit.outcome, units, weight),
        size=size,
        sd=sd,
        skew=skew,
    )


def _effective_events(outcome: Floats, units: Ints, weight: Floats) -> float | None:
    """Where most of `units` share one outcome, the effective number of the others."""
    ordered = np.sort(outcome[units[:: len(units) // _SUBSAMPLE + 1]])
    # A value that over half of the units share must be the median.
    usual = ordered[len(ordered) // 2]
    sharing = ordered.searchsorted(usual, "right") - ordered.searchsorted(usual)
    if sharing <= len(ordered) / 2:
        return None
    is_event = outcome[units] != usual
    if not is_event.any():
        return 0.0
    return float((weight @ is_event) ** 2 / ((weight * weight) @ is_event))


def _shape_of_residuals(difference: Difference, arm: bool) -> tuple[int, float, float]:
    """About how many residuals the arm has, their standard deviation, and their skewness."""
    treated = difference.design.sample.treated
    step = len(treated) // _SUBSAMPLE + 1 if len(difference.arms[arm]) > _SMALL_ARM else 1
    residuals = difference.residuals[::step][treated[::step] == arm]
    residuals = residuals[~np.isnan(residuals)]
    return len(residuals) * step, *_spread_and_skew(residuals)


def _spread_and_skew(values: Floats) -> tuple[float, float]:
    count = max(len(values), 1)
    values = values - values.sum() / count
    sd = float(np.sqrt(values @ values / count))
    values /= sd or 1
    return sd, float(values**2 @ values / count)


def findings(difference: Difference, error: float) -> Iterator[Finding]:
    arms = _summarise(difference, False), _summarise(difference, True)
    yield from _few_units(difference, arms, error)
    events = list(_few_events(arms, difference))
    yield from events
    if not any(finding.caveat for finding in events):
        cause = "The outcome is too skewed for so few units"
        yield _skewed("skew", _skewness_of_difference(arms), cause, difference, error)
    if difference.design.scheme == "weighted":
        yield _thin_blocks(difference, error)


class _TooShort(NamedTuple):
    """By Student's t: a sentence on how long the interval should be, how often the normal one misses, and the price."""

    size: str
    harm: float
    price: Price

    @classmethod
    def of(cls, degrees: float, error: float) -> "_TooShort":
        degrees = max(degrees, 1)
        needed = float(special.stdtrit(degrees, 0.975))
        size = f"A 95% interval may need to be +/-{needed * error:.2g}, not +/-{Z * error:.2g}."
        return cls(size, float(2 * special.stdtr(degrees, -Z)), Price(inflation=needed / Z))

    def finding(self, check: str, value: float, limit: float, cause: str, about: About = "data") -> Finding:
        return Finding(check, value, limit, f"{cause} {self.size}", self.harm, about=about, price=self.price)


def _few_units(difference: Difference, arms: tuple[_Arm, _Arm], error: float) -> Iterator[Finding]:
    as_target = difference.design.as_target
    targets = difference.total**2 / float(as_target @ as_target)
    if targets < FEWEST_UNITS:
        cause = f"The estimate rests on only {targets:.0f} target(s)."
        yield _TooShort.of(targets - 1, error).finding("few_targets", targets, FEWEST_UNITS, cause)
        return
    yield Finding("few_targets", targets, FEWEST_UNITS)
    thinner = arms[1].effective_size < arms[0].effective_size
    effective = arms[thinner].effective_size
    # The degrees of freedom of a sum of squared residuals with weights w^2 (Satterthwaite 1946).
    degrees = (arms[0].squares + arms[1].squares) ** 2 / (arms[0].fourth_powers + arms[1].fourth_powers)
    cause = (
        f"Overlap is thin: the {_ARMS[thinner]} count as {effective:.0f} unit(s), and a few carry most of the "
        "variance."
    )
    is_said = False
    for check, value, limit in (
        ("thin_overlap", effective, FEWEST_UNITS),
        ("heavy_weights", degrees, FEWEST_DEGREES),
    ):
        if value < limit and not is_said:
            is_said = True
            yield _TooShort.of(min(effective - 1, degrees), error).finding(
                check, value, limit, cause, "overlap"
            )
        else:
            yield Finding(check, value, limit)


def few_clusters(difference: Difference, clusters: Ints, error: float) -> Finding:
    masses = (np.bincount(clusters[units], difference.design.weight[units]) for units in difference.arms)
    effective_clusters = [float(mass.sum() ** 2 / (mass @ mass)) for mass in masses]
    effective = min(effective_clusters)
    if effective >= FEWEST_CLUSTERS:
        return Finding("few_clusters", effective, FEWEST_CLUSTERS)
    cause = f"The {_ARMS[effective_clusters.index(effective)]} count as only {effective:.0f} cluster(s)."
    return _TooShort.of(effective - 1, error).finding("few_clusters", effective, FEWEST_CLUSTERS, cause)


def skewed_clusters(difference: Difference, clusters: Ints, error: float) -> Finding:
    """The check on skew, with each arm of each cluster as one unit."""
    arms = _summarise_clusters(difference, clusters, False), _summarise_clusters(difference, clusters, True)
    cause = "The clusters' outcomes are too skewed for so few clusters"
    return _skewed("skewed_clusters", _skewness_of_difference(arms), cause, difference, error)


def _summarise_clusters(difference: Difference, clusters: Ints, arm: bool) -> _Arm:
    design = difference.design
    rows = (design.sample.treated == arm) & ~np.isnan(difference.residuals)
    sizes = np.bincount(clusters[rows])
    weight = np.bincount(clusters[rows], design.weight[rows])
    means = np.bincount(clusters[rows], difference.residuals[rows])[sizes > 0] / sizes[sizes > 0]
    sd, skew = _spread_and_skew(means)
    sums = (float((weight**power).sum()) for power in (1, 2, 3, 4))
    return _Arm(next(sums), next(sums), next(sums), next(sums), None, len(means), sd, skew)


def _few_events(arms: tuple[_Arm, _Arm], difference: Difference) -> Iterator[Finding]:
    counts = [(arm.events, which) for which, arm in enumerate(arms) if arm.events is not None]
    if not counts:
        return
    events, which = min(counts)
    caveat = ""
    if events < FEWEST_EVENTS:
        # Three more events could well have happened, even where none did: a Poisson count of 0 has a 95%
        # upper bound of 3.
        swing = 3 * np.ptp(difference.fit.outcome) / arms[which].effective_size
        caveat = (
            f"Few events: in effect {events:.0f} of the {_ARMS[which]} differ from their usual outcome, and three "
            f"more could move the estimate by {swing:.2g}."
        )
    # A rough miss rate, which serves only to order the caveats.
    harm = 0.1 + 0.2 / (1 + events)
    yield Finding("few_events", events, FEWEST_EVENTS, caveat, harm, about="precision")


def _skewness_of_difference(arms: tuple[_Arm, _Arm]) -> float:
    """A small arm that lacks its rare large values looks symmetric, so it borrows the larger arm's skew."""
    small, large = sorted(arms, key=lambda arm: arm.size)
    # In units of the larger spread, so that no cube overflows.
    unit = max(small.sd, large.sd) or 1
    variance = sum(arm.squares * (arm.sd / unit) ** 2 for arm in arms)
    borrowed_skew = max(small.skew, large.skew, key=abs)
    third_moment = borrowed_skew * small.cubes * (small.sd / unit) ** 3
    third_moment -= large.skew * large.cubes * (large.sd / unit) ** 3
    return abs(third_moment) / variance**1.5 if variance else 0.0


def _skewed(check: str, skew: float, cause: str, difference: Difference, error: float) -> Finding:
    if not skew > MOST_SKEW:
        return Finding(check, skew, MOST_SKEW)
    # The Cornish-Fisher shift of a studentised mean's quantile, in standard errors.
    shift = skew * (2 * Z**2 + 1) / 6
    caveat = f"{cause}: a 95% interval may be off by about {shift * error:.2g}."
    if _logarithm_helps(difference):
        caveat += " The outcome's logarithm is less skewed, but its effect is another quantity."
    price = Price(inflation=1 + shift / Z)
    return Finding(check, skew, MOST_SKEW, caveat, _harm_of(skew), about="precision", price=price)


def _logarithm_helps(difference: Difference) -> bool:
    """Whether the outcome is positive, and its logarithm has under half its skewness."""
    outcome = difference.fit.outcome
    if not (difference.is_of_outcome and outcome.min() > 0):
        return False
    return abs(_spread_and_skew(np.log(outcome))[1]) < abs(_spread_and_skew(outcome)[1]) / 2


def _harm_of(skew: float) -> float:
    """A rough miss rate. What one tail gains the other loses, to first order, so it grows as the square."""
    return 0.05 + 0.25 * skew**2


def _thin_blocks(difference: Difference, error: float) -> Finding:
    """Centring each arm of each block on its own mean hides w^2 - w of the variance, for weights w there."""
    weight = difference.design.weight
    sums = np.bincount(difference.blocks, weight)
    squares = np.bincount(difference.blocks, weight**2)
    typical_weight: Floats = squares[sums != 0] / sums[sums != 0]
    lost = 0.0
    # Two labels are the two arms, with no blocks.
    if len(typical_weight) > 2:
        hidden = np.maximum(typical_weight**2 - typical_weight, 0)
        lost = float(hidden.sum() / squares.sum())
    inflation = (1 - min(lost, _MOST_LOST)) ** -0.5
    caveat = ""
    if lost > MOST_LOST_IN_BLOCKS:
        caveat = (
            f"The blocks are thin, which hides part of the noise: the standard error could be {inflation * error:.2g}, "
            f"not {error:.2g}."
        )
    harm, price = miss_rate(inflation=inflation), Price(inflation=inflation)
    return Finding("thin_blocks", lost, MOST_LOST_IN_BLOCKS, caveat, harm, about="precision", price=price)
