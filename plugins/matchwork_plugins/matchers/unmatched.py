"""No matching."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import Design, Links, Problem
from matchwork_plugins._numerics.weights import shares_in_cells


@attrs.frozen
class NoMatching:
    """No matching: a difference in means, regression imputation, or a regression on all rows.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="none")
        <Design: unmatched, 185 of 185 targets matched to 260 units>
    """

    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})
    description: ClassVar[str] = "all units, without matching"

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        treated = problem.sample.treated
        links = Links.from_groups(np.zeros(len(treated)), treated, problem.wanted)
        return Design(problem, links, "unmatched", share=shares_in_cells(links, problem.sample), features=())
