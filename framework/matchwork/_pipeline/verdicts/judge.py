"""From an inference's own verdict to the one that the user sees."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
import pandas as pd

from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork._pipeline.joint import term_slices
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts import _counts
from matchwork._pipeline.verdicts._bias import Bias, bias_findings, leftover_bias
from matchwork._pipeline.verdicts._comparison import Comparison
from matchwork._pipeline.verdicts._features import feature_findings, handled_by
from matchwork._pipeline.verdicts._known_score import fitted_in_secret
from matchwork._pipeline.verdicts._labels import identifying_covariates, repeated_labels
from matchwork._pipeline.verdicts._reliance import reliance
from matchwork._results.analysed import Finding

_MOST_SHOWN = 3
_OWN_HARM = 0.12


def status_by_design(method: Inference, fit: Fit) -> str:
    """The status before any check on the data."""
    fit = fit.leaves[0]
    status = method.verdict(fit).status
    return "caveat" if status == "valid" and any(feature_findings(fit, method)) else status


@attrs.frozen(eq=False)
class Judge:
    """Judges any number of inferences on one fit. `labels` are those of all rows of the user's table."""

    fit: Fit
    labels: pd.Index
    seed: int

    def __call__(
        self, method: Inference, own: Verdict, uncertainty: Uncertainty
    ) -> tuple[Verdict, tuple[Finding, ...]]:
        """The verdict, and every finding behind it, the worst first."""
        if own.status == "invalid":
            return own, ()
        reasons = [*([own.reason] if own.status == "caveat" else []), *uncertainty.caveats, *self.fit.caveats]
        with np.errstate(all="ignore"):
            findings = [
                *(Finding("method", caveat=reason, harm=_OWN_HARM) for reason in reasons),
                *dict.fromkeys(found for leaf in self.fit.leaves for found in feature_findings(leaf, method)),
                *self._on_data(method, uncertainty),
            ]
        findings.sort(key=lambda finding: (not finding.caveat, -finding.harm))
        if not (caveats := [finding.caveat for finding in findings if finding.caveat]):
            return own, tuple(findings)
        if hidden := caveats[_MOST_SHOWN:]:
            caveats[_MOST_SHOWN:] = [f"The record's checks hold {len(hidden)} more."]
        return Verdict("caveat", "\n".join(caveats)), tuple(findings)

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison(self.fit)

    @cached_property
    def _bias(self) -> Bias:
        return leftover_bias(self._comparison, lambda: stream(self.seed, "checks"))

    @cached_property
    def _judges(self) -> "list[tuple[str, Judge]]":
        """One for each leaf or arm, with the label that its caveats get."""
        fit = self.fit
        if fit.arms:
            labelled = zip((f"Arm {label}" for label in fit.design._pieces), fit.arms, strict=True)
        else:
            labels = (fit.terms[own.start] if len(fit.leaves) > 1 else "" for own in term_slices(fit.leaves))
            labelled = zip(labels, fit.leaves, strict=True)
        return [(label, attrs.evolve(self, fit=part)) for label, part in labelled]

    def _on_parts(self, method: Inference, uncertainty: Uncertainty) -> Iterator[Finding]:
        fit, covariance = self.fit, uncertainty.covariance
        if not (fit.estimate[fit._is_log] > 0).all() or not np.isfinite(fit.estimate).all():
            yield Finding("undefined", caveat="A ratio is zero or undefined, so it has no interval.", harm=1)
        if fit.arms:
            # An arm's fit is of the other units alone, so its errors are larger than those of the arm's mean.
            blocks = [np.diag(covariance).min() / arm.design.is_target.mean() ** 2 for arm in fit.arms]
        else:
            blocks = [covariance[own, own] for own in term_slices(fit.leaves)]
        for (label, judge), block in zip(self._judges, blocks, strict=True):
            for found in judge._on_data(method, Uncertainty(block, notes=uncertainty.notes)):
                yield (
                    attrs.evolve(found, caveat=f"{label}: {found.caveat}")
                    if label and found.caveat
                    else found
                )

    def _on_data(self, method: Inference, uncertainty: Uncertainty) -> Iterator[Finding]:
        if self.fit.parts or self.fit.arms:
            yield from self._on_parts(method, uncertainty)
            return
        fit, comparison, errors = self.fit, self._comparison, uncertainty.std_error
        is_defined = ((errors > 0) & (errors < np.inf) & (~fit._is_log | (fit.estimate > 0))).all()
        if not is_defined:
            yield _undefined(uncertainty)
        if not (all(map(len, comparison.arms)) and np.isfinite(fit.design.weight).all()):
            return
        error = float(errors[0]) if is_defined and fit.imputation is not None else comparison.rough_error
        yield from bias_findings(self._bias, comparison, error)
        yield from reliance(comparison, error)
        yield from _counts.findings(comparison, error)
        if "model_error" not in handled_by(method):
            yield _counts.extrapolation(comparison, error)
        if "estimated_score" not in handled_by(method):
            yield from fitted_in_secret(fit.design)
        yield from identifying_covariates(fit.design.sample)
        if fit.design.sample.clusters is not None:
            yield _counts.few_clusters(comparison, fit.design.sample.clusters, error)
            return
        rows = fit.design.sample.rows
        labels = self.labels if len(rows) == len(self.labels) else self.labels[rows]
        yield from repeated_labels(comparison, labels, error)


def _undefined(uncertainty: Uncertainty) -> Finding:
    if (uncertainty.std_error == 0).any():
        cause = (
            "The standard error is 0, because the outcomes that it rests on do not vary. No call mends that."
        )
    elif uncertainty.notes:
        cause = "There is no standard error, for the reason in the notes, and so no interval."
    else:
        cause = "The standard error or the interval is undefined. Try another inference."
    return Finding("undefined", caveat=cause, harm=1)
