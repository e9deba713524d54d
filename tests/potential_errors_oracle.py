"""Adusumilli (2018), section 3.3, one draw at a time in plain NumPy.

Random numbers are used in this order. For each imputation: N uniforms for ties in the secondary
matching, N for the multinomial vector M; then for each draw N for the units and N for their treatments.
"""

import numpy as np
from scipy import linalg, special

from oracles import distances, separated

LINKS = {
    "logit": (special.expit, lambda index: special.expit(index) * special.expit(-index)),
    "probit": (special.ndtr, lambda index: np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)),
}


def maximum_likelihood(z, w, link):
    cdf, pdf = LINKS[link]
    theta = np.zeros(z.shape[1])
    for _ in range(200):
        p, f = cdf(z @ theta), pdf(z @ theta)
        step = np.linalg.solve((z.T * (f * f / (p * (1 - p)))) @ z, z.T @ (f * (w - p) / (p * (1 - p))))
        theta += step
        if np.abs(step).max() < 1e-11:
            return theta
    raise AssertionError("no convergence")


def separated_with_copies(z, drawn, w):
    """The units separated in a draw, and the others whose index those drag along."""
    apart = separated(z[drawn], w)
    with_them, without = (linalg.null_space(rows) for rows in (z[drawn], z[drawn[~apart]]))
    return (np.abs(z @ without).sum(axis=1) > 1e-8) & (np.abs(z @ with_them).sum(axis=1) < 1e-8)


def nearest_maximum(z, w, link, theta, information):
    """Of all maxima, the one nearest `theta` in the metric of `information`."""
    moves = np.linalg.solve(information, linalg.orth(z.T))
    index = z @ moves @ maximum_likelihood(z @ moves, w, link)
    return theta + moves @ np.linalg.lstsq(z @ moves, index - z @ theta)[0]


def nearest_usage(m):
    """K_M(j)/M for matching with replacement, as a function of the score."""

    def usage(p, w, target_arms):
        result = np.zeros(len(w))
        for arm in target_arms:
            gaps = np.abs(p[w == arm, None] - p[w != arm])
            chosen = gaps <= np.partition(gaps, m - 1, axis=1)[:, m - 1 : m] * (1 + 1e-9) + 1e-14
            result[w != arm] = (chosen / chosen.sum(axis=1, keepdims=True)).sum(axis=0)
        return result

    return usage


def bootstrap(
    x,
    w,
    y,
    estimand,
    rng,
    draws,
    m=1,
    blocks=5,
    imputations=1,
    degree=3,
    link="logit",
    usage=None,
    has_rare=False,
):
    """The bootstrap statistics T*/sqrt(N). `has_rare` allows for quasi-separation in a logit."""
    n, (cdf, pdf), usage = len(y), LINKS[link], usage or nearest_usage(m)
    arms = {"ate": (0, 1), "att": (1,), "atc": (0,)}[estimand]
    z = np.column_stack([np.ones(n), x])
    theta = maximum_likelihood(z, w, link)
    score = cdf(z @ theta)

    def estimate(k, kept=True):
        targets = np.isin(w, arms) & kept
        return ((2 * w - 1) * (targets + k) * y).sum() / targets.sum()

    distance = np.where(w[:, None] != w, distances(x), np.inf)
    tied = distance <= distance.min(axis=1, keepdims=True) * (1 + 1e-9) + 1e-13
    first_copy = np.array([np.flatnonzero((x == x[i]).all(axis=1) & (w == w[i]))[0] for i in range(n)])
    closest = [sorted(np.flatnonzero(row), key=lambda j: (first_copy[j], j)) for row in tied]
    effects = (2 * w - 1) * (y - tied @ y / tied.sum(axis=1)) - estimate(usage(score, w, arms))
    slopes = {"ate": 0, "att": 1, "atc": -1}[estimand] * pdf(z @ theta) * effects / np.isin(w, arms).sum()
    information = (z.T * pdf(z @ theta)) @ z
    block = (score[:, None] >= np.quantile(score, np.arange(1, blocks) / blocks)).sum(axis=1)

    statistics = []
    for _ in range(imputations):
        # Step 0
        twin = np.array([among[int(u * len(among))] for among, u in zip(closest, rng.random(n), strict=True)])
        stand_in = np.empty(n, dtype=int)
        for i, u in enumerate(rng.random(n)):
            lender = min(set(block[w != w[i]]), key=lambda b: (abs(b - block[i]), b))
            among = np.flatnonzero((w != w[i]) & (block == lender))
            stand_in[i] = among[int(u * len(among))]
        for _ in range(draws):
            # Steps 1 to 3
            s = (rng.random(n) * n).astype(int)
            w_star = (rng.random(n) < score[s]).astype(int)
            if min(w_star.sum(), n - w_star.sum()) <= m + 1:
                continue
            out = separated_with_copies(z, s, w_star) if has_rare else np.zeros(n, dtype=bool)
            drawn = ~out[s]
            s, w_star = s[drawn], w_star[drawn]
            theta_star = (
                nearest_maximum(z[s], w_star, link, theta, information)
                if has_rare
                else maximum_likelihood(z[s], w_star, link)
            )
            # Step 4
            index = np.where(out, z @ theta, (z * theta_star).sum(axis=1))
            p, k = cdf(index), np.zeros(n)
            k[~out] = usage(p[~out], w[~out], arms)
            mu = [np.polynomial.Polynomial.fit(p[w == arm], y[w == arm], degree)(p) for arm in (0, 1)]
            e1 = mu[1] - mu[0] - estimate(k, ~out)
            residual = y - np.where(w == 1, mu[1], mu[0])
            e2 = [np.where(w == arm, residual, residual[twin]) for arm in (0, 1)]
            nu = [(1 + np.where(w == arm, k, k[stand_in])) * e2[arm] for arm in (0, 1)]
            if_control, if_treated = {
                "ate": (e1 - nu[0], e1 + nu[1]),
                "att": (e2[0] - nu[0], e1 + e2[1]),
                "atc": (e1 - e2[0], nu[1] - e2[1]),
            }[estimand]
            is_target = [np.isin(arm, arms) & ~out & ((w == arm) | ~out[stand_in]) for arm in (0, 1)]
            if_control, if_treated = (
                np.where(~out & ((w == arm) | ~out[stand_in]), errors, 0)
                for arm, errors in enumerate([if_control, if_treated])
            )
            # Step 5
            expected = (p * if_treated + (1 - p) * if_control).sum()
            realised = np.where(w_star == 1, if_treated[s], if_control[s]).sum()
            targets = np.where(w_star == 1, is_target[1][s], is_target[0][s]).sum()
            statistics.append((realised - expected) / targets + slopes @ (index - z @ theta))
    return np.array(statistics)
