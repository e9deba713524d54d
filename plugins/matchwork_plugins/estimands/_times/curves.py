"""Each arm's curve, with the errors of the infinitesimal jackknife at fixed weights."""

import numpy as np
import pandas as pd

from matchwork import Sample
from matchwork.toolkit import Floats, Ints, totals
from matchwork_plugins.estimands._times.life_table import ARMS, LifeTable, Span, from_the_end

# No plot shows more.
_MOST_POINTS = 2000


def curves(table: LifeTable, sample: Sample, as_risk: bool = False, horizon: float = np.inf) -> pd.DataFrame:
    """The share without the event, or `as_risk` the share with it. The last step before the `horizon` is a point."""
    own = table.matched
    if own.spans or sample.follow_up is not None:
        people = None if sample.follow_up is None else sample.clusters
        variance = _span_by_span(
            own, np.arange(len(own.step)) if people is None else people[table.weight > 0]
        )
    else:
        variance = _of_independent_units(own)
    values = own.incidence if as_risk else own.survival
    followed = from_the_end(own.by_time(np.ones(len(own.step))))
    parts = []
    for arm, name in enumerate(ARMS):
        steps = np.flatnonzero(own.events[arm])
        kept = [steps[:: len(steps) // _MOST_POINTS + 1], steps[own.times[steps] <= horizon][-1:]]
        steps = np.unique(np.concatenate([*kept, np.flatnonzero(own.at_risk[arm])[-1:]]))
        columns = {
            "time": np.append(0, own.times[steps]),
            "value": np.append(0 if as_risk else 1, values[arm, steps]),
            "std_error": np.append(0, np.sqrt(variance[arm, steps].clip(0))),
            "at_risk": np.append(followed[arm, 0], followed[arm, steps]),
        }
        parts.append(pd.DataFrame({"curve": name, **columns}))
    return pd.concat(parts, ignore_index=True)


def _spared(table: LifeTable) -> Floats:
    """1 - F(t). Without competing events it is the survival itself, which is exactly 0 at its end."""
    return 1 - table.incidence if table.competing.any() else table.survival


def _of_independent_units(table: LifeTable) -> Floats:
    """Those who have left have their own A and B for good, and those who are still at risk share theirs."""
    first, second = (table.weight * next(table.parts(loadings)) for loadings in table.of_incidence)
    sums = [np.cumsum(table.by_time(part), axis=1) for part in (first**2, 2 * first * second, second**2)]
    spared, squares = _spared(table), table.by_time(table.weight**2)
    paid = [np.cumsum(loadings.on_risk, axis=1) for loadings in table.of_incidence]
    of_the_rest = (from_the_end(squares) - squares) * (paid[0] + spared * paid[1]) ** 2
    return np.asarray(sums[0] + spared * sums[1] + spared**2 * sums[2] + of_the_rest)


def _span_by_span(table: LifeTable, person: Ints) -> Floats:
    """Summed by person within each arm at the end of each span, and interpolated between those."""
    if not table.is_ended.any():
        return np.zeros((2, len(table.times)))
    spans = table.spans or [Span(start, stop, np.ones(1)) for start, _, stop in table.ranges()]
    label, spared = 2 * np.unique(person, return_inverse=True)[1] + table.arm, _spared(table)
    running, at_ends = np.zeros((2, len(label))), []
    for span, *parts in zip(spans, *(table.parts(one, spans) for one in table.of_incidence), strict=True):
        running += parts
        moves = table.weight * (running[0] + spared[table.arm, span.stop - 1] * running[1])
        at_ends.append((totals(label, moves, (label.max() | 1) + 1).reshape(-1, 2) ** 2).sum(axis=0))
    ends = [span.stop - 1 for span in spans]
    return np.array(
        [
            np.interp(risk, np.append(0, risk[ends]), np.append(0, variance))
            for risk, variance in zip(table.incidence, np.transpose(at_ends), strict=True)
        ]
    )
