"""Genetic matching (Diamond and Sekhon 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass

import attrs
import numpy as np
from scipy import special

import matchwork as mw
from matchwork import neighbors
from matchwork.toolkit import Floats, progress

Fitness = tuple[float, ...]


@dataclass(frozen=True)
class Genetic:
    """Nearest-neighbour matching, with a weight on each standardised covariate chosen for the best balance.

    The distance is sqrt(sum_k w_k (x_k - z_k)^2). Fitness is the sorted p-values of each covariate's paired t test
    and Kolmogorov-Smirnov test, compared from the worst up. `weights` starts the search; generations=0 keeps them.
    """

    m: int = 1
    population: int = 16
    generations: int = 8
    weights: Sequence[float] | None = None
    metric = "inverse_variance"

    def __post_init__(self) -> None:
        for name, least in (("m", 1), ("population", 4), ("generations", 0)):
            if not isinstance(value := getattr(self, name), int) or value < least:
                raise mw.SpecError(f"genetic: {name} must be a whole number, {least} or more, not {value!r}.")
        if self.weights is not None and not (
            np.ndim(self.weights) == 1 and np.all(np.array(self.weights, float) > 0)
        ):
            raise mw.SpecError("genetic: weights must be a list of positive numbers.")

    def match(self, problem: mw.Problem, rng: np.random.Generator) -> mw.Design:
        count = problem.space.coordinates.shape[1]
        if self.weights is not None and len(self.weights) != count:
            raise mw.SpecError(f"genetic: give {count} weights, one for each encoded covariate.")
        first = np.zeros(count) if self.weights is None else np.log(self.weights)
        genes = np.vstack([first, first + rng.normal(0, 1.5, (self.population - 1, count))])[
            : None if self.generations else 1
        ]
        scores = [fitness(self._design(problem, logs)) for logs in genes]
        with progress(self.generations, "Genetic search") as advance:
            for _ in range(self.generations):
                # Differential evolution. A child replaces its parent only if it is fitter, so the best never falls.
                for at, parent in enumerate(genes):
                    base, plus, minus = genes[rng.choice(len(genes), 3, replace=False)]
                    child = np.where(rng.random(count) < 0.7, base + 0.7 * (plus - minus), parent)
                    child = child.clip(first - 3.5, first + 3.5)
                    if (score := fitness(self._design(problem, child))) > scores[at]:
                        genes[at], scores[at] = child, score
                advance(1)
        best = max(range(len(genes)), key=scores.__getitem__)
        weights = ", ".join(f"{weight:.4g}" for weight in np.exp(genes[best]))
        details: dict[str, str | float] = {"weights": weights, "worst_p_value": min(scores[best], default=1)}
        return attrs.evolve(self._design(problem, genes[best]), details=details)

    def _design(self, problem: mw.Problem, log_weights: Floats) -> mw.Design:
        points = problem.space.coordinates * np.exp(log_weights / 2)
        links = neighbors.search(points, problem.sample.treated, problem.wanted, self.m)
        weighted = attrs.evolve(problem, space=mw.Space(points, features=()))
        return mw.Design(weighted, links, "with_replacement", m=self.m)


def fitness(design: mw.Design) -> Fitness:
    """The p-values of the balance tests, from the worst up."""
    sign, count, values = np.where(design.sample.treated, 1, -1), int(design.is_target.sum()), []
    for x in design.sample.covariates.T:
        gaps = (sign * (x - design.impute(x)))[design.is_target]
        is_exact = np.abs(gaps).max() <= 1e-12 * np.abs(x).max()
        t = 0 if is_exact or count < 2 else abs(gaps.mean()) / max(gaps.std(ddof=1) / np.sqrt(count), 1e-300)
        steps = np.bincount(np.unique(x, return_inverse=True)[1], sign * design.weight / count)
        values += [
            2 * special.stdtr(max(count - 1, 1), -t),
            special.kolmogorov(np.abs(steps.cumsum()).max() * np.sqrt(count / 2)),
        ]
    return tuple(sorted(np.round(values, 12).tolist()))


@mw.hookimpl
def matchwork_matchers() -> dict[str, type]:
    return {"genetic": Genetic}
