"""Components with features that a checked one may claim to handle. A Case names them in angle brackets."""

from typing import Any, ClassVar

import attrs
import numpy as np

from matchwork import neighbors
from matchwork._core.arrays import Floats, Ints, totals
from matchwork._core.design import Design, Problem
from matchwork._core.links import Links
from matchwork._core.outcome_model import Arm
from matchwork._core.sample import Sample
from matchwork._registry.kinds import Kind
from matchwork._registry.specs import resolve


class _Tapered:
    """Four matches, of which the nearest counts most."""

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        size = len(problem.sample)
        found = neighbors.search(problem.space.coordinates, problem.sample.treated, problem.wanted, 4)
        unit, match, distance = found.pairs()
        weight = (0.01 + distance) ** -2
        links = Links.from_pairs(size, unit, match, distance, weight / totals(unit, weight, size)[unit])
        return Design(problem, links, "with_replacement", m=4, features=())


class _Clumps:
    """Sets of several targets and several matches, joined by links to the nearest in the other arm."""

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        treated = problem.sample.treated
        joined = neighbors.search(problem.space.coordinates, treated, np.ones_like(treated), 1)
        return Design(problem, Links.from_groups(joined.components(), treated, problem.wanted), "partition")


@attrs.frozen
class _Uneven:
    """Targets that count more the larger their first covariate."""

    matcher: str

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        weights = 3 * np.exp(np.tanh(2 * problem.sample.covariates[:, 0]))
        return attrs.evolve(resolve("matcher", self.matcher).match(problem, rng), target_weights=weights)


class _HeldOutPlanes:
    """Least squares without the unit's own fold: cross-fitted, and quick."""

    def fit(self, arm: Arm, rng: np.random.Generator) -> "_Planes":
        z, fold = _with_constant(arm.sample), _fold(arm.sample)
        return _Planes(np.array([np.linalg.lstsq(z[fold != k], arm.outcome[fold != k])[0] for k in range(5)]))


@attrs.frozen(eq=False)
class _Planes:
    coefficients: Floats
    is_cross_fitted: ClassVar[bool] = True

    def predict(self, sample: Sample) -> Floats:
        return np.asarray((_with_constant(sample) * self.coefficients[_fold(sample)]).sum(axis=1))


def _fold(sample: Sample) -> Ints:
    return (sample.rows if sample.clusters is None else sample.clusters) % 5


def _with_constant(sample: Sample) -> Floats:
    return np.column_stack([np.ones(len(sample)), sample.covariates])


_STAND_INS = {
    "<weighted links>": _Tapered(),
    "<several targets>": _Clumps(),
    "<nearest, weighted targets>": _Uneven("nearest(m=2)"),
    "<pairs, weighted targets>": _Uneven("greedy"),
    "<none, weighted targets>": _Uneven("none"),
    "<cross-fitted>": _HeldOutPlanes(),
}


def component(kind: Kind, name: str) -> Any:
    """A stand-in, or whatever a spec string names."""
    return _STAND_INS.get(name) or resolve(kind, name)
