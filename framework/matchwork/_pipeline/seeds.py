"""How far the estimate moves with the seed, through the folds of a learner or the ties of a matcher."""

from collections.abc import Callable

import attrs
import numpy as np

from matchwork._core.arrays import Floats, totals
from matchwork._core.design import Design
from matchwork._core.fit import Fit
from matchwork._core.sample import label_rows
from matchwork._core.terms import Terms
from matchwork._errors import DataError
from matchwork._pipeline.verdicts._difference import Difference
from matchwork._results.analysed import Analysed
from matchwork._results.estimates import Leaf

# Each costs a whole fit. Five estimates in all give the spread to within about a third.
_OTHER_SEEDS = 4
# Where an arm counts as under this share of its rows, the folds decide which few of them carry the weight.
_FEW_CARRY = 0.05
# Past this many rows the further fits would take many seconds. Ties are common, so their limit is lower.
_MOST_ROWS = 50_000
_MOST_TIED_ROWS = 3000
# In standard errors. Two seeds then differ by over half a standard error about one time in six.
_NOTABLE = 0.25
# The same for a spread that was measured by other seeds, which is more certain.
_NOTABLE_IF_MEASURED = 0.1


def with_seed_spread(analysed: Analysed, seed: int, again: Callable[[int], Terms]) -> Analysed:
    """With the standard deviation of each term over seeds, and a note if it is notable. `again` refits with a seed."""
    leaves = analysed.estimates.leaves
    fits = [fit for leaf in leaves for fit in leaf.fit.comparisons]
    if not (analysed.inferred and any(map(_depends_on_seed, fits))):
        return analysed
    terms, errors = analysed.estimates.terms, analysed.inferred[0].uncertainty.std_error
    found = [terms.estimate]
    for other in (
        range(seed + 1, seed + 1 + _OTHER_SEEDS) if _is_worth_refitting(analysed.design, fits) else ()
    ):
        try:
            refit = again(other)
        except DataError:
            return attrs.evolve(
                analysed, notes=(f"The seed matters here: seed={other} gives no estimate at all.",)
            )
        found += [refit.estimate] if refit.names == terms.names else []
    is_measured = len(found) > 1
    with np.errstate(divide="ignore", invalid="ignore"):
        if is_measured:
            spread = np.std(found, axis=0, ddof=1)
        else:
            spread = np.concatenate([_predicted(leaf, errors[leaf.terms]) for leaf in leaves])
        shares = np.nan_to_num(spread / errors, posinf=0)
    worst = int(shares.argmax())
    if shares[worst] < (_NOTABLE_IF_MEASURED if is_measured else _NOTABLE):
        return attrs.evolve(analysed, seed_spread=spread)
    own = np.array(found)[:, worst]
    size = f"over seeds, {terms.names[worst]} moves by about {spread[worst]:,.2g}, or"
    if is_measured:
        span = f"from {own.min():,.4g} to {own.max():,.4g}"
        size = f"over {len(own)} seeds, {terms.names[worst]} runs {span}, with a spread of"
    note = (
        f"The seed matters here: {size} {shares[worst]:.2f} standard errors. Fix the seed before looking, and report "
        "that."
    )
    return attrs.evolve(analysed, notes=(note,), seed_spread=spread)


def _depends_on_seed(fit: Fit) -> bool:
    has_folds = fit.imputation is not None and fit.imputation.seed_noise > 0
    return has_folds or fit.design.space.seed_noise > 0 or fit.design.is_arbitrary


def _is_worth_refitting(design: Design, fits: list[Fit]) -> bool:
    if any(fit.design.space.seed_noise > 0 for fit in fits):
        by_arm = (design.weight[arm] for arm in (design.sample.treated, ~design.sample.treated))
        few_carry = any(weight.sum() ** 2 < _FEW_CARRY * len(weight) * (weight @ weight) for weight in by_arm)
        return few_carry and len(design.sample) <= _MOST_ROWS
    return any(fit.design.is_arbitrary for fit in fits) and len(design.sample) <= _MOST_TIED_ROWS


def _predicted(leaf: Leaf, errors: Floats) -> Floats:
    """The comparisons' noises are independent. For an estimand that is no average, the difference stands in."""
    fit = leaf.fit
    if fit.combination is not None:
        return np.asarray(
            np.sqrt(np.array([_variance(one) for one in fit.comparisons]) @ fit.combination.slopes**2)
        )
    spread = _variance(fit) ** 0.5
    return np.full(1, spread) if fit.imputation is not None else errors * spread / Difference(fit).rough_error


def _variance(fit: Fit) -> float:
    """Over seeds, of the difference between the arms. specs/remedies.md derives each part."""
    difference, design = Difference(fit), fit.design
    residuals, usage = np.nan_to_num(difference.residuals), design.usage
    variance = _from_ties(design, residuals) if design.is_arbitrary else 0.0
    if fit.imputation is not None:
        # Another model moves each unit's own residual, and the targets' mean prediction, by its noise.
        variance += fit.imputation.seed_noise**2 * float(usage @ usage)
    if (noise := design.space.seed_noise) > 0:
        # A weight goes as the odds. Matches are also dealt afresh, which adds the noise of a count.
        moved = (usage * noise) ** 2 + (design.scheme != "weighted") * (
            design.squared_usage + usage**2 / design.m
        ) / 2
        centred = residuals - np.average(residuals, weights=np.abs(usage))
        variance += float(moved @ centred**2)
    return variance / difference.total**2


def _from_ties(design: Design, residuals: Floats) -> float:
    """Units that the matcher cannot tell apart get each other's weights at random, as in a permutation test."""
    keys = [
        design.sample.treated,
        *design.space.coordinates.T,
        *([] if design.strata is None else [design.strata]),
    ]
    cell = label_rows(keys, len(residuals))
    size = np.bincount(cell)

    def squares(values: Floats) -> Floats:
        return totals(cell, (values - (totals(cell, values, len(size)) / size)[cell]) ** 2, len(size))

    return float(squares(design.weight) @ (squares(residuals) / np.maximum(size - 1, 1)))
