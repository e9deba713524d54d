"""Weighting and subclassification on a score."""

from typing import ClassVar

import attrs
import numpy as np

from matchwork import DataError, Design, Links, Metric, Problem, SpecError
from matchwork.toolkit import Floats, flag, whole_number
from matchwork_plugins._numerics.blocks import quantile_blocks
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.metrics.propensity import Propensity


def _score(problem: Problem, name: str) -> Floats:
    if problem.space.score is None:
        raise SpecError(f"{name} needs a score: use metric=propensity or metric=score(column).")
    return problem.space.score


@attrs.frozen
class IPW:
    """Inverse probability weighting.

    Unit i has weight t(p_i) / P(W = W_i | X_i), where t is p, 1 - p or 1 for the ATT, ATC or ATE: the
    Horvitz-Thompson estimator. `normalised` rescales each arm's weights to sum to the number of targets.
    """

    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    normalised: bool = attrs.field(default=True, validator=flag)
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        score, treated, wanted = _score(problem, "ipw"), problem.sample.treated, problem.wanted
        if score.min() < 0 or score.max() > 1:
            raise DataError(
                f"ipw needs probabilities, and the score runs from {score.min():g} to {score.max():g}."
            )
        stage = problem.space.first_stage
        switched, share, slope = np.zeros((3, len(score)))
        for arm, chance in ((True, score), (False, 1 - score)):
            own = treated == arm
            served = wanted[~own].sum()
            if not served:
                continue
            if impossible := int((chance[own] == 0).sum()):
                raise DataError(
                    f"No overlap: the score gives {impossible:,} unit(s) no chance of being in their own arm, "
                    "so their weights are infinite. Drop them, or change the score."
                )
            both = problem.targets == "both"
            weight = np.divide(1 if both else 1 - chance, chance, out=np.zeros(len(score)), where=chance > 0)
            if not weight[own].any():
                raise DataError("No overlap: the score gives a whole arm no chance of being in the other.")
            scaling = wanted.sum() / weight[own].sum() if self.normalised else 1
            weight *= scaling
            if stage is not None:
                slope[own] = (-scaling if arm else scaling) / chance[own] ** 2
            share[own], switched[~own] = (weight[own] - both) / served, weight[~own] - both
        links = Links.from_groups(np.zeros(len(score)), treated, wanted)
        return Design(
            problem,
            links,
            "weighted",
            share=share,
            normalised=self.normalised,
            switched_usage=switched,
            features=(),
            first_stage=stage and attrs.evolve(stage, gradient=slope[:, None] * stage.gradient),
        )


@attrs.frozen
class Subclass:
    """Compare the arms within blocks of the score.

    The cuts are quantiles of the targets' scores. The estimate is the mean, over targets, of their
    block's difference in means (Adusumilli 2018, section 6.3).
    """

    blocks: int = attrs.field(default=5, validator=whole_number(1, 10**6))
    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        score, treated, wanted = _score(problem, "subclass"), problem.sample.treated, problem.wanted
        block, just_below = (
            quantile_blocks(s, score[wanted], self.blocks) for s in (score, np.nextafter(score, -np.inf))
        )
        # A value that fills a whole block keeps it to itself, or the blocks around it would merge.
        links = Links.from_groups(2 * block - (block - just_below > 1), treated, wanted)
        switched = wanted * links.cell_size[links.cell] / np.where(links.set_size > 0, links.set_size, np.inf)
        return Design(
            problem,
            links,
            "weighted",
            switched_usage=switched,
            features=(),
            unmatched_reason="no unit of the other arm in its block",
        )
