"""Verdicts are closed by default: whatever an inference does not say it handles lowers "valid"."""

from collections.abc import Iterator

from matchwork._core.capabilities import Capabilities
from matchwork._core.design import Design, has_weights
from matchwork._core.features import Features
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference
from matchwork._results.analysed import Finding

_HARM = 0.12
_ESTIMATED = {"estimated_score", "estimated_weights"}
_CAVEATS = {
    "estimated_score": "It ignores that the score was estimated, so it can be too large or too small (Abadie and "
    "Imbens 2016).",
    "estimated_weights": "It ignores that the weights were estimated, so it can be too large or too small.",
    "selected_for_balance": "It ignores that the units were chosen to balance their means.",
    "clusters": "It treats the units as independent, and they come in clusters.",
    "sampling_weights": "It does not allow for the sampling weights.",
    "several_arms": "It is derived for two arms.",
    "combined": "It is derived for one comparison, and this estimate combines several.",
    "learned_population": "It ignores that a learned score defines the population. Where effects vary, that can add "
    "a third to the standard error.",
    "shared_score": "One known score cannot be the probability of each of several arms, so all but one comparison may "
    "be as biased as with no adjustment.",
    "joint_model": "It ignores the error of an outcome model that was fitted to both arms together.",
    "several_targets": "It does not allow for sets with several targets.",
    "weighted_links": "It assumes that a target's matches count equally, and here they do not.",
    "weighted_targets": "It assumes that all targets count equally, and here they do not.",
}


def features_of(fit: Fit) -> Features:
    """What the sample, space, design and fit of one comparison state, and what shows from their parts."""
    design, space = fit.design, fit.design.space
    has_score_equations = space.score_model is not None or space.first_stage is not None
    shown = {
        "estimated_score": has_score_equations,
        "estimated_weights": design.first_stage is not None and not has_score_equations,
        "several_targets": design.scheme == "partition",
        "weighted_links": design.links.weight is not None,
        "weighted_targets": design.target_weights is not None,
        "clusters": design.sample.clusters is not None,
        "sampling_weights": design.sample.weights is not None,
    }
    features = {name for name, is_shown in shown.items() if is_shown}
    features.update(design.sample.features, space.features or (), design.features or (), fit.features)
    return frozenset(features)


def feature_findings(fit: Fit, method: Inference) -> Iterator[Finding]:
    handled = Capabilities(method).handles
    if fit.combination is not None:
        yield from map(_unhandled, sorted(fit.features - handled))
    for one in fit.comparisons:
        yield from _unhandled_features(one, handled)
        yield from _doubts_about(one.design)


def _unhandled_features(fit: Fit, handled: Features) -> Iterator[Finding]:
    is_stacked = fit.design.first_stage is not None and fit.weight_slopes is not None
    if is_stacked and "first_stage" in handled:
        handled |= _ESTIMATED
    return map(_unhandled, sorted(features_of(fit) - handled))


def _unhandled(feature: str) -> Finding:
    caveat = _CAVEATS.get(feature, f"It does not state that it accounts for {feature!r}.")
    return Finding(feature, caveat=caveat, harm=_HARM, about="inference")


def _doubts_about(design: Design) -> Iterator[Finding]:
    """What the matcher or the metric claims falsely, or leaves unsaid."""
    metric = design.problem.metric
    for claim in design.false_claims:
        caveat = (
            f"It relies on a false claim of the matcher: {claim}. Only the matcher's author can mend that."
        )
        yield Finding("false_claim", caveat=caveat, harm=2 * _HARM, about="inference")
    is_weighted = design.scheme == "weighted" or has_weights(design)
    if is_weighted and design.features is None and design.first_stage is None:
        yield _unstated("weights", design.problem.matcher, "Design")
    if _has_unstated_score(design):
        yield _unstated("score", metric, "Space")
    if design.sample.weights is not None and not Capabilities(metric).takes_weights:
        caveat = (
            f"{type(metric).__name__} does not state that it takes sampling weights, so it may balance the sample and "
            "not the population. Its author can set takes_weights."
        )
        yield Finding("unweighted_metric", caveat=caveat, harm=_HARM, about="weights")


def _has_unstated_score(design: Design) -> bool:
    space = design.space
    if space.scoring is not None:
        return space.scoring.origin == "unstated"
    # Several covariates reduced to one coordinate are a score in all but name.
    is_line = space.coordinates.shape[1] == 1 < len(design.sample.covariate_names)
    return is_line and space.features is None and space.score_model is None


def _unstated(what: str, component: object, value: str) -> Finding:
    return Finding(
        f"unstated_{what}",
        caveat=f"{type(component).__name__} does not say where its {what} came from, so this standard error may be "
        f"too large or too small. Its author can state that with {value}(features=...).",
        harm=_HARM,
        about="inference",
    )
