"""Verdicts are closed by default: whatever an inference does not say it handles lowers "valid"."""

from collections.abc import Iterator

from matchwork._core.features import Features, as_features
from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference
from matchwork._results.analysed import Finding

_HARM = 0.12
_ESTIMATED = {"estimated_score", "estimated_weights"}
_CAVEATS = {
    "estimated_score": "It ignores that the score was estimated, so it can be too large or too small (Abadie and "
    "Imbens 2016). Use potential_errors or, with ipw or subclass, naive_bootstrap.",
    "estimated_weights": "It ignores that the weights were estimated, so it can be too large or too small. Use "
    "naive_bootstrap.",
    "selected_for_balance": "It ignores that the units were chosen to balance their means. Use m_estimation with "
    "outcome_model='linear'.",
    "clusters": "It treats the units as independent, and they come in clusters. Use inference='auto'.",
    "sampling_weights": "It does not allow for the sampling weights. Use inference='auto'.",
    "several_arms": "It is derived for two arms. Use inference='auto'.",
    "several_targets": "It does not allow for sets with several targets. Use abadie_imbens or cluster.",
    "weighted_links": "It assumes that a target's matches count equally, and here they do not. With "
    "replacement, use abadie_imbens.",
    "weighted_targets": "It assumes that all targets count equally, and here they do not. Use inference='auto'.",
}


def handled_by(method: Inference) -> Features:
    return as_features(getattr(method, "handles", ()))


def features_of(fit: Fit) -> Features:
    """What the sample, space, design and fit state, and what shows from their parts."""
    design, space = fit.design, fit.design.space
    shown = {
        "estimated_score": space.score_model is not None or space.first_stage is not None,
        "estimated_weights": design.first_stage is not None and not (space.first_stage or space.score_model),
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
    handled = handled_by(method)
    is_stacked = fit.design.first_stage is not None and fit.weight_slopes is not None
    if is_stacked and "first_stage" in handled:
        handled |= _ESTIMATED
    for feature in sorted(features_of(fit) - handled):
        if is_stacked and feature in _ESTIMATED:
            yield Finding(
                feature, caveat=f"{_CAVEATS[feature].partition(' Use ')[0]} Use m_estimation.", harm=_HARM
            )
            continue
        unknown = f"It does not state that it accounts for {feature!r}. Use an inference that handles that."
        yield Finding(feature, caveat=_CAVEATS.get(feature, unknown), harm=_HARM)
    design, space = fit.design, fit.design.space
    for claim in design.false_claims:
        caveat = (
            f"It relies on a false claim of the matcher: {claim}. Only the matcher's author can mend that."
        )
        yield Finding("false_claim", caveat=caveat, harm=2 * _HARM)
    has_weights = design.scheme == "weighted" or design._has_weights
    if fit.arms:
        yield from (
            found for found in feature_findings(fit.arms[0], method) if found.check.startswith("unstated")
        )
        return
    if has_weights and design.features is None and design.first_stage is None:
        yield _unstated("weights", design.problem.matcher, "Design")
    # Several covariates reduced to one coordinate are a score in all but name.
    is_score = space.score is not None or space.coordinates.shape[1] == 1 < len(design.sample.covariate_names)
    if is_score and space.features is None and space.score_model is None and space.first_stage is None:
        yield _unstated("score", design.problem.metric, "Space")


def _unstated(what: str, component: object, value: str) -> Finding:
    return Finding(
        f"unstated_{what}",
        caveat=f"{type(component).__name__} does not say where its {what} came from, so this standard error may be "
        f"too large or too small. Its author can state that with {value}(features=...).",
        harm=_HARM,
    )
