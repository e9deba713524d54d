"""What happens after matching: comparisons -> estimates -> uncertainty and verdicts."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.comparisons import Comparisons
from matchwork._core.design import Design
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.uncertainty import BEST_TO_WORST, Inference, Uncertainty, Verdict
from matchwork._errors import InvalidInferenceError, SpecError, listing, naming
from matchwork._input.over_time.layout import PanelLayout
from matchwork._pipeline.inferring import infer, own_verdict
from matchwork._pipeline.over_time.panel_map import PanelMap
from matchwork._pipeline.presets import chosen
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts.judge import Judge, status_by_design
from matchwork._registry.blame import blaming_plugins
from matchwork._registry.registry import defaults, registry
from matchwork._registry.specs import built_in, columns_read_by, name_of, resolve, spec_of
from matchwork._results.analysed import Analysed, Inferred
from matchwork._results.estimates import Block, Estimates

_WHO = {"treated": "the treated", "control": "the controls", "both": "both arms"}
_adjust_auto: ContextVar[Callable[[Inference], Inference] | None] = ContextVar("adjust_auto", default=None)


@contextmanager
def adjusting_auto(adjust: Callable[[Inference], Inference]) -> Iterator[None]:
    """Pass the inference that "auto" picks through `adjust`. A study of many calls uses it to take fewer draws."""
    token = _adjust_auto.set(adjust)
    try:
        yield
    finally:
        _adjust_auto.reset(token)


class Inferring(NamedTuple):
    """An inference with its own verdict, before the checks."""

    label: str
    method: Inference
    verdict: Verdict
    uncertainty: Uncertainty


@attrs.frozen(eq=False)
class Analysis:
    """There is one estimand for all outcomes, or one for each. None stands for "auto"."""

    estimands: tuple[Estimand, ...]
    model: OutcomeModel | None
    methods: tuple[tuple[str, Inference], ...] | None
    allow_invalid: bool
    preset: str | None = None
    model_rule: Callable[[Design], str] | None = None
    """Takes the place of the rule for "auto", when an old checkpoint resumes."""

    @classmethod
    def of(
        cls,
        estimand: str | Estimand | Sequence[str | Estimand],
        outcome_model: str | OutcomeModel,
        inference: str | Inference | Iterable[str | Inference],
        allow_invalid: bool,
        preset: str | None = None,
    ) -> "Analysis":
        if not isinstance(allow_invalid, bool | np.bool_):
            raise SpecError(f"allow_invalid must be True or False, not {allow_invalid!r}.")
        inference = chosen(preset, "inference", inference)
        listed = list(inference) if isinstance(inference, list | tuple) else [inference]
        if "auto" in listed and len(listed) > 1:
            raise SpecError("inference='auto' stands alone. To get several methods, name each of them.")
        estimands = resolved_estimands(estimand)
        model = _model_for(estimands, chosen(preset, "outcome_model", outcome_model), preset)
        return cls(estimands, model, None if listed == ["auto"] else _labelled(listed), allow_invalid, preset)

    @property
    def estimand(self) -> Estimand:
        """The first. All have the same targets."""
        return self.estimands[0]

    @property
    def columns(self) -> tuple[str, ...]:
        return self.columns_besides(())

    def columns_besides(self, outcomes: Sequence[str]) -> tuple[str, ...]:
        """The columns that the components read, but for an outcome that only another outcome's estimand reads."""
        names = columns_read_by(self.model, *(method for _, method in self.methods or ()))
        if len(self.estimands) == 1 or not outcomes:
            return (*columns_read_by(*self.estimands), *names)
        for own, estimand in self._by_outcome(outcomes).items():
            names += tuple(name for name in columns_read_by(estimand) if name == own or name not in outcomes)
        return names

    def analysed(self, design: Design, outcomes: Mapping[str, Floats], judge: Judge) -> Analysed:
        estimates, inferred = judge.estimates, self.judged(judge)
        first = next(iter(outcomes.values()))
        outcome = first if len(outcomes) == 1 else np.column_stack(list(outcomes.values()))
        if estimates.only is not None and len(estimates.only.outcome) == len(outcome):
            # The fit's own design has its weights at hand already.
            design = estimates.only.design
        return Analysed(design, outcome, estimates, inferred, self.preset)

    def estimates(
        self,
        design: Design,
        sample: Sample,
        outcomes: Mapping[str, Floats],
        seed: int,
        layout: PanelLayout | None = None,
    ) -> Estimates:
        """`sample` holds the design's units, with any further columns that this analysis reads."""
        if self.estimand.targets != design.problem.targets:
            raise SpecError(
                f"{name_of(self.estimand)} needs matches for {_WHO[self.estimand.targets]}, and this design "
                f"has them for {_WHO[design.problem.targets]}. To change the population, match again.",
                # The population that was matched for is the one to keep, wherever the estimand allows it.
                remedies=[{"estimand.targets": design.problem.targets}],
            )
        comparisons = Comparisons.of(design).with_sample(sample)
        estimands, blocks = self._by_outcome(list(outcomes)), list[Block]()
        with self._blaming(design):
            for name, estimand in estimands.items():
                label = name if len(outcomes) > 1 else ""
                own = _with_outcomes_it_reads(comparisons, estimand, outcomes) if label else comparisons
                own = own if layout is None else _reading(own, layout, name)
                with naming("For the outcome", label):
                    is_over_time = layout is not None and not layout.is_two_periods
                    blocks += self._blocks(own, label, outcomes[name], estimand, seed, is_over_time)
        return Estimates(comparisons, tuple(blocks), tuple(_shared_outcome_columns(estimands)))

    def fit(self, design: Design, sample: Sample, outcome: Floats, seed: int) -> Fit:
        """The fit of one outcome on a plain design."""
        return self.estimates(design, sample, {"": outcome}, seed).blocks[0].fit

    def _by_outcome(self, outcomes: Sequence[str]) -> dict[str, Estimand]:
        if len(self.estimands) not in (1, len(outcomes)):
            raise SpecError(
                f"There are {len(self.estimands)} estimands for {len(outcomes)} outcome(s). Give one, or one for each."
            )
        return dict(zip(outcomes, self.estimands * len(outcomes), strict=False))

    def _blocks(
        self,
        comparisons: Comparisons,
        label: str,
        outcome: Floats,
        estimand: Estimand,
        seed: int,
        is_over_time: bool,
    ) -> Iterator[Block]:
        for group in comparisons.groups:
            model = self._model(estimand, group.comparisons[0].design, is_over_time)
            own = outcome if comparisons.is_plain else outcome[group.units]
            with naming("In the subgroup", group.label):
                found = group.term_map.fits(group, own, estimand, model, stream(seed, "outcome model"))
            yield from (
                Block(one.fit, group, label, one.contrasts, estimand, model, one.pooled) for one in found
            )

    def judged(self, judge: Judge) -> tuple[Inferred, ...]:
        """Each inference on the judge's estimates, with its final verdict."""
        inferred = []
        for label, method, own, uncertainty in self.inferences(judge.estimates, judge.seed):
            with self._blaming(judge.estimates.comparisons.design):
                verdict, findings = judge(method, own, uncertainty)
            inferred.append(Inferred(label, method, verdict, uncertainty, findings))
        return tuple(inferred)

    def inferences(self, estimates: Estimates, seed: int) -> list[Inferring]:
        """An invalid inference is refused before any of them runs."""
        with self._blaming(estimates.comparisons.design):
            return [
                Inferring(label, method, verdict, infer(method, estimates, seed))
                for label, method, verdict in self.verdicts(estimates)
            ]

    def verdicts(self, estimates: Estimates) -> list[tuple[str, Inference, Verdict]]:
        """Each inference's own verdict, after its label."""
        methods = self.methods_for(estimates)
        return [(label, method, self._verdict(label, method, estimates)) for label, method in methods]

    def _blaming(self, design: Design) -> AbstractContextManager[None]:
        methods = (method for _, method in self.methods or ())
        problem = design.problem
        return blaming_plugins(self.model, *self.estimands, *methods, problem.matcher, problem.metric)

    def _model(self, estimand: Estimand, design: Design, is_over_time: bool) -> OutcomeModel:
        if self.model is not None:
            return self.model
        rule = self.model_rule or partial(defaults().outcome_model, is_over_time=is_over_time)
        spec = rule(design) if Capabilities(estimand).takes_outcome_model else defaults().NO_MODEL
        model: OutcomeModel = built_in("outcome_model", spec)
        return model

    def methods_for(self, estimates: Estimates) -> tuple[tuple[str, Inference], ...]:
        if self.methods is not None:
            return self.methods
        method = built_in("inference", defaults().inference(hardest(estimates)))
        if (adjust := _adjust_auto.get()) is not None:
            method = adjust(method)
        return ((name_of(method), method),)

    def _verdict(self, label: str, method: Inference, estimates: Estimates) -> Verdict:
        verdict = own_verdict(method, estimates)
        if verdict.status == "invalid" and not self.allow_invalid:
            subject = f"{label}, the default for this matcher," if self.methods is None else label
            valid, with_caveat = _alternatives(hardest(estimates))
            advice = f"Valid: {', '.join(valid)}." if valid else "No installed method is valid."
            advice += f" With a caveat: {', '.join(with_caveat)}." if with_caveat else ""
            usual = [
                spec for spec in defaults().QUICK_INFERENCES if name_of(built_in("inference", spec)) in valid
            ]
            raise InvalidInferenceError(
                f"{subject} is not valid here. {verdict.reason} {advice} "
                "To run it regardless, pass allow_invalid=True (--allow-invalid).",
                remedies=[{"inference": spec} for spec in (*usual, *valid, *with_caveat)],
            )
        return verdict


def resolved_estimands(given: str | Estimand | Sequence[str | Estimand]) -> tuple[Estimand, ...]:
    listed = given if isinstance(given, list | tuple) else [given]
    estimands = tuple(resolve("estimand", one) for one in listed)
    if len({estimand.targets for estimand in estimands}) != 1:
        found = (
            "; ".join(f"{name_of(one)} is for {_WHO[one.targets]}" for one in estimands) or "there is none"
        )
        raise SpecError(f"The estimands share one design, so they need the same targets: {found}.")
    return estimands


def _model_for(
    estimands: Sequence[Estimand], given: str | OutcomeModel, preset: str | None
) -> OutcomeModel | None:
    model = None if given == "auto" else resolve("outcome_model", given)
    refusing = [estimand for estimand in estimands if not Capabilities(estimand).takes_outcome_model]
    if not refusing:
        return model
    no_model: OutcomeModel = built_in("outcome_model", defaults().NO_MODEL)
    if model is not None and model != no_model:
        raise SpecError(
            f"{name_of(refusing[0])} takes no outcome model{'' if preset is None else ', and the preset has one'}.",
            remedies=[
                {"outcome_model": "auto"},
                {"outcome_model": "auto", "preset": None},
                {"preset": "pairs"},
            ],
        )
    return no_model if len(refusing) == len(estimands) else model


def _with_outcomes_it_reads(
    comparisons: Comparisons, estimand: Estimand, outcomes: Mapping[str, Floats]
) -> Comparisons:
    """An event can be an outcome of its own, and also tell how another outcome's time ended."""
    sample = comparisons.design.sample
    read = {name: outcomes[name] for name in columns_read_by(estimand) if name in outcomes}
    return comparisons.with_sample(attrs.evolve(sample, columns={**sample.columns, **read}))


def _reading(comparisons: Comparisons, layout: PanelLayout, outcome: str) -> Comparisons:
    """A panel's map reads the outcome in every period, so it is told the name."""
    groups = (
        attrs.evolve(group, term_map=attrs.evolve(group.term_map, layout=layout, outcome=outcome))
        for group in comparisons.groups
        if isinstance(group.term_map, PanelMap)
    )
    return attrs.evolve(comparisons, groups=tuple(groups))


def _shared_outcome_columns(estimands: Mapping[str, Estimand]) -> Iterator[str]:
    served: dict[str, list[str]] = {}
    for outcome, estimand in estimands.items():
        for column in Capabilities(estimand).outcome_columns:
            served.setdefault(column, []).append(outcome)
    for column, outcomes in served.items():
        if len(outcomes) > 1:
            yield (
                f"{column!r} tells how each of {listing(outcomes)} ended. If they end in different events, all but one "
                "of these estimates are wrong, by any amount. Give a list of estimands, each with its own event."
            )


def hardest(estimates: Estimates) -> Fit:
    """The leaf that fewest inferences serve: the first that is no average effect, or else the first."""
    fits = [leaf.fit for leaf in estimates.leaves]
    return next((fit for fit in fits if fit.comparisons[0].imputation is None), fits[0])


def _labelled(given: Sequence[object]) -> tuple[tuple[str, Inference], ...]:
    methods: list[Inference] = [resolve("inference", item) for item in given]
    names = Counter(name_of(method) for method in methods)
    labels = []
    for item, method in zip(given, methods, strict=True):
        label = name_of(method)
        if names[label] > 1:
            label = item.strip() if isinstance(item, str) else spec_of(method, defaults=False)
        if label in labels:
            raise SpecError(f"The inference {label} is listed twice.")
        labels.append(label)
    return tuple(zip(labels, methods, strict=True))


def _alternatives(fit: Fit) -> tuple[list[str], list[str]]:
    """The installed inferences that are valid by design, and those with a caveat."""
    found: dict[str, list[str]] = {status: [] for status in BEST_TO_WORST}
    for entry in registry().of_kind("inference"):
        # A plugin that cannot answer is just not recommended; its failure must not hide this error.
        with suppress(Exception):
            found[status_by_design(entry.factory(), fit)].append(registry().spec_name(entry))
    return found["valid"], found["caveat"]
