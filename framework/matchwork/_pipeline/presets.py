"""Filling in the components that a caller left out."""

from collections.abc import Iterable
from typing import Any

from matchwork._core.capabilities import Capabilities
from matchwork._errors import SpecError, suggestion
from matchwork._registry.registry import defaults


class _LeftOut(str):
    """A default that can be told from the same word given on purpose."""


# A signature shows these words. What they stand for comes from the installed defaults.
NEAREST: str = _LeftOut("nearest")
ATT: str = _LeftOut("att")


def usual_estimand(given: Any, reference: object, treated: object = None) -> Any:
    """Arms that are compared with a reference need one common population: all units, unless `treated` names an arm."""
    if given is not None and given is not ATT:
        return given
    return defaults().AVERAGES["both" if reference is not None and treated is None else "treated"]


def matcher_for(estimands: Iterable[object], preset: str | None, given: Any) -> Any:
    """The matcher given; or else an estimand's `default_matcher`, the preset's, or the usual one."""
    if given is None or given is NEAREST:
        own = (Capabilities(estimand).default_matcher for estimand in estimands)
        given = next(filter(None, own), NEAREST)
    found = chosen(preset, "matcher", given)
    return defaults().MATCHER if found is NEAREST else found


def chosen(preset: str | None, argument: str, given: Any) -> Any:
    """What the caller gave for `argument`; or, if that is nothing or "auto", the preset's choice."""
    if preset is None:
        return given
    presets = defaults().PRESETS
    if not isinstance(preset, str) or preset not in presets:
        raise SpecError(f"There is no preset {preset!r}. {suggestion(str(preset), presets)}")
    is_left_out = given is None or given is NEAREST or given in ("auto", ["auto"])
    return presets[preset][argument] if is_left_out else given
