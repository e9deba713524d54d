"""Entropy balancing."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
import scipy

from matchwork import DataError, Design, FirstStage, Links, Problem, Sample, Space
from matchwork.toolkit import Bools, Floats, Ints, columns_read_by
from matchwork_plugins._literature import references as cited
from matchwork_plugins._numerics.tilting import Tilt, infeasible_columns, tilt
from matchwork_plugins._numerics.weights import mass_of, shares_for
from matchwork_plugins._options.formula import columns_in, model_matrix
from matchwork_plugins.matchers._capping import Cap, cap_option, ceiling, effect_of_cap
from matchwork_plugins.matchers._trimming import Trimming


class _Nowhere:
    """Weights need no distances, and whitening a large table would take longer than balancing it."""

    takes_weights = True

    def place(self, sample: Sample) -> Space:
        return Space(sample.covariates, features=())


class _Tilted(NamedTuple):
    units: Ints
    found: Tilt


@attrs.frozen
class Entropy(Trimming):
    """The most even weights that give the matches exactly the targets' means.

    w_j is proportional to exp(z_j'b), with z the covariates or the terms of `formula` (Hainmueller 2012). For the ATE,
    each arm is tilted to the means of the whole sample.

    Args:
        formula: The terms to balance, in place of the covariates.
        trim: A rule for leaving out units with extreme scores.
        score: The score for `trim` and its like, if not the metric's.
        cap: The largest weight, as in `ipw`. The means then no longer agree exactly.

    Example:
        >>> import matchwork as mw
        >>> roles = {"treatment": "treat", "covariates": ["age", "education"]}
        >>> mw.match(mw.datasets.nsw(), **roles, matcher="entropy('age + I(age**2)')")
        <Design: weighted, 185 of 185 targets matched to 260 units>
    """

    formula: str | None = attrs.field(default=None, converter=attrs.converters.optional(str))
    cap: Cap = attrs.field(default=None, validator=cap_option, kw_only=True)
    metric: ClassVar[_Nowhere] = _Nowhere()
    takes_weights: ClassVar[bool] = True
    traits: ClassVar[frozenset[str]] = frozenset({"row_order_invariant"})
    references: ClassVar[tuple[str, ...]] = (cited.HAINMUELLER,)
    description: ClassVar[str] = "entropy balancing"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return (*(() if self.formula is None else columns_in(self.formula)), *columns_read_by(self.score))

    def match(self, problem: Problem, rng: np.random.Generator) -> Design:
        sample, mass = problem.sample, mass_of(problem.sample)
        names, terms = (
            (None, sample.covariates) if self.formula is None else model_matrix(self.formula, sample)
        )
        as_target = mass * problem.wanted
        goal, weight, arms = as_target @ terms / as_target.sum(), as_target.copy(), []
        for own in _giving_arms(problem):
            units = np.flatnonzero(own)
            rows = np.compress(own, terms.T, axis=1)
            if (found := tilt(rows, goal, mass[units])) is None:
                listed = list(names or sample.encoded(sample.covariate_names))
                at_fault = ", ".join(repr(listed[at]) for at in infeasible_columns(rows, goal))
                raise DataError(
                    f"No weights on the {'treated' if sample.treated[units[0]] else 'controls'} give the targets' "
                    f"means of {at_fault}. They could, if those were left out or merged.",
                    remedies=[{"matcher.trim": "common"}, {"matcher": "matchwork.overlap"}],
                )
            weight[units] = found.weights * as_target.sum()
            arms.append(_Tilted(units, found))
        capped = weight.copy()
        for own in _giving_arms(problem):
            most = ceiling(self.cap, weight / mass, own, mass, problem.targets == "both")
            capped[own] = np.minimum(weight, most * mass)[own]
        share, scaling = shares_for(problem, capped, as_target)
        return Design(
            problem,
            Links.from_groups(np.zeros(len(sample)), sample.treated, problem.wanted),
            "weighted",
            share=share,
            features=["estimated_weights"],
            first_stage=partial(_equations, terms, goal, as_target, arms, scaling * (capped == weight)),
            details=effect_of_cap(sample, weight, capped, int((capped < weight).sum())),
        )


def _giving_arms(problem: Problem) -> Iterator[Bools]:
    treated = problem.sample.treated
    return (own for own in (~treated, treated) if problem.wanted[~own].any())


def _equations(
    terms: Floats, goal: Floats, as_target: Floats, arms: list[_Tilted], moves: Floats
) -> FirstStage:
    """For each arm, sum_i (w_i - T_i) z_i = 0, with z a constant and the terms that were free to move.

    A unit's final weight `moves` by this much for each unit of w_i, which is 0 where it is capped.
    """
    widths = [1 + len(arm.found.columns) for arm in arms]
    moments, gradient = (np.zeros((sum(widths), len(terms))) for _ in range(2))
    blocks = []
    for (units, found), end, width in zip(arms, np.cumsum(widths), widths, strict=True):
        weight = np.zeros(len(terms))
        weight[units] = found.weights * as_target.sum()
        z = moments[end - width : end]
        z[0] = 1
        for row, column, unit in zip(z[1:], found.columns, found.units, strict=True):
            np.multiply(terms[:, column] - goal[column], 1 / unit, out=row)
        np.multiply(z, weight, out=gradient[end - width : end])
        blocks.append(gradient[end - width : end] @ z.T)
        z *= weight - as_target
    gradient *= moves
    return FirstStage(moments.T, scipy.linalg.block_diag(*blocks), gradient.T)
