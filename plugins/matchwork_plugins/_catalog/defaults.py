"""The built-ins that the framework falls back on, so that it need name none itself."""

from matchwork import Design, Fit, Targets
from matchwork_plugins._catalog import mends, rules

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
    },
    "thorough": {
        "matcher": "matchwork.ipw('matchwork.ensemble_propensity', cap=auto)",
        "outcome_model": "matchwork.ensemble",
        "inference": "matchwork.doubly_robust",
    },
    "pairs": {
        "matcher": "matchwork.greedy(metric='matchwork.propensity(scale=index)', caliper=standard, order=closest)",
        "outcome_model": "matchwork.none",
        "inference": "matchwork.score_adjusted",
    },
}
# The argument that each option of a preset goes to.
PRESET_OPTIONS = {
    **dict.fromkeys(("exact", "anti_exact", "caliper", "score_caliper", "trim", "m", "cap"), "matcher"),
    "variance": "inference",
}
# Weights cannot keep to a constraint on pairs. With any of these options, a preset takes this matcher instead.
PAIR_CONSTRAINTS = frozenset({"exact", "anti_exact", "caliper", "score_caliper", "m"})
CONSTRAINED_MATCHERS = {"thorough": "matchwork.nearest(m=auto, metric='matchwork.ensemble_propensity')"}

QUICK_INFERENCES = mends.QUICK_INFERENCES
is_quick = mends.is_quick
is_conditional = mends.is_conditional
correction = mends.correction
quick_changes = mends.quick_changes
last_resorts = mends.last_resorts
next_steps = mends.next_steps
is_last_step = mends.is_last_step

MATCHER = "nearest"
METRIC = "matchwork.mahalanobis"
SCORE = "matchwork.propensity"
NO_MODEL = "matchwork.none"
AVERAGES: dict[Targets, str] = {
    "treated": "matchwork.att",
    "control": "matchwork.atc",
    "both": "matchwork.ate",
}
FOR_TIMES = "risk(event, horizon), rmst(event, horizon) or hazard_ratio(event)"
AVERAGE_TERMS = frozenset({"att", "atc", "ate", "ato"})


def first_outcome_model(design: Design) -> str:
    on_covariates = design.scheme == "with_replacement" and design.space.score_model is None
    return "matchwork.linear" if on_covariates else NO_MODEL


def outcome_model(design: Design, is_over_time: bool = False) -> str:
    return rules.pick(rules.OUTCOME_MODELS, rules.Case(design, is_over_time=is_over_time))


def inference(fit: Fit) -> str:
    return rules.pick(rules.INFERENCES, rules.case_of(fit))


# For tables and plots. Terms and inferences are apart, since a user's column may have an inference's name.
TERMS_IN_WORDS = {
    **{name: name.upper() for name in AVERAGE_TERMS},
    **{name: name.replace("_", " ").capitalize() for name in ("risk_difference", "risk_ratio", "odds_ratio")},
    **{name: name.replace("_", " ").capitalize() for name in ("rate_ratio", "hazard_ratio")},
    "rmst": "Restricted mean",
}
METHODS_IN_WORDS = {
    "abadie_imbens": "Abadie-Imbens",
    "abadie_imbens_2016": "Abadie-Imbens 2016",
    "cluster": "Clustered sets",
    "m_estimation": "M-estimation",
    "score_adjusted": "Score-adjusted",
    "naive_bootstrap": "Full bootstrap",
    "ipw": "Inverse probability",
    "nearest": "Nearest neighbours",
}
