"""What a simulation consists of, and running one replication of it."""

import hashlib
import itertools
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from matchwork._core.arrays import Floats
from matchwork._core.design import Design, Matcher
from matchwork._core.threads import one_thread
from matchwork._errors import InvalidInferenceError, MatchworkWarning, SpecError, suggestion
from matchwork._input.frames import plain_floats
from matchwork._input.names import as_names
from matchwork._input.sampling import Sampling
from matchwork._input.source import Source
from matchwork._pipeline.analysis import Analysis
from matchwork._pipeline.matching import match_source, matching_columns
from matchwork._pipeline.presets import matcher_for, usual_estimand
from matchwork._pipeline.verdicts.judge import Judge
from matchwork._registry.specs import resolve, spec_of
from matchwork._results.intervals import interval

Process: TypeAlias = Callable[..., tuple[Any, float | Mapping[str, float]]]


class Success(NamedTuple):
    """`numbers` has, by term: truth, estimate, standard error, then each level's limits."""

    numbers: dict[str, list[float]]
    validity: str = ""
    failed_checks: str = ""


Outcome: TypeAlias = str | Success
"""A failure is its message."""

_SAMPLING = ("cluster", "weights", "by", "reference")
_OPTIONS = (
    "estimand",
    "matcher",
    "outcome_model",
    "inference",
    "covariates",
    "allow_invalid",
    "preset",
    "treated",
    *_SAMPLING,
)


@attrs.frozen(eq=False)
class Estimator:
    matcher: Matcher
    analysis: Analysis
    covariates: tuple[str, ...] | None
    matching_key: str
    sampling: Sampling
    treated: object

    @classmethod
    def of(cls, label: str, options: Mapping[str, Any], covariates: Iterable[str] | None) -> "Estimator":
        if not isinstance(options, Mapping):
            raise SpecError(
                f"The estimator {label!r} must be a dict of options, such as {{'matcher': 'optimal'}}."
            )
        for option in options:
            if option not in _OPTIONS:
                raise SpecError(
                    f"The estimator {label!r} has no option {option!r}. {suggestion(option, _OPTIONS)}"
                )
        sampling = Sampling(*map(options.get, _SAMPLING))
        treated = options.get("treated")
        estimand = resolve("estimand", usual_estimand(options.get("estimand"), sampling.reference, treated))
        given = matcher_for([estimand], options.get("preset"), options.get("matcher"))
        matcher = resolve("matcher", given)
        analysis = Analysis.of(
            estimand,
            options.get("outcome_model", "auto"),
            options.get("inference", "auto"),
            options.get("allow_invalid", False),
            options.get("preset"),
        )
        if len(analysis.methods or ()) > 1:
            raise SpecError(
                f"The estimator {label!r} has several inferences. Make each an estimator; they share the work."
            )
        covariates = options.get("covariates", covariates)
        names = None if covariates is None else as_names(covariates)
        # Only a spec string is sure to say everything about its matcher.
        identity = spec_of(matcher) if isinstance(given, str) else id(matcher)
        key = f"{identity} {analysis.estimand.targets} {names} {sampling} {treated!r}"
        return cls(matcher, analysis, names, key, sampling, treated)

    def describe(self, spell: Callable[[object], str]) -> dict[str, Any]:
        analysis = self.analysis
        return {
            "estimand": spell(analysis.estimand),
            "matcher": spell(self.matcher),
            "outcome_model": "auto" if analysis.model is None else spell(analysis.model),
            "inference": "auto" if analysis.methods is None else [spell(m) for _, m in analysis.methods],
            "covariates": self.covariates,
            "allow_invalid": analysis.allow_invalid,
            **self.sampling.given,
            **({} if self.treated is None else {"treated": self.treated}),
        }


@attrs.frozen(eq=False)
class Plan:
    """A cell is one process at one point of the grid."""

    processes: dict[str, Process]
    estimators: dict[str, Estimator]
    grid: dict[str, list[Any]]
    outcome: str
    treatment: str
    levels: tuple[float, ...]
    seed: int

    @property
    def cells(self) -> list[tuple[str, dict[str, Any]]]:
        points = [
            dict(zip(self.grid, values, strict=True)) for values in itertools.product(*self.grid.values())
        ]
        return [(name, point) for name in self.processes for point in points]

    def describe(self, spell: Callable[[object], str] = spec_of) -> dict[str, Any]:
        return {
            "processes": list(self.processes),
            "grid": self.grid,
            "estimators": {label: estimator.describe(spell) for label, estimator in self.estimators.items()},
            "outcome": self.outcome,
            "treatment": self.treatment,
            "levels": self.levels,
            "seed": self.seed,
        }

    def run(self, cell: int, replications: Sequence[int]) -> list[tuple[int, int, list[Outcome]]]:
        """Each replication of a cell, with an Outcome for each estimator."""
        name, point = self.cells[cell]
        # Keyed by labels, not positions: adding a cell or an estimator changes no other number.
        key = int.from_bytes(hashlib.sha256(json.dumps([name, point], sort_keys=True).encode()).digest()[:16])
        seeds = {number: _seeds([self.seed, key, number]) for number in replications}
        with one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", MatchworkWarning)
            return [(cell, number, self._replicate(name, point, *seeds[number])) for number in replications]

    def _replicate(
        self, name: str, point: dict[str, Any], rng: np.random.Generator, seed: int
    ) -> list[Outcome]:
        try:
            drawn = self.processes[name](rng, **point)
        except Exception as error:
            return [_message(error)] * len(self.estimators)
        if not (isinstance(drawn, tuple) and len(drawn) == 2):
            raise SpecError(f"The process {name!r} must return a pair: the table, and the true effect.")
        replication = _Replication(self, *plain_floats(drawn[0]), drawn[1], seed)
        outcomes: list[Outcome] = []
        for estimator in self.estimators.values():
            try:
                outcomes.append(replication.estimate(estimator))
            except (SpecError, InvalidInferenceError):
                # These are faults of the study, not of one sample.
                raise
            except Exception as error:
                outcomes.append(_message(error))
        return outcomes


def _seeds(entropy: list[int]) -> tuple[np.random.Generator, int]:
    """The process's generator, and the estimators' seed."""
    data, fits = (np.random.SeedSequence(entropy, spawn_key=(child,)) for child in range(2))
    return np.random.default_rng(data), int(fits.generate_state(1, np.uint64)[0])


def _message(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


@attrs.define
class _Replication:
    """One sample. Estimators share whatever they have in common: columns, matches and fits."""

    plan: Plan
    table: Any
    floats: Floats | None
    truth: float | Mapping[str, float]
    seed: int
    _samples: dict[Any, Any] = attrs.Factory(dict)
    _designs: dict[str, Design] = attrs.Factory(dict)
    _fits: list[Any] = attrs.Factory(list)

    def estimate(self, estimator: Estimator) -> Outcome:
        plan, analysis, key = self.plan, estimator.analysis, estimator.matching_key
        covariates = estimator.covariates
        if covariates is None:
            taken = (plan.outcome, plan.treatment, *estimator.sampling.columns)
            covariates = tuple(name for name in map(str, self.table.columns) if name not in taken)
        extra = tuple(
            sorted({*matching_columns(estimator.matcher), *analysis.columns}.difference(covariates))
        )
        if (roles := (covariates, extra, estimator.sampling, estimator.treated)) not in self._samples:
            source = Source(
                self.table,
                plan.treatment,
                covariates,
                estimator.treated,
                "raise",
                self.seed,
                None,
                self.floats,
                sampling=roles[2],
            )
            self._samples[roles] = source, *source.draw(extra, plan.outcome)
        source, sample, outcome = self._samples[roles]
        if key not in self._designs:
            self._designs[key] = match_source(source, sample, analysis.estimand.targets, estimator.matcher)
        recipe = (key, extra, analysis.estimand, analysis.model)
        judge = next((judge for known, judge in self._fits if known == recipe), None)
        if judge is None:
            estimates = analysis.estimates(self._designs[key], sample, {plan.outcome: outcome}, self.seed)
            judge = Judge(estimates, self.table.index, self.seed)
            self._fits.append((recipe, judge))

        terms, verdict = judge.estimates.terms, ("", "")
        columns = [terms.estimate, *np.full((1 + 2 * len(plan.levels), len(terms)), np.nan)]
        for inferred in analysis.judged(judge):
            uncertainty = inferred.uncertainty
            failed = dict.fromkeys(finding.check for finding in inferred.findings if finding.caveat)
            verdict = inferred.verdict.status, " ".join(failed)
            limits = (limit for level in plan.levels for limit in interval(terms, uncertainty, level))
            columns[1:] = [uncertainty.std_error, *limits]
        numbers = {
            term: [truth, *(float(column[terms.names.index(term)]) for column in columns)]
            for term, truth in self._truths(terms.names).items()
        }
        return Success(numbers, *verdict)

    def _truths(self, terms: tuple[str, ...]) -> dict[str, float]:
        if not isinstance(self.truth, Mapping):
            if len(terms) > 1:
                raise SpecError(f"With the terms {terms}, the process must give the truth as a dict by term.")
            return {terms[0]: float(self.truth)}
        if not set(terms) & set(self.truth):
            raise SpecError(
                f"The process gives the truth for {list(self.truth)}, and none is among the terms {terms}."
            )
        return {term: float(self.truth[term]) for term in terms if term in self.truth}
