"""From a sample to its comparisons: one, or one for each subgroup and arm."""

from collections.abc import Mapping
from functools import partial

import attrs
import numpy as np

from matchwork._core.arrays import Ints
from matchwork._core.capabilities import Capabilities
from matchwork._core.comparisons import Group
from matchwork._core.design import Design, Matcher, Problem, after_trimming
from matchwork._core.sample import Sample
from matchwork._core.space import Targets
from matchwork._errors import SpecError, naming
from matchwork._input.over_time.at_risk import RiskSetLayout
from matchwork._input.source import Source
from matchwork._pipeline.arms import group_of_arms
from matchwork._pipeline.merging import apart, unplaced
from matchwork._pipeline.over_time.panel_map import PanelMap
from matchwork._pipeline.over_time.starts import matched_by_start
from matchwork._pipeline.over_time.within_risk_sets import Matching, matched_in_risk_sets
from matchwork._pipeline.streams import stream
from matchwork._registry.blame import blaming_plugins
from matchwork._registry.registry import defaults
from matchwork._registry.specs import columns_read_by, metric_of


def matching_columns(matcher: Matcher) -> tuple[str, ...]:
    return columns_read_by(matcher, metric_of(matcher))


def match_source(source: Source, sample: Sample, targets: Targets, matcher: Matcher) -> Design:
    """Match a sample that was drawn from `source`, with its seed and within its subgroups."""
    is_named = sample.arms is not None and source.treated is not None
    if is_named and (targets != "treated" or Capabilities(matcher).for_arms is not None):
        raise SpecError(
            f"With several arms, treated={source.treated!r} asks for the effects among that arm's units, and this "
            "estimand or matcher is for another population. Leave treated out, or ask for the effect on the treated."
        )
    if source.layout is None:
        return run_matcher(sample, targets, matcher, source.seed, source.subgroups(sample))
    if targets != "treated":
        raise SpecError(
            "Matching at each start estimates the effect on those who start, so it needs an estimand for the treated.",
            remedies=[{"estimand": defaults().AVERAGES["treated"]}],
        )
    if isinstance(source.layout, RiskSetLayout):
        pose = partial(_Matching(targets, matcher, source.seed).pose, targets=targets)
        matching = Matching(matcher, pose, stream(source.seed, "matcher"))
        with blaming_plugins(matcher, metric_of(matcher)):
            return matched_in_risk_sets(
                _visible_to(matcher, sample), source.layout, source.subgroups(sample), matching
            )
    solve = partial(run_matcher, targets=targets, matcher=matcher, seed=source.seed)
    whole = unplaced(_visible_to(matcher, sample), targets, matcher)
    return matched_by_start(
        whole, source.layout, source.subgroups(sample), solve, PanelMap(solve, source.layout)
    )


def run_matcher(
    sample: Sample, targets: Targets, matcher: Matcher, seed: int, subgroups: Mapping[str, Ints] | None = None
) -> Design:
    """The design of the one comparison; or of several, merged, from which `Comparisons.of` recovers them."""
    matching = _Matching(targets, matcher, seed)
    sample = _visible_to(matcher, sample)
    with blaming_plugins(matcher, metric_of(matcher)):
        if subgroups:
            return matching.within(sample, subgroups)
        if sample.arms is None:
            return matching.solve(matching.pose(sample, targets), matcher)
        group = matching.of_arms("", np.arange(len(sample)), sample)
        return attrs.evolve(group.design, groups=(group,))  # type: ignore[call-arg]


def _visible_to(matcher: Matcher, sample: Sample) -> Sample:
    """A matcher sees only the covariates and the columns that it declared."""
    visible = {*sample.covariate_names, *matching_columns(matcher)}
    return attrs.evolve(
        sample,
        columns={name: values for name, values in sample.columns.items() if name in visible},
        keys={name: values for name, values in sample.keys.items() if name in visible},
    )


@attrs.frozen(eq=False)
class _Matching:
    """Every comparison starts from the same random numbers, so it equals a call on its own rows."""

    targets: Targets
    matcher: Matcher
    seed: int

    def pose(self, sample: Sample, targets: Targets, trim: bool = True) -> Problem:
        metric = metric_of(self.matcher)
        rng = stream(self.seed, "metric") if Capabilities(metric).takes_rng else None
        return Problem.pose(sample, targets, self.matcher, metric, rng, trim=trim)

    def solve(self, problem: Problem, matcher: Matcher) -> Design:
        own = problem if matcher is problem.matcher else attrs.evolve(problem, matcher=matcher)
        return own.solve(stream(self.seed, "matcher"))

    def of_arms(self, label: str, units: Ints, sample: Sample) -> Group:
        return group_of_arms(
            label, units, unplaced(sample, self.targets, self.matcher), self.pose, self.solve
        )

    def within(self, sample: Sample, subgroups: Mapping[str, Ints]) -> Design:
        if sample.arms is None:
            whole = self.pose(sample, self.targets, trim=False)
        else:
            whole = unplaced(sample, self.targets, self.matcher)
        groups = []
        for label, units in subgroups.items():
            with naming("In the subgroup", label):
                groups.append(self._subgroup(label, units, whole))
        return apart(whole, groups)

    def _subgroup(self, label: str, units: Ints, whole: Problem) -> Group:
        """A score is fitted in each subgroup. Any other metric is the whole sample's, as under exact strata."""
        sample, rng = whole.sample.take(units), stream(self.seed, "metric")
        if sample.arms is not None:
            return self.of_arms(label, units, sample)
        lacks_an_arm = sample.treated.all() or not sample.treated.any()
        if whole.space.scoring is not None or whole.space.excluded is not None or lacks_an_arm:
            problem = Problem.pose(sample, whole.targets, whole.matcher, whole.metric, rng)
        else:
            problem = after_trimming(attrs.evolve(whole, sample=sample, space=whole.space.take(units)), rng)
        return Group.plain(label, units, self.solve(problem, self.matcher))
