"""Choosing a component's checks, running them, and reporting the smallest failure."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import attrs
import hypothesis
from hypothesis import strategies as st

from matchwork._core.threads import serial_blas
from matchwork._errors import DataError, MatchworkWarning, SpecError, TooLargeError, suggestion
from matchwork._pipeline.stages import matching_columns
from matchwork._registry.kinds import KINDS, Kind
from matchwork._registry.registry import registry
from matchwork._registry.spec_syntax import parse
from matchwork._registry.specs import columns_read_by, entry_of, metric_of, resolve, spec_of
from matchwork.testing import (  # noqa: F401 (importing them registers their invariants)
    _coverage,
    _estimand_checks,
    _inference_checks,
    _matcher_checks,
    _metric_checks,
    _model_checks,
)
from matchwork.testing._case import Case, simpler
from matchwork.testing._invariants import INVARIANTS, Invariant, NotApplicableError, ViolationError, traits_of
from matchwork.testing._settings import SETTINGS, Setting, study
from matchwork.testing.strategies import cases

_CHECKED = [kind for kind in KINDS if kind != "study"]
_SHRINK_ATTEMPTS = 400
_REFUSALS = (DataError, SpecError, TooLargeError)


class InvariantError(AssertionError):
    """A component broke the invariant named by `invariant`; `case` is the smallest failing case found."""

    def __init__(self, message: str, invariant: str, case: Case | None) -> None:
        super().__init__(message)
        self.invariant, self.case = invariant, case


@attrs.frozen(eq=False, repr=False)
class Check:
    """One invariant of one component. Call it to run it."""

    component: Any
    _invariant: Invariant
    examples: int

    @property
    def invariant(self) -> str:
        """Its name in specs/, such as "matcher.3"."""
        return self._invariant.name

    def __repr__(self) -> str:
        return f"{spec_of(self.component, defaults=False)} {self.invariant} {self._invariant.title}"

    def __call__(self) -> Literal["passed", "not applicable"]:
        """Raises InvariantError on failure. A check that the component always refuses is a failure too."""
        trials = _Trials(self._invariant, self.component)
        with warnings.catch_warnings(), serial_blas():
            warnings.simplefilter("ignore", MatchworkWarning)
            if self._invariant.statistical:
                for setting in SETTINGS:
                    trials.run(setting.apply(Case([], [], {}, ())))
            else:
                self._search(trials)
            if trials.failure is not None:
                raise self._error(*(trials.failure if self._invariant.statistical else trials.shrunk()))
        if not trials.passed and not trials.inapplicable:
            raise InvariantError(
                f"{self}: every case was refused, the last with: {trials.refusal}", self.invariant, None
            )
        return "passed" if trials.passed else "not applicable"

    def _search(self, trials: "_Trials") -> None:
        # Failures are kept out of hypothesis, which can shrink only the seed of the data, not the data.
        @hypothesis.settings(
            max_examples=self.examples,
            derandomize=True,
            database=None,
            deadline=None,
            phases=[hypothesis.Phase.generate],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(_cases(self._invariant, self.component))
        def search(case: Case) -> None:
            hypothesis.assume(trials.run(case))

        try:
            search()
        except hypothesis.errors.Unsatisfiable:
            return

    def _error(self, case: Case, problem: Exception) -> InvariantError:
        cause = (
            problem
            if isinstance(problem, ViolationError)
            else f"it raised {type(problem).__name__}: {problem}"
        )
        spec = spec_of(self.component, defaults=False)
        component = repr(spec) if entry_of(self.component) and "<" not in spec else "component"
        fields = "".join(
            f"    {name}={value!r},\n" for name, value in attrs.asdict(case, recurse=False).items()
        )
        error = InvariantError(
            f"{spec} breaks {self.invariant} ({self._invariant.title}): {cause}\n\n"
            f"from matchwork.testing import Case, replay\n\ncase = Case(\n{fields})\n"
            f"replay({component}, {self.invariant!r}, case)",
            self.invariant,
            case,
        )
        error.__cause__ = problem
        return error


@attrs.define
class _Trials:
    invariant: Invariant
    component: Any
    passed: int = 0
    inapplicable: int = 0
    refusal: Exception | None = None
    failure: tuple[Case, Exception] | None = None

    def run(self, case: Case) -> bool:
        """Whether the case counted. After a failure, the remaining cases are waved through."""
        if self.failure is not None:
            return True
        try:
            self.invariant.test(self.component, case)
        except NotApplicableError:
            self.inapplicable += 1
            return False
        except _REFUSALS as refusal:
            self.refusal = refusal
            return False
        except Exception as problem:
            self.failure = case, problem
        else:
            self.passed += 1
        return True

    def shrunk(self) -> tuple[Case, Exception]:
        assert self.failure is not None
        smallest, needed = self.failure, _columns(self.invariant.kind, self.component)
        candidates = simpler(smallest[0], needed)
        for _ in range(_SHRINK_ATTEMPTS):
            if (candidate := next(candidates, None)) is None:
                break
            retry = _Trials(self.invariant, self.component)
            retry.run(candidate)
            if retry.failure is not None and type(retry.failure[1]) is type(smallest[1]):
                smallest, candidates = retry.failure, simpler(candidate, needed)
        return smallest


def _columns(kind: Kind, component: Any) -> tuple[str, ...]:
    return matching_columns(component) if kind == "matcher" else columns_read_by(component)


def _cases(invariant: Invariant, component: Any) -> st.SearchStrategy[Case]:
    columns = _columns(invariant.kind, component)
    if invariant.kind not in ("estimand", "inference"):
        return cases(columns=columns)
    if invariant.kind == "estimand":
        models = ("none", "linear") if getattr(component, "takes_outcome_model", True) else ("none",)
        matchers = ("nearest(m=2)", "greedy(m=2, caliper=1)", "subclass(blocks=2)", "none")
        settings = [Setting(component.targets, matcher, model) for matcher in matchers for model in models]
    else:
        accepted = [setting for setting in SETTINGS if invariant.number > 1 and _accepts(component, setting)]
        settings = accepted or list(SETTINGS)
    return st.sampled_from(settings).flatmap(
        lambda setting: cases(min_arm=2, max_arm=50, columns=columns, targets=[setting.targets]).map(
            setting.apply
        )
    )


def _accepts(method: Any, setting: Setting) -> bool:
    try:
        return bool(
            method.verdict(setting.apply(study(0, columns_read_by(method))).fit()).status != "invalid"
        )
    except Exception:
        # Let the check itself meet this failure and report it.
        return True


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


def checks_for(component: object, *, statistical: bool = False, examples: int = 50) -> list[Check]:
    """The checks of a component (an object or a spec string): all of its kind, and those of its `traits`."""
    checks = []
    for kind, resolved in _identify(component):
        traits = traits_of(resolved, kind)
        if kind == "matcher" and "scale_invariant" not in traits_of(metric_of(resolved), "metric"):
            traits.discard("scale_invariant")
        checks += [
            Check(resolved, entry, examples)
            for entry in sorted(INVARIANTS.values(), key=lambda entry: entry.number)
            if entry.kind == kind
            and entry.trait in (None, *traits)
            and (statistical or not entry.statistical)
        ]
    return checks


def parametrize_with_checks(
    components: Iterable[object], *, statistical: bool = False, examples: int = 50
) -> Any:
    """A pytest decorator that passes each Check of these components as the argument `check`."""
    import pytest

    checks = [c for item in components for c in checks_for(item, statistical=statistical, examples=examples)]
    return pytest.mark.parametrize("check", checks, ids=repr)


def replay(component: object, invariant: str, case: Case) -> None:
    """Run one invariant on one case, as printed by a failure, and let its error through."""
    if invariant not in INVARIANTS:
        raise SpecError(f"There is no invariant {invariant!r}. {suggestion(invariant, INVARIANTS)}")
    INVARIANTS[invariant].test(resolve(INVARIANTS[invariant].kind, component), case)
