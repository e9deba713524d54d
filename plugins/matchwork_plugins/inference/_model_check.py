"""Whether an outcome model leaves visible structure in its residuals."""

import numpy as np

from matchwork import Caveat, Fit, Imputation, Price, neighbors

_NEIGHBORS = 4
_MOST_UNITS = 5000
_CLEAR_EXCESS = 0.1
_CLEAR_Z = 2.5
_MOST_LOST = 0.08
# Keeps the price finite where the levels hide all of the variance.
_ALL_BUT_LOST = 0.9


def misfit(fit: Fit, imputation: Imputation) -> list[str]:
    """The caveat, if among one arm's matches the residual variance clearly exceeds the nearest-neighbour one.

    The gap between the two is the mean of r_i times the mean residual of i's nearest neighbours, which
    is zero for a correct model. It must be both large and significant.
    """
    design, residuals = fit.design, imputation.residuals
    points, treated = design.space.coordinates, design.sample.treated
    caveats: list[str] = []
    for arm, name in ((False, "controls"), (True, "treated")):
        units = np.flatnonzero((treated == arm) & (design.usage > 0))
        if not len(units) or np.abs(residuals[units]).max() <= 1e-9 * np.abs(fit.outcome).max():
            continue
        if len(units) > _MOST_UNITS and points.shape[1]:
            units = units[np.argsort(points[units, 0])[:: len(units) // _MOST_UNITS + 1]]
        wanted = np.bincount(units, minlength=len(treated)) > 0
        limits = neighbors.Limits(design.strata)
        near = neighbors.search(points, treated, wanted, _NEIGHBORS + 1, own_arm=True, limits=limits)
        scaled = residuals / np.abs(residuals[units]).max()
        own, others = scaled[units], np.maximum(near.set_size[units] - 1, 1)
        gap = own @ ((near.sum(scaled)[units] - own) / others)
        # Doubled, as if every pair of neighbours were mutual.
        variance = 2 * own**2 @ ((near.sum(scaled**2)[units] - own**2) / others**2)
        if gap > _CLEAR_EXCESS * (own @ own - gap) and gap**2 > _CLEAR_Z**2 * variance:
            text = (
                f"The outcome model fits the {name} badly: nearest neighbours explain {min(gap / (own @ own), 1):.0%} "
                "of its residual variance, which distorts this standard error (Walsh, Jentsch and Hossain, "
                "section 6)."
            )
            caveats.append(Caveat(text, "inference", remedies=[{"outcome_model": "matchwork.series"}]))
    return caveats


def absorbed_by_strata(fit: Fit, imputation: Imputation) -> list[str]:
    """The caveat, if a level fitted in each thin stratum moves the matches' noise out of their residuals.

    With equal noise, a stratum of n targets, with S_k = sum U^k over its matches, adds n + S_2 to the variance.
    Its squared contributions add up to that plus S_2 / n - 2 S_3 / n + S_2^2 / n^2.
    """
    design = fit.design
    if design.strata is None:
        return []
    group, usage = 2 * design.strata + design.sample.treated, design.usage
    sums = [np.bincount(group, usage * values) for values in (1, usage, usage**2, imputation.residuals)]
    served, squares, cubes, left = (part[sums[0] > 0] for part in sums)
    if np.abs(left).max() > 1e-8 * np.abs(fit.outcome).max() * served.max():
        return []
    lost = ((2 * cubes - squares) / served - (squares / served) ** 2).sum() / (design.weight**2).sum()
    if lost < _MOST_LOST:
        return []
    text = f"The strata are so thin that their fitted levels hide about {lost:.0%} of the variance."
    return [Caveat(text, "inference", price=Price(inflation=(1 - min(lost, _ALL_BUT_LOST)) ** -0.5))]
