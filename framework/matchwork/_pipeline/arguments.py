"""Checks of the arguments that several functions take."""

from numbers import Integral, Real

from matchwork._errors import SpecError


def check_whole(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise SpecError(f"{name} must be a whole number, {minimum} or more, not {value!r}.")


def check_level(level: object) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise SpecError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
