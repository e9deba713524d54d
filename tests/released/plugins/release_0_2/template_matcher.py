"""A matcher for matchwork."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import matchwork as mw
from matchwork import neighbors


@dataclass(frozen=True)
class Example:
    """The m nearest units of the other arm within the caliper, with replacement and ties kept."""

    m: int = 2
    caliper: float | None = None
    metric: str | mw.Metric = "mahalanobis"
    traits: ClassVar[tuple[str, ...]] = ("nearest", "row_order_invariant", "scale_invariant")

    def __post_init__(self) -> None:
        if not isinstance(self.m, int) or self.m < 1:
            raise mw.SpecError(f"example: m must be a whole number, 1 or more, not {self.m!r}.")
        if self.caliper is not None and not (isinstance(self.caliper, int | float) and self.caliper >= 0):
            raise mw.SpecError(f"example: caliper must be a distance, not {self.caliper!r}.")

    def match(self, problem: mw.Problem, rng: np.random.Generator) -> mw.Design:
        limits = neighbors.Limits(radius=np.inf if self.caliper is None else self.caliper)
        points, treated = problem.space.coordinates, problem.sample.treated
        links = neighbors.search(points, treated, problem.wanted, self.m, limits=limits)
        return mw.Design(problem, links, "with_replacement", m=self.m, features=())


@mw.hookimpl
def matchwork_matchers() -> dict[str, type[mw.Matcher]]:
    return {"example": Example}
