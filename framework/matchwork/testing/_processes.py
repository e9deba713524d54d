"""Simulated studies whose means, noise and score are known. Each strains one thing that a variance depends on."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy import special

from matchwork._core.arrays import Bools, Floats
from matchwork._core.sample import Column, Sample
from matchwork._core.space import Targets

Filling: TypeAlias = Literal["noise", "score", "levels", "flags", "wide", "copies"]
"""What the columns that a component declares are filled with."""

STRATUM = "stratum"
_CLUSTER_SIZE = 8


@attrs.frozen(eq=False)
class Draw:
    """One sample. `means` has a column for each arm; `shared` is the SD of a cluster's own noise."""

    sample: Sample
    means: Floats
    sd: Floats
    shared: float
    noise: Floats

    @property
    def noiseless(self) -> Floats:
        return np.where(self.sample.treated, self.means[:, 1], self.means[:, 0])

    @property
    def outcome(self) -> Floats:
        return self.noiseless + self.noise


@attrs.frozen
class Process:
    """Covariates on [-1, 1], a logit in them, and outcomes that are linear in each arm.

    `odds` and `selection` are the logit's intercept and slopes for being a target, so that the ATC meets the
    mirror image of the ATT's problem. `noise` is the SD among targets and donors, and `uneven` its log slope in x0.
    """

    size: int = 800
    odds: float = -1.3
    selection: tuple[float, ...] = (0.5, 0.0)
    prognosis: float = 1.0
    modifiers: float = 0.0
    noise: tuple[float, float] = (1.0, 1.0)
    uneven: float = 0.0
    levels: int = 0
    strata: int = 0
    clustered: bool = False
    weighted: bool = False
    flags: tuple[tuple[float, float], ...] = ()
    """For each 0/1 covariate, its mean among targets and among donors."""

    def draw(
        self,
        rng: np.random.Generator,
        targets: Targets = "treated",
        columns: Sequence[str] = (),
        filling: Filling = "noise",
    ) -> Draw:
        group = np.arange(self.size) // (_CLUSTER_SIZE if self.clustered else 1)
        is_first = (rng.random(self.size) < special.expit(self.odds))[group]
        x = np.array([_tilted(slope, is_first, rng) for slope in self.selection])
        score = special.expit(self.odds + np.array(self.selection) @ x)
        for first, second in self.flags:
            flag = rng.random(self.size) < np.where(is_first, first, second)
            shift = np.log(np.where(flag, first / second, (1 - first) / (1 - second)))
            x, score = np.vstack([x, flag]), special.expit(special.logit(score) + shift)
        if self.levels:
            x = (np.floor((x + 1) / 2 * self.levels) + 0.5) / self.levels * 2 - 1
        treated, score = (~is_first, 1 - score) if targets == "control" else (is_first, score)

        table: dict[str, Column] = {f"x{at}": column for at, column in enumerate(x)}
        covariates, level = tuple(table), 3 + self.prognosis * (x[0] + 1.5 * x[1:].sum(axis=0))
        table |= {
            name: filled(filling, at, x, score, rng)
            for at, name in enumerate(columns)
            if name not in ("treated", *covariates)
        }
        table["true_score"] = score
        if self.strata:
            table[STRATUM] = stratum = rng.integers(self.strata, size=self.size).astype(np.float64)
            level = level + 2 * stratum
        effect = 2 + self.modifiers * x.sum(axis=0)
        means = np.column_stack([level, level + effect] if targets != "control" else [level - effect, level])

        sd, shared = np.where(is_first, *self.noise) * np.exp(self.uneven * x[0]), 0.7 * self.clustered
        noise = sd * rng.normal(size=self.size) + shared * rng.normal(size=self.size)[group]
        sample = Sample(
            treated,
            table,
            covariates,
            clusters=group if self.clustered else None,
            weights=np.exp(x[1] + 0.4 * rng.normal(size=self.size)) if self.weighted else None,
        )
        return Draw(sample, means, sd, shared, noise)


def _tilted(slope: float, is_first: Bools, rng: np.random.Generator) -> Floats:
    """Densities proportional to exp(+-slope x / 2), whose ratio makes the log odds linear."""
    uniform, rate = rng.random(len(is_first)), np.where(is_first, slope, -slope) / 2
    return np.log1p(uniform * np.expm1(2 * rate)) / rate - 1 if slope else 2 * uniform - 1


def filled(filling: Filling, position: int, x: Floats, score: Floats, rng: np.random.Generator) -> Floats:
    uniform = rng.uniform(0.1, 0.9, len(score))
    choices: dict[Filling, Floats] = {
        "noise": uniform,
        "score": score,
        "levels": np.ceil(uniform * 3) / 4,
        "flags": (uniform < 0.7).astype(np.float64),
        "wide": 200 * (uniform - 0.5),
        "copies": 0.5 + 0.4 * x[position % len(x)],
    }
    return choices[filling]


def untidy(sample: Sample) -> Sample:
    """The last covariate as three categories, and the first two in units far apart."""
    columns: dict[str, Any] = dict(sample.columns)
    first, second, *_, last = sample.covariate_names
    columns[first], columns[second] = 40 + 10 * sample.numeric(first), 0.5 + 0.02 * sample.numeric(second)
    columns[last] = pd.Categorical.from_codes(
        np.digitize(sample.numeric(last), [-1 / 3, 1 / 3]), pd.Index(list("abc"))
    )
    return attrs.evolve(sample, columns=columns)


PROCESSES = {
    "easy data": Process(),
    # The check that uses it takes the exponential.
    "a skewed outcome": Process(),
    "effects that vary": Process(modifiers=2.2),
    "a strong prognosis": Process(prognosis=2.2),
    "noisy targets": Process(noise=(2.0, 0.7), uneven=0.4),
    "noisy matches": Process(noise=(0.6, 1.5), uneven=0.8, selection=(1.0, 0.0)),
    "heavy reuse": Process(1400, 1.1, (0.8, 0.0), noise=(0.8, 1.2)),
    "lopsided arms": Process(2000, -2.5, modifiers=1.0),
    "ties": Process(levels=3, modifiers=1.0, noise=(0.8, 1.5)),
    "exact strata": Process(1200, strata=3),
    "clusters": Process(2400, clustered=True),
    "sampling weights": Process(1600, modifiers=1.5, weighted=True),
    "rare and common flags": Process(3000, -1.6, (1.2,), flags=((0.2, 0.06), (0.78, 0.93))),
    "confounding": Process(3000, -1.6, (1.2, -1.0, 1.0), modifiers=1.0),
}
