"""A cell as a number, however it is dressed; and numbers that are really codes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

# These may be real categories, so they count as missing only among numbers.
MISSING_NUMBER = re.compile(r"(?i)na|n\.a\.|nan|null|none|missing|[-?\u2013\u2014]+|\.[a-z]|#[A-Z/0]+[!?]")
_CURRENCY = "$\u20ac\u00a3\u00a5"
_DECORATED = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+]?) ?(?P<before>[{_CURRENCY}]?) ?(?P<late_sign>-?)(?P<digits>[\d.,][\d.,' ]*?)"
    rf"(?P<exponent>[eE][-+]?\d+)? ?(?P<after>[%{_CURRENCY}]?)(?P<last_sign>-?)(?(open)\))"
)
_GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?P<gap>[{other}' ])(\d{{2,3}}(?P=gap))*\d{{3}})(\{mark}\d*)?")
    for mark, other in ((".", ","), (",", "."))
}
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_BARE = {mark: re.compile(rf"[-+]?\d*(\{mark}\d*)?([eE][-+]?\d+)?", re.ASCII) for mark in ".,"}
_LEADING_ZERO = re.compile(r"[-+]?0\d")
_LETTER_E = re.compile(r"\d+[eE]\d+")
_LONGEST = 400


def as_number(level: Any) -> tuple[tuple[float, float], str | None]:
    """A cell as a number under each decimal mark, and its unit if it is one."""
    if isinstance(level, int | float):
        return (level, level), None
    is_short = isinstance(level, str) and len(level) < _LONGEST
    found = _DECORATED.fullmatch(level.translate(_PLAIN).removeprefix("'")) if is_short else None
    if found is None or not any(map(str.isdecimal, found["digits"])):
        is_infinite = isinstance(level, str) and level.lower().lstrip("+-") in ("inf", "infinity")
        return (float(level),) * 2 if is_infinite else (np.nan, np.nan), None
    negative = found["open"] or "-" in (found["sign"], found["late_sign"], found["last_sign"])
    factor = (-1 if negative else 1) / (100 if found["after"] == "%" else 1)
    point, comma = (
        factor
        * float(re.sub(rf"[^\d{mark}]", "", found["digits"]).replace(",", ".") + (found["exponent"] or ""))
        if _GROUPED[mark].fullmatch(found["digits"])
        else np.nan
        for mark in ".,"
    )
    return (point, comma), found["before"] or found["after"]


def is_bare(text: object, mark: str) -> bool:
    """Whether a number is written with no unit and no grouping."""
    return isinstance(text, str) and bool(_BARE[mark].fullmatch(text))


def are_codes(texts: Sequence[str], numbers: np.ndarray) -> bool:
    """Whether these distinct, bare `texts` say more than their `numbers`, as 007, 1E5, or 2.5 beside 2.50 do."""
    with_e = sum(bool(_LETTER_E.fullmatch(text)) for text in texts)
    return (
        any(map(_LEADING_ZERO.match, texts)) or with_e >= min(2, len(texts)) or distinct(numbers) < len(texts)
    )


def distinct(numbers: np.ndarray) -> int:
    """How many there are. Zero and minus zero, which rounding leaves, count as two."""
    return int(np.count_nonzero(np.diff(np.sort(numbers.view(np.int64)))) + 1)


def whole_or_not(numbers: np.ndarray) -> np.ndarray:
    if ((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)).all():
        return numbers.astype(np.int64)
    return numbers


def with_gaps(integers: np.ndarray, is_missing: np.ndarray) -> Any:
    return pd.arrays.IntegerArray(integers, is_missing) if is_missing.any() else integers
