"""Reading one column of a user's table as a quantity, a key or a treatment."""

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from matchwork._core.arrays import Bools, Floats
from matchwork._core.sample import Column
from matchwork._errors import DataError, listing
from matchwork._input import dates, marks
from matchwork._input.frames import EXACT_IN_A_FLOAT

_WORDS = {"yes": 1.0, "y": 1.0, "true": 1.0, "t": 1.0, "no": 0.0, "n": 0.0, "false": 0.0, "f": 0.0}
_ARM_WORDS = {"treated": 1.0, "treatment": 1.0, "control": 0.0, "untreated": 0.0}
_FEW_NUMBERS = 10
_RARE_WORDS = 0.05
_UNREAD = {
    (
        "dates with no one reading",
        "Say which part comes first with mw.read(dayfirst=...) (--day-first, --month-first), write them as YYYY-MM-DD",
    ): re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3})[-/. ]\d{2,4}\b.*"),
    (
        "numbers with separators or units",
        "Write them as plain numbers, give the file's decimal mark",
    ): re.compile(r"[-+(]?[$\u20ac\u00a3]?\d[\d.,' ]*[%$\u20ac\u00a3)]?"),
}
MAX_MAGNITUDE = 1e100


def as_column(series: "pd.Series[Any]", name: str) -> Column:
    """The column as a quantity: floats for numbers, booleans and dates (in days); a Categorical for text."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return as_categories(series, name)
    if dtype.kind == "c":
        raise DataError(f"Column {name!r} holds complex numbers. Give its parts as separate columns.")
    if dtype.kind in "biuf" or types.is_bool_dtype(dtype) or types.is_numeric_dtype(dtype):
        missing: dict[str, Any] = {} if isinstance(dtype, np.dtype) else {"na_value": np.nan}
        numbers: Floats = series.to_numpy(dtype=np.float64, copy=True, **missing)
        return numbers
    if isinstance(dtype, pd.PeriodDtype) or (dtype.kind in "mM" and not isinstance(dtype, pd.ArrowDtype)):
        return dates.in_days(pd.Index(series))
    if example := series.attrs.get(marks.AMBIGUOUS, {}).get(series.name):
        raise DataError(
            f"In column {name!r}, {example!r} could be a decimal or a number of thousands. Give the file's "
            "decimal mark with decimal= (--decimal)."
        )
    return _from_objects(series, name)


def exact_key(series: "pd.Series[Any]", name: str, quantity: Column) -> "pd.Categorical | None":
    """The column's own values as categories, if its `quantity` makes some of them equal."""
    kind = series.dtype.kind
    if isinstance(quantity, pd.Categorical) or (kind in "bf" and not isinstance(series.dtype, pd.ArrowDtype)):
        return None
    if kind in "iu" and np.fmax.reduce(np.abs(quantity), initial=0) < EXACT_IN_A_FLOAT:
        return None
    known = ~is_missing(quantity)
    if len(pd.unique(quantity[known])) == series[known].nunique():
        return None
    return as_categories(series, name)


def as_categories(series: "pd.Series[Any]", name: str) -> pd.Categorical:
    """Levels are sorted as text, so that row order reaches no result, unless they have an order of their own."""
    codes, levels = _factorised(series, name)
    names, position = np.unique([str(level) for level in levels], return_inverse=True)
    categories = pd.Categorical.from_codes(np.append(position, -1)[codes], categories=pd.Index(names))
    if not (order := _declared_order(series)):
        return categories
    used = set(names)
    return categories.reorder_categories([level for level in order if level in used], ordered=True)


def _declared_order(series: "pd.Series[Any]") -> list[str]:
    dtype, levels = series.dtype, []
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        levels = list(dtype.categories)
    elif isinstance(dtype, pd.ArrowDtype) and getattr(dtype.pyarrow_dtype, "ordered", False):
        import pyarrow

        levels = list(pyarrow.table({"": series}).to_pandas(ignore_metadata=True)[""].cat.categories)
    return list(dict.fromkeys(map(str, levels)))


def _factorised(series: "pd.Series[Any]", name: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        codes, levels = pd.factorize(
            series.astype(object) if isinstance(series.dtype, pd.ArrowDtype) else series
        )
    except TypeError:
        raise DataError(f"Column {name!r} holds lists or other objects; give one value per cell.") from None
    return codes, np.asarray(levels.astype(object))


def _from_objects(series: "pd.Series[Any]", name: str) -> Column:
    if _declared_order(series):
        return as_categories(series, name)
    codes, levels = _factorised(series, name)
    is_text = all(isinstance(level, str) for level in levels)
    if (times := dates.from_text(list(levels)) if is_text else dates.from_objects(list(levels))) is not None:
        return dates.in_days(dates.spread_over_rows(times, codes))
    has_commas = is_text and series.attrs.get(marks.DECIMAL_COMMAS, {}).get(series.name)
    numbers = np.array([_number(x.replace(",", ".") if has_commas else x) for x in levels], dtype=np.float64)
    is_word = np.isnan(numbers)
    if not is_word.any():
        return np.asarray(np.append(numbers, np.nan)[codes])
    words = np.append(is_word, False)[codes]
    share = words.sum() / (codes >= 0).sum()
    if share < 0.5 and (share <= _RARE_WORDS or words.sum() == 1 or (~is_word).sum() > _FEW_NUMBERS):
        first = int(np.argmax(words))
        raise DataError(
            f"Column {name!r} holds numbers, except in {words.sum():,} row(s), first "
            f"{series.iloc[first]!r} in row {series.index[first : first + 1].tolist()[0]!r}. Correct the "
            "value or mark it as missing; if these are categories, declare the column categorical."
        )
    for (what, mend), pattern in _UNREAD.items():
        if all(pattern.fullmatch(str(level)) for level in levels[is_word][:100]):
            raise DataError(
                f"Column {name!r} is text that looks like {what}, such as {levels[is_word][0]!r}. {mend}, or "
                "declare the column categorical."
            )
    return as_categories(series, name)


def _number(value: object) -> float:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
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
            "Give a table with one treated and one control group. To compare several arms, name the one to "
            "compare with in reference= (--reference)."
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
