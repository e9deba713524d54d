"""Every error and warning that matchwork raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class MatchworkError(Exception):
    """Base of all errors that mean the request, not matchwork, is at fault.

    Args:
        *args: The message, which names the cause.
        remedies: Changes to the call, as in a Caveat. The message then ends with the first that is found to run.

    Example:
        >>> import matchwork as mw
        >>> try:
        ...     mw.datasets.load("none")
        ... except mw.MatchworkError as error:
        ...     print(type(error).__name__)
        DataError
    """

    remedies: tuple[Mapping[str, Any], ...] = ()
    remedy: Mapping[str, Any] | None = None
    """What `matchwork.remedy` reads."""

    def __init__(self, *args: object, remedies: Iterable[Mapping[str, Any]] = ()) -> None:
        super().__init__(*args)
        self.remedies = tuple(remedies)


class DataError(MatchworkError, ValueError):
    """The table or file cannot be used as asked.

    Example:
        >>> import matchwork as mw
        >>> mw.match({"w": [1, 1], "x": [2, 3]}, treatment="w", covariates="x")
        Traceback (most recent call last):
        DataError: The treatment 'w' must take two values, ...
    """


class SpecError(MatchworkError, ValueError):
    """A component or one of its options is unknown or has a bad value.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.resolve("matcher", "nearest(m=0)")
        Traceback (most recent call last):
        SpecError: nearest: m must be a whole number ...
    """


class SeparationError(DataError):
    """Some regressors predict a response perfectly, so its likelihood has no maximum.

    Example:
        >>> import matchwork as mw
        >>> mw.match({"w": [0, 0, 1, 1], "x": [1, 2, 3, 4]}, treatment="w", covariates="x", matcher="ipw")
        Traceback (most recent call last):
        SeparationError: Separation in the propensity score model: the ...
    """


class InvalidInferenceError(MatchworkError, ValueError):
    """The standard error asked for is known to be wrong for this design.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.estimate(design, outcome="re78", inference="naive_bootstrap")
        Traceback (most recent call last):
        InvalidInferenceError: naive_bootstrap is not valid here. Resampled units ...
    """


class TooLargeError(MatchworkError):
    """The work is past a stated limit or would not fit in memory.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.pairs(design, limit=10)
        Traceback (most recent call last):
        TooLargeError: This design has 593 pairs and the ...
    """


class PluginError(MatchworkError):
    """A plugin failed to load, clashes with another, or broke its protocol.

    Example:
        >>> import matchwork as mw
        >>> mw.Space([1.0, 2.0])
        Traceback (most recent call last):
        PluginError: A Space needs a finite matrix of ...
    """


class MatchworkWarning(UserWarning):
    """The result stands, with something its reader should know.

    Example:
        >>> import warnings
        >>> import matchwork as mw
        >>> warnings.simplefilter("ignore", mw.MatchworkWarning)
    """


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or lists the valid ones."""
    options = list(choices)
    by_lower_case = {option.lower(): option for option in options}
    close = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from: {listing(options, 20)}." if options else "There are none."


def listing(items: Iterable[object], limit: int = 8) -> str:
    """The first few items, with a count of the rest."""
    everything = list(items)
    shown = ", ".join(repr(item) for item in everything[:limit])
    return shown if len(everything) <= limit else f"{shown} and {len(everything) - limit:,} more"


@contextmanager
def naming(where: str, label: str) -> Iterator[None]:
    """Begin any error with the place that it came from, such as "In the subgroup sex=f", unless `label` is empty."""
    try:
        yield
    except MatchworkError as error:
        if label:
            error.args = (f"{where} {label}: {error}",)
        raise


on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


@contextmanager
def worded_as_flags() -> Iterator[None]:
    """Advice within this names the flags of the command line, not the arguments of Python."""
    token = on_command_line.set(True)
    try:
        yield
    finally:
        on_command_line.reset(token)
