"""What "auto" and the presets pick; docs/choosing.md has the table."""

from matchwork import Design, Fit

# The names of the first release. The list is closed: a plugin may already have any other.
RESERVED = frozenset(
    {
        *("mahalanobis", "inverse_variance", "euclidean", "quadratic_form", "score", "propensity"),
        *("nearest", "optimal", "greedy", "none", "ipw", "subclass"),
        *("constant", "linear", "series", "spline", "att", "ate", "atc", "regression"),
        *("abadie_imbens", "abadie_imbens_2016", "sandwich", "cluster", "potential_errors"),
        *("matched_bootstrap", "weighted_bootstrap", "naive_bootstrap"),
        *("abadie_spiess", "walsh_jentsch_hossain", "adusumilli"),
    }
)

PRESETS = {
    "robust": {
        "matcher": "matchwork.nearest(m=auto, metric='matchwork.flexible_propensity')",
        "outcome_model": "matchwork.flexible",
        "inference": "matchwork.doubly_robust",
    }
}


def _has_learned_score(design: Design) -> bool:
    space = design.space
    return "estimated_score" in (space.features or ()) and not (space.score_model or space.first_stage)


def outcome_model(design: Design) -> str:
    if _has_learned_score(design):
        return "matchwork.flexible"
    if "selected_for_balance" in (design.features or ()):
        return "matchwork.linear"
    if design.scheme not in ("with_replacement", "partition") or design.space.score_model is not None:
        return "matchwork.none"
    return "matchwork.linear" if design.strata is None else "matchwork.linear(within_strata=True)"


def inference(fit: Fit) -> str:
    imputation = fit.imputation
    if imputation and (
        imputation.is_cross_fitted or (imputation.has_model and _has_learned_score(fit.design))
    ):
        return "matchwork.doubly_robust"
    design = fit.design
    if design.smoother is not None:
        return "matchwork.naive_bootstrap(199)"
    is_released_ipw = design.space.score_model is not None and design.switched_usage is not None
    has_equations = design.first_stage is not None and design.scheme == "weighted" and not is_released_ipw
    if has_equations or "selected_for_balance" in (design.features or ()):
        return "matchwork.m_estimation"
    if fit.design.space.score_model is not None and fit.imputation is not None:
        return "matchwork.potential_errors"
    by_scheme = {"with_replacement": "abadie_imbens", "disjoint": "cluster"}
    # Clustering on sets with several targets overstates the spread of their effects.
    by_scheme["partition"] = "cluster" if imputation is None else "abadie_imbens"
    return f"matchwork.{by_scheme.get(fit.design.scheme, 'sandwich')}"
