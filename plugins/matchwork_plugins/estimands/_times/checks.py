"""Caveats and notes on an estimate from a life table."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import scipy

from matchwork import Caveat, Design, Fit, Price
from matchwork_plugins._numerics.weights import mass_of
from matchwork_plugins.estimands._times.dropout import chances_of_no_event, dropout_weights
from matchwork_plugins.estimands._times.life_table import ARMS, LifeTable

# With fewer events in an arm, the logarithm of a hazard ratio is far from normal.
_FEWEST_EVENTS = 10
# In standard errors. With this much bias, a 95% interval misses 7% of the time. The move tends to fall a little short.
_MOST_BIAS = 0.4
# The weights come from one index of risk, so the true move may differ from theirs by about this share.
_SHARE_MISJUDGED = 0.5
# Units with under a twentieth of the usual chance to be followed are seldom seen, and the variance then misses them.
_EXTREME_FACTOR = 20
# The share of an arm that may still be at risk with such a chance. It bounds what they can add to a risk.
_MOST_UNSEEN = 0.02
# Two halves' hazard ratios that differ by this factor, and by so many standard errors (p = 0.01), are worth a note.
_FAR_FROM_PROPORTIONAL = 1.5
_CLEAR_Z = 2.58


def few_events(table: LifeTable, until: float) -> Iterator[str]:
    effective, arm = min(zip(table.effective_events(table.times <= until), ARMS, strict=True))
    if effective < _FEWEST_EVENTS:
        text = f"Few events: the {arm} have in effect {effective:.0f}, so the interval may be short."
        yield Caveat(text, "precision")


def informative_dropout(
    table: LifeTable, design: Design, part: Fit, estimate: Callable[[LifeTable], float], name: str
) -> Iterator[str]:
    """The caveat, if weights for dropout would move the `estimate`, which is on the scale of `part`."""
    plain, sample = attrs.evolve(table, spans=()) if table.spans else table, design.sample
    if sample.follow_up is not None:
        # Most rows of risk sets are candidates that were not chosen, and repeat the same people.
        plain, sample = plain.matched, sample.take(table.weight > 0)
    # With several arms, the units that have no weight may be of a third one, whose dropout is its own.
    spans = list(dropout_weights(sample, plain, mass_of(sample) * (plain.weight > 0)))
    error = float(np.linalg.norm(part.influence))
    if not (spans and error > 0):
        return
    move = estimate(attrs.evolve(plain, spans=spans)) - estimate(plain)
    if abs(move) > _MOST_BIAS * error:
        text = (
            "Follow-up ends sooner for some units than for others of the same arm, in a way that goes with their risk. "
            f"Weights for that would move the {name} by about {move:+.2g}, or {abs(move) / error:.1f} standard errors."
        )
        price = Price(-move / error, _SHARE_MISJUDGED * abs(move) / error)
        yield Caveat(text, price=price, remedies=[{"estimand.censoring": "covariates"}])


def extreme_weights(
    table: LifeTable, design: Design, up_to: Callable[[float], Mapping[str, Any]]
) -> Iterator[str]:
    """The caveat, if many who would still be at risk have almost no chance to be followed. `up_to` ends it sooner."""
    own = table.matched
    spans = [span for span in own.spans if span.factor.max() > _EXTREME_FACTOR]
    if not spans:
        return
    chances = chances_of_no_event(design.sample.take(table.weight > 0), own, [span.start for span in spans])
    shares = np.array(
        [
            own.by_arm(own.weight * chance * (span.factor > _EXTREME_FACTOR)) / own.by_arm(own.weight)
            for span, chance in zip(spans, chances, strict=True)
        ]
    )
    if shares.max() <= _MOST_UNSEEN:
        return
    first = spans[int((shares.max(axis=1) > _MOST_UNSEEN).argmax())].start
    text = (
        f"The weights for follow-up are extreme from time {own.times[first]:.4g} on. Up to {shares.max():.0%} of the "
        f"{ARMS[shares.max(axis=0).argmax()]} would still be at risk, with under a twentieth of the usual chance to be "
        "followed. What becomes of them is mostly a guess."
    )
    # The share rises before it reaches its limit, so the remedy stays well short of that time.
    horizon = float(f"{0.7 * own.times[first]:.2g}")
    yield Caveat(text, "precision", remedies=[up_to(horizon)] if horizon > 0 else [])


def breslow(table: LifeTable, steps: slice = slice(None)) -> float:
    """The log hazard ratio over these steps, without Efron's rule for ties, which a comparison of two does not need."""
    has_events = table.events[:, steps].any(axis=0)
    (treated, controls), events = (part[:, steps][:, has_events] for part in (table.at_risk, table.events))

    def score(log_ratio: float) -> float:
        return float(
            events[0].sum() - events.sum(axis=0) @ (treated / (treated + controls * np.exp(-log_ratio)))
        )

    return (
        float(scipy.optimize.brentq(score, -300, 300, xtol=1e-6)) if score(-300) > 0 > score(300) else np.nan
    )


def unequal_halves(table: LifeTable) -> Iterator[str]:
    """The note, if the hazard ratio among the first half of the events is far from that among the second."""
    running = np.cumsum(table.events.sum(axis=0))
    middle = int(np.searchsorted(running, running[-1] / 2)) + 1
    is_early = np.arange(len(running)) < middle
    counts = np.concatenate([table.effective_events(is_early), table.effective_events(~is_early)])
    if counts.min() < _FEWEST_EVENTS / 2:
        return
    early, late = breslow(table, slice(middle)), breslow(table, slice(middle, None))
    if abs(early - late) > max(np.log(_FAR_FROM_PROPORTIONAL), _CLEAR_Z * np.sqrt((1 / counts).sum())):
        yield (
            f"The hazards are far from proportional: their ratio is about {np.exp(early):.2g} up to time "
            f"{table.times[middle - 1]:.4g}, and {np.exp(late):.2g} after it. The estimate averages the two. The "
            "estimands risk and rmst, with a horizon, are easier to read."
        )
