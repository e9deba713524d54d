"""How far the estimate moves with the seed, where a learned score leaves it to a few units."""

from collections.abc import Callable

import numpy as np

from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design
from matchwork._core.terms import Terms
from matchwork._errors import DataError
from matchwork._results.analysed import Analysed

# Each costs a whole fit. Five estimates in all give the spread to within about a third.
_OTHER_SEEDS = 4
# Where an arm counts as under this share of its rows, the folds decide which few of them carry the weight.
_FEW_CARRY = 0.05
# Past this many rows the further fits would take many seconds.
_MOST_ROWS = 50_000
# In standard errors. A smaller spread changes no conclusion.
_NOTABLE = 0.1


def note_on_seeds(analysed: Analysed, seed: int, again: Callable[[int], Terms]) -> list[str]:
    """A note, if other seeds give notably other estimates. `again` matches and fits with a seed."""
    design, terms = analysed.design, analysed.estimates.terms
    if not (analysed.inferred and Capabilities(design.problem.metric).takes_rng and _few_carry_it(design)):
        return []
    found = [terms.estimate]
    for other in range(seed + 1, seed + 1 + _OTHER_SEEDS):
        try:
            refit = again(other)
        except DataError:
            return [f"The seed matters here: seed={other} gives no estimate at all."]
        found += [refit.estimate] if refit.names == terms.names else []
    if len(found) < 2:
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num(
            np.std(found, axis=0, ddof=1) / analysed.inferred[0].uncertainty.std_error, posinf=0
        )
    if shares.max() < _NOTABLE:
        return []
    worst = int(shares.argmax())
    own = np.array(found)[:, worst]
    return [
        f"The seed matters here: over {len(own)} seeds, {terms.names[worst]} runs from {own.min():,.4g} to "
        f"{own.max():,.4g}, with a spread of {shares[worst]:.2f} standard errors. Fix the seed before looking, and "
        "report that range."
    ]


def _few_carry_it(design: Design) -> bool:
    if len(design.sample) > _MOST_ROWS:
        return False
    by_arm = (design.weight[arm] for arm in (design.sample.treated, ~design.sample.treated))
    return any(weight.sum() ** 2 < _FEW_CARRY * len(weight) * (weight @ weight) for weight in by_arm)
