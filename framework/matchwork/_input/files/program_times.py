"""Dates and spans in Stata, SPSS and SAS files. Each is a number, and only its format says what that counts."""

import re
from typing import NamedTuple

import numpy as np

from matchwork._core.arrays import Floats

_SECOND = 10**6
_DAY = 86_400 * _SECOND


class Count(NamedTuple):
    """So many `microseconds` or `months`, from an `epoch`. A span has no epoch."""

    epoch: str | None
    microseconds: int = 0
    months: int = 0


_FROM_1960 = "1960-01-01"
_SPAN = Count(None, _SECOND)
_STATA_WEEKS = Count(_FROM_1960, 7 * _DAY)
_STATA_CLOCK = Count(None, 1000)
_STATA_MOMENTS = Count(_FROM_1960, 1000)
# For each program, the first pattern that fits a format's whole name decides. None is a plain number.
_FAMILIES: dict[str, dict[str, Count | None]] = {
    "Stata": {
        r"%-?t[cC]([Hh]{2}|[Mm]{2}|[Ss]{2}|\.s*|[AaPp]\.?[Mm]\.?|[_:!, ])*(?<![cC])": _STATA_CLOCK,
        r"%-?t[cC].*": _STATA_MOMENTS,
        r"%-?t?d.*": Count(_FROM_1960, _DAY),
        r"%-?tw.*": _STATA_WEEKS,
        r"%-?tm.*": Count(_FROM_1960, months=1),
        r"%-?tq.*": Count(_FROM_1960, months=3),
        r"%-?th.*": Count(_FROM_1960, months=6),
        r"%-?t[yg].*|%[-~]?[\d.,]*([gfe]c?|[xHLs])|": None,
    },
    "SPSS": {
        r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": Count("1582-10-14", _SECOND),
        r"[DM]?TIME": _SPAN,
        r"[FENZP]|COMMA|DOT|DOLLAR|PCT|CC[A-E]|PK|P?IB|PIBHEX|RB|RBHEX|WKDAY|MONTH|": None,
    },
    "SAS": {
        r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM\w*"
        r"|[A-Z]{3}DFDT": Count(_FROM_1960, _SECOND),
        r"TIME(AMPM)?|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(LZ|T[MXZ])|NLTIM(E|AP)": _SPAN,
        r"DATE|DAY|DOWNAME|JUL(DAY|IAN)|PDJUL[GI]|MON(NAME|TH|YY)|QTRR?|YEAR|YYMON|YYQZ|(YY)?WEEK[UVW]|WEEKDAY"
        r"|(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS)8601DA|NLDATE\w*"
        r"|NENGO|MINGUO|H(EB)?DATE|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|W[DK]X)": Count(_FROM_1960, _DAY),
        r"[DEFZ]|BEST[DX]?|(COMMA|DOLLAR|EURO)X?|YEN|PERCENTN?|NUMX|NEGPAREN|FRACT|ROMAN|WORD[FS]|SSN|PVALUE|ODDSR"
        r"|BINARY|OCTAL|HEX|FLOAT|IEEER?|P?IBR?|P[DK]|RB|ZD|S370F\w+|NL(BEST|NUM|MN|PCT|PVALUE)\w*|": None,
    },
}
PROGRAMS = {"dta": "Stata", "sav": "SPSS", "por": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}

# The months that began after a leap second, which Stata's %tC counts. None has been added since 2016.
_LEAP_SECONDS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    dtype="M8[us]",
)
_FIRST, _LAST = np.datetime64("0001-01-01", "us"), np.datetime64("9999-12-31T23:59:59.999999")
# In microseconds: 20,000 years, which is past any date and far from overflow.
_FURTHEST = 20_000 * 365 * _DAY
# A clock's format on numbers beyond a year hides the date of a moment.
_LONGEST_ON_A_CLOCK = 366 * 86_400_000


class UnknownFormatError(LookupError):
    """It belongs to no family of its program."""


def count_of(program: str, form: str) -> Count | None:
    """What a number in this format counts, or None if it is just a number."""
    name = form if program == "Stata" else re.sub(r"\d*\.?\d*$", "", form.upper())
    for pattern, count in _FAMILIES[program].items():
        if re.fullmatch(pattern, name):
            return count
    raise UnknownFormatError(form)


def is_period(count: Count) -> bool:
    return count == _STATA_WEEKS or count.months > 0


def as_times(numbers: Floats, count: Count, form: str) -> np.ndarray:
    """Dates, of which a period gives its first day, or spans. One outside the years 1 to 9999 is missing."""
    if count == _STATA_CLOCK and (np.abs(numbers) > _LONGEST_ON_A_CLOCK).any():
        count = _STATA_MOMENTS
    is_known = np.abs(numbers) < _FURTHEST / (count.microseconds or 30 * _DAY * count.months)
    numbers = np.where(is_known, numbers, 0)
    months = np.floor(numbers) * count.months
    if count == _STATA_WEEKS:
        # Every year has 52 weeks, of which the last is longer.
        months, numbers = numbers // 52 * 12, numbers % 52
    # The whole units are multiplied as integers, since a float would round the microseconds of a far date.
    whole, part = np.divmod(numbers, 1)
    elapsed = whole.astype(np.int64) * count.microseconds + np.rint(part * count.microseconds).astype(
        np.int64
    )
    times = elapsed.view("m8[us]")
    if count.epoch is not None:
        start = np.datetime64(count.epoch, "us")
        if is_period(count):
            start = (start.astype("M8[M]") + months.astype("m8[M]")).astype("M8[us]")
        times = start + times
        if re.match("%-?tC", form):
            leaps = np.sort(_LEAP_SECONDS) + np.arange(1, len(_LEAP_SECONDS) + 1).astype("m8[s]")
            times = times - np.searchsorted(leaps, times, "right").astype("m8[s]")
        is_known &= (times >= _FIRST) & (times <= _LAST)
    times[~is_known] = "NaT"
    return np.asarray(times)


def as_numbers(times: np.ndarray, count: Count) -> Floats:
    """The reverse, for a count of microseconds."""
    elapsed = times if count.epoch is None else times.astype("M8[us]") - np.datetime64(count.epoch, "us")
    whole, part = np.divmod(elapsed.astype("m8[us]").view(np.int64), count.microseconds)
    return np.where(np.isnat(times), np.nan, whole + part / count.microseconds)
