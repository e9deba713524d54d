"""The same component with its options changed, so that those which default to off are checked too."""

import inspect
import re
import typing
from collections.abc import Iterator
from contextlib import suppress
from types import UnionType
from typing import Any, Literal

from matchwork._registry.specs import spec_of
from matchwork.testing._invariants import Invariant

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
    """A copy with these options, or None if it cannot be made."""
    with suppress(Exception):
        if (
            options_of(component).keys()
            == inspect.signature(type(component)).parameters.keys()
            >= options.keys()
        ):
            return _rebuilt(component, options)
    return None


def with_few_draws(component: Any, draws: int) -> Any:
    own = getattr(component, "draws", None)
    fewer = (
        changed(component, draws=count) for count in (draws, 200) if isinstance(own, int) and own > count
    )
    return next(filter(None, fewer), component)


def variants(component: Any, invariant: Invariant) -> list[Any]:
    """One copy for each other value of a flag, a choice of words, or an option that the specification names.

    An option of unknown meaning may give up a trait that is fixed for the whole class, or may allow bias on purpose.
    """
    is_about_bias = invariant.statistical and invariant.kind not in ("inference", "estimand")
    is_fixed = invariant.trait is not None and not isinstance(
        getattr(type(component), "traits", None), property
    )
    found = {}
    for name, value in _other_values(component):
        if (name not in _KNOWN and (is_fixed or is_about_bias)) or (
            is_about_bias and name in ("caliper", "exact")
        ):
            continue
        # A solver changes how an answer is found, which small samples show. One may be slow on large ones.
        if name == "solver" and invariant.trials:
            continue
        if (other := changed(component, **{name: value})) is not None:
            found[spec_of(other)] = other
    found.pop(spec_of(component), None)
    return list(found.values())


def _other_values(component: Any) -> Iterator[tuple[str, object]]:
    hints = _hints(type(component))
    for name, own in options_of(component).items():
        if name == "interval" and own in ("normal", "equal_tailed", "symmetric"):
            # The framework makes the intervals.
            continue
        if isinstance(own, bool):
            yield name, not own
        elif name in _KNOWN and hasattr(component, "match"):
            yield from ((name, value) for value in _KNOWN[name])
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


def _hints(cls: type) -> dict[str, Any]:
    hints: dict[str, Any] = {}
    for annotated in (cls, cls.__init__):  # type: ignore[misc]
        with suppress(Exception):
            hints |= typing.get_type_hints(annotated)
    return hints


def _words(hint: Any) -> Iterator[object]:
    if typing.get_origin(hint) is Literal:
        yield from typing.get_args(hint)
    elif typing.get_origin(hint) in (typing.Union, UnionType):
        for member in typing.get_args(hint):
            yield from _words(member)
