"""Which values a component's option admits, by its annotation or by the component's own word."""

import dis
import inspect
import re
import typing
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from numbers import Real
from types import UnionType
from typing import Any, Literal, TypeVar

from matchwork._errors import PluginError

_COMPLAINTS = (ValueError, TypeError, NotImplementedError, AssertionError)
_PLAIN_VALUES = (str, Real, Collection, type(None))


def hints_of(cls: type) -> dict[str, Any]:
    hints: dict[str, Any] = {}
    for annotated in (cls, cls.__init__):  # type: ignore[misc]
        with suppress(Exception):
            hints |= typing.get_type_hints(annotated)
    return hints


def members_of(hint: Any) -> tuple[Any, ...]:
    """The alternatives of a union, or else the hint itself."""
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, UnionType) else (hint,)


def admits(component: Any, name: str, value: object) -> bool:
    """By the option's annotation. Without one, a value must be of the same sort as its present one or its default."""
    hint = hints_of(type(component)).get(name, Any)
    default = inspect.signature(type(component)).parameters[name].default
    if value is None and default is None:
        return True
    if hint in (Any, object) or isinstance(hint, TypeVar):
        return any(_is_like(value, known) for known in (getattr(component, name), default))
    return _is_of_type(value, hint)


def _is_like(value: object, known: object) -> bool:
    if known is None:
        # An option that is off shows no type, so the one in the specification stands.
        return True
    if not isinstance(known, _PLAIN_VALUES):
        return not isinstance(value, _PLAIN_VALUES)
    return isinstance(value, Real if isinstance(known, Real) else type(known))


def _is_of_type(value: object, hint: Any) -> bool:
    # An alias or a NewType stands for another type.
    hint = getattr(hint, "__value__", getattr(hint, "__supertype__", hint))
    if len(members := members_of(hint)) > 1:
        return any(_is_of_type(value, member) for member in members)
    origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
    if origin is Literal:
        return value in arguments
    if origin is Any or (origin is float and isinstance(value, int)):
        return True
    try:
        if not isinstance(value, origin):
            return False
    except TypeError:
        # A protocol cannot be tested for, and no plain value follows one.
        return not isinstance(value, _PLAIN_VALUES)
    if origin is tuple and arguments and arguments[-1] is not Ellipsis:
        return isinstance(value, tuple) and len(value) == len(arguments)
    if arguments and isinstance(value, Collection) and not isinstance(value, Mapping):
        return all(_is_of_type(item, arguments[0]) for item in value)
    return True


def objects_to(error: BaseException, names: Iterable[str]) -> bool:
    """Whether it comes from a `raise` or an `assert` whose message names one of these options. A crash does not."""
    if isinstance(error, PluginError) and error.__cause__ is not None:
        error = error.__cause__
    if not isinstance(error, _COMPLAINTS) or (last := error.__traceback__) is None:
        return False
    while last.tb_next is not None:
        last = last.tb_next
    is_deliberate = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_deliberate and any(re.search(rf"\b{re.escape(name)}\b", str(error)) for name in names)
