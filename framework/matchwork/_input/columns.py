"""Reading one column of a user's table as numbers, categories or a treatment."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from matchwork._core.arrays import Bools, Floats
from matchwork._core.sample import Column
from matchwork._errors import DataError, listing

_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
_ARM_WORDS = {"treated": 1.0, "treatment": 1.0, "control": 0.0, "untreated": 0.0}
_FEW_NUMBERS = 10
_RARE_WORDS = 0.05
_UNREAD = {
    "dates": re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3})[-/. ]\d{2,4}\b.*"),
    "numbers with separators or units": re.compile(r"[-+(]?[$\u20ac\u00a3]?\d[\d.,' ]*[%$\u20ac\u00a3)]?"),
}
MAX_MAGNITUDE = 1e100
AMBIGUOUS = "ambiguous_numbers"
"""The key, in a table's attrs, of the columns left as text for want of a decimal mark: {column: example}."""
VALUE_LABELS = "value_labels"
"""The key, in a table's attrs, of the labels of its 0/1 columns: {column: {label: code}}."""


def as_column(series: "pd.Series[Any]", name: str) -> Column:
    """Floats for numbers, booleans and dates (in days); a Categorical for text. Missing stays missing."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _categories(series)
    if dtype.kind == "c":
        raise DataError(f"Column {name!r} holds complex numbers. Give its parts as separate columns.")
    if dtype.kind in "biuf" or types.is_bool_dtype(dtype) or types.is_numeric_dtype(dtype):
        missing: dict[str, Any] = {} if isinstance(dtype, np.dtype) else {"na_value": np.nan}
        numbers: Floats = series.to_numpy(dtype=np.float64, copy=True, **missing)
        return numbers
    if dtype.kind in "mM":
        elapsed = pd.TimedeltaIndex(series if dtype.kind == "m" else series - series.min())
        return np.asarray(elapsed.total_seconds() / 86_400)
    if example := series.attrs.get(AMBIGUOUS, {}).get(name):
        raise DataError(
            f"In column {name!r}, {example!r} could be a decimal or a number of thousands. Give the file's "
            "decimal mark with decimal= (--decimal)."
        )
    return _from_text(series, name)


def _categories(series: "pd.Series[Any]") -> pd.Categorical:
    codes, levels = pd.factorize(series)
    # Sorted as text, so that neither row order nor a declared order of levels reaches any result.
    names, position = np.unique([str(level) for level in levels], return_inverse=True)
    return pd.Categorical.from_codes(np.append(position, -1)[codes], categories=pd.Index(names))


def _from_text(series: "pd.Series[Any]", name: str) -> Column:
    try:
        codes, levels = pd.factorize(series)
    except TypeError:
        raise DataError(f"Column {name!r} holds lists or other objects; give one value per cell.") from None
    numbers = np.array([_number(level) for level in levels], dtype=np.float64)
    is_word = np.isnan(numbers)
    if not is_word.any():
        return np.append(numbers, np.nan)[codes]
    words = np.append(is_word, False)[codes]
    share = words.sum() / (codes >= 0).sum()
    if share < 0.5 and (share <= _RARE_WORDS or words.sum() == 1 or (~is_word).sum() > _FEW_NUMBERS):
        first = int(np.argmax(words))
        raise DataError(
            f"Column {name!r} holds numbers, except in {words.sum():,} row(s), first "
            f"{series.iloc[first]!r} in row {series.index[first : first + 1].tolist()[0]!r}. Correct the "
            "value or mark it as missing; if these are categories, declare the column categorical."
        )
    for what, pattern in _UNREAD.items():
        if all(pattern.fullmatch(str(level)) for level in levels[is_word][:100]):
            raise DataError(
                f"Column {name!r} is text that looks like {what}, such as {levels[is_word][0]!r}. Write them as "
                "plain numbers or YYYY-MM-DD, give the file's decimal mark, or declare the column categorical."
            )
    return _categories(series)


def _number(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return np.nan


def is_missing(values: Column) -> Bools:
    """Missing or infinite."""
    return np.asarray(values.isna()) if isinstance(values, pd.Categorical) else ~np.isfinite(values)


def check_magnitude(values: Column, name: str) -> None:
    """Squares of the values, and of their differences, must be representable."""
    if isinstance(values, np.ndarray) and len(values):
        largest = max(values.max(), -values.min())
        if largest > MAX_MAGNITUDE or 0 < largest < 1 / MAX_MAGNITUDE:
            raise DataError(
                f"Column {name!r} has values of size {largest:.3g}, outside the range 1e-100 to 1e100. "
                "Rescale it."
            )


def as_outcome(values: Column, name: str) -> Floats:
    """Numbers, or yes/no words as 1/0."""
    if isinstance(values, np.ndarray):
        return values
    meanings = np.array([_meaning(level, _WORDS) for level in values.categories])
    if np.isnan(meanings).any():
        raise DataError(
            f"The outcome {name!r} must hold numbers or yes/no, but holds {listing(values.categories)}. "
            "Recode it as numbers."
        )
    outcome: Floats = meanings[values.codes]
    return outcome


def as_treatment(values: Column, name: str, treated: object) -> Bools:
    """Which units are treated. Only 0/1 and unambiguous words are read without `treated`."""
    if treated is None and isinstance(values, np.ndarray):
        ones: Bools = values == 1
        if 0 < np.count_nonzero(ones) == np.count_nonzero(values) < len(values):
            return ones
    codes, found = pd.factorize(values)
    levels = [_plain(level) for level in found]
    meanings = np.array([_meaning(level, _WORDS | _ARM_WORDS) for level in levels])
    if set(meanings) == {0.0, 1.0} and (treated is None or _meaning(treated, _WORDS | _ARM_WORDS) in (0, 1)):
        is_treated = meanings == (1.0 if treated is None else _meaning(treated, _WORDS | _ARM_WORDS))
    elif len(levels) != 2 or meanings[0] == meanings[1]:
        raise DataError(
            f"The treatment {name!r} must take two values, but takes {len(levels):,}: {listing(levels)}. "
            "Give a table with exactly one treated and one control group."
        )
    elif treated is None:
        raise DataError(
            f"The treatment {name!r} takes the values {listing(sorted(levels))}. Say which one is treated "
            "with treated=... (--treated on the command line)."
        )
    else:
        is_treated = np.array(
            [str(level) == str(treated) or _number(level) == _number(treated) for level in levels]
        )
        if is_treated.sum() != 1:
            raise DataError(f"treated={treated!r} is not a value of {name!r}, which takes {listing(levels)}.")
    result: Bools = is_treated[codes]
    return result


def _plain(level: Any) -> Any:
    if isinstance(level, str):
        return str(level)
    return int(level) if float(level).is_integer() else float(level)


def _meaning(level: object, words: dict[str, float]) -> float:
    return words.get(str(level).strip().lower(), _number(level))
