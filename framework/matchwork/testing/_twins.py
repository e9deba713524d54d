"""The design in which every target is paired with an exact copy of itself. An estimand's value there is its truth."""

import attrs
import numpy as np

from matchwork._core.design import Design, Problem
from matchwork._core.links import Links
from matchwork._core.sample import Sample
from matchwork._core.space import Targets
from matchwork._pipeline.matching import run_matcher


class Anyone:
    """A design to put other links into."""

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        everyone = np.zeros(len(problem.sample))
        return Design(
            problem, Links.from_groups(everyone, problem.sample.treated, problem.wanted), "unmatched"
        )


def twin_design(sample: Sample, targets: Targets) -> Design:
    """The sample's first half holds the targets, and its second half their twins in the other arm."""
    size = len(sample)
    own = np.arange(size if targets == "both" else size // 2)
    links = Links.from_pairs(size, own, (own + size // 2) % size, np.zeros(len(own)))
    design = run_matcher(sample, targets, Anyone(), 0)
    return attrs.evolve(design, links=links, scheme="with_replacement" if targets == "both" else "disjoint")
