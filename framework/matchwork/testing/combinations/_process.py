"""A data-generating process, put together from independent traits. It uses nothing of the estimators."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from scipy import special

from matchwork._core.arrays import Bools, Floats, Ints

# The first level of each is the simplest, which is where shrinking takes it.
TRAITS: dict[str, tuple[Any, ...]] = {
    "covariates": ("uniform", "normal", "wide", "skewed"),
    "shape": ("linear", "square", "product", "step"),
    "signal": ("weak", "strong"),
    "overlap": ("good", "fair", "thin"),
    "outcome": ("normal", "skewed", "whole", "binary", "rare", "time", "causes", "counts"),
    "noise": ("equal", "unequal"),
    "effect": ("constant", "seen", "unseen"),
    "sampling": ("simple", "covariate", "unseen", "treatment", "outcome"),
    "censoring": ("independent", "covariate"),
    "clusters": ("none", "mixed", "whole", "skewed"),
    "size": (1200, 400, 4000),
}

# The slope of the log odds of treatment in a standardised covariate. At 1.6, a tenth of the scores are under 0.05.
_SELECTION = {"good": 0.4, "fair": 0.9, "thin": 1.6}
# The outcome's slope in that covariate, in standard deviations of its noise.
_SIGNAL = {"weak": 0.5, "strong": 3.0}
# The same for a risk, a rate or a logarithm, where a slope of 3 would leave almost no one in the middle.
_SIGNAL_IN_AN_INDEX = {"weak": 0.3, "strong": 0.9}
# "skewed" has few clusters, since that is where their skew shows.
_CLUSTER_COUNTS = {"mixed": 100, "whole": 150, "skewed": 70}
_LEAST_SAMPLED = 0.2
# A skewed outcome is the exponential of its shock, and that of a lognormal has no mean.
_LARGEST_SHOCK = 12
# Follow-up ends here at the latest, so that every arm still has units at the horizon of a restricted mean.
LAST_FOLLOW_UP = 3.0
HORIZON = 1.0
TIMES = ("time", "causes")
# Under "causes", this share of the endings are the event, and the rest compete with it.
SHARE_OF_EVENTS = 0.65


class Units(NamedTuple):
    """What is fixed about some units before any noise: covariates (column x unit), a category and a subgroup."""

    x: Floats
    level: Ints
    group: Ints

    def take(self, rows: Ints | Bools) -> "Units":
        return Units(self.x[:, rows], self.level[rows], self.group[rows])


class Potential(NamedTuple):
    """Each unit's outcomes under every arm (arm x unit), and the modifier of its effect that no table shows."""

    outcome: Floats
    other_outcome: Floats
    unseen: Floats


@attrs.frozen
class Process:
    """`seed` varies the coefficients, so that no two scenarios have quite the same process."""

    covariates: str
    shape: str
    signal: str
    overlap: str
    outcome: str
    noise: str
    effect: str
    sampling: str
    censoring: str
    clusters: str
    size: int
    arms: int
    seed: int

    @cached_property
    def _scales(self) -> Floats:
        return np.random.default_rng([self.seed, 0]).uniform(0.7, 1.3, 6)

    @property
    def covariate_names(self) -> list[str]:
        return [*(f"x{column}" for column in range(self._width)), "level"]

    @property
    def _width(self) -> int:
        return 10 if self.covariates == "wide" else 3

    def units(self, size: int, rng: np.random.Generator) -> Units:
        shape = (self._width, size)
        x = rng.uniform(-(3**0.5), 3**0.5, shape) if self.covariates == "uniform" else rng.normal(size=shape)
        if self.covariates == "skewed":
            # A lognormal with mean 0 and a standard deviation of about 1.
            x[2] = np.exp(0.7 * x[2]) - np.exp(0.245)
        return Units(x, rng.integers(3, size=size), rng.integers(2, size=size))

    def _curve(self, units: Units) -> Floats:
        """The part that no plane fits. It drives both the treatment and the outcome."""
        x = units.x
        curves: dict[str, Callable[[], Any]] = {
            "linear": lambda: np.zeros(x.shape[1]),
            "square": lambda: (x[1] ** 2 - 1) / 2,
            "product": lambda: x[0] * x[1] * 0.7,
            "step": lambda: 1.5 * ((x[0] > 0.3) & (x[1] > -0.2)) - 0.3,
        }
        return np.asarray(curves[self.shape]())

    def chances(self, units: Units) -> Floats:
        """Of each arm; arm x unit. Where whole clusters are treated, it reads only what their members share."""
        x, slope = units.x, _SELECTION[self.overlap] * self._scales[0]
        own = 0 if self._treats_clusters else 0.4 * x[2] + 0.3 * (units.level - 1)
        first = slope * (x[0] + own) + 0.7 * self._scales[1] * self._curve(units) - 0.9
        second = slope * (0.5 * x[0] - 0.6 * x[1]) - 0.5
        return np.asarray(special.softmax([np.zeros(x.shape[1]), first, second][: self.arms], axis=0))

    @property
    def _treats_clusters(self) -> bool:
        return self.clusters in ("whole", "skewed")

    def assigned(self, units: Units, uniform: Floats) -> Ints:
        return np.asarray((uniform > self.chances(units).cumsum(axis=0)[:-1]).sum(axis=0))

    def shocks(self, size: int, rng: np.random.Generator) -> Floats:
        """What the members of a cluster share."""
        if self.clusters == "skewed":
            return np.asarray(0.6 * (np.minimum(rng.lognormal(size=size), _LARGEST_SHOCK) - np.exp(0.5)))
        return 0.6 * rng.normal(size=size) * (self.clusters != "none")

    def potential(self, units: Units, shocks: Floats, rng: np.random.Generator) -> Potential:
        x, size = units.x, len(shocks)
        unseen = rng.uniform(-1, 1, size)
        modifiers = {"constant": 0, "seen": 0.6 * x[0] + 0.6 * units.group - 0.3, "unseen": 1.2 * unseen}
        effects = np.arange(self.arms)[:, None] * (
            0.6 * self._scales[2] + modifiers[self.effect] + np.zeros(size)
        )
        plane = self._scales[3] * x[0] + 0.5 * x[1] + 0.3 * x[2] + 0.3 * (units.level - 1)
        rest = self._scales[4] * self._curve(units) + shocks + effects
        latent = _SIGNAL[self.signal] * plane + rest
        index = _SIGNAL_IN_AN_INDEX[self.signal] * plane + 0.6 * rest
        other = latent - 0.5 * effects + rng.normal(size=size)
        is_treated = np.arange(self.arms)[:, None] > 0
        spread = np.exp(0.4 * x[0] + 0.4 * is_treated - 0.3) if self.noise == "unequal" else np.ones(size)
        return Potential(self._outcome(latent, index, spread, rng), other, unseen)

    def _outcome(self, latent: Floats, index: Floats, spread: Floats, rng: np.random.Generator) -> Floats:
        """The arms share each unit's noise, which makes the population's contrasts precise."""
        size = latent.shape[1]
        outcomes: dict[str, Callable[[], Any]] = {
            "normal": lambda: latent + spread * rng.normal(size=size),
            "whole": lambda: np.round(3 * (latent + spread * rng.normal(size=size))),
            "skewed": lambda: np.exp(0.6 * (index + rng.normal(size=size))),
            "binary": lambda: 1.0 * (rng.random(size) < special.expit(index - 0.7)),
            "rare": lambda: 1.0 * (rng.random(size) < special.expit(index - 2.8)),
            "time": lambda: np.exp(0.3 - index) * rng.exponential(size=size),
            "causes": lambda: np.exp(-index) * rng.exponential(size=size),
            "counts": lambda: 1.0 * rng.poisson(np.exp(0.6 * index) * rng.gamma(2, 0.5, size)),
        }
        return np.asarray(outcomes[self.outcome]())

    def follow_up(self, units: Units, arm: Ints | int, rng: np.random.Generator) -> Floats:
        """Under "covariate", the treated who are most at risk leave first."""
        index = 0.9 * self._scales[5] * units.x[0] * (np.asarray(arm) > 0) * (self.censoring == "covariate")
        return np.asarray(np.minimum(np.exp(0.9 - index) * rng.exponential(size=len(index)), LAST_FOLLOW_UP))

    def table(self, replication: int) -> tuple[pd.DataFrame, Units]:
        """One sample, and its units."""
        rng = np.random.default_rng([self.seed, 1, replication])
        # Sampling keeps about half.
        size = self.size * (1 if self.sampling == "simple" else 2)
        units, cluster, uniform, shocks = self._clustered(size, rng)
        arm = self.assigned(units, uniform)
        potential = self.potential(units, shocks, rng)
        y, other = (values[arm, np.arange(size)] for values in potential[:2])
        columns = {f"x{column}": values for column, values in enumerate(units.x)}
        columns |= {"level": units.level, "group": units.group, "cluster": cluster, "w": arm, "other": other}
        columns["untreated"] = potential.outcome[0]
        columns["true_score"] = 1 - self.chances(units)[0]
        if self.outcome in TIMES:
            end = self.follow_up(units, arm, rng)
            columns["event"], y = y <= end, np.minimum(y, end)
        if self.outcome == "causes":
            columns["event"] = columns["event"] * np.where(rng.random(size) < SHARE_OF_EVENTS, 1, 2)
        if self.outcome == "counts":
            # Each of the events in a whole period is seen if it falls within the unit's share of that period.
            columns["exposure"] = rng.uniform(0.3, 1, size)
            y = rng.binomial(y.astype(np.int64), columns["exposure"]).astype(np.float64)
        chance = self._chance_of_sampling(units, arm, y, potential.unseen)
        is_kept = rng.random(size) < chance
        table = pd.DataFrame({**columns, "y": y, "weight": 1 / chance})[is_kept].reset_index(drop=True)
        return table, units.take(is_kept)

    def _clustered(self, size: int, rng: np.random.Generator) -> tuple[Units, Ints, Floats, Floats]:
        """Units, their clusters, the uniform numbers that assign their arms, and their shocks."""
        units, uniform = self.units(size, rng), rng.random(size)
        if self.clusters == "none":
            return units, np.arange(size), uniform, np.zeros(size)
        count = _CLUSTER_COUNTS[self.clusters]
        cluster = rng.integers(count, size=size)
        # The first units lend their values to the clusters of the same number, so each marginal stays as it is.
        shared = 2 if self._treats_clusters else 1
        units.x[:shared] = units.x[:shared, cluster]
        uniform = uniform[cluster] if self._treats_clusters else uniform
        return units, cluster, uniform, self.shocks(count, rng)[cluster]

    def _chance_of_sampling(self, units: Units, arm: Ints, y: Floats, unseen: Floats) -> Floats:
        if self.sampling == "simple":
            return np.ones(len(y))
        # A fixed cut, so that one unit's chance does not depend on the others.
        is_high = y > {"skewed": 1.8, "time": 1.0, "whole": 4.0, "normal": 1.5}.get(self.outcome, 0.5)
        leaning = {
            "covariate": special.expit(1.2 * units.x[1]),
            "unseen": special.expit(2.5 * unseen),
            "treatment": np.where(arm > 0, 1, 0.1),
            "outcome": np.where(is_high, 1, 0.15),
        }
        return np.asarray(_LEAST_SAMPLED + (1 - _LEAST_SAMPLED) * leaning[self.sampling])
