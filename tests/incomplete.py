"""Processes with missing values, and stratified two-stage samples. Each has a known effect on the treated."""

import numpy as np
import pandas as pd
from scipy.special import expit

ROLES = {"outcome": "y", "treatment": "w", "covariates": ["x", "z", "kind"]}
EFFECT = 1.0


def complete(rng, size=800, is_seen=None):
    """With `is_seen`, z drives the treatment only where it is seen."""
    x, z = rng.normal(size=(2, size))
    z = 0.4 * x + 0.9 * z
    kind = rng.integers(3, size=size)
    known = z if is_seen is None else np.where(is_seen, z, 0.5)
    w = rng.random(size) < expit(0.4 * x + 0.5 * known + 0.3 * (kind - 1) - 0.9)
    y = EFFECT * w + x + z + 0.4 * kind + rng.normal(size=size)
    return pd.DataFrame({"x": x, "z": z, "kind": np.array(["a", "b", "c"])[kind], "w": w, "y": y})


def with_gaps(seed, given, size=800):
    """Missing at random, given the "covariates", or the "treatment" or "outcome" too. Or "unseen" by the doctor."""
    rng = np.random.default_rng(seed)
    if given == "unseen":
        is_seen = rng.random(size) > 0.25
        table = complete(rng, size, is_seen)
        return table.assign(z=table.z.where(is_seen))
    table = complete(rng, size)
    index = {
        "covariates": 0.8 * table.x,
        "treatment": 0.5 * table.x + table.w - 0.3,
        "outcome": 0.5 * (table.y - 1) * np.where(table.w, 1, -1),
        "no outcome": 0.8 * table.x * np.where(table.w, 1, -1),
    }[given]
    is_gap = rng.random(size) < expit(index - 1.2)
    if given == "no outcome":
        return table.assign(y=table.y.mask(is_gap))
    return table.assign(z=table.z.mask(is_gap), kind=table.kind.mask(rng.random(size) < 0.1))


def two_stage(seed, strata=15, units=2, size=40):
    """People in sampling units that share a shock and a modifier of the effect, sampled by their x and stratum."""
    rng = np.random.default_rng(seed)
    count = strata * units
    unit = np.repeat(np.arange(count), size)
    table = complete(rng, len(unit))
    shock, modifier = rng.normal(size=(2, count))[:, unit]
    stratum = unit // units
    y = table.y + 0.5 * shock + 0.3 * modifier * table.w + stratum / strata
    chance = (0.5 + 0.5 * expit(table.x)) * (0.6 + 0.4 * (stratum % 2))
    table = table.assign(
        y=y, stratum=stratum, psu=unit % units, weight=1 / chance, adult=rng.random(len(y)) < 0.7
    )
    return table[rng.random(len(y)) < chance].reset_index(drop=True)
