"""The message of a failure: what went wrong, what the harness changed, on which data, and a script to repeat it."""

from typing import Any

import attrs

from matchwork._registry.specs import entry_of, spec_of
from matchwork.testing._case import Case
from matchwork.testing._invariants import Invariant, ViolationError
from matchwork.testing._variants import Changes, described

_DATA = ("treated", "outcome", "columns", "covariates")


def report(component: Any, changes: Changes, invariant: Invariant, case: Case, problem: Exception) -> str:
    """The first blank line ends the words, and all that follows it is code."""
    is_violation = isinstance(problem, ViolationError)
    cause = str(problem) if is_violation else f"it raised {type(problem).__name__}: {problem}"
    lines = [f"{spec_of(component, defaults=False)} breaks {invariant.name} ({invariant.title}): {cause}"]
    if changes:
        lines.append(f"The harness changed {described(component, changes)}.")
    if case.process:
        lines.append(f"The data are simulated, under {case.process}, from the seed {case.seed}.")
    words = "\n".join(line for line in "\n".join(lines).splitlines() if line)
    return f"{words}\n\n{_script(component, changes, invariant, case, problem)}"


def _script(component: Any, changes: Changes, invariant: Invariant, case: Case, problem: Exception) -> str:
    spec = spec_of(component, defaults=False)
    has_spec = entry_of(component) is not None and "<" not in spec
    lines = [] if has_spec else ["# `component` is the object that was checked."]
    if isinstance(problem, ViolationError) and problem.script:
        if has_spec:
            lines += ["from matchwork.toolkit import resolve\n"]
            lines += [f"component = resolve({invariant.kind!r}, {spec!r})\n"]
        if changes:
            lines += [f"# For this one sample, give it {dict(changes)} first."]
        lines += [problem.script]
    lines += ["from matchwork.testing import Case, replay\n", "case = Case("]
    for name, value in attrs.asdict(case, recurse=False).items():
        if not (case.process and name in _DATA):
            lines.append(f"    {name}={value!r},")
    named = repr(spec) if has_spec else "component"
    more = f", changes={dict(changes)!r}" if changes else ""
    return "\n".join([*lines, ")", f"replay({named}, {invariant.name!r}, case{more})"])
