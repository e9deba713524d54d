"""From an inference's own verdict to the one that the user sees."""

from collections.abc import Iterator
from functools import cached_property

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.caveat import About, Caveat, labelled
from matchwork._core.fit import Fit
from matchwork._core.terms import Terms
from matchwork._core.uncertainty import Inference, Uncertainty, Verdict
from matchwork._pipeline.gaps.response import Dropped
from matchwork._pipeline.inferring import on_one
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts import _counts
from matchwork._pipeline.verdicts._bias import Bias, bias_findings, leftover_bias
from matchwork._pipeline.verdicts._copies import copied_rows
from matchwork._pipeline.verdicts._difference import Difference
from matchwork._pipeline.verdicts._dropped import dropped_rows
from matchwork._pipeline.verdicts._extrapolation import extrapolation
from matchwork._pipeline.verdicts._features import feature_findings
from matchwork._pipeline.verdicts._known_score import fitted_in_secret
from matchwork._pipeline.verdicts._labels import identifying_covariates, repeated_labels
from matchwork._pipeline.verdicts._over_time import thin_terms, trends
from matchwork._pipeline.verdicts._reliance import reliance
from matchwork._pipeline.verdicts._sampling import (
    Move,
    ignored_weights,
    move_by_own_weights,
    unweighted_score,
)
from matchwork._pipeline.verdicts._support import unsupported_targets
from matchwork._results.analysed import Finding
from matchwork._results.estimates import Estimates

# A reader acts on the first few caveats. The record keeps them all.
_MOST_SHOWN = 3
# A caveat with no size ranks like an interval that misses 12% of the time: after clear faults, before slight ones.
_OWN_HARM = 0.12


def status_by_design(method: Inference, fit: Fit) -> str:
    """The status before any check on the data."""
    fit = fit.leaves[0]
    status = method.verdict(fit).status
    return "caveat" if status == "valid" and any(feature_findings(fit, method)) else status


def is_sound(method: Inference, estimates: Estimates) -> bool:
    """Whether nothing in the design counts against the inference itself. A caveat about the estimate does not."""
    for leaf in estimates.leaves:
        verdict = method.verdict(leaf.fit)
        reasons = (verdict.caveats or [verdict.reason]) if verdict.status == "caveat" else []
        findings = [
            *(_stated(reason, "inference") for reason in reasons),
            *feature_findings(leaf.fit, method),
        ]
        if verdict.status == "invalid" or any(finding.about == "inference" for finding in findings):
            return False
    return True


@attrs.frozen(eq=False)
class Judge:
    """Judges any number of inferences on the same estimates. `labels` are those of all rows of the user's table.

    `dropped` describes the rows that missing="drop" left out, if there are any.
    """

    estimates: Estimates
    labels: pd.Index
    seed: int
    dropped: Dropped | None = None

    def __call__(
        self, method: Inference, own: Verdict, uncertainty: Uncertainty
    ) -> tuple[Verdict, tuple[Finding, ...]]:
        """The verdict, and every finding behind it, the worst first."""
        if own.status == "invalid":
            return own, ()
        reasons = (own.caveats or [own.reason]) if own.status == "caveat" else []
        of_features = (
            found for leaf in self.estimates.leaves for found in feature_findings(leaf.fit, method)
        )
        with np.errstate(all="ignore"):
            findings = [
                *(_stated(reason, "inference") for reason in (*reasons, *uncertainty.caveats)),
                *self._of_estimands(),
                *dict.fromkeys(of_features),
                *self._on_data(method, uncertainty),
            ]
        findings.sort(key=lambda finding: (not finding.caveat, -finding.harm))
        if not (caveats := [finding.caveat for finding in findings if finding.caveat]):
            return own, tuple(findings)
        if hidden := caveats[_MOST_SHOWN:]:
            caveats[_MOST_SHOWN:] = [f"The record's checks hold {len(hidden)} more."]
        return Verdict("caveat", "\n".join(caveats)), tuple(findings)

    def _of_estimands(self) -> Iterator[Finding]:
        estimates = self.estimates
        yield from (_stated(caveat, "data") for caveat in estimates.own_caveats)
        for block in estimates.blocks:
            for caveat in block.fit.caveats:
                reach = np.concatenate(
                    [np.full(len(one.fit.terms), one is block) for one in estimates.blocks]
                )
                yield attrs.evolve(_stated(block.said(caveat), "data"), reach=1.0 * reach)

    @cached_property
    def _checks(self) -> "list[_Checks]":
        """Those of each comparison behind each leaf."""
        leaves, found = self.estimates.leaves, []
        for leaf in leaves:
            term = self.estimates.terms.names[leaf.terms.start] if len(leaves) > 1 else ""
            whole = leaf.block.fit.outcome
            outcome = whole if len(whole) == len(leaf.fit.outcome) else leaf.fit.outcome
            if (pooled := leaf.block.pooled) is not None:
                label = " | ".join(leaf.block.labels)
                found.append(_Checks(self, pooled.stacked, pooled.stacked.outcome, label, leaf.terms))
                continue
            if (combination := leaf.fit.combination) is None:
                found.append(_Checks(self, leaf.fit, outcome, term, leaf.terms))
                continue
            # A comparison need not bear on the leaf's first term, so that cannot name it.
            name = term if len(leaf.fit.terms) == 1 else " | ".join(leaf.block.labels)
            sources = zip(combination.fits.items(), combination.units, combination.slopes, strict=True)
            for (arm, fit), units, slopes in sources:
                label = ": ".join(filter(None, (name, arm)))
                found.append(_Checks(self, fit, outcome[units], label, leaf.terms, slopes))
        return found

    def _on_data(self, method: Inference, uncertainty: Uncertainty) -> Iterator[Finding]:
        if self.estimates.are_linearised and not self.estimates.terms.are_defined:
            yield Finding("undefined", caveat="A ratio is zero or undefined, so it has no interval.", harm=1)
        for checks in self._checks:
            for found in checks.findings(method, uncertainty):
                yield checks.placed(found, uncertainty) if found.caveat or found.check == "bias" else found
        yield from self._over_time(method, uncertainty)

    def _over_time(self, method: Inference, uncertainty: Uncertainty) -> Iterator[Finding]:
        leaves = [
            (leaf, leaf.block.pooled) for leaf in self.estimates.leaves if leaf.block.pooled is not None
        ]
        for leaf, pooled in leaves:
            found = list(thin_terms(pooled, leaf.fit.terms))
            if pooled.placebos is not None:
                of_placebos = on_one(method, pooled.placebos, self.seed, "")
                found += trends(pooled, of_placebos, uncertainty.std_error[leaf.terms], len(leaves))
            for one in found:
                reach = np.zeros(len(self.estimates.terms))
                reach[leaf.terms] = 0 if one.reach is None else one.reach
                yield attrs.evolve(one, caveat=leaf.block.said(one.caveat), reach=reach)


@attrs.frozen(eq=False)
class _Checks:
    """The checks on the data of one comparison. It moves the `terms` one for one, or else by its `slopes`."""

    judge: Judge
    fit: Fit
    outcome: Floats
    label: str
    terms: slice
    slopes: Floats | None = None

    @cached_property
    def _difference(self) -> Difference:
        return Difference(self.fit, np.array_equal(self.fit.outcome, self.outcome))

    @cached_property
    def _bias(self) -> Bias:
        return leftover_bias(self._difference, lambda: stream(self.judge.seed, "checks"))

    @cached_property
    def _move_by_weights(self) -> Move | None:
        return move_by_own_weights(self._difference, lambda: stream(self.judge.seed, "checks"))

    def _errors(self, uncertainty: Uncertainty) -> Floats:
        """On this comparison's scale. In a combination, it is the move that is worth the smallest of the errors."""
        errors = uncertainty.std_error[self.terms]
        if self.slopes is None:
            return errors
        return np.asarray(errors.min(keepdims=True) / np.abs(self.slopes).max())

    def placed(self, found: Finding, uncertainty: Uncertainty) -> Finding:
        """The finding under this comparison's label, with the terms that it reaches."""
        reach = np.zeros(len(self.judge.estimates.terms))
        reach[self.terms] = 1
        if self.slopes is not None:
            reach[self.terms] = self.slopes * self._errors(uncertainty) / uncertainty.std_error[self.terms]
        # For any other estimand the difference only stands in, and its sign says nothing.
        is_signed = found.is_signed and self.fit.imputation is not None
        return attrs.evolve(
            found, caveat=labelled(self.label, found.caveat), reach=reach, is_signed=is_signed
        )

    def findings(self, method: Inference, uncertainty: Uncertainty) -> Iterator[Finding]:
        fit, difference, errors = self.fit, self._difference, self._errors(uncertainty)
        terms, sample, handled = Terms.of(fit), fit.design.sample, Capabilities(method).handles
        is_defined = ((errors > 0) & (errors < np.inf) & (~terms.is_log | (terms.estimate > 0))).all()
        if not is_defined:
            yield _undefined(errors, uncertainty)
        if not (all(map(len, difference.arms)) and np.isfinite(fit.design.weight).all()):
            return
        error = float(errors[0]) if is_defined and fit.imputation is not None else difference.rough_error
        yield from bias_findings(self._bias, difference, error)
        yield from ignored_weights(self._move_by_weights, error)
        yield from unweighted_score(fit.design)
        yield from reliance(difference, error)
        yield from unsupported_targets(difference, error)
        yield from _counts.findings(difference, error)
        if "model_error" not in handled:
            yield extrapolation(difference, error)
        if "estimated_score" not in handled:
            yield from fitted_in_secret(fit.design)
        yield from identifying_covariates(sample)
        if self.judge.dropped is not None:
            yield from dropped_rows(difference, self.judge.dropped, error)
        if sample.clusters is not None:
            yield _counts.few_clusters(difference, sample.clusters, error)
            yield _counts.skewed_clusters(difference, sample.clusters, error)
            return
        yield from copied_rows(difference, self.outcome, error)
        labels = self.judge.labels
        yield from repeated_labels(
            difference, labels if len(sample) == len(labels) else labels[sample.rows], error
        )


def _stated(sentence: str, otherwise: About) -> Finding:
    """A component's own caveat. A plain sentence says nothing of what it is about."""
    sentence = sentence or "It gives a caveat, and no reason."
    caveat = sentence if isinstance(sentence, Caveat) else Caveat(sentence, otherwise)
    return Finding(
        "method",
        None,
        None,
        str(caveat),
        _OWN_HARM,
        about=caveat.about,
        price=caveat.price,
        remedies=caveat.remedies,
    )


def _undefined(errors: Floats, uncertainty: Uncertainty) -> Finding:
    if (errors == 0).any():
        cause = "The standard error is 0, because the outcomes that it rests on do not vary."
        return Finding("undefined", caveat=cause, harm=1)
    if uncertainty.notes:
        cause = "There is no standard error, for the reason in the notes, and so no interval."
    else:
        cause = "The standard error or the interval is undefined."
    return Finding("undefined", caveat=cause, harm=1, about="inference")
