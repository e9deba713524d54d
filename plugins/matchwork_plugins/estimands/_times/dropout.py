"""Weights that would undo dropout, where it goes with the covariates that predict the event."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matchwork import MatchworkError, Sample
from matchwork.toolkit import Bools, Floats, Ints, totals
from matchwork.toolkit.least_squares import Standardiser
from matchwork_plugins.estimands._times.life_table import LifeTable, Span

# The weights are held fixed within this many spans of time, each with as many dropouts. More would change little.
_SPANS = 12
# With fewer events or dropouts, a slope is noise.
_FEWEST_ENDINGS = 10
# The usual rule of thumb for a Cox model. With fewer events for each term, the covariates' squares are left out.
_EVENTS_PER_TERM = 10
# Three Newton steps from zero are as near as a check needs, and a step of one per standard deviation is a long one.
_NEWTON_STEPS = 3
_LONGEST_STEP = 1.0
# No unit's weight rises more than twentyfold, so that one unit cannot make the whole move.
_LARGEST_LOG_WEIGHT = 3.0
# The slopes come from at most this many evenly spaced rows, to bound the time.
_MOST_ROWS = 50_000


def dropout_weights(sample: Sample, table: LifeTable, mass: Floats) -> Iterator[Span]:
    """G(t) / G(t | x) for the chance G of still being followed, under a Cox model in each arm.

    To first order only dropout that follows the risk of the event biases a curve, so the model has one term: an index
    of that risk. Nothing is yielded if there is too little to go by.
    """
    step, event, dropout = table.step, table.event, table.is_dropout
    if (
        min(event.sum(), dropout.sum()) < _FEWEST_ENDINGS
        or (index := _risk_index(sample, step, event)) is None
    ):
        return
    edges = np.unique(
        [0, *np.quantile(step[dropout], np.arange(1, _SPANS) / _SPANS).astype(int), step.max() + 1]
    )
    middles = (edges[:-1] + edges[1:]) // 2
    # At one time, events come before dropouts, so an event's weight counts only the dropout before it.
    order = 2 * step + ~table.is_ended
    log_factors = np.zeros((len(middles), len(step)), dtype=np.float32)
    for own in (sample.treated & (mass > 0), ~sample.treated & (mass > 0)):
        if dropout[own].sum() >= _FEWEST_ENDINGS:
            ending = _Endings(order[own], dropout[own], mass[own], 2 * step.max() + 2)
            risk = np.exp(ending.slope(index[own]) * index[own])
            given_x = np.outer(ending.cumulative_hazard(risk)[2 * middles], risk)
            log_factors[:, own] = given_x - ending.cumulative_hazard(np.ones(own.sum()))[2 * middles, None]
    for start, stop, own_log in zip(edges[:-1], edges[1:], log_factors, strict=True):
        yield Span(start, stop, np.exp(np.minimum(own_log, _LARGEST_LOG_WEIGHT), dtype=np.float64))


def chances_of_no_event(sample: Sample, table: LifeTable, steps: list[int]) -> Iterator[Floats]:
    """Roughly, for each unit, up to each of these steps: from Cox's model in the same index of risk."""
    index = _risk_index(sample, table.step, table.is_ended)
    risk, hazards = np.ones(len(table.step)), np.zeros((2, len(table.times)))
    for arm in (0, 1):
        own = (table.arm == arm) & (table.weight > 0)
        ending = _Endings(table.step[own], table.is_ended[own], np.ones(own.sum()), len(table.times))
        if index is not None:
            risk[own] = np.exp(ending.slope(index[own]) * index[own])
        hazards[arm] = ending.cumulative_hazard(risk[own])
    return (np.exp(-risk * hazards[table.arm, step]) for step in steps)


class _Endings(NamedTuple):
    """Times by their rank among `steps` in all, whether each ended in the way that is modelled, and weights."""

    step: Ints
    ended: Bools
    mass: Floats
    steps: int

    def _at_risk(self, values: Floats) -> Floats:
        return np.cumsum(totals(self.step, self.mass * values, self.steps)[::-1])[::-1]

    def cumulative_hazard(self, risk: Floats) -> Floats:
        """Breslow's, at each step."""
        at_risk = self._at_risk(risk)
        return np.cumsum(
            np.bincount(self.step, self.mass * self.ended, self.steps) / np.where(at_risk, at_risk, 1)
        )

    def slope(self, x: Floats) -> float:
        """Cox's coefficient for one standardised term."""
        slope, at, mass = 0.0, self.step[self.ended], self.mass[self.ended]
        for _ in range(_NEWTON_STEPS):
            total, first, second = (self._at_risk(np.exp(slope * x) * x**power)[at] for power in range(3))
            information = mass @ (second / total - (first / total) ** 2)
            if not information > 0:
                break
            step = mass @ (x[self.ended] - first / total) / information
            slope += float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        return slope


def _risk_index(sample: Sample, step: Ints, event: Bools) -> Floats | None:
    """The first Newton step of a Cox model for the event, within arms, in standard units. None if it is flat."""
    try:
        columns = Standardiser.of(sample.covariates)(sample.covariates)
    except MatchworkError:
        # A category too large to encode is no error where no component needs it.
        return None
    if 2 * columns.shape[1] * _EVENTS_PER_TERM <= event.sum():
        columns = np.hstack([columns, columns**2])
    exposure = np.zeros(len(step))
    for own in (sample.treated, ~sample.treated):
        ones = np.ones(own.sum())
        exposure[own] = _Endings(step[own], event[own], ones, step.max() + 1).cumulative_hazard(ones)[
            step[own]
        ]
    some = slice(None, None, len(step) // _MOST_ROWS + 1)
    terms = np.column_stack([sample.treated[some], ~sample.treated[some], columns[some]])
    slopes = np.linalg.lstsq((terms.T * exposure[some]) @ terms, (event - exposure)[some] @ terms)[0]
    index = columns @ slopes[2:]
    if not index.std() > 0:
        return None
    # Beyond four standard deviations, one outlier would decide the slope.
    return np.asarray(np.clip((index - index.mean()) / index.std(), -4, 4))
