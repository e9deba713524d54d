"""attrs validators and converters whose errors name the component and the option."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Integral
from typing import Any, TypeAlias

import attrs
import numpy as np

from matchwork._core.arrays import Bools
from matchwork._core.sample import Sample
from matchwork._errors import DataError, SpecError, suggestion
from matchwork._input.columns import as_outcome
from matchwork._input.names import as_names
from matchwork._registry.specs import name_of

Validator: TypeAlias = Callable[[object, "attrs.Attribute[Any]", Any], None]


def whole_number(minimum: int = 1, maximum: int = 10**9, *, also: tuple[object, ...] = ()) -> Validator:
    """Accept an integer from `minimum` to `maximum`, or one of the values in `also`.

    Args:
        minimum: The least.
        maximum: The most.
        also: Other values to accept.

    Returns:
        An attrs validator.

    Example:
        >>> import attrs
        >>> import matchwork as mw
        >>> attrs.make_class("Mine", {"draws": attrs.field(validator=mw.toolkit.whole_number(2))})(99)
        Mine(draws=99)
    """

    def check(component: object, option: "attrs.Attribute[Any]", value: Any) -> None:
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not (value in also or (is_whole and minimum <= value <= maximum)):
            others = "".join(f" or {other!r}" for other in also)
            raise SpecError(
                f"{name_of(component)}: {option.name} must be a whole number from {minimum:,} to "
                f"{maximum:,}{others}, not {value!r}."
            )

    return check


def one_of(*choices: str) -> Validator:
    """Accept only these words.

    Args:
        *choices: The words.

    Returns:
        An attrs validator.

    Example:
        >>> import attrs
        >>> import matchwork as mw
        >>> attrs.make_class("Mine", {"side": attrs.field(validator=mw.toolkit.one_of("left", "right"))})("left")
        Mine(side='left')
    """

    def check(component: object, option: "attrs.Attribute[Any]", value: Any) -> None:
        if value not in choices:
            raise SpecError(
                f"{name_of(component)}: {option.name} cannot be {value!r}. {suggestion(str(value), choices)}"
            )

    return check


def flag(component: object, option: "attrs.Attribute[Any]", value: Any) -> None:
    """An attrs validator that accepts only True or False.

    Args:
        component: The object being made.
        option: Its field.
        value: What was given.

    Example:
        >>> import attrs
        >>> import matchwork as mw
        >>> attrs.make_class("Mine", {"fast": attrs.field(validator=mw.toolkit.flag)})("yes")
        Traceback (most recent call last):
        SpecError: Mine: fast must be True or False, ...
    """
    if not isinstance(value, bool):
        raise SpecError(f"{name_of(component)}: {option.name} must be True or False, not {value!r}.")


def column_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, as a tuple.

    Args:
        names: As a user gave them.

    Returns:
        The tuple.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.column_names("age")
        ('age',)
    """
    return as_names(names)


def indicator(sample: Sample, name: str) -> Bools:
    """A column of 0 and 1, or of yes and no, as truth values.

    Args:
        sample: The units.
        name: The column.

    Returns:
        One for each unit.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.indicator(mw.Sample([1, 0], {"died": [0, 1]}, ()), "died")
        array([False,  True])
    """
    with suppress(DataError):
        if np.isin(values := as_outcome(sample.column(name), name), (0, 1)).all():
            return np.asarray(values == 1)
    raise DataError(f"Column {name!r} must be 1 or yes, and 0 or no.")
