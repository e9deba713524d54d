"""The mean estimated variance against the true one.

Counting misses needs thousands of samples. But the estimates here are linear in the outcomes, a'Y, so most of the
true variance can be computed within each sample: sum a^2 sigma^2 from the noise, and the spread of the targets' own
effects. Only what imperfect matches add is left to be averaged over samples.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from matchwork._core.arrays import Floats, totals
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Uncertainty
from matchwork.testing._invariants import require
from matchwork.testing._processes import Draw

LOOKS = (16, 32, 64, 128, 256)
_SURE = 0.9995
# A ratio this far beyond a limit, in logs, should fail. One that is clearly not so far may stop early.
_INDIFFERENCE = 0.08
_MOST_OFFSET = 0.15


class Observation(NamedTuple):
    """One value for each contrast of the terms. `offset` is the draws' squared bias, less what chance gives."""

    claimed: Floats
    of_draws: Floats
    offset: Floats
    from_noise: Floats
    computed: Floats
    own_truth: Floats
    mismatch: Floats


def observe(draw: Draw, fit: Fit, noiseless: Fit, uncertainty: Uncertainty) -> Observation:
    """`noiseless` is the same estimator on the outcomes' means."""
    terms, rows = len(fit.terms), fit.design.sample.rows
    contrasts = np.vstack([np.eye(terms), *([np.arange(terms) < 2] if terms > 1 else [])])
    loadings = _loadings(fit) @ contrasts.T
    computed = draw.sd[rows] ** 2 @ loadings**2
    if (clusters := fit.design.sample.clusters) is not None:
        by_cluster = np.array([totals(clusters, column, clusters.max() + 1) for column in loadings.T])
        computed = computed + draw.shared**2 * (by_cluster**2).sum(axis=1)
    from_noise, own_truth = computed, np.zeros(len(contrasts))
    # Where the targets' weights are themselves estimates, all of this part is left to the averaging.
    if fit.imputation is not None and fit.design.population is None:
        effects, share = (
            draw.means[rows, 1] - draw.means[rows, 0],
            fit.design.as_target / fit.design.as_target.sum(),
        )
        own_truth += share @ effects
        computed = computed + share**2 @ (effects - own_truth) ** 2
    claimed = np.diag(contrasts @ uncertainty.covariance @ contrasts.T)
    of_draws, offset = claimed, np.zeros(len(contrasts))
    if uncertainty.draws is not None and uncertainty.interval != "normal":
        errors = (uncertainty.draws - fit.estimate) @ contrasts.T
        of_draws = errors.var(axis=0, ddof=1)
        offset = errors.mean(axis=0) ** 2 - of_draws / len(errors)
    mismatch = contrasts @ noiseless.estimate - own_truth
    return Observation(claimed, of_draws, offset, from_noise, computed, own_truth, mismatch)


def given_the_covariates(seen: Observation, is_regression: bool) -> Observation:
    """For a variance about the sample's own effect, which for a regression is its value without noise."""
    mismatch = seen.mismatch * (not is_regression)
    return seen._replace(computed=seen.from_noise, own_truth=0 * seen.own_truth, mismatch=mismatch)


def _loadings(fit: Fit) -> Floats:
    """a, unit x term."""
    design = fit.design
    if fit.imputation is not None:
        through = 0 if fit.imputation.through_model is None else fit.imputation.through_model()
        signed = np.where(design.sample.treated, 1, -1) * design.weight
        return np.asarray((signed + through) / design.as_target.sum())[:, None]
    assert fit.equations is not None
    weighted = fit.equations.regressors * fit.equations.weights[:, None]
    loadings = np.zeros((len(fit.outcome), len(fit.terms)))
    loadings[fit.equations.units] = weighted @ np.linalg.inv(fit.equations.regressors.T @ weighted)
    return loadings


def require_calibrated(
    replicate: Callable[[int], Observation], limits: tuple[float, float], looks: tuple[int, ...] = LOOKS
) -> None:
    """Fails once the ratio of estimated to true variance is surely outside `limits`."""
    seen: list[Observation] = []
    low, high = np.log(limits)
    for count in looks:
        seen.extend(map(replicate, range(len(seen), count)))
        sure, is_settled = stats.t.ppf(_SURE, count - 1), True
        for subject, ratio, error, offset in _ratios(Observation(*map(np.array, zip(*seen, strict=True)))):
            require(
                ratio + sure * error >= low and ratio - sure * error <= high,
                f"{subject} is {np.exp(ratio):.2f} times the true one, over {count} samples",
            )
            require(
                offset.mean() - sure * stats.sem(offset) <= _MOST_OFFSET or high == np.inf,
                f"its draws are centred {np.sqrt(abs(offset.mean())):.2f} standard errors away from the estimate",
            )
            is_settled &= low - _INDIFFERENCE < ratio - 2 * error and ratio + 2 * error < high + _INDIFFERENCE
            is_settled &= offset.mean() <= _MOST_OFFSET
        if is_settled:
            return


def _ratios(seen: Observation) -> Iterator[tuple[str, float, float, Floats]]:
    """For each contrast, the log of the ratio and its standard error."""
    count = len(seen.claimed)
    mismatch, own_truth = (part - part.mean(axis=0) for part in (seen.mismatch, seen.own_truth))
    averaged = mismatch * (mismatch + 2 * own_truth) * count / (count - 1)
    # A few squares often lack their long tail, so the normal law's spread is a floor.
    floor = mismatch.var(axis=0) * (2 * mismatch.var(axis=0) + 4 * own_truth.var(axis=0))
    for at, truths in enumerate((seen.computed + averaged).T):
        truth = max(float(truths.mean()), float(seen.computed[:, at].mean()) / 10)
        where = (
            ""
            if averaged.shape[1] == 1
            else f" of term {at + 1}"
            if at + 1 < averaged.shape[1]
            else " of a sum"
        )
        for name, claims in (
            ("its variance", seen.claimed[:, at]),
            ("its draws' variance", seen.of_draws[:, at]),
        ):
            require(np.isfinite(claims).mean() > 0.9, f"{name} is undefined in over a tenth of the samples")
            claim = max(float(np.nanmean(claims)), 1e-300)
            spread = max(
                float(np.nanvar(claims / claim - truths / truth, ddof=1)), float(floor[at]) / truth**2
            )
            yield name + where, np.log(claim / truth), np.sqrt(spread / count), seen.offset[:, at] / truth
