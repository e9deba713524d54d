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


def _is_complex(design: Design) -> bool:
    return design.sample.clusters is not None or design.sample.weights is not None


def outcome_model(design: Design) -> str:
    if _has_learned_score(design):
        return "matchwork.flexible"
    if "selected_for_balance" in (design.features or ()):
        return "matchwork.linear"
    is_on_score = design.space.score_model is not None and not _is_complex(design)
    # What the covariates explain cancels within a set, but not within a cluster.
    has_clustered_sets = design.scheme == "disjoint" and design.sample.clusters is not None
    if not (has_clustered_sets or design.scheme in ("with_replacement", "partition")) or is_on_score:
        return "matchwork.none"
    return "matchwork.linear" if design.strata is None else "matchwork.linear(within_strata=True)"


def inference(fit: Fit) -> str:
    imputation, design = (
        (fit.arms[0].imputation, fit.arms[0].design) if fit.arms else (fit.imputation, fit.design)
    )
    if imputation and (imputation.is_cross_fitted or (imputation.has_model and _has_learned_score(design))):
        return "matchwork.doubly_robust"
    is_plain = not (fit.arms or _is_complex(design))
    is_on_score = design.space.score_model is not None
    # ipw and subclass on a fitted score keep the bootstrap that they were released with.
    keeps_bootstrap = is_plain and is_on_score and design.switched_usage is not None
    has_equations = design.first_stage is not None and design.scheme == "weighted" and not keeps_bootstrap
    if has_equations or "selected_for_balance" in (design.features or ()):
        return "matchwork.m_estimation"
    if not fit.arms and (
        design.smoother is not None or (is_on_score and design.scheme == "weighted" and not is_plain)
    ):
        return "matchwork.naive_bootstrap(199)"
    if is_on_score and imputation is not None and is_plain:
        return "matchwork.potential_errors"
    if design.scheme in ("weighted", "unmatched"):
        return "matchwork.sandwich"
    if design.scheme == "disjoint" or (design.scheme == "partition" and imputation is None):
        return "matchwork.cluster"
    has_residuals = imputation is not None and imputation.has_model
    return (
        "matchwork.influence"
        if has_residuals and design.sample.clusters is not None
        else "matchwork.abadie_imbens"
    )
