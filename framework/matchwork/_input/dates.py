"""Dates, times, spans and periods, in whatever form they come."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats

_CLOCK = r"\d\d?:[0-5]\d(:[0-5]\d(\.\d+)?)?"
_ISO = re.compile(rf"\d{{4}}-\d\d-\d\d([T ]{_CLOCK} ?(Z|UTC|[-+]\d\d(:?\d\d)?)?)?")
_SPAN = re.compile(rf"(-?\d+ days?,? \+?)?{_CLOCK}|-?\d+ days?")
_OTHER = re.compile(rf"(?P<day>.{{6,18}}?)(,? (?P<clock>{_CLOCK})( ?(?P<half>[AP]M))?)?", re.IGNORECASE)
_WITH_SLASHES = re.compile(r"\d\d?([-/])\d\d?\1\d{4}")
_WITH_DOTS = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_WITH_SHORT_YEAR = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")
_NAMED_WITH_SHORT_YEAR = re.compile(r"\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d\d")
# POSIX's rule for two-digit years.
_USUAL_CENTURY = 1969
_PLAIN_FORMS = {
    re.compile(r"\d{4}/\d\d?/\d\d?"): ["%Y %m %d"],
    re.compile(r"\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{4}"): ["%d %b %Y", "%d%b%Y", "%d %B %Y"],
    re.compile(r"[A-Za-z]{3,9} \d\d?,? \d{4}"): ["%b %d %Y", "%B %d %Y"],
}
_SECONDS_PER_DAY = 86_400


def from_text(
    texts: Sequence[str], dayfirst: bool | None = None, century: int | None = None
) -> "pd.Index[Any] | None":
    """These as dates or spans, if all are written in one way that has one reading."""
    if not (len(texts) and re.search(r"\d", texts[0])):
        return None
    with suppress(ValueError, OverflowError):
        if all(map(_ISO.fullmatch, texts)):
            has_zone = any(re.search(r":.*[-+ZU]", text) for text in texts)
            return pd.to_datetime(
                [text.replace("UTC", "Z") for text in texts], format="ISO8601", utc=has_zone
            )
        if all(map(_SPAN.fullmatch, texts)):
            return pd.to_timedelta([_with_seconds(text) for text in texts])
        return _from_other_forms(texts, dayfirst, century)
    return None


def _with_seconds(clock: str) -> str:
    return f"{clock}:00" if clock.count(":") == 1 else clock


def _day_in(text: str) -> str:
    """The part before any clock time; or "", if the text has no such form."""
    parts = _OTHER.fullmatch(text)
    return parts["day"] if parts else ""


def has_short_year(text: str) -> bool:
    day = _day_in(text)
    return bool(_WITH_SHORT_YEAR.fullmatch(day) or _NAMED_WITH_SHORT_YEAR.fullmatch(day))


def _with_long_year(day: str, dayfirst: bool | None, century: int | None) -> str:
    """With a short year even which part is the year is in doubt, so it takes an option to say that this is a date."""
    is_named = century is not None and _NAMED_WITH_SHORT_YEAR.fullmatch(day)
    if not (is_named or (dayfirst is not None and _WITH_SHORT_YEAR.fullmatch(day))):
        return day
    first = century or _USUAL_CENTURY
    return f"{day[:-2]}{first + (int(day[-2:]) - first) % 100}"


def _from_other_forms(
    texts: Sequence[str], dayfirst: bool | None, century: int | None
) -> "pd.Index[Any] | None":
    first = _day_in(texts[0])
    if not _forms([_with_long_year(first, dayfirst, century)], dayfirst):
        return None
    found = [part for part in map(_OTHER.fullmatch, texts) if part]
    days, readings = [part["day"] for part in found], []
    if has_short_year(texts[0]):
        days = [_with_long_year(day, dayfirst, century) for day in days]
    for form in _forms(days, dayfirst) if len(found) == len(texts) else ():
        with suppress(ValueError):
            readings.append(pd.to_datetime([re.sub(r"[-/., ]+", " ", day) for day in days], format=form))
    # Day first or month first is settled only if one is impossible, or if it makes no difference.
    if not readings or not all(reading.equals(readings[0]) for reading in readings):
        return None
    if not any(part["clock"] for part in found):
        return readings[0]
    clocks = pd.to_timedelta([_with_seconds(part["clock"] or "0:00") for part in found])
    half_day, halves = pd.Timedelta(hours=12), np.array([(part["half"] or "").upper() for part in found])
    by_halves = clocks % half_day + pd.to_timedelta(12 * (halves == "PM"), "h")
    return pd.DatetimeIndex(readings[0] + clocks.where(halves == "", by_halves))


def _forms(days: Sequence[str], dayfirst: bool | None) -> list[str]:
    orders = {True: ["%d %m"], False: ["%m %d"], None: ["%d %m", "%m %d"]}
    forms = {
        **_PLAIN_FORMS,
        _WITH_SLASHES: [f"{order} %Y" for order in orders[dayfirst]],
        _WITH_DOTS: [f"{order} %Y" for order in orders[dayfirst is not False]],
    }
    return next((found for pattern, found in forms.items() if all(map(pattern.fullmatch, days))), [])


def from_objects(values: Sequence[Any]) -> "pd.Index[Any] | None":
    """These as dates or spans, if all are Python's, NumPy's or pandas's objects of one such kind."""
    if not len(values):
        return None
    if all(isinstance(value, pd.Period) for value in values):
        values = [value.start_time for value in values]
    if all(isinstance(value, datetime.date | np.datetime64) for value in values):
        stamps = [pd.Timestamp(value) for value in values]
        if any(stamp.tz for stamp in stamps):
            return pd.to_datetime(stamps, utc=True)
        # Unlike nanoseconds, microseconds reach the year 9999, which often stands for "never".
        return pd.DatetimeIndex(np.array([stamp.to_datetime64() for stamp in stamps], dtype="datetime64[us]"))
    if all(isinstance(value, datetime.time) for value in values):
        return pd.to_timedelta([value.replace(tzinfo=None).isoformat() for value in values])
    if all(isinstance(value, datetime.timedelta | np.timedelta64) for value in values):
        return pd.to_timedelta(list(values))
    return None


def in_days(times: "pd.Index[Any]") -> Floats:
    """Spans as they are, and dates from the earliest."""
    moments: Any = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    elapsed = pd.TimedeltaIndex(moments if moments.dtype.kind == "m" else moments - moments.min())
    return np.asarray(np.asarray(elapsed.total_seconds()) / _SECONDS_PER_DAY)


def spread_over_rows(times: "pd.Index[Any]", codes: np.ndarray) -> "pd.Index[Any]":
    """Row i gets `times[codes[i]]`, or nothing where that code is -1."""
    by_row: pd.Index[Any] = pd.Index(times.array.take(codes, allow_fill=True))
    return by_row
