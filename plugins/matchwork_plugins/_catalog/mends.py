"""Which changes to a call may mend each kind of caveat. The pipeline checks them; specs/remedies.md has the order."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import matchwork_plugins as built_in
from matchwork import Design, Fit, Matcher, OutcomeModel
from matchwork.toolkit import columns_read_by
from matchwork_plugins.matchers._options import Constrained

Change = Mapping[str, Any]

# In the order in which they are tried. Each is a formula, and so takes no longer than the matching did.
QUICK_INFERENCES = tuple(
    f"matchwork.{spec}"
    for spec in (
        *("doubly_robust", "m_estimation", "score_adjusted", "cluster"),
        *("abadie_imbens", "abadie_imbens(correction_error=True)", "influence"),
    )
)
_QUICK = (
    *(built_in.Nearest, built_in.Greedy, built_in.IPW, built_in.Subclass, built_in.Overlap, built_in.Entropy),
    *(built_in.Mahalanobis, built_in.InverseVariance, built_in.Euclidean, built_in.QuadraticForm),
    *(built_in.RankMahalanobis, built_in.Score, built_in.Propensity, type(built_in.Entropy.metric)),
    *(built_in.NoCorrection, built_in.Constant, built_in.Linear, built_in.Series, built_in.Spline),
    *(
        built_in.AbadieImbens,
        built_in.AbadieImbens2016,
        built_in.Cluster,
        built_in.Sandwich,
        built_in.Conditional,
    ),
    *(built_in.DoublyRobust, built_in.MEstimation, built_in.Influence, built_in.ScoreAdjusted),
)
# Four matches have most of the precision that any number gives (Abadie and Imbens 2011).
_SEVERAL = 4
# Scores past these make weights of over 9 and over 4. The rule of Crump et al. (2009) is for both arms at once.
_TRIMS: dict[str, tuple[Any, ...]] = {
    "treated": ([0, 0.9], [0, 0.8]),
    "control": ([0.1, 1], [0.2, 1]),
    "both": ("crump", 0.1),
}


def is_quick(component: object) -> bool:
    """Whether it runs in a fraction of a second on some thousands of rows."""
    return type(component) in _QUICK


def is_conditional(inference: object) -> bool:
    return getattr(inference, "variance", "") == "conditional"


def correction(design: Design) -> str:
    return "matchwork.linear" if design.strata is None else "matchwork.linear(within_strata=True)"


def quick_changes(problems: Collection[str], fit: Fit, matcher: Matcher) -> Iterator[Change]:
    """Those that keep the population, the smallest first."""
    first = fit.comparisons[0]
    design, has_model = first.design, first.imputation is not None and first.imputation.has_model
    if not problems:
        return
    if not has_model and ("bias" in problems or "inference" in problems):
        yield {"outcome_model": correction(design)}
    if "inference" in problems and design.space.scoring is not None:
        yield {"matcher.metric": "matchwork.propensity"}
    if "precision" in problems or "overlap" in problems:
        if isinstance(matcher, built_in.Subclass):
            yield {"matcher": built_in.IPW(matcher.metric, trim=matcher.trim)}
        elif design.scheme in ("with_replacement", "disjoint") and design.m < _SEVERAL:
            yield {"matcher.m": _SEVERAL}
    is_unconstrained = (
        design.population is None and not design.unmatched.any() and not columns_read_by(matcher)
    )
    # An estimand that takes a model has the ladder for a bias, which sees curves too.
    if is_unconstrained and (first.imputation is None or "bias" not in problems):
        yield {
            "matcher": "matchwork.entropy",
            **_without_learner(first),
            **_with_columns(design, matcher, None),
        }


def last_resorts(problems: Collection[str], fit: Fit) -> Iterator[Change]:
    """Overlap weights balance every mean exactly and are bounded, at the price of another population."""
    design = fit.comparisons[0].design
    plain = _without_learner(fit.comparisons[0]) | _with_columns(design, design.problem.matcher, None)
    yield {"matcher": "matchwork.overlap", **plain}


def _without_learner(fit: Fit) -> dict[str, Any]:
    is_learnt = fit.imputation is not None and fit.imputation.is_cross_fitted
    return (
        {"outcome_model": "matchwork.linear(fit_on=arm)", "preset": None} if is_learnt else {"preset": None}
    )


def is_last_step(matcher: Matcher, model: OutcomeModel | None) -> bool:
    return _is_strongest(matcher, model) and _is_trimmed(matcher)


def _is_strongest(matcher: Matcher, model: OutcomeModel | None) -> bool:
    metric = getattr(matcher, "metric", None)
    return isinstance(model, built_in.Ensemble) and isinstance(metric, built_in.EnsemblePropensity)


def _is_trimmed(matcher: Matcher) -> bool:
    return getattr(matcher, "trim", None) is not None


def next_steps(
    problems: Collection[str], fit: Fit, matcher: Matcher, model: OutcomeModel
) -> Iterator[Change]:
    """The ladder: the thorough preset once, and a trimming once. `problems` has the checks' names too."""
    design, has_arms = fit.comparisons[0].design, fit.combination is not None
    is_learner = isinstance(model, built_in.Flexible | built_in.Ensemble)
    if design.population is not None:
        # A learned score cannot define the population of several arms.
        if "bias" in problems and not is_learner and not has_arms:
            yield {
                "matcher.metric": "matchwork.flexible_propensity",
                "outcome_model": "auto",
                "inference": "auto",
            }
        return
    scoring, is_strongest = design.space.scoring, _is_strongest(matcher, model)
    has_learners = is_learner and scoring is not None and scoring.origin == "learned"
    is_only_thin = has_learners and "bias" not in problems and "weights" not in problems
    if "overlap" in problems and (is_strongest or is_only_thin) and not (has_arms or _is_trimmed(matcher)):
        trims = _TRIMS[design.problem.targets]
        for trim in ("common", *trims) if "unsupported_targets" in problems else (*trims, "common"):
            yield {"matcher.trim": trim}
    if not is_strongest and {"bias", "overlap", "weights", "inference"} & set(problems):
        kept = _constraints(matcher, design, has_arms)
        if "weights" in problems:
            # Only weights count each unit by its own sampling weight, and they take no constraint on pairs.
            kept = {name: value for name, value in kept.items() if name == "matcher.trim"}
        yield {"preset": "thorough", **kept, **_with_columns(design, matcher, model, besides=kept)}


def _constraints(matcher: Matcher, design: Design, has_arms: bool) -> dict[str, Any]:
    """Those of the matcher's that another can take. With several arms, one on the score dropped nobody, and goes."""
    kept: dict[str, Any] = {"exact": list(getattr(matcher, "exact", ()))}
    if isinstance(matcher, Constrained):
        caliper = getattr(matcher, "caliper", None)
        kept["anti_exact"] = list(matcher.anti_exact)
        if isinstance(caliper, Mapping):
            kept["caliper"] = dict(caliper)
        elif design.unmatched.any() and (caliper is not None or matcher.score_caliper is not None):
            # A distance in the old metric's units means nothing in the new one's.
            kept["caliper"] = "standard"
    trim: Any = getattr(matcher, "trim", None)
    if trim is not None and not has_arms:
        is_of_index = isinstance(trim, tuple) and not 0 <= trim[0] < trim[1] <= 1
        kept["trim"] = "common" if is_of_index else trim
    return {f"matcher.{name}": value for name, value in kept.items() if value}


def _with_columns(
    design: Design, matcher: Matcher, model: OutcomeModel | None, besides: Change | None = None
) -> dict[str, Any]:
    """Any other column that the call adjusts for becomes a covariate, so that no confounder is lost."""
    sample = design.sample
    read = columns_read_by(matcher, design.problem.metric, model)
    constrained = {
        name for value in (besides or {}).values() if isinstance(value, list | dict) for name in value
    }
    constrained |= set(getattr(matcher, "anti_exact", ()))
    names = [name for name in read if name not in constrained and name != sample.treatment_name]
    return {"covariates": list(dict.fromkeys([*sample.covariate_names, *names]))}
