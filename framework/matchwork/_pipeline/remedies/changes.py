"""A change, such as {"matcher.trim": 0.1}, as arguments that `estimate` takes, and as the call that they make."""

from collections.abc import Mapping
from typing import Any

import attrs

from matchwork._core.caveat import Change
from matchwork._errors import SpecError
from matchwork._input.names import as_names
from matchwork._pipeline.call import Call, Choices
from matchwork._pipeline.presets import Preset, is_left_out
from matchwork._registry.registry import defaults
from matchwork._registry.specs import resolve, spec_of, with_options

Arguments = dict[str, Any]

LEFT_OUT = {"matcher": None, "outcome_model": "auto", "inference": "auto", "preset": None}
_KNOWN = {*LEFT_OUT, "estimand", "covariates", "missing"}


def arguments_for(call: Call, change: Change) -> Arguments:
    """Those that differ from the call's own. It is a SpecError if the change does not apply, or cannot be written."""
    choices = call.choices
    whole = {name: value for name, value in change.items() if "." not in name}
    if unknown := {name.partition(".")[0] for name in change} - _KNOWN:
        raise SpecError(f"A remedy cannot change {sorted(unknown)}.")
    if "covariates" in whole:
        whole["covariates"] = call.source.in_the_table(whole["covariates"])
    if whole.get("preset"):
        whole = LEFT_OUT | whole
    for argument in ("matcher", "outcome_model", "inference", "estimand"):
        prefix = f"{argument}."
        if options := {name.removeprefix(prefix): v for name, v in change.items() if name.startswith(prefix)}:
            whole |= _with_options(choices, whole, argument, options)
    if whole.get("preset", choices.preset):
        whole |= _without_idle_options(choices, whole)
    found = {name: _written(name, value) for name, value in whole.items()}
    return {name: value for name, value in found.items() if not _is_in_force(call, name, value, found)}


def _with_options(choices: Choices, whole: Arguments, argument: str, options: Mapping[str, Any]) -> Arguments:
    """The options go into the preset, if that chooses the component and takes them, and else into its own spec."""
    spec = whole.get("preset", choices.preset)
    is_presets = is_left_out(whole[argument]) if argument in whole else argument in choices.from_preset
    if spec and is_presets and all(defaults().PRESET_OPTIONS.get(name) == argument for name in options):
        preset = Preset.of(spec)
        cleared = {"matcher": None} if argument == "matcher" else {}
        return {"preset": str(preset._replace(options={**preset.options, **options}))} | cleared
    if argument == "estimand":
        # In a list, only some of the estimands may have the option.
        takes = [all(hasattr(one, name) for name in options) for one in choices.estimands]
        pairs = zip(choices.estimands, takes, strict=True)
        return {
            argument: [with_options(one, options) if own or not any(takes) else one for one, own in pairs]
        }
    if not is_left_out(whole.get(argument)):
        component = resolve(argument, whole[argument])  # type: ignore[call-overload]
    else:
        methods = choices.analysis.methods
        in_force = {"matcher": choices.method, "outcome_model": choices.analysis.model}
        component = in_force.get(argument, methods[0][1] if methods else None)
    return {argument: with_options(component, options)}


def _without_idle_options(choices: Choices, whole: Arguments) -> Arguments:
    """A component that is given by name no longer takes the preset's options for it."""
    preset = Preset.of(whole.get("preset", choices.preset))
    named = {name for name in LEFT_OUT if name != "preset" and not is_left_out(whole.get(name))}
    kept = {
        name: value for name, value in preset.options.items() if defaults().PRESET_OPTIONS[name] not in named
    }
    return {} if len(kept) == len(preset.options) else {"preset": str(preset._replace(options=kept))}


def _written(name: str, value: Any) -> Any:
    """As plain data: a spec with no option at its default, under the shortest name that finds the component."""
    if name in ("preset", "covariates", "missing") or is_left_out(value):
        return value
    if isinstance(value, list | tuple):
        specs = [_written(name, item) for item in value]
        return specs[0] if len(specs) == 1 else specs
    component = resolve(name, value)  # type: ignore[call-overload]
    spec = spec_of(component, defaults=False)
    # A function or a table among the options has no spec, and then this fails.
    resolve(name, spec)  # type: ignore[call-overload]
    return spec


def _is_in_force(call: Call, name: str, value: Any, others: Arguments) -> bool:
    choices = call.choices
    if name == "covariates":
        return as_names(value) == call.source.covariates
    if name == "missing":
        return bool(value == call.source.missing)
    if name == "preset":
        return bool(value == (choices.preset and str(Preset.of(choices.preset))))
    if name == "estimand":
        return Choices(value).estimands == choices.estimands
    given = getattr(choices, name)
    if name == "matcher" and choices.design is not None:
        return not is_left_out(value) and resolve("matcher", value) == choices.method
    if is_left_out(value) or is_left_out(given):
        is_same_preset = others.get("preset", choices.preset) == choices.preset
        if name == "matcher" and is_same_preset and not is_left_out(value):
            return bool(resolve("matcher", value) == choices.method)
        return is_left_out(value) and is_left_out(given)
    listed = given if isinstance(given, list | tuple) else [given]
    return [resolve(name, item) for item in listed] == [resolve(name, value)]  # type: ignore[call-overload]


def changed(call: Call, arguments: Arguments) -> Call:
    """The call with these arguments. It keeps a given design only if that still fits."""
    choices, source = call.choices, call.source
    own = {name: value for name, value in arguments.items() if name in LEFT_OUT}
    new = attrs.evolve(choices, estimands=arguments.get("estimand", choices.estimands), **own)
    if "covariates" in arguments:
        source = attrs.evolve(source, covariates=as_names(arguments["covariates"]))
    source = attrs.evolve(source, missing=arguments.get("missing", source.missing))
    if choices.design is not None:
        is_other_population = new.estimands[0].targets != choices.design.problem.targets
        if is_other_population or arguments.keys() & {"matcher", "covariates"}:
            new = attrs.evolve(new, design=None, matcher=arguments.get("matcher", choices.method))
    return attrs.evolve(call, choices=new, source=source)


def keeps_the_matches(call: Call, other: Call) -> bool:
    return (
        other.choices.method == call.choices.method
        and other.source.covariates == call.source.covariates
        and other.choices.estimands[0].targets == call.choices.estimands[0].targets
    )
