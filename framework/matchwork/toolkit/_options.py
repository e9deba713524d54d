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
    """Accept an integer from `minimum` to `maximum`, or one of the values in `also`."""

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
    """Accept only these words."""

    def check(component: object, option: "attrs.Attribute[Any]", value: Any) -> None:
        if value not in choices:
            raise SpecError(
                f"{name_of(component)}: {option.name} cannot be {value!r}. {suggestion(str(value), choices)}"
            )

    return check


def flag(component: object, option: "attrs.Attribute[Any]", value: Any) -> None:
    """Accept only True or False."""
    if not isinstance(value, bool):
        raise SpecError(f"{name_of(component)}: {option.name} must be True or False, not {value!r}.")


def column_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    return as_names(names)


def indicator(sample: Sample, name: str) -> Bools:
    """A column of 0 and 1, or of yes and no, as truth values."""
    with suppress(DataError):
        if np.isin(values := as_outcome(sample.column(name), name), (0, 1)).all():
            return np.asarray(values == 1)
    raise DataError(f"Column {name!r} must be 1 or yes, and 0 or no.")
