"""A cap on the weights of a weighting design."""

import re
from typing import Any, TypeAlias

import attrs
import numpy as np

from matchwork import Sample, SpecError
from matchwork.toolkit import Bools, Floats

Cap: TypeAlias = float | str | None

_PERCENTILE = re.compile(r"(\d+(?:\.\d+)?)%")
# "auto" lets a unit serve this many targets, times the fourth root of their number: 2 of 250, and 16 of a million.
# The cap thus goes in large samples, but more slowly than the noise falls.
_AUTO_USAGE = 0.5


def cap_option(instance: object, field: "attrs.Attribute[Any]", value: Any) -> None:
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < np.inf
    if not (is_number or value in (None, "auto") or 0 < _percentile(value) <= 100):
        raise SpecError(f"cap is a positive number, a percentile such as '99%', or 'auto'; not {value!r}.")


def _percentile(cap: object) -> float:
    found = _PERCENTILE.fullmatch(cap) if isinstance(cap, str) else None
    return float(found[1]) if found else 0


def ceiling(cap: Cap, weight: Floats, own: Bools, mass: Floats, is_target: bool) -> float:
    """The largest weight for the units of one arm, which `is_target` if they also stand for themselves."""
    if cap is None:
        return np.inf
    if not isinstance(cap, str):
        return cap
    if cap != "auto":
        return float(np.percentile(weight[own], _percentile(cap)))
    # Where the arm is the smaller one, even its typical unit must serve several targets.
    typical = max(1, mass[~own].sum() / mass[own].sum())
    return float(is_target + typical * max(1, _AUTO_USAGE * (~own).sum() ** 0.25))


def effect_of_cap(sample: Sample, uncapped: Floats, capped: Floats, count: int) -> dict[str, str | float]:
    """For the design's details: how many weights were capped, and the largest difference in means with and without."""
    if not count:
        return {}
    columns, treated = sample.covariates, sample.treated
    spread = np.sqrt((columns[treated].var(axis=0) + columns[~treated].var(axis=0)) / 2)
    largest = []
    for weight in (uncapped, capped):
        contrast = weight * np.where(treated, 1 / weight[treated].sum(), -1 / weight[~treated].sum())
        largest.append((np.abs(contrast @ columns) / np.where(spread > 0, spread, np.inf)).max(initial=0))
    return {
        "capped_weights": f"{count:,}, which takes the largest standardised difference from {largest[0]:.3f} to "
        f"{largest[1]:.3f}"
    }
