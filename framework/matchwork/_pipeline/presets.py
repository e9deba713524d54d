"""Filling in the components that a caller left out."""

from typing import Any

from matchwork._errors import SpecError, suggestion
from matchwork._registry.registry import defaults


class _LeftOut(str):
    """A default that can be told from the same word given on purpose."""


NEAREST: str = _LeftOut("nearest")
ATT: str = _LeftOut("att")


def usual_estimand(given: Any, reference: object) -> Any:
    """Arms that are compared with a reference need one common population."""
    if given is not None and given is not ATT:
        return given
    return "att" if reference is None else "ate"


def matcher_for(estimand: object, preset: str | None, given: Any) -> Any:
    """The matcher given; or else the estimand's `default_matcher`, the preset's, or "nearest"."""
    if given is None or given is NEAREST:
        given = getattr(estimand, "default_matcher", NEAREST)
    return chosen(preset, "matcher", given)


def chosen(preset: str | None, argument: str, given: Any) -> Any:
    """What the caller gave for `argument`; or, if that is nothing or "auto", the preset's choice."""
    if preset is None:
        return given
    presets = defaults().PRESETS
    if not isinstance(preset, str) or preset not in presets:
        raise SpecError(f"There is no preset {preset!r}. {suggestion(str(preset), presets)}")
    is_left_out = given is None or given is NEAREST or given in ("auto", ["auto"])
    return presets[preset][argument] if is_left_out else given
