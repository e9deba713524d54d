"""Weighting and subclassification on a score."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import attrs
import numpy as np

from matchwork import (
    DataError,
    Design,
    Links,
    Matcher,
    Metric,
    Problem,
)
from matchwork.toolkit import flag, one_of, whole_number
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.blocks import quantile_blocks
from matchwork_plugins._numerics.weights import mass_of, shares_for, shares_in_cells
from matchwork_plugins._options.components import as_metric
from matchwork_plugins.matchers._capping import Cap, cap_option, ceiling, effect_of_cap
from matchwork_plugins.matchers._overlap_of_arms import matchers_for_arms
from matchwork_plugins.matchers._scores import probability_of, score_of, through_score
from matchwork_plugins.matchers._trimming import Trimming
from matchwork_plugins.metrics.propensity import Propensity


@attrs.frozen
class IPW(Trimming):
    """Inverse probability weighting.

    Unit i has weight t(p_i) / P(W = W_i | X_i), where t is p, 1 - p or 1 for the ATT, ATC or ATE: the
    Horvitz-Thompson estimator. `normalised` rescales each arm's weights to sum to the number of targets.

    Args:
        metric: The distance, or the score.
        normalised: Whether each arm's weights are scaled to the number of targets.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        cap: The largest weight before that scaling: a number, a percentile of the arm's such as "99%", or "auto".

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="ipw")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    normalised: bool = attrs.field(default=True, validator=flag)
    cap: Cap = attrs.field(default=None, validator=cap_option, kw_only=True)
    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})
    description: ClassVar[str] = "inverse probability weights from {metric}"

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        score, treated, wanted = probability_of(problem, "ipw"), problem.sample.treated, problem.wanted
        mass = mass_of(problem.sample)
        switched, share, slope = np.zeros((3, len(score)))
        uncapped, capped = np.array([mass, mass])
        for arm, chance in ((True, score), (False, 1 - score)):
            own = treated == arm
            served = mass[wanted & ~own].sum()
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
            most = ceiling(self.cap, weight, own, mass, both)
            is_capped = weight > most
            uncapped[own] *= weight[own]
            weight[is_capped] = most
            capped[own] *= weight[own]
            scaling = mass[wanted].sum() / (mass * weight)[own].sum() if self.normalised else 1
            weight *= scaling
            with np.errstate(over="ignore", divide="ignore"):
                slope[own] = (-scaling if arm else scaling) * mass[own] / chance[own] ** 2
            slope[own & is_capped] = 0
            share[own], switched[~own] = mass[own] * (weight[own] - both) / served, weight[~own] - both
        links = Links.from_groups(np.zeros(len(score)), treated, wanted)
        return Design(
            problem,
            links,
            "weighted",
            share=share,
            normalised=self.normalised,
            switched_usage=switched,
            features=(),
            first_stage=through_score(problem, slope),
            details=effect_of_cap(problem.sample, uncapped, capped, int((capped < uncapped).sum())),
        )


@attrs.frozen
class Subclass(Trimming):
    """Compare the arms within blocks of the score.

    The cuts are quantiles of the targets' scores. The estimate is the mean, over targets, of their
    block's difference in means (Adusumilli 2018, section 6.3).

    Args:
        blocks: How many.
        metric: The distance, or the score.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="subclass(blocks=4)")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    blocks: int = attrs.field(default=5, validator=whole_number(1, 10**6))
    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})
    description: ClassVar[str] = "{blocks} subclasses of {metric}"

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        score, treated, wanted = score_of(problem, "subclass").values, problem.sample.treated, problem.wanted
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
            share=shares_in_cells(links, problem.sample),
            switched_usage=switched,
            features=(),
            unmatched_reason="no unit of the other arm in its block",
        )


@attrs.frozen
class Overlap(Trimming):
    """Overlap weights: 1 - p for the treated and p for controls, which no extreme score can inflate.

    The effect is averaged with weights h = p (1 - p), the ATO, whichever arm the estimand names (Li, Morgan and
    Zaslavsky 2018). tilt='matching' takes h = min(p, 1 - p), like pairs within a narrow caliper (Li and Greene 2013).
    With several arms, h is 1 / sum_k (1 / p_k) over their scores, or the least of them (Li and Li 2019).

    Args:
        metric: The distance, or the score.
        tilt: "overlap" for p(1 - p), or "matching" for min(p, 1 - p).
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="overlap")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    metric: Metric = attrs.field(default=Propensity(), converter=as_metric)
    tilt: Literal["overlap", "matching"] = attrs.field(
        default="overlap", validator=one_of("overlap", "matching")
    )
    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant", "scale_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.LI_MORGAN_ZASLAVSKY,)
    description: ClassVar[str] = "{tilt} weights from {metric}"

    @property
    def _population(self) -> str:
        return "ato" if self.tilt == "overlap" else "atm"

    def for_arms(self, problems: Sequence[Problem]) -> Sequence[Matcher]:
        """A matcher for each arm's problem, all for the population in which every arm is likely."""
        return matchers_for_arms(problems, self.tilt == "overlap", self._population)

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        treated, mass = problem.sample.treated, mass_of(problem.sample)
        score = probability_of(problem, "overlap").clip(1e-15, 1 - 1e-15)
        chance, sign = np.where(treated, score, 1 - score), np.where(treated, 1, -1)
        if self.tilt == "overlap":
            tilt, tilt_slope = score * (1 - score), 1 - 2 * score
        else:
            tilt, tilt_slope = np.minimum(score, 1 - score), np.sign(0.5 - score)
        weight = tilt / chance
        slope, is_both = (tilt_slope - sign * weight) / chance, problem.targets == "both"
        as_target = tilt if is_both else weight
        share, scaling = shares_for(problem, mass * weight, mass * as_target * problem.wanted)
        # Near a unit, the targets' weight is the tilt itself, or else one arm's share times that arm's weight.
        if is_both:
            moved = tilt_slope
        else:
            moved = (
                tilt_slope - tilt / score if problem.targets == "treated" else tilt_slope + tilt / (1 - score)
            )
        is_learned = score_of(problem, "overlap").origin == "learned"
        return Design(
            problem,
            Links.from_groups(np.zeros(len(score)), treated, problem.wanted),
            "weighted",
            share=share,
            target_weights=as_target,
            features=(),
            first_stage=through_score(
                problem, scaling * mass * slope, mass * tilt_slope if is_both else None
            ),
            population=self._population,
            target_shifts=mass * moved * (treated - score) if is_learned else None,
        )
