"""Judgements that several methods share."""

from matchwork import Fit, Verdict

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


def beyond_score_theory(fit: Fit) -> list[str]:
    """The caveat, if matching used more than the score."""
    if fit.design.strata is None and not fit.design.unmatched.any():
        return []
    return [
        "Its theory covers neither exact strata nor unmatched targets (Abadie and Imbens 2016; Adusumilli 2018)."
    ]
