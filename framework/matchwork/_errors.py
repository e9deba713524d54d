"""Every error and warning that matchwork raises on purpose."""

import difflib
from collections.abc import Iterable

TWO_ARMS_ONLY = "describes two arms. With several, use the summary."


class MatchworkError(Exception):
    """Base of all errors that mean the request, not matchwork, is at fault."""


class DataError(MatchworkError, ValueError):
    """The table or file cannot be used as asked."""


class SpecError(MatchworkError, ValueError):
    """A component or one of its options is unknown or has a bad value."""


class SeparationError(DataError):
    """Some regressors predict a response perfectly, so its likelihood has no maximum."""


class InvalidInferenceError(MatchworkError, ValueError):
    """The standard error asked for is known to be wrong for this design."""


class TooLargeError(MatchworkError):
    """The work is past a stated limit or would not fit in memory."""


class PluginError(MatchworkError):
    """A plugin failed to load, clashes with another, or broke its protocol."""


class MatchworkWarning(UserWarning):
    """The result stands, with something its reader should know."""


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
