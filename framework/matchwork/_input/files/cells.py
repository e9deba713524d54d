"""From a column of cells to numbers, dates or text."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd

_MISSING = {"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N"}
# These may be real categories, so they count as missing only among numbers.
_MISSING_NUMBER = re.compile(r"(?i)na|n\.a\.|nan|null|none|missing|[-?\u2013\u2014]+|\.[a-z]|#[A-Z/0]+[!?]")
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
_DATE_FORMATS = {
    re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?"): ["ISO8601"],
    re.compile(r"\d{4}/\d\d?/\d\d?"): ["%Y/%m/%d"],
    re.compile(r"\d\d?\.\d\d?\.\d{4}"): ["%d.%m.%Y"],
    re.compile(r"\d\d?/\d\d?/\d{4}"): ["%d/%m/%Y", "%m/%d/%Y"],
    re.compile(r"\d\d?[- ]?[A-Za-z]{3}[- ]?\d{4}"): ["%d %b %Y", "%d-%b-%Y", "%d%b%Y"],
}


def typed_columns(
    columns: Sequence[tuple[str, Sequence[Any]]],
    as_text: Sequence[str],
    decimal: str | None,
    point_is_usual: bool,
) -> tuple[list[Any], dict[str, str]]:
    """Each column's values, and a doubtful cell of each that stays text.

    "1,234" is read with the decimal mark that the rest of the file proves.
    """
    parsed = [_Column.of(cells, name in as_text, decimal) for name, cells in columns]
    proven = {column.mark for column in parsed if column.mark}
    values, doubts = [], {}
    for (name, _), column in zip(columns, parsed, strict=True):
        mark = decimal or column.mark or (next(iter(proven)) if len(proven) == 1 else None)
        if mark is None and (doubtful := column.doubtful()):
            if point_is_usual and "," not in doubtful:
                mark = "."
            else:
                doubts[name] = doubtful
                values.append(column.text())
                continue
        values.append(column.values(mark or "."))
    return values, doubts


@attrs.frozen(eq=False)
class _Column:
    """Cell i is `levels[codes[i]]`. `readings` has each level's number, or NaN, under each decimal mark."""

    codes: np.ndarray
    levels: np.ndarray
    readings: dict[str, np.ndarray]
    mark: str | None = None

    @classmethod
    def of(cls, cells: Sequence[Any], is_text: bool, decimal: str | None) -> "_Column":
        codes, levels = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
        if not is_text and decimal != "," and (plain := _plain_numbers(levels)) is not None:
            return cls(codes, levels, dict.fromkeys(".,", plain), ".")
        levels = np.array([_cleaned(level) for level in levels], dtype=object)
        if is_text:
            return cls(codes, np.array([None if x is None else str(x) for x in levels], dtype=object), {})
        numbers, units = zip(*map(_numbers, levels), strict=True)
        # Dollars beside euros, or 5% beside 5, are not one scale.
        if len(set(units) - {None}) > 1 and (set(units) & {"%"} or len(set(units) - {None, ""}) > 1):
            return cls(codes, levels, {})
        readings = dict(zip(".,", np.array(numbers).T, strict=True))
        point, comma = ((~np.isnan(reading)).sum() for reading in readings.values())
        return cls(codes, levels, readings, "." if point > comma else "," if comma > point else None)

    def doubtful(self) -> str | None:
        """A level that is a different number under each mark."""
        if not self.readings:
            return None
        point, comma = self.readings.values()
        return next(map(str, self.levels[(point < comma) | (point > comma)]), None)

    def text(self) -> Any:
        present = [level for level in self.levels if level is not None]
        dates = []
        for pattern, formats in _DATE_FORMATS.items() if self.readings and present else ():
            for form in formats if all(pattern.fullmatch(str(level)) for level in present) else ():
                with suppress(ValueError):
                    dates.append(pd.to_datetime(self.levels, format=form))
        # Day-first or month-first is settled only if one of them is impossible.
        return (dates[0] if len(dates) == 1 else self.levels)[self.codes]

    def values(self, mark: str) -> Any:
        numbers = self.readings.get(mark)
        words = [] if numbers is None else self._words(numbers)
        if numbers is None or np.isin(self.codes, words).sum() > np.isfinite(numbers[self.codes]).sum():
            return self.text()
        if words:
            # Left mixed, so that using this column names the row at fault and not using it costs nothing.
            mixed = np.where(np.isnan(numbers), None, numbers)  # type: ignore[call-overload]
            mixed[words] = self.levels[words]
            return mixed[self.codes]
        is_whole = bool(((numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)).all())
        return (numbers.astype(np.int64) if is_whole else numbers)[self.codes]

    def _words(self, numbers: np.ndarray) -> list[int]:
        unread = (int(at) for at in np.flatnonzero(np.isnan(numbers)) if self.levels[at] is not None)
        return [at for at in unread if not _MISSING_NUMBER.fullmatch(str(self.levels[at]))]


def _plain_numbers(levels: np.ndarray) -> np.ndarray | None:
    """The usual case, quickly: every cell is a plain number, and some prove that "." is the decimal mark."""
    with suppress(TypeError, ValueError):
        if "_" not in "".join(levels):
            sample = (_numbers(level.strip())[0] for level in levels[:50])
            if any(np.isnan(comma) and not np.isnan(point) for point, comma in sample):
                blank = (levels == "") | (levels == "NA")
                numbers = np.where(blank, "nan", levels).astype(np.float64)
                levels[np.isnan(numbers)] = None
                return numbers
    return None


def _cleaned(level: Any) -> Any:
    if not isinstance(level, str):
        return None if pd.isna(level) else level
    text = unicodedata.normalize("NFC", level.strip().strip("\u200b\ufeff"))
    # Spreadsheet exports protect a value as ="007".
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text
    return None if text in _MISSING else text


def _numbers(level: Any) -> tuple[tuple[float, float], str | None]:
    """A cell as a number under each decimal mark, and its unit if it is one."""
    if isinstance(level, int | float):
        return (level, level), None
    found = (
        _DECORATED.fullmatch(level.translate(_PLAIN).removeprefix("'")) if isinstance(level, str) else None
    )
    if found is None or not any(map(str.isdigit, found["digits"])):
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
