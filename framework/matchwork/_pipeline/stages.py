"""Running components in order: Sample -> Design -> Fit -> Uncertainty."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats, Ints
from matchwork._core.design import Design, Matcher, Problem, Targets
from matchwork._core.fit import Estimand, Fit, OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.uncertainty import BEST_TO_WORST, Inference, Uncertainty, Verdict
from matchwork._errors import InvalidInferenceError, PluginError, SpecError
from matchwork._pipeline.joint import contrasts, side_by_side, together, worst
from matchwork._pipeline.pieces import in_each, of_arms, of_subgroups, positions
from matchwork._pipeline.presets import chosen
from matchwork._pipeline.streams import stream
from matchwork._pipeline.verdicts.judge import Judge, status_by_design
from matchwork._registry.blame import blaming_plugins
from matchwork._registry.kinds import Kind
from matchwork._registry.registry import defaults, registry
from matchwork._registry.specs import columns_read_by, metric_of, name_of, resolve, spec_of
from matchwork._results.analysed import Analysed, Inferred

_WHO = {"treated": "the treated", "control": "the controls", "both": "both arms"}


def matching_columns(matcher: Matcher) -> tuple[str, ...]:
    return columns_read_by(matcher, metric_of(matcher))


def run_matcher(
    sample: Sample, targets: Targets, matcher: Matcher, seed: int, subgroups: Mapping[str, Ints] | None = None
) -> Design:
    """The matcher sees only the covariates and the columns that it declared."""
    visible = {*sample.covariate_names, *matching_columns(matcher)}
    own = attrs.evolve(
        sample,
        columns={name: values for name, values in sample.columns.items() if name in visible},
        keys={name: values for name, values in sample.keys.items() if name in visible},
    )
    metric = metric_of(matcher)
    rng = stream(seed, "metric") if getattr(metric, "takes_rng", False) else None
    with blaming_plugins(matcher, metric):
        if subgroups:
            return _within_subgroups(
                Problem.pose(own, targets, matcher, metric, rng, trim=False), subgroups, seed
            )
        if own.arms is not None:
            arms = {
                str(arm): attrs.evolve(own, treated=own.arms == arm, arms=None) for arm in own.arms.categories
            }
            return of_arms(
                own, in_each(arms, lambda one: run_matcher(one, "control", matcher, seed), "For arm")
            )
        return Problem.pose(own, targets, matcher, metric, rng).solve(stream(seed, "matcher"))


def _within_subgroups(whole: Problem, subgroups: Mapping[str, Ints], seed: int) -> Design:
    """A score is fitted in each subgroup. Any other metric is the whole sample's, as under exact strata."""
    if whole.sample.arms is not None:
        raise SpecError("by= and several arms cannot be combined. Estimate each subgroup on its own rows.")

    def design(units: Ints) -> Design:
        sample, rng = whole.sample.take(units), stream(seed, "metric")
        if whole.space.score is not None or whole.space.excluded is not None or len(set(sample.treated)) < 2:
            return Problem.pose(sample, whole.targets, whole.matcher, whole.metric, rng).solve(
                stream(seed, "matcher")
            )
        problem = attrs.evolve(whole, sample=sample, space=whole.space.take(units))
        return problem._trimmed(rng).solve(stream(seed, "matcher"))

    return of_subgroups(whole, in_each(subgroups, design, "In the subgroup"))


@attrs.frozen(eq=False)
class Analysis:
    """What happens after matching. None stands for "auto", whose rule for the model can be replaced."""

    estimand: Estimand
    model: OutcomeModel | None
    methods: tuple[tuple[str, Inference], ...] | None
    allow_invalid: bool
    preset: str | None = None
    model_rule: Callable[[Design], str] | None = None

    @classmethod
    def of(
        cls,
        estimand: str | Estimand,
        outcome_model: str | OutcomeModel,
        inference: str | Inference | Iterable[str | Inference],
        allow_invalid: bool,
        preset: str | None = None,
    ) -> "Analysis":
        if not isinstance(allow_invalid, bool | np.bool_):
            raise SpecError(f"allow_invalid must be True or False, not {allow_invalid!r}.")
        inference, outcome_model = (
            chosen(preset, "inference", inference),
            chosen(preset, "outcome_model", outcome_model),
        )
        listed = list(inference) if isinstance(inference, list | tuple) else [inference]
        if "auto" in listed and len(listed) > 1:
            raise SpecError("inference='auto' stands alone. To get several methods, name each of them.")
        target = resolve("estimand", estimand)
        model = None if outcome_model == "auto" else resolve("outcome_model", outcome_model)
        if not getattr(target, "takes_outcome_model", True):
            if model is not None and name_of(model) != "none":
                mend = "Leave outcome_model at 'auto' or 'none'" if preset is None else "Leave the preset out"
                raise SpecError(f"{name_of(target)} takes no outcome model. {mend}.")
            model = resolve("outcome_model", "matchwork.none")
        return cls(
            target,
            model,
            None if listed == ["auto"] else _labelled(listed),
            allow_invalid,
            preset,
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_read_by(self.estimand, self.model, *(method for _, method in self.methods or ()))

    def run(
        self, design: Design, sample: Sample, outcomes: Mapping[str, Floats], labels: pd.Index, seed: int
    ) -> Analysed:
        if len(outcomes) == 1:
            (outcome,) = outcomes.values()
            fit = self.fit(design, sample, outcome, seed)
        else:
            fits = in_each(outcomes, lambda values: self.fit(design, sample, values, seed), "For the outcome")
            outcome = np.column_stack(list(outcomes.values()))
            fit = side_by_side(design, outcome[:, 0], fits)
        inferred = self.judged(Judge(fit, labels, seed))
        whole = fit.design if len(fit.outcome) == len(outcome) else design
        model = self._model(next(iter(design._pieces.values()), design))
        return Analysed(whole, outcome, fit, self.estimand, model, inferred, self.preset)

    def fit(self, design: Design, sample: Sample, outcome: Floats, seed: int) -> Fit:
        """`sample` holds the design's units, with any further columns that this analysis reads."""
        if sample.arms is not None and type(self.estimand) is not type(
            _built_in("estimand", "matchwork.ate")
        ):
            raise SpecError(
                "Several arms are compared by the ate, on one common population. Leave the estimand out."
            )
        if self.estimand.targets != design.problem.targets:
            raise SpecError(
                f"{name_of(self.estimand)} needs matches for {_WHO[self.estimand.targets]}, and this design "
                f"has them for {_WHO[design.problem.targets]}. Match again with that estimand."
            )
        if design._pieces:
            return self._fit_pieces(design, sample, outcome, seed)
        if (
            sample.columns.keys() != design.sample.columns.keys()
            or sample.clusters is not design.sample.clusters
        ):
            design = attrs.evolve(design, problem=attrs.evolve(design.problem, sample=sample))
        with self._blaming(design):
            return Fit.of(design, outcome, self.estimand, self._model(design), stream(seed, "outcome model"))

    def _fit_pieces(self, design: Design, sample: Sample, outcome: Floats, seed: int) -> Fit:
        whole = attrs.evolve(design, problem=attrs.evolve(design.problem, sample=sample))
        if sample.arms is None:

            def in_subgroup(piece: Design) -> Fit:
                units = positions(piece.sample, sample)
                return self.fit(piece, sample.take(units), outcome[units], seed)

            return side_by_side(whole, outcome, in_each(design._pieces, in_subgroup, "In the subgroup"))
        on_others = attrs.evolve(self, estimand=_built_in("estimand", "matchwork.atc"))

        def in_arm(piece: Design) -> Fit:
            return on_others.fit(
                piece, attrs.evolve(sample, treated=piece.sample.treated, arms=None), outcome, seed
            )

        return contrasts(whole, outcome, in_each(design._pieces, in_arm, "For arm"))

    def judged(self, judge: Judge) -> tuple[Inferred, ...]:
        """Each inference on the judge's fit, with its final verdict."""
        inferred = []
        for label, method, own, uncertainty in self.inferences(judge.fit, judge.seed):
            with self._blaming(judge.fit.design):
                verdict, findings = judge(method, own, uncertainty)
            inferred.append(Inferred(label, method, verdict, uncertainty, findings))
        return tuple(inferred)

    def inferences(self, fit: Fit, seed: int) -> list[tuple[str, Inference, Verdict, Uncertainty]]:
        """Each inference with its own verdict. An invalid one is refused before any of them runs."""
        with self._blaming(fit.design):
            methods = [
                (label, method, self._verdict(label, method, fit)) for label, method in self._methods(fit)
            ]
            return [(label, method, verdict, _infer(method, fit, seed)) for label, method, verdict in methods]

    def _blaming(self, design: Design) -> AbstractContextManager[None]:
        methods = (method for _, method in self.methods or ())
        return blaming_plugins(
            self.model, self.estimand, *methods, design.problem.matcher, design.problem.metric
        )

    def _model(self, design: Design) -> OutcomeModel:
        if self.model is None:
            model: OutcomeModel = _built_in(
                "outcome_model", (self.model_rule or defaults().outcome_model)(design)
            )
            return model
        return self.model

    def _methods(self, fit: Fit) -> tuple[tuple[str, Inference], ...]:
        if self.methods is not None:
            return self.methods
        method = _built_in("inference", defaults().inference(fit.leaves[0]))
        return ((name_of(method), method),)

    def _verdict(self, label: str, method: Inference, fit: Fit) -> Verdict:
        verdicts = [method.verdict(leaf) for leaf in fit.leaves]
        if not all(isinstance(verdict, Verdict) for verdict in verdicts):
            raise PluginError(f"{type(method).__name__}.verdict must return a Verdict.")
        verdict = worst(verdicts)
        if verdict.status == "invalid" and not self.allow_invalid:
            subject = f"{label}, the default for this matcher," if self.methods is None else label
            raise InvalidInferenceError(
                f"{subject} is not valid here. {verdict.reason} {_alternatives(fit.leaves[0])} "
                "To run it regardless, pass allow_invalid=True (--allow-invalid)."
            )
        return verdict


@cache
def _built_in(kind: Kind, spec: str) -> Any:
    """Built-ins are immutable, so a simulation need not make its defaults again for each replication."""
    return resolve(kind, spec)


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


def _infer(method: Inference, fit: Fit, seed: int, own_stream: str = "") -> Uncertainty:
    if fit.parts:
        # Leaves on the same units share their random numbers, so that their draws are joint.
        starts = [int(leaf.design.sample.rows[0]) for leaf in fit.leaves]
        streams = ["" if start == starts[0] else f" {start}" for start in starts]
        return together(
            fit, [_infer(method, leaf, seed, own) for leaf, own in zip(fit.leaves, streams, strict=True)]
        )
    uncertainty = method.infer(fit, stream(seed, f"inference {name_of(method)}{own_stream}"))
    if not isinstance(uncertainty, Uncertainty) or uncertainty.covariance.shape != (len(fit.terms),) * 2:
        raise PluginError(f"{type(method).__name__}.infer must return an Uncertainty covering every term.")
    return uncertainty


def _alternatives(fit: Fit) -> str:
    found: dict[str, list[str]] = {status: [] for status in BEST_TO_WORST}
    for entry in registry().of_kind("inference"):
        # A plugin that cannot answer is just not recommended; its failure must not hide this error.
        with suppress(Exception):
            found[status_by_design(entry.factory(), fit)].append(registry().spec_name(entry))
    advice = f"Valid: {', '.join(found['valid'])}." if found["valid"] else "No installed method is valid."
    return advice + (f" With a caveat: {', '.join(found['caveat'])}." if found["caveat"] else "")
