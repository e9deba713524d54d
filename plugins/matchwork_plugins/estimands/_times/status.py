"""How each time ended, from a column of codes or words."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matchwork import DataError, Sample
from matchwork.toolkit import Bools

_WORDS = {**dict.fromkeys(("yes", "y", "true", "t"), 1.0), **dict.fromkeys(("no", "n", "false", "f"), 0.0)}
_LIKE_A_CENSORING_FLAG = re.compile(r"cnsr|censor|(^|[^a-z])cens($|[^a-z])", re.IGNORECASE)
_MOST_LISTED = 8


class Status(NamedTuple):
    """`meaning` says what counted as the event, and `competing_meaning` what competed with it."""

    event: Bools
    competing: Bools
    meaning: str
    competing_meaning: str
    notes: tuple[str, ...]


def as_values(given: Any) -> tuple[Any, ...]:
    """One value or several."""
    return tuple(given) if isinstance(given, list | tuple) else (given,)


def status_of(sample: Sample, name: str, event_value: Any, competing: tuple[Any, ...]) -> Status:
    codes, found = pd.factorize(sample.column(name), sort=True)
    levels, counts = list(found), np.bincount(codes)
    named = (1,) if event_value is None else as_values(event_value)
    is_event, is_competing = _among(levels, named), _among(levels, competing)
    is_censored = ~(is_event | is_competing)
    holds = _listed(
        [f"{_shown(level)} ({count:,} rows)" for level, count in zip(levels, counts, strict=True)]
    )
    if (is_event & is_competing).any():
        raise DataError(
            f"A value of {name!r} cannot be the event and also compete with it. It holds {holds}."
        )
    if event_value is None and (is_censored & ~_among(levels, [0])).any():
        raise DataError(
            f"Column {name!r} must be 1 or yes, and 0 or no, but holds {holds}. Say which is the event with the "
            "estimand's option event_value=."
        )
    # A subgroup or a resample may lack a value. A misspelt one leaves the real value among the censored.
    absent = [value for value in (*named, *competing) if not _among(levels, [value]).any()]
    if absent and is_censored.sum() > 1:
        raise DataError(f"Column {name!r} has no value {_shown(absent[0])}. It holds {holds}.")
    notes = []
    if is_censored.sum() > 1:
        others = _listed([_shown(level) for level in found[is_censored]])
        notes.append(
            f"In {name!r}, {others} all count as censored. If one of them is an event that rules this one out, use "
            "risk(...) and name it in competing=."
        )
    if event_value is None and _LIKE_A_CENSORING_FLAG.search(name):
        notes.append(
            f"{name!r} is named like a flag for censoring, and its 1 was counted as the event. If 1 means censored, "
            "give the estimand event_value=0. If it means the event, give event_value=1."
        )
    meanings = (
        f"{name} = {' or '.join(map(_shown, found[own] if own.any() else values))}"
        for own, values in ((is_event, named), (is_competing, competing))
    )
    return Status(is_event[codes], is_competing[codes], next(meanings), next(meanings), tuple(notes))


def _among(levels: list[Any], values: Iterable[Any]) -> Bools:
    wanted = set(map(_plain, values))
    return np.array([_plain(level) in wanted for level in levels])


def _plain(value: Any) -> float | str:
    """So that 2, 2.0 and "2" are one value, as are "Dead" and "dead", or 1 and "yes"."""
    text = str(value).strip().casefold()
    try:
        return _WORDS[text] if text in _WORDS else float(text)
    except ValueError:
        return text


def _shown(value: Any) -> str:
    return repr(str(value)) if isinstance(value, str) else f"{value:g}"


def _listed(words: list[str]) -> str:
    more = len(words) - _MOST_LISTED
    return ", ".join(words[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)
