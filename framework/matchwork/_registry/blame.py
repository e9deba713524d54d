"""Saying which plugin an exception came from."""

import inspect
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import attrs

from matchwork._errors import MatchworkError, PluginError
from matchwork._registry.kinds import KINDS
from matchwork._registry.specs import entry_of, with_plugin

_DEEPEST_OPTION = 3
_OURS = ("matchwork", "matchwork_plugins")


@contextmanager
def blaming_plugins(*components: object) -> Iterator[None]:
    """Turn an exception that passed through the code of an outside component into a PluginError.

    `components` also count for what they return, such as a predictor, if it is from the same module.
    """
    try:
        yield
    except (MatchworkError, MemoryError, Warning):
        raise
    except Exception as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        if (culprit := _culprit(frames, components)) is None:
            raise
        raise PluginError(f"{with_plugin(culprit)} raised {type(error).__name__}: {error}") from error


def _culprit(frames: list[FrameType], components: tuple[object, ...]) -> object | None:
    """The innermost outside component with a method on the stack, or else a given one whose module is."""
    outside = [frame for frame in frames if _is_outside(frame.f_globals.get("__name__", ""))]
    known = list(_with_options(components, _DEEPEST_OPTION))
    for frame in reversed(outside):
        owner = frame.f_locals.get("self")
        if any(owner is one for one in known) or entry_of(owner):
            return owner
    modules = {frame.f_globals.get("__name__") for frame in outside}
    return next((one for one in known if type(one).__module__ in modules), None)


def _with_options(values: Iterable[object], depth: int) -> Iterator[object]:
    """The components among these values, and those that they hold as options."""
    for value in values if depth else ():
        if any(inspect.getattr_static(value, kind.members[-1], None) for kind in KINDS.values()):
            yield value
            own: Any = value
            options = (
                attrs.asdict(own, recurse=False) if attrs.has(type(own)) else getattr(own, "__dict__", {})
            )
            yield from _with_options(options.values(), depth - 1)


def _is_outside(module: str) -> bool:
    return module.partition(".")[0] not in (*_OURS, "contextlib")
