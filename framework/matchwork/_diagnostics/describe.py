"""Each column's centre and spread in each arm, before and after matching."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, floats
from matchwork._core.design import Design
from matchwork._core.sample import MAX_LEVELS, Column, Sample
from matchwork._errors import DataError
from matchwork._input.columns import is_missing
from matchwork._input.sampling import as_levels
from matchwork._input.source import imputations_of, source_of
from matchwork._pipeline.gaps.response import arms_of_rows

SKEWED = 2.0


class Line(NamedTuple):
    """`figures` is sample x arm x (mean, SD), (median, lower and upper quartile) or (count, share)."""

    column: str
    level: str | None
    kind: Literal["mean", "median", "count", "date"]
    figures: Floats
    difference: Floats


def arms_of(sample: Sample) -> dict[str, Bools]:
    """Each arm's units. The one that the others are compared with comes last."""
    if sample.arms is None:
        return {"Treated": sample.treated, "Controls": ~sample.treated}
    reference, *others = sample.arms.categories
    return {str(arm): np.asarray(sample.arms == arm) for arm in (*others, reference)}


def weights_of(design: Design) -> Floats:
    """Sample x arm x unit. In each arm they sum to the number of units that have weight."""
    sample = design.sample
    before = np.ones(len(sample)) if sample.weights is None else sample.weights
    weights = np.array([before, design.weight])[:, None] * np.array(list(arms_of(sample).values()))
    return np.asarray(weights * ((weights != 0).sum(axis=2) / weights.sum(axis=2))[..., None])


def describe(design: Design, name: str, as_median: bool | None, weights: Floats) -> Iterator[Line]:
    """Over the units for which the column is known. Any others get a line of their own."""
    source = source_of(design)
    column, labels, start = (
        source.column_of(design.sample, name),
        source.value_labels(name),
        source.first_day(name),
    )
    if not (known := ~is_missing(column)).any():
        raise DataError(f"Column {name!r} is missing for every unit.")
    values, own = column[known], weights if known.all() else weights[..., known]
    shares = own / own.sum(axis=2, keepdims=True)
    if isinstance(values, pd.Categorical) or (start is None and np.isin(values, (0, 1)).all()):
        yield from (_count(name, level, flags, own) for level, flags in _indicators(name, values, labels))
    else:
        mean, sd, difference = _moments(values, shares)
        if start is not None:
            yield Line(name, None, "date", start + _quartiles(values, shares), difference)
        elif _suits_a_median(values) if as_median is None else as_median:
            yield Line(name, None, "median", _quartiles(values, shares), difference)
        else:
            yield Line(name, None, "mean", np.stack([mean, sd], axis=-1), difference)
    if not known.all():
        yield _count(name, "Missing, n (%)", floats(~known), weights)
    elif source.original is not None:
        was_missing = attrs.evolve(source, table=source.original).gaps_in([name]).values()
        yield from (
            _count(name, "Imputed, n (%)", floats(gap[design.sample.rows]), weights) for gap in was_missing
        )


def over_imputations(
    design: Design, name: str, as_median: bool | None, weights: Iterable[Floats]
) -> Iterator[Line]:
    """The mean of each figure, given each imputation's weights. The first decides between means and medians."""
    found: list[list[Line]] = []
    for one, its_weights in zip(imputations_of(design), weights, strict=True):
        found.append(list(describe(one, name, as_median, its_weights)))
        as_median = found[0][0].kind == "median"
    for line in found[0]:
        alike = [own for lines in found for own in lines if own.level == line.level]
        figures, difference = (
            np.mean([getattr(own, part) for own in alike], axis=0) for part in line._fields[3:]
        )
        yield line._replace(figures=figures, difference=difference)


def dropped_by_arm(design: Design, names: Iterable[str]) -> dict[str | None, list[int]]:
    """How many rows of each arm are not in the sample: in all (None), and with a gap in each of these columns."""
    source, sample = source_of(design), design.sample
    if source.layout is not None or len(sample) == len(source.table):
        return {}
    code, is_dropped = arms_of_rows(source), ~np.isin(np.arange(len(source.table)), sample.rows)
    arms = [is_dropped & np.isin(code, code[sample.rows[own]]) for own in arms_of(sample).values()]
    gaps = {None: is_dropped} | {
        name: gap for name, gap in source.gaps_in(names).items() if not gap[sample.rows].any()
    }
    return {name: [int((gap & arm).sum()) for arm in arms] for name, gap in gaps.items()}


def _count(name: str, level: str | None, flags: Floats, weights: Floats) -> Line:
    shares = weights / weights.sum(axis=2, keepdims=True)
    return Line(
        name, level, "count", np.stack([weights @ flags, shares @ flags], axis=-1), _moments(flags, shares)[2]
    )


def _indicators(name: str, values: Column, labels: Mapping[Any, str]) -> Iterator[tuple[str | None, Floats]]:
    if not (isinstance(values, pd.Categorical) or labels):
        yield None, values
        return
    levels = as_levels(values, labels)
    if len(levels.categories) > MAX_LEVELS:
        raise DataError(
            f"Column {name!r} has {len(levels.categories):,} categories; the limit is {MAX_LEVELS}."
        )
    yield from ((str(level), floats(levels.codes == code)) for code, level in enumerate(levels.categories))


def _moments(values: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    centred = values - values[0]
    mean = shares @ centred
    variance = (shares * (centred - mean[..., None]) ** 2).sum(axis=2) / (1 - (shares**2).sum(axis=2))
    gaps = mean[:, :-1] - mean[:, -1:]
    gap = gaps[[0, 1], np.abs(gaps).argmax(axis=1)]
    rounding = 1e-13 * np.abs(centred).max()
    variance[variance <= rounding**2] = 0
    is_level = np.abs(gap) <= rounding
    return mean + values[0], np.sqrt(variance), np.where(is_level, 0, gap / np.sqrt(variance[0].mean()))


def _suits_a_median(values: Floats) -> bool:
    """Skewed, and not so heaped that its quartiles are equal."""
    skewness = (((values - values.mean()) / (values.std() or 1)) ** 3).mean()
    return bool(abs(skewness) > SKEWED and np.ptp(np.quantile(values, [0.25, 0.75])))


def _quartiles(values: Floats, shares: Floats) -> Floats:
    """Where the distribution function equals the level on a step, the middle of that step."""
    order = np.argsort(values)
    found = []
    for own in shares[..., order].reshape(-1, len(order)):
        if not np.isfinite(own).all():
            found.append(np.full(3, np.nan))
            continue
        ordered, cumulative = values[order][own != 0], np.maximum.accumulate(np.cumsum(own[own != 0]))
        ends = (np.searchsorted(cumulative, np.array([0.5, 0.25, 0.75]) + nudge) for nudge in (-1e-10, 1e-10))
        found.append(np.mean([ordered[end] for end in ends], axis=0))
    return np.reshape(found, (2, -1, 3))
