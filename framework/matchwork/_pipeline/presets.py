"""Filling in the components that a caller left out."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from matchwork._core.capabilities import Capabilities
from matchwork._errors import SpecError, listing, suggestion
from matchwork._registry.registry import defaults
from matchwork._registry.spec_syntax import parse
from matchwork._registry.specs import resolve, spec_from, with_options


class _LeftOut(str):
    """A default that can be told from the same word given on purpose."""


# A signature shows these words. What they stand for comes from the installed defaults.
NEAREST: str = _LeftOut("nearest")
ATT: str = _LeftOut("att")


class Preset(NamedTuple):
    """A preset's name, and the options that it passes on to its components."""

    name: str
    options: Mapping[str, Any]

    @classmethod
    def of(cls, spec: object) -> "Preset":
        presets = defaults().PRESETS
        name, unnamed, options = parse(spec) if isinstance(spec, str) and "(" in spec else (spec, (), {})
        if not isinstance(name, str) or name not in presets:
            raise SpecError(f"There is no preset {name!r}. {suggestion(str(name), presets)}")
        if unnamed:
            raise SpecError(f"A preset takes its options by name, as in {name}(exact=[year]).")
        known = defaults().PRESET_OPTIONS
        for option in options:
            if option not in known:
                raise SpecError(f"The preset {name} has no option {option!r}. {suggestion(option, known)}")
        return cls(name, options)

    def __str__(self) -> str:
        return spec_from(self.name, self.options)

    def options_for(self, argument: str) -> dict[str, Any]:
        known = defaults().PRESET_OPTIONS
        return {option: value for option, value in self.options.items() if known[option] == argument}

    def component(self, argument: str, spec: str | None = None) -> Any:
        """Its own choice for `argument`, or else `spec`, with its options."""
        options = self.options_for(argument)
        if options.keys() & defaults().PAIR_CONSTRAINTS:
            spec = spec or defaults().CONSTRAINED_MATCHERS.get(self.name)
        spec = spec or defaults().PRESETS[self.name][argument]
        return with_options(resolve(argument, spec), options) if options else spec  # type: ignore[call-overload]


def usual_estimand(given: Any, reference: object, treated: object = None) -> Any:
    """Arms that are compared with a reference need one common population: all units, unless `treated` names an arm."""
    if given is not None and given is not ATT:
        return given
    return defaults().AVERAGES["both" if reference is not None and treated is None else "treated"]


def is_left_out(given: Any) -> bool:
    return (
        given is None or given is NEAREST or (isinstance(given, str | list) and given in ("auto", ["auto"]))
    )


def matcher_for(estimands: Iterable[object], preset: str | None, given: Any) -> Any:
    """The matcher given; or else an estimand's `default_matcher`, the preset's, or the usual one."""
    own = next(filter(None, (Capabilities(estimand).default_matcher for estimand in estimands)), None)
    if preset is not None:
        return chosen(preset, "matcher", given, own)
    return (own or defaults().MATCHER) if given is None or given is NEAREST else given


def chosen(preset: str | None, argument: str, given: Any, in_place_of_its_own: Any = None) -> Any:
    """What the caller gave for `argument`; or, if that is nothing or "auto", the preset's choice."""
    if preset is None:
        return given
    found = Preset.of(preset)
    if is_left_out(given):
        return found.component(argument, in_place_of_its_own)
    options = found.options_for(argument)
    # A design that was matched under the same preset has the very matcher that the options ask for.
    if options and not _is_same(argument, given, found.component(argument, in_place_of_its_own)):
        raise SpecError(
            f"The preset's {listing(options)} would go to its own {argument}, and this call has another. Give "
            f"that option to the {argument} itself."
        )
    return given


def _is_same(kind: Any, one: Any, other: Any) -> bool:
    listed = one if isinstance(one, list | tuple) else [one]
    return [resolve(kind, item) for item in listed] == [resolve(kind, other)]
