"""Checks that the normal approximation has enough to work with: units, events, and units per block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from matchwork._core.arrays import Floats, Ints
from matchwork._pipeline.verdicts._comparison import Comparison, Z, miss_rate
from matchwork._results.analysed import Finding

FEWEST_UNITS = 20
FEWEST_DEGREES = 10
FEWEST_CLUSTERS = 10
FEWEST_EVENTS = 5
MOST_SKEW = 0.25
MOST_LOST_IN_BLOCKS = 0.08
MOST_INFLATION = 1.08

_SUBSAMPLE = 10_000
_ARMS = ("controls", "treated")


class _Arm(NamedTuple):
    """`powers` holds the sums of the weights to the powers 1 to 4."""

    powers: tuple[float, float, float, float]
    events: float | None
    size: int
    sd: float
    skew: float

    @property
    def effective_size(self) -> float:
        return self.powers[0] ** 2 / self.powers[1]


def _summarise(comparison: Comparison, arm: bool) -> _Arm:
    units, outcome = comparison.arms[arm], comparison.fit.outcome
    weight = comparison.design.weight[units]
    squares, events = weight * weight, None
    some = np.sort(outcome[units[:: len(units) // _SUBSAMPLE + 1]])
    usual = some[len(some) // 2]
    if some.searchsorted(usual, "right") - some.searchsorted(usual) > len(some) / 2:
        is_event = outcome[units] != usual
        events = float((weight @ is_event) ** 2 / (squares @ is_event)) if is_event.any() else 0.0

    step = len(outcome) // _SUBSAMPLE + 1 if len(units) > _SUBSAMPLE / 10 else 1
    residuals = comparison.residuals[::step][comparison.design.sample.treated[::step] == arm]
    residuals = residuals[residuals == residuals]
    residuals -= residuals.sum() / max(len(residuals), 1)
    sd = float(np.sqrt(residuals @ residuals / max(len(residuals), 1)))
    residuals /= sd or 1
    skew = float(residuals**2 @ residuals / max(len(residuals), 1))
    powers = float(weight.sum()), float(weight @ weight), float(squares @ weight), float(squares @ squares)
    return _Arm(powers, events, len(residuals) * step, sd, skew)


def findings(comparison: Comparison, error: float) -> Iterator[Finding]:
    arms = _summarise(comparison, False), _summarise(comparison, True)
    yield from _few_units(comparison, arms, error)
    events = list(_few_events(arms, comparison))
    yield from events
    if not any(finding.caveat for finding in events):
        yield _skew(arms, error, bool(events))
    if comparison.design.scheme == "weighted":
        yield _thin_blocks(comparison, error)


def _too_short(degrees: float, error: float) -> tuple[str, float]:
    degrees = max(degrees, 1)
    needed = special.stdtrit(degrees, 0.975) * error
    size = f"A 95% interval may need to be +/-{needed:.2g}, not +/-{Z * error:.2g}."
    return size, float(2 * special.stdtr(degrees, -Z))


def _few_units(comparison: Comparison, arms: tuple[_Arm, _Arm], error: float) -> Iterator[Finding]:
    as_target = comparison.design.as_target
    targets = comparison.total**2 / float(as_target @ as_target)
    if targets < FEWEST_UNITS:
        size, harm = _too_short(targets - 1, error)
        yield Finding(
            "few_targets",
            targets,
            FEWEST_UNITS,
            f"The estimate rests on only {targets:.0f} target(s). {size} Only more data can mend that.",
            harm,
        )
        return
    yield Finding("few_targets", targets, FEWEST_UNITS)
    thinner = arms[1].effective_size < arms[0].effective_size
    effective = arms[thinner].effective_size
    degrees = (arms[0].powers[1] + arms[1].powers[1]) ** 2 / (arms[0].powers[3] + arms[1].powers[3])
    caveat, harm = "", 0.0
    if effective < FEWEST_UNITS or degrees < FEWEST_DEGREES:
        size, harm = _too_short(min(effective - 1, degrees), error)
        caveat = (
            f"Overlap is thin: the {_ARMS[thinner]} count as {effective:.0f} unit(s), and a few carry most of the "
            f"variance. {size} {comparison.caliper_advice}"
        )
    yield Finding("thin_overlap", effective, FEWEST_UNITS, caveat if effective < FEWEST_UNITS else "", harm)
    yield Finding("heavy_weights", degrees, FEWEST_DEGREES, caveat if effective >= FEWEST_UNITS else "", harm)


def few_clusters(comparison: Comparison, clusters: Ints, error: float) -> Finding:
    masses = (np.bincount(clusters[units], comparison.design.weight[units]) for units in comparison.arms)
    effective, arm = min((float(mass.sum() ** 2 / (mass @ mass)), arm) for arm, mass in enumerate(masses))
    size, harm = _too_short(effective - 1, error)
    caveat = (
        f"The {_ARMS[arm]} count as only {effective:.0f} cluster(s). {size} Only more clusters can mend that."
    )
    return Finding(
        "few_clusters", effective, FEWEST_CLUSTERS, caveat if effective < FEWEST_CLUSTERS else "", harm
    )


def _few_events(arms: tuple[_Arm, _Arm], comparison: Comparison) -> Iterator[Finding]:
    counts = [(arm.events, which) for which, arm in enumerate(arms) if arm.events is not None]
    if not counts:
        return
    events, which = min(counts)
    caveat = ""
    if events < FEWEST_EVENTS:
        # Three more events could well have happened, even where none did.
        swing = 3 * np.ptp(comparison.fit.outcome) / arms[which].effective_size
        caveat = (
            f"Few events: in effect {events:.0f} of the {_ARMS[which]} differ from their usual outcome, and three "
            f"more could move the estimate by {swing:.2g}. Use more matches, or for pairs the exact test of "
            "matchwork.sensitivity."
        )
    yield Finding("few_events", events, FEWEST_EVENTS, caveat, 0.1 + 0.2 / (1 + events))


def _skew(arms: tuple[_Arm, _Arm], error: float, is_rare_event: bool) -> Finding:
    """A small arm that lacks its rare large values looks symmetric, so it borrows the larger arm's skew."""
    small, large = sorted(arms, key=lambda arm: arm.size)
    largest = max(small.sd, large.sd) or 1
    variance = sum(arm.powers[1] * (arm.sd / largest) ** 2 for arm in arms)
    third = max(small.skew, large.skew, key=abs) * small.powers[2] * (small.sd / largest) ** 3
    third -= large.skew * large.powers[2] * (large.sd / largest) ** 3
    skew, caveat = abs(third) / variance**1.5 if variance else 0.0, ""
    if skew > MOST_SKEW:
        # The Cornish-Fisher shift of a studentised mean's quantile.
        shift = skew * (2 * Z**2 + 1) / 6 * error
        caveat = (
            f"The outcome is too skewed for so few units: a 95% interval may be off by about {shift:.2g}. "
        ) + (
            "Use more matches."
            if is_rare_event
            else "Analyse a less skewed version of it, such as its logarithm."
        )
    return Finding("skew", skew, MOST_SKEW, caveat, 0.05 + 0.25 * skew**2)


def _thin_blocks(comparison: Comparison, error: float) -> Finding:
    """Centring each arm of each block on its own mean hides w^2 - w of the variance, for weights w there."""
    weight = comparison.design.weight
    sums, squares = np.bincount(comparison.blocks, weight), np.bincount(comparison.blocks, weight**2)
    typical: Floats = squares[sums != 0] / sums[sums != 0]
    lost = float(np.maximum(typical**2 - typical, 0).sum() / squares.sum()) if len(typical) > 2 else 0.0
    inflation, caveat = (1 - min(lost, 0.9)) ** -0.5, ""
    if lost > MOST_LOST_IN_BLOCKS:
        caveat = (
            f"The blocks are thin, which hides part of the noise: the standard error could be {inflation * error:.2g}, "
            f"not {error:.2g}. Use fewer blocks, or ipw."
        )
    return Finding("thin_blocks", lost, MOST_LOST_IN_BLOCKS, caveat, miss_rate(inflation=inflation))


def extrapolation(comparison: Comparison, error: float) -> Finding:
    """The correction's own error vanishes in theory, and most standard errors leave it out."""
    full, plain = comparison.full_weight, comparison.design.weight
    inflation, caveat = float(np.sqrt(full @ full / (plain @ plain))), ""
    if inflation > MOST_INFLATION:
        is_on_score = comparison.design.space.score_model is not None
        mend = "ipw with naive_bootstrap" if is_on_score else "abadie_imbens(correction_error=True)"
        caveat = (
            "The matches are poor, so the bias correction extrapolates. Its own error would raise the standard "
            f"error from {error:.2g} to about {inflation * error:.2g}; {mend} includes it."
        )
    return Finding("extrapolation", inflation, MOST_INFLATION, caveat, miss_rate(inflation=inflation))
