"""One call of `estimate` as a value, and its run up to the estimates. A remedy is another such value."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats, Ints
from matchwork._core.capabilities import Capabilities
from matchwork._core.comparisons import left_out_of
from matchwork._core.design import Design, Matcher, with_origin
from matchwork._core.fit import Estimand
from matchwork._core.sample import Sample
from matchwork._core.terms import Terms
from matchwork._errors import SpecError
from matchwork._input.over_time.at_risk import RiskSetLayout
from matchwork._input.source import Source, source_of
from matchwork._pipeline.analysis import Analysis, resolved_estimands
from matchwork._pipeline.gaps.response import Dropped, dropped_from, weighted_for_outcomes
from matchwork._pipeline.matching import match_source, matching_columns
from matchwork._pipeline.presets import Preset, chosen, is_left_out, matcher_for
from matchwork._pipeline.verdicts.judge import Judge
from matchwork._registry.registry import defaults
from matchwork._registry.specs import name_of, resolve


@attrs.frozen(eq=False)
class Choices:
    """The arguments that choose the method, as the caller gave them. A given `design` fixes the matcher."""

    estimands: tuple[Estimand, ...] = attrs.field(converter=resolved_estimands)
    matcher: Any = None
    outcome_model: Any = "auto"
    inference: Any = "auto"
    preset: str | None = None
    allow_invalid: bool = False
    design: Design | None = None

    @cached_property
    def method(self) -> Matcher:
        """The matcher that runs."""
        given = self.matcher if self.design is None else self.design.problem.matcher
        method: Matcher = resolve("matcher", matcher_for(self.estimands, self.preset, given))
        return method

    @cached_property
    def analysis(self) -> Analysis:
        return Analysis.of(
            self.estimands, self.outcome_model, self.inference, self.allow_invalid, self.preset
        )

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that the components read."""
        model = chosen(self.preset, "outcome_model", self.outcome_model)
        if is_left_out(model) or all(Capabilities(one).takes_outcome_model for one in self.estimands):
            return (*matching_columns(self.method), *self.analysis.columns)
        # If the model is refused, that waits for the table, on which the error's remedy is tried.
        plain = attrs.evolve(self, matcher=self.method, outcome_model="auto", preset=None)
        return plain.columns

    @property
    def from_preset(self) -> list[str]:
        """The arguments that the preset filled in, or would have filled in with the same."""
        if self.preset is None:
            return []
        preset = Preset.of(self.preset)
        is_own = {name: is_left_out(getattr(self, name)) for name in defaults().PRESETS[preset.name]}
        if self.design is not None or any(Capabilities(one).default_matcher for one in self.estimands):
            is_own["matcher"] = False
        if not is_own["matcher"]:
            is_own["matcher"] = self.method == resolve(
                "matcher", defaults().PRESETS[preset.name]["matcher"]
            ) or bool(preset.options_for("matcher"))
        return [name for name, own in is_own.items() if own]


class Fitted(NamedTuple):
    """`sample` has the design's units, with any further columns that the analysis reads."""

    call: "Call"
    design: Design
    sample: Sample
    values: dict[str, Floats]
    judge: Judge


@attrs.frozen(eq=False)
class Call:
    """With no `outcomes`, it is a call of `match`."""

    choices: Choices
    source: Source
    outcomes: Sequence[str] = ()

    @cached_property
    def settings(self) -> Source:
        source = attrs.evolve(
            self.source,
            estimand=self.choices.estimands[0],
            other_outcomes=tuple(self.outcomes[1:]),
            matched_on=matching_columns(self.choices.method),
            imputations=(),
        )
        if source.risk_sets is not None:
            return self._with_endings(source, source.risk_sets)
        if (layout := source.panel) is None:
            return source
        read = self.choices.columns if self.outcomes else matching_columns(self.choices.method)
        source = source.with_lags([*source.covariates, *read])
        for name in self.outcomes:
            source = source.without(layout.lacking(name))
        return source

    def _with_endings(self, source: Source, layout: RiskSetLayout) -> Source:
        """With each person's event from their last row."""
        layout.require_outcome(self.outcomes)
        estimand = Capabilities(source.estimand)
        if self.outcomes and not estimand.outcome_columns:
            raise SpecError(
                f"Risk sets compare times to an event, and {name_of(source.estimand)} is for another kind of outcome. "
                f"Give an estimand such as {defaults().FOR_TIMES}."
            )
        if self.outcomes and layout.given.against == "never" and not estimand.takes_follow_up:
            raise SpecError(
                f"{name_of(source.estimand)} does not state that it weights for controls who are treated later. Give "
                "the risk sets against='not_yet'."
            )
        for name in estimand.outcome_columns:
            layout.people.require_one_ending(name)
        return attrs.evolve(source, table=layout.with_endings(source.table, estimand.outcome_columns))

    def matched(self, sample: Sample | None = None, seed: int | None = None) -> Design:
        source = self.settings if seed is None else attrs.evolve(self.settings, seed=seed)
        matcher = self.choices.method
        if sample is None:
            sample = source.draw(matching_columns(matcher))[0]
        return with_origin(match_source(source, sample, source.estimand.targets, matcher), source)

    def designed(self, known: Design | None = None) -> tuple[Design, Sample, dict[str, Floats]]:
        """The design, the sample with every column that the analysis reads, and the outcomes.

        The call's own design, or else a `known` one by the same matcher, is used if it has the same rows.
        """
        settings, outcomes = self.settings, self.outcomes
        columns = [*settings.matched_on, *self.choices.analysis.columns_besides(outcomes)]
        sample, first = settings.draw(columns, outcomes[0])
        assert first is not None
        if settings.missing == "indicate":
            sample = weighted_for_outcomes(settings, sample)
        values = {outcomes[0]: first} | {name: settings.outcome_of(sample, name) for name in outcomes[1:]}
        design = known or self.choices.design
        is_alike = design is not None and design.sample.covariate_names == sample.covariate_names
        if design is None or not (is_alike and np.array_equal(_rows_offered(design), sample.rows)):
            # Dropping rows for this analysis changes the matches, as it would in a one-step call.
            design = self.matched(sample, None if design is None else source_of(design).seed)
        return design, sample, values

    def fitted(self, known: Design | None = None) -> Fitted:
        settings, analysis, outcomes = self.settings, self.choices.analysis, self.outcomes
        design, sample, values = self.designed(known)
        if settings.panel is not None:
            sample = _within(design, sample)
            values = {name: settings.panel.first_change(name, sample.rows) for name in outcomes}
        if settings.risk_sets is not None:
            values = {outcomes[0]: settings.risk_sets.time_followed[sample.rows]}
        # Over time a unit's label repeats at each start, and the variance allows for that.
        labels = settings.table.index if settings.layout is None else pd.RangeIndex(len(settings.table))
        estimates = analysis.estimates(design, sample, values, settings.seed, settings.panel)
        return Fitted(
            self, design, sample, values, Judge(estimates, labels, settings.seed, self._dropped(sample))
        )

    def _dropped(self, sample: Sample) -> Dropped | None:
        """Over time, rows are also lost to gaps and to failed starts, and the check does not apply."""
        settings = self.settings
        if settings.missing != "drop" or settings.layout is not None or len(sample) == len(settings.table):
            return None
        others = [
            name for name in sample.columns if name not in (*settings.fillable, *settings.sampling.columns)
        ]
        return dropped_from(settings, sample.rows, settings.fillable, [*self.outcomes, *others])

    def terms_under(self, seed: int, fitted: Fitted) -> Terms:
        """What another seed gives for the same rows."""
        design = self.matched(fitted.sample, seed)
        sample = _within(design, fitted.sample)
        return self.choices.analysis.estimates(design, sample, fitted.values, seed, self.settings.panel).terms


def _rows_offered(design: Design) -> Ints:
    left_out = left_out_of(design).values()
    return np.sort(np.concatenate([design.sample.rows, *left_out])) if left_out else design.sample.rows


def _within(design: Design, sample: Sample) -> Sample:
    """Without the rows of any start that could not be matched."""
    return (
        sample
        if len(sample) == len(design.sample)
        else sample.take(np.searchsorted(sample.rows, design.sample.rows))
    )
