from dataclasses import dataclass

import numpy as np

import matchwork as mw
from matchwork import neighbors


@dataclass(frozen=True)
class Radius:
    """All units of the other arm within the caliper."""

    caliper: float = 0.5
    metric: str | mw.Metric = "mahalanobis"
    traits = ("row_order_invariant", "scale_invariant")

    def __post_init__(self) -> None:
        if not isinstance(self.caliper, int | float):
            raise mw.SpecError(f"radius: caliper must be a number, not {self.caliper!r}.")

    def match(self, problem: mw.Problem, rng: np.random.Generator) -> mw.Design:
        links = neighbors.search(
            problem.space.coordinates,
            problem.sample.treated,
            problem.wanted,
            m=len(problem.sample),
            limits=neighbors.Limits(radius=self.caliper),
        )
        return mw.Design(problem, links, "with_replacement")


matcher: mw.Matcher = Radius()
