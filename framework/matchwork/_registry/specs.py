"""From spec strings to components, and back."""

import inspect
import warnings
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, overload

import attrs
import numpy as np

from matchwork._core.capabilities import Capabilities
from matchwork._errors import MatchworkError, MatchworkWarning, PluginError, SpecError, suggestion
from matchwork._registry.kinds import KINDS, Kind
from matchwork._registry.registry import Entry, defaults, registry
from matchwork._registry.spec_syntax import parse

if TYPE_CHECKING:
    from matchwork._core.design import Matcher
    from matchwork._core.fit import Estimand
    from matchwork._core.outcome_model import OutcomeModel
    from matchwork._core.space import Metric
    from matchwork._core.uncertainty import Inference

_signature: Callable[[Any], inspect.Signature] = cache(inspect.signature)


@overload
def resolve(kind: Literal["metric"], given: "str | Metric") -> "Metric": ...
@overload
def resolve(kind: Literal["matcher"], given: "str | Matcher") -> "Matcher": ...
@overload
def resolve(kind: Literal["outcome_model"], given: "str | OutcomeModel") -> "OutcomeModel": ...
@overload
def resolve(kind: Literal["estimand"], given: "str | Estimand") -> "Estimand": ...
@overload
def resolve(kind: Literal["inference"], given: "str | Inference") -> "Inference": ...
@overload
def resolve(kind: Kind, given: object) -> Any: ...
def resolve(kind: Kind, given: object) -> Any:
    """The component that a spec string names, or the object given if it has the protocol's members.

    Args:
        kind: "metric", "matcher", "outcome_model", "estimand", "inference" or "study".
        given: A spec string or an object.

    Returns:
        The component.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.resolve("matcher", "nearest(m=4)").m
        4
    """
    component = _build(kind, given) if isinstance(given, str) else given
    if isinstance(component, type):
        raise SpecError(f"Pass an instance, {component.__name__}(), not the class.")
    if missing := [member for member in KINDS[kind].members if not hasattr(component, member)]:
        raise SpecError(
            f"{given!r} cannot serve as {kind}: it has no {' or '.join(missing)}. Give a spec string or "
            "an object that follows the protocol."
        )
    for sentence in Capabilities(component).misspelt:
        warnings.warn(sentence, MatchworkWarning, stacklevel=2)
    return component


@cache
def built_in(kind: Kind, spec: str) -> Any:
    """Built-ins are immutable, so a simulation need not make its defaults again for each replication."""
    return resolve(kind, spec)


def _build(kind: Kind, spec: str) -> object:
    name, arguments, options = parse(spec)
    entry = registry().find(kind, name)
    factory = entry.factory
    signature = _signature(factory)
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for option in options:
            if option not in signature.parameters:
                raise SpecError(
                    f"{name} has no option {option!r}. {suggestion(option, signature.parameters)}"
                )
    try:
        signature.bind(*arguments, **options)
        return factory(*arguments, **options)
    except MatchworkError:
        raise
    except (TypeError, ValueError) as error:
        raise SpecError(f"Cannot build {spec}: {error}.") from error
    except Exception as error:
        # Only the options can be at fault with a built-in.
        fault = SpecError if entry.built_in else PluginError
        raise fault(
            f"Cannot build {spec} of the plugin {entry.plugin}: {type(error).__name__}: {error}."
        ) from error


def metric_of(matcher: "Matcher") -> "Metric":
    """The metric that places units for this matcher."""
    return resolve("metric", getattr(matcher, "metric", defaults().METRIC))


def columns_read_by(*components: object) -> tuple[str, ...]:
    """The `extra_columns` of these components. One that holds others must pass theirs on.

    Args:
        *components: Objects, or None.

    Returns:
        The columns' names.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.columns_read_by(mw.toolkit.resolve("metric", "score(p)"))
        ('p',)
    """
    names: list[str] = []
    for component in components:
        try:
            names.extend(Capabilities(component).extra_columns)
        except MatchworkError:
            raise
        except Exception as error:
            raise PluginError(
                f"The extra_columns of {with_plugin(component)} raised {type(error).__name__}: {error}"
            ) from error
    return tuple(names)


def entry_of(component: object) -> Entry | None:
    return next((entry for entry in registry().entries if entry.factory is type(component)), None)


def name_of(component: object) -> str:
    """A component's registered name, or else its class's."""
    entry = entry_of(component)
    return registry().spec_name(entry) if entry else type(component).__name__


def with_plugin(component: object) -> str:
    """A component's name and, if it is registered, its plugin's."""
    entry = entry_of(component)
    return name_of(component) + (f" (plugin {entry.plugin})" if entry else "")


def spec_of(component: object, defaults: bool | Container[str] = True) -> str:
    """The spec string of a component, read from the attributes named like its constructor's arguments.

    `defaults` says whether to spell out options that are at their default, or which, as "component.option".
    """
    options, own_name = [], name_of(component)
    for name, parameter in _signature(type(component)).parameters.items():
        if hasattr(component, name):
            text = _format(getattr(component, name), defaults)
            is_wanted = (
                defaults
                if isinstance(defaults, bool)
                else f"{own_name.rpartition('.')[2]}.{name}" in defaults
            )
            if is_wanted or text != _format(parameter.default, defaults):
                options.append(f"{name}={text}")
    return f"{own_name}({', '.join(options)})" if options else own_name


def spec_from(name: str, options: Mapping[str, Any]) -> str:
    listed = ", ".join(f"{option}={_format(value, False)}" for option, value in options.items())
    return f"{name}({listed})" if listed else name


def with_options(component: Any, options: Mapping[str, Any]) -> Any:
    """A copy with these options, made from the attributes named like its constructor's arguments."""
    parameters = _signature(type(component)).parameters
    for option in options:
        if option not in parameters:
            raise SpecError(
                f"{name_of(component)} has no option {option!r}. {suggestion(option, parameters)}"
            )
    own = {name: getattr(component, name) for name in parameters if hasattr(component, name)}
    try:
        return type(component)(**{**own, **options})
    except MatchworkError:
        raise
    except (TypeError, ValueError) as error:
        raise SpecError(f"Cannot build {spec_from(name_of(component), options)}: {error}.") from error


def _format(value: object, defaults: bool | Container[str]) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_format(item, defaults)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_format(item, defaults) for item in value) + "]"
    if entry_of(value) or attrs.has(type(value)):
        return spec_of(value, defaults)
    # Angle brackets do not parse, so a record can never rebuild the wrong object in silence.
    return f"<{getattr(value, '__name__', None) or ' '.join(repr(value).split())}>"


def default_spec(entry: Entry) -> str:
    """An entry's name with its options and their defaults, for display."""
    options = [
        name if parameter.default is parameter.empty else f"{name}={_format(parameter.default, False)}"
        for name, parameter in _signature(entry.factory).parameters.items()
    ]
    return f"{entry.name}({', '.join(options)})" if options else entry.name


def shortened(kind: Kind, spec: str) -> str:
    """A recorded spec without the options that are at their defaults. One that cannot be built stays as it is."""
    with suppress(MatchworkError), warnings.catch_warnings():
        warnings.simplefilter("ignore", MatchworkWarning)
        if entry_of(component := resolve(kind, spec)) is not None:
            return spec_of(component, defaults=False)
    return spec
