"""Weights that undo dropout and later treatment: one over each unit's chance of still being followed."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from matchwork import Sample
from matchwork.toolkit import Floats, Ints
from matchwork_plugins.estimands._times.ending_model import EndingModel
from matchwork_plugins.estimands._times.life_table import LifeTable, Span
from matchwork_plugins.estimands._times.spells import Spells

# No weight rises more than a thousandfold. Far below that the result has a caveat, so this only keeps sums finite.
_LARGEST_FACTOR = 1000.0


class _Modelled(NamedTuple):
    """A model of some `units`. Their clocks read `origins[origin_of]` when their follow-up begins."""

    units: Ints
    model: EndingModel
    origins: Floats
    origin_of: Ints
    decimals: int | None

    def place(self, time: float) -> Ints:
        """For each unit, how many of the model's times come before this time of follow-up."""
        moments = self.origins + time
        moments = moments if self.decimals is None else np.round(moments, self.decimals)
        spells = self.model.spells
        return np.maximum(np.searchsorted(spells.times, moments)[self.origin_of], spells.low[spells.first])


def reweighted(table: LifeTable, sample: Sample, for_dropout: bool) -> LifeTable:
    """The table with each unit's weight times G(t) / G(t | x), for the chance G of still being followed.

    G(t) is the arm's mean of G(t | x). The factors are held fixed within spans of time, at their middle event's.
    """
    models = list(_models(table, sample, for_dropout))
    if not (models and table.is_ended[table.weight > 0].any()):
        return table
    spans, times = [], []
    for start, middle, stop in table.ranges():
        hazard = np.zeros(len(table.step))
        for one in models:
            hazard[one.units] += one.model.hazard_before(one.place(table.times[middle]))
        chance = np.exp(-hazard)
        mean = table.by_arm(table.weight * chance) / table.by_arm(table.weight)
        factor = mean[table.arm] / np.maximum(chance, mean[table.arm] / _LARGEST_FACTOR + 1e-300)
        spans.append(Span(start, stop, factor))
        times.append(float(table.times[middle]))
    return attrs.evolve(table, spans=tuple(spans), through_models=_Influence(models, times))


def _models(table: LifeTable, sample: Sample, for_dropout: bool) -> Iterator[_Modelled]:
    """One of dropout in each arm, and one of the controls' later treatment. Each needs an ending that has weight."""
    time, has_weight = table.times[table.step], table.weight > 0
    for arm in (0, 1) if for_dropout else ():
        units = np.flatnonzero(table.arm == arm)
        if (table.is_dropout & has_weight)[units].any():
            spells = Spells.until_dropout(
                sample, units, time[units], table.is_dropout[units], table.is_ended[units]
            )
            model = EndingModel.fit(spells, table.weight[units])
            yield _Modelled(units, model, np.zeros(1), np.zeros(len(units), dtype=np.int64), None)
    if sample.follow_up is not None and (table.is_cut & has_weight).any():
        units = np.flatnonzero(table.arm == 1)
        spells = Spells.until_treatment(sample, units, time[units], table.is_cut[units])
        origins, origin_of = np.unique(sample.follow_up.time_zero[units], return_inverse=True)
        model = EndingModel.fit(spells, table.weight[units])
        yield _Modelled(units, model, origins, origin_of, sample.follow_up.decimals)


@attrs.frozen(eq=False)
class _Influence:
    """What each unit adds through the models, given an estimate's derivatives in the log factors of each span."""

    models: list[_Modelled]
    times: list[float]

    def __call__(self, slopes: list[Floats]) -> Floats:
        found = np.zeros(len(slopes[0]))
        for one in self.models:
            pairs = ((one.place(time), own[one.units]) for time, own in zip(self.times, slopes, strict=True))
            found[one.units] += one.model.influence(pairs)
        return found
