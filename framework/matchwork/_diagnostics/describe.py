"""Each column's centre and spread in each arm, before and after matching."""

from collections.abc import Container, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.sample import Sample
from matchwork._input.sampling import as_levels
from matchwork._input.source import source_of

SKEWED = 2.0


class Line(NamedTuple):
    """`figures` is sample x arm x (mean, SD), (median, lower and upper quartile) or (count, share)."""

    column: str
    level: str | None
    kind: Literal["mean", "median", "count", "date"]
    figures: Floats
    difference: Floats


def weights_of(design: Design) -> Floats:
    """Sample x arm x unit. In each arm they sum to the number of units that have weight."""
    sample = design.sample
    before = np.ones(len(sample)) if sample.weights is None else sample.weights
    weights = np.array([before, design.weight])[:, None] * np.array([sample.treated, ~sample.treated])
    return np.asarray(weights * ((weights != 0).sum(axis=2) / weights.sum(axis=2))[..., None])


def describe(
    design: Design, sample: Sample, names: list[str], medians: Container[str] | None
) -> Iterator[Line]:
    weights, source = weights_of(design), source_of(design)
    shares = weights / weights.sum(axis=2, keepdims=True)
    for name in names:
        values, labels = sample.column(name), source.value_labels(name)
        start = source.first_day(name)
        if isinstance(values, pd.Categorical) or (start is None and np.isin(values, (0, 1)).all()):
            for level, indicator in _indicators(sample, name, labels):
                figures = np.stack([weights @ indicator, shares @ indicator], axis=-1)
                yield Line(name, level, "count", figures, _moments(indicator, shares)[2])
            continue
        mean, sd, difference = _moments(values, shares)
        if start is not None:
            yield Line(name, None, "date", start + _quartiles(values, shares), difference)
        elif _suits_a_median(values) if medians is None else name in medians:
            yield Line(name, None, "median", _quartiles(values, shares), difference)
        else:
            yield Line(name, None, "mean", np.stack([mean, sd], axis=-1), difference)


def _indicators(sample: Sample, name: str, labels: Mapping[Any, str]) -> Iterator[tuple[str | None, Floats]]:
    values = sample.column(name)
    if not (isinstance(values, pd.Categorical) or labels):
        yield None, values
        return
    # This refuses a column with too many categories.
    sample.encoded([name])
    levels = as_levels(values, labels)
    in_file = {label: at for at, (_, label) in enumerate(sorted(labels.items()))}
    codes = sorted(
        range(len(levels.categories)), key=lambda code: in_file.get(levels.categories[code], len(in_file))
    )
    yield from ((str(levels.categories[code]), 1.0 * (levels.codes == code)) for code in codes)


def _moments(values: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    centred = values - values[0]
    mean = shares @ centred
    variance = (shares * (centred - mean[..., None]) ** 2).sum(axis=2) / (1 - (shares**2).sum(axis=2))
    gap = mean[:, 0] - mean[:, 1]
    is_level = np.abs(gap) <= 1e-13 * np.abs(centred).max()
    return mean + values[0], np.sqrt(variance), np.where(is_level, 0, gap / np.sqrt(variance[0].mean()))


def _suits_a_median(values: Floats) -> bool:
    """Skewed, and not so heaped that its quartiles are equal."""
    skewness = (((values - values.mean()) / (values.std() or 1)) ** 3).mean()
    return bool(abs(skewness) > SKEWED and np.ptp(np.quantile(values, [0.25, 0.75])))


def _quartiles(values: Floats, shares: Floats) -> Floats:
    """Where the distribution function equals the level on a step, the middle of that step."""
    order = np.argsort(values)
    found = []
    for own in shares[..., order].reshape(4, -1):
        ordered, cumulative = values[order][own != 0], np.maximum.accumulate(np.cumsum(own[own != 0]))
        ends = (np.searchsorted(cumulative, np.array([0.5, 0.25, 0.75]) + nudge) for nudge in (-1e-10, 1e-10))
        found.append(np.mean([ordered[end] for end in ends], axis=0))
    return np.reshape(found, (2, 2, 3))
