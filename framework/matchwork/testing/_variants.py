"""The same component with its options changed, so that those which default to off are checked too."""

import inspect
import re
import typing
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Literal, TypeAlias

from matchwork._registry.specs import spec_of
from matchwork.testing._admitted import admits, hints_of, members_of, objects_to
from matchwork.testing._invariants import REFUSALS, Invariant, NotApplicableError, ViolationError

Changes: TypeAlias = Mapping[str, object]

# For a component that refuses fewer draws.
_MODERATE_DRAWS = 200

# Options whose meaning the specification fixes, with values that bind on the generated samples.
_KNOWN: dict[str, tuple[object, ...]] = {
    "m": (1, 3),
    "caliper": (0.4, 1.5),
    "exact": (("site",), ("site", "year")),
    "max_reuse": (2,),
}


def _rebuilt(component: Any, options: dict[str, object]) -> Any:
    return type(component)(**options_of(component) | options)


def options_of(component: Any) -> dict[str, Any]:
    """Its constructor's arguments, where it keeps them as attributes."""
    try:
        names = inspect.signature(type(component)).parameters
    except (TypeError, ValueError):
        return {}
    return {name: getattr(component, name) for name in names if hasattr(component, name)}


def changed(component: Any, **options: object) -> Any | None:
    """A copy with these options, or None if they are not of the options' types or it cannot be made."""
    with suppress(Exception):
        is_copyable = options_of(component).keys() == inspect.signature(type(component)).parameters.keys()
        if is_copyable and all(admits(component, name, value) for name, value in options.items()):
            return _rebuilt(component, options)
    return None


def described(component: Any, changes: Changes) -> str:
    return " and ".join(
        f"{name} from {getattr(component, name)!r} to {new!r}" for name, new in changes.items()
    )


@contextmanager
def trying(component: Any, **options: object) -> Iterator[Any]:
    """A changed copy for use inside a check. The check does not apply if the component objects to the values."""
    if (other := changed(component, **options)) is None:
        raise NotApplicableError
    try:
        yield other
    except (NotApplicableError, ViolationError):
        raise
    except Exception as error:
        if isinstance(error, REFUSALS) or objects_to(error, options):
            raise NotApplicableError from None
        raise ViolationError(
            f"when the harness changed {described(component, options)}, it raised {type(error).__name__}: {error}"
        ) from error


def fewer_draws(component: Any, draws: int) -> list[Changes]:
    """The lower numbers of draws that it can be made with, the fewest first."""
    own = getattr(component, "draws", None)
    lower = [count for count in (draws, _MODERATE_DRAWS) if isinstance(own, int) and own > count]
    return [{"draws": count} for count in lower if changed(component, draws=count) is not None]


def variants(component: Any, invariant: Invariant) -> list[Changes]:
    """One change for each other value of a flag, a choice of words, or an option that the specification names.

    An option of unknown meaning may give up a trait that is fixed for the whole class, or may allow bias on purpose.
    """
    is_about_bias = invariant.statistical and invariant.kind not in ("inference", "estimand")
    is_fixed = invariant.trait is not None and not isinstance(
        getattr(type(component), "traits", None), property
    )
    found: dict[str, Changes] = {}
    for name, value in _other_values(component) if invariant.varies_options else ():
        if (name not in _KNOWN and (is_fixed or is_about_bias)) or (
            is_about_bias and name in ("caliper", "exact")
        ):
            continue
        # A solver changes how an answer is found, which small samples show. One may be slow on large ones.
        if name == "solver" and invariant.trials:
            continue
        if (other := changed(component, **{name: value})) is not None:
            found.setdefault(spec_of(other), {name: value})
    found.pop(spec_of(component), None)
    return list(found.values())


def _other_values(component: Any) -> Iterator[tuple[str, object]]:
    hints = hints_of(type(component))
    for name, own in options_of(component).items():
        if name == "interval" and own in ("normal", "equal_tailed", "symmetric"):
            # The framework makes the intervals.
            continue
        if isinstance(own, bool):
            yield name, not own
        elif name in _KNOWN and hasattr(component, "match"):
            yield from (
                (name, form) for value in _KNOWN[name] for form in _in_its_form(component, name, value)
            )
        elif words := list(_words(hints.get(name))):
            yield from ((name, word) for word in words)
        elif isinstance(own, str):
            yield from ((name, word) for word in _offered_words(component, name, own))


def _offered_words(component: Any, name: str, own: str) -> list[str]:
    """The choices that the component lists when it refuses a word."""
    try:
        _rebuilt(component, {name: "?"})
    except Exception as refusal:
        words = re.findall(r"['\"](\w+)['\"]", str(refusal))
        return words if own in words else []
    return []


def _in_its_form(component: Any, name: str, value: object) -> list[object]:
    """Names of columns as a tuple, a list or a single word, whichever the option takes."""
    forms = [value, list(value), value[0]] if isinstance(value, tuple) else [value]
    return [form for form in forms if admits(component, name, form)][:1]


def _words(hint: Any) -> Iterator[object]:
    for member in members_of(hint):
        if typing.get_origin(member) is Literal:
            yield from typing.get_args(member)
