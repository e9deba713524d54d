"""Judgements that several methods share."""

from matchwork import Verdict

NEEDS_AVERAGE_EFFECT = Verdict(
    "invalid",
    "It is derived for an average effect. Regression coefficients, and other estimands without an imputation, "
    "need matching without replacement, such as optimal (Abadie and Spiess 2021).",
)
NEEDS_INFLUENCE = Verdict("invalid", "It needs an influence function, which this estimand does not give.")
NEEDS_FITTED_SCORE = Verdict(
    "invalid",
    "It accounts for estimating a propensity score, and this design estimates none (Abadie and Imbens 2016).",
)
