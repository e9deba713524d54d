"""Choosing a component's checks, running them, and reporting the smallest failure."""

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, Literal, TypeVar

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies as st

from matchwork._core.capabilities import Capabilities
from matchwork._core.threads import serial_blas
from matchwork._errors import MatchworkWarning, SpecError, suggestion
from matchwork._pipeline.arguments import check_whole
from matchwork._registry.kinds import KINDS, Kind
from matchwork._registry.registry import registry
from matchwork._registry.spec_syntax import parse
from matchwork._registry.specs import metric_of, resolve, spec_of
from matchwork.testing import (  # noqa: F401 (importing them registers their invariants)
    _consistency_checks,
    _estimand_checks,
    _influence_checks,
    _matcher_checks,
    _scenario_checks,
    _shared_checks,
)
from matchwork.testing._admitted import objects_to
from matchwork.testing._case import Case, simpler
from matchwork.testing._inference_checks import accepted_settings, has_the_same_verdicts
from matchwork.testing._invariants import (
    INVARIANTS,
    REFUSALS,
    Invariant,
    NotApplicableError,
    columns_of,
    first_accepted,
    traits_of,
)
from matchwork.testing._reports import report
from matchwork.testing._settings import SETTINGS, Setting
from matchwork.testing._variants import Changes, changed, fewer_draws, variants
from matchwork.testing.strategies import cases
from matchwork.toolkit import progress

_CHECKED = [kind for kind in KINDS if kind != "study"]
_SHRINK_ATTEMPTS = 400
_MOST_TRIALS_OF_A_VARIANT = 8
_Test = TypeVar("_Test", bound=Callable[..., object])
# More draws would only repeat the same code. The statistical tier averages over samples instead.
_QUICK_DRAWS, _STATISTICAL_DRAWS = 12, 40


class InvariantError(AssertionError):
    """A component broke an invariant.

    Args:
        message: What went wrong.
        invariant: Its name in specs/.
        case: The smallest failing case that was found.

    Example:
        >>> import matchwork as mw
        >>> mw.testing.InvariantError("The distances differ.", "metric.2", None).invariant
        'metric.2'
    """

    def __init__(self, message: str, invariant: str, case: Case | None) -> None:
        super().__init__(message)
        self.invariant, self.case = invariant, case


@attrs.frozen(eq=False, repr=False)
class Check:
    """One invariant of one component. Call it to run it.

    Args:
        component: What is checked.
        invariant: What it is held to.
        examples: How many samples to try.
        seed: The source of those samples.
        skips: Whether a check that does not apply skips its pytest test.

    Example:
        >>> import matchwork as mw
        >>> check = mw.testing.checks_for("mahalanobis", examples=5)[0]
        >>> check.invariant, check()
        ('metric.1', 'passed')
    """

    component: Any
    _invariant: Invariant
    examples: int
    seed: int = 0
    _skips: bool = False

    @property
    def invariant(self) -> str:
        """Its name in specs/, such as "matcher.3"."""
        return self._invariant.name

    def __repr__(self) -> str:
        return f"{spec_of(self.component, defaults=False)} {self.invariant} {self._invariant.title}"

    def __call__(self) -> Literal["passed", "not applicable"]:
        """Raises InvariantError on failure. A check that the component always refuses is a failure too."""
        entry = self._invariant
        with warnings.catch_warnings(), serial_blas():
            warnings.simplefilter("ignore", MatchworkWarning)
            for lowered in self._lowerings():
                results = self._run_all(lowered)
                if results[0].passed or not results[0].refuses_a_change:
                    break
        if any(trials.passed for trials in results):
            return "passed"
        if not results[0].inapplicable and entry.trials is None:
            raise InvariantError(
                f"{self}: every case was refused, the last with: {results[0].refusal}", self.invariant, None
            )
        if self._skips:
            import pytest

            pytest.skip(f"{self.invariant} does not apply")
        return "not applicable"

    def _lowerings(self) -> Iterator[Changes]:
        """Fewer draws, and at last its own number, for a component that refuses them."""
        entry = self._invariant
        for lowered in fewer_draws(self.component, _STATISTICAL_DRAWS if entry.statistical else _QUICK_DRAWS):
            if entry.kind != "inference" or has_the_same_verdicts(self.component, self._with(lowered)):
                yield lowered
        yield {}

    def _with(self, changes: Changes) -> Any:
        return changed(self.component, **changes) if changes else self.component

    def _run_all(self, lowered: Changes) -> list["_Trials"]:
        entry = self._invariant
        work = [(lowered, self.examples)]
        for change in variants(self._with(lowered), entry):
            if entry.trait in _traits(entry.kind, self._with({**lowered, **change})):
                work.append(({**lowered, **change}, max(3, self.examples // 5)))
        if lowered and entry.trials is None:
            work.append(({}, 1))
        with progress(100 * len(work), str(self)) as advance:
            return [
                self._run(self._with(changes), examples, advance, turn, changes)
                for turn, (changes, examples) in enumerate(work)
            ]

    def _run(
        self,
        component: Any,
        examples: int,
        advance: Callable[[int], None],
        turn: int = 0,
        changes: Changes | None = None,
    ) -> "_Trials":
        trials = _Trials(self._invariant, _unused_copy(component), changes or {})
        if self._invariant.trials is None:
            self._search(trials, examples)
            advance(100)
        else:
            listed = self._invariant.trials(trials.component)
            if turn and len(listed) > _MOST_TRIALS_OF_A_VARIANT:
                listed = listed[(turn + self.seed) % 3 :: 3]
            for at, case in enumerate(listed):
                trials.run(attrs.evolve(case, seed=1000 * self.seed))
                advance(100 * (at + 1) // len(listed) - 100 * at // len(listed))
        if trials.failure is not None:
            case, problem = trials.failure if self._invariant.trials else trials.shrunk()
            message = report(self.component, trials.changes, self._invariant, case, problem)
            raise InvariantError(message, self.invariant, case) from problem
        return trials

    def _search(self, trials: "_Trials", examples: int) -> None:
        # Failures are kept out of hypothesis, which can shrink only the seed of the data, not the data.
        @hypothesis.seed(self.seed)
        @hypothesis.settings(
            max_examples=examples,
            database=None,
            deadline=None,
            phases=[hypothesis.Phase.generate],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(_cases(self._invariant, trials.component))
        def search(case: Case) -> None:
            # A check that has not applied to the first dozens of cases is not going to, or only seldom.
            is_hopeless = trials.inapplicable >= max(examples, 10) * (5 if trials.passed else 1)
            hypothesis.assume(is_hopeless or trials.run(case))

        with suppress(hypothesis.errors.Unsatisfiable):
            search()


def _unused_copy(component: Any) -> Any:
    """So that what one check leaves in a component cannot hide from another."""
    try:
        return copy.deepcopy(component)
    except Exception:
        return component


@attrs.define
class _Trials:
    invariant: Invariant
    component: Any
    changes: Changes
    passed: int = 0
    inapplicable: int = 0
    refusal: Exception | None = None
    failure: tuple[Case, Exception] | None = None

    @property
    def refuses_a_change(self) -> bool:
        """Whether a refusal names a changed option, or else is all that the changed copy gave."""
        if self.refusal is None or not self.changes:
            return False
        return not self.inapplicable or any(name in str(self.refusal) for name in self.changes)

    def run(self, case: Case) -> bool:
        """Whether the case counted. After a failure, the remaining cases are waved through."""
        if self.failure is not None:
            return True
        try:
            first_accepted(self._try, self._versions(case))
        except NotApplicableError:
            self.inapplicable += 1
            return False
        except REFUSALS as refusal:
            self.refusal = refusal
            return False
        self.passed += self.failure is None
        return True

    def _try(self, case: Case) -> None:
        try:
            self.invariant.test(self.component, case)
        except (NotApplicableError, *REFUSALS):
            raise
        except Exception as problem:
            if objects_to(problem, self.changes):
                raise SpecError(str(problem)) from problem
            self.failure = case, problem

    def _versions(self, case: Case) -> list[Case]:
        """An estimand may need times and events, or a 0/1 outcome, and an outcome model a positive or 0/1 one."""
        if self.invariant.kind not in ("estimand", "outcome_model") or case.process:
            return [case]
        outcome, own = case.outcomes(), [name for name in case.columns if name not in case.covariates]
        positive = case.with_outcome(1 + np.abs(outcome))
        binary = case.with_outcome(outcome > np.median(outcome))
        if self.invariant.kind == "outcome_model":
            return [case, positive, binary]
        flags = {name: [float(value < 0.7) for value in case.columns[name]] for name in own}
        events = attrs.evolve(case.with_outcome(np.abs(outcome)), columns=case.columns | flags)
        return [case, events, binary, positive]

    def shrunk(self) -> tuple[Case, Exception]:
        assert self.failure is not None
        smallest, needed = self.failure, columns_of(self.invariant.kind, self.component)
        candidates = simpler(smallest[0], needed)
        for _ in range(_SHRINK_ATTEMPTS):
            if (candidate := next(candidates, None)) is None:
                break
            retry = _Trials(self.invariant, self.component, self.changes)
            retry.run(candidate)
            if retry.failure is not None and type(retry.failure[1]) is type(smallest[1]):
                smallest, candidates = retry.failure, simpler(candidate, needed)
        return smallest


def _cases(invariant: Invariant, component: Any) -> st.SearchStrategy[Case]:
    columns = columns_of(invariant.kind, component)
    if invariant.kind not in ("estimand", "inference"):
        return cases(columns=columns)
    if invariant.kind == "estimand":
        capabilities = Capabilities(component)
        models = ("none", "linear") if capabilities.takes_outcome_model else ("none",)
        matchers: tuple[str, ...] = ("nearest(m=2)", "greedy(m=2, caliper=1)", "subclass(blocks=2)", "none")
        matchers = (capabilities.default_matcher,) if capabilities.default_matcher else matchers
        settings = [Setting(component.targets, matcher, model) for matcher in matchers for model in models]
    else:
        settings = accepted_settings(component) if invariant.number > 1 else list(SETTINGS)
    return st.sampled_from(settings).flatmap(
        lambda setting: cases(min_arm=2, max_arm=50, columns=columns, targets=[setting.targets]).map(
            setting.apply
        )
    )


def _identify(component: object) -> Iterator[tuple[Kind, Any]]:
    if isinstance(component, str):
        name, installed = parse(component).name, registry()
        kinds = [kind for kind in _CHECKED if installed.claimants(kind, name)]
        if not kinds:
            hint = suggestion(name, [entry.name for entry in installed.entries if entry.kind in _CHECKED])
            raise SpecError(" ".join([f"There is no component named {name!r}.", hint, *installed.failures]))
    else:
        # An estimand has an outcome model's method and one more member, so the last that fits wins.
        kinds = [kind for kind in _CHECKED if all(hasattr(component, m) for m in KINDS[kind].members)][-1:]
        if not kinds:
            raise SpecError(f"{component!r} follows none of matchwork's protocols.")
    return ((kind, resolve(kind, component)) for kind in kinds)


def _traits(kind: Kind, component: Any) -> set[str | None]:
    traits = traits_of(component, kind)
    if kind == "matcher" and "scale_invariant" not in traits_of(metric_of(component), "metric"):
        traits.discard("scale_invariant")
    return {None, *traits}


def checks_for(
    component: object, *, statistical: bool = False, examples: int = 50, seed: int = 0
) -> list[Check]:
    """The checks of a component: all of its kind, and those of its `traits`.

    Args:
        component: An object or a spec string.
        statistical: Include the slow checks that simulate.
        examples: How many generated samples each other check gets.
        seed: The source of all samples.

    Returns:
        Checks to call. Each returns "passed" or "not applicable", or raises InvariantError.

    Example:
        >>> from matchwork.testing import checks_for
        >>> checks_for("euclidean", examples=5)[0]()
        'passed'
    """
    check_whole("seed", seed, 0)
    return [
        Check(resolved, entry, examples, seed)
        for kind, resolved in _identify(component)
        for entry in sorted(INVARIANTS.values(), key=lambda entry: (entry.statistical, entry.number))
        if entry.kind == kind
        and entry.trait in _traits(kind, resolved)
        and (statistical or not entry.statistical)
    ]


def parametrize_with_checks(
    components: Iterable[object], *, statistical: bool = False, examples: int = 50, seed: int = 0
) -> Callable[[_Test], _Test]:
    """A pytest decorator that passes each Check of these components as the argument `check`.

    Args:
        components: Specs or objects.
        statistical: As in `checks_for`.
        examples: Likewise.
        seed: Likewise.

    Returns:
        The decorator. A check that does not apply skips its test.

    Example:
        >>> from matchwork.testing import parametrize_with_checks
        >>> @parametrize_with_checks(["nearest(m=2)"])
        ... def test_component(check):
        ...     check()
    """
    import pytest

    found = (checks_for(item, statistical=statistical, examples=examples, seed=seed) for item in components)
    return pytest.mark.parametrize(
        "check", [attrs.evolve(c, skips=True) for some in found for c in some], ids=repr
    )


def replay(component: object, invariant: str, case: Case, changes: Changes | None = None) -> None:
    """Run one invariant on one case, as printed by a failure, and let its error through.

    Args:
        component: A spec or an object.
        invariant: Its name in specs/.
        case: The data, or the process and seed that simulate them.
        changes: Options to give a copy of the component, as the harness did.

    Example:
        >>> import matchwork as mw
        >>> case = mw.testing.Case([1, 0, 0], [2.0, 3.0, 1.0], {"x0": [0.0, 1.0, 4.0]}, ("x0",))
        >>> mw.testing.replay("mahalanobis", "metric.1", case)
    """
    if invariant not in INVARIANTS:
        raise SpecError(f"There is no invariant {invariant!r}. {suggestion(invariant, INVARIANTS)}")
    resolved = resolve(INVARIANTS[invariant].kind, component)
    if changes and (resolved := changed(resolved, **changes)) is None:
        raise SpecError(f"{component!r} cannot be made with {dict(changes)}.")
    INVARIANTS[invariant].test(resolved, case)
