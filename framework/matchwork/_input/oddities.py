"""Columns and rows that are in a table but are not data about its units."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.sample import Column, Sample

_FEWEST_ROWS = 20
_NEARLY_ALL = 0.9
# What surveys write for "refused", "do not know" and "not asked".
_CODES = [
    *(-1, -7, -8, -9, 7, 8, 9),
    *(
        sign * int(code)
        for sign in (1, -1)
        for size in range(1, 7)
        for code in ("7" * size + "7", "8" * size + "8")
    ),
    *(sign * int("9" * size + last) for sign in (1, -1) for size in range(1, 7) for last in "789"),
]
# Codes that matter show in this many evenly spaced rows.
_MOST_SEARCHED = 5000
# Among continuous values, no real one comes this many times as often as every other.
_HEAP = 10
_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(\w{0,4}id|key|code|nr|number|index|row)|column_1|unnamed: 0)$|[a-z]I[Dd]$"
)
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|all|overall|mean|average|median|sd|std|min|max|count)\W*",
    re.IGNORECASE,
)


def identifiers(sample: Sample) -> list[str]:
    """The covariates that seem only to tell the rows apart."""
    if len(sample) < _FEWEST_ROWS:
        return []
    return [
        name
        for name in sample.covariate_names
        if _is_identifier(name, sample.keys.get(name, sample.columns[name]))
    ]


def _is_identifier(name: str, values: Column) -> bool:
    if isinstance(values, pd.Categorical):
        return len(values.categories) > _NEARLY_ALL * len(values) and not values.ordered
    first = values[:_FEWEST_ROWS].tolist()
    if len(set(first)) < _FEWEST_ROWS or not all(map(float.is_integer, first)):
        return False
    is_a_count = np.ptp(values) == len(values) - 1 and values.min() in (0, 1)
    return bool(is_a_count or _IDENTIFIER.search(name)) and len(pd.unique(values)) == len(values)


def names_a_summary(cells: Iterable[Any]) -> bool:
    return any(isinstance(cell, str) and _SUMMARY.fullmatch(cell.strip()) for cell in cells)


def odd_rows(table: pd.DataFrame) -> str:
    """Sentences on a first or last row that is no unit, to add to an error that it may have caused."""
    if len(table) < 3:
        return ""
    hints = ""
    if names_a_summary([table.index[-1], *table.iloc[-1]]):
        hints += " The last row looks like a row of totals; remove it."
    first, second = ([is_number(cell) for cell in table.iloc[row]] for row in (0, 1))
    words = [isinstance(cell, str) and number for cell, number in zip(table.iloc[0], second, strict=True)]
    if not any(first) and any(words):
        hints += " The first row looks like a row of units of measurement; remove it."
    return hints


def is_number(cell: object) -> bool:
    """Whether this is a number, or is written much like one."""
    text = str(cell).strip()
    return bool(re.fullmatch(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", text, re.IGNORECASE))


def missing_codes(values: Column) -> list[float]:
    """Values such as 99 or -9 that stand apart from all the others, or are heaped among distinct ones."""
    if not isinstance(values, np.ndarray) or len(values) < _FEWEST_ROWS:
        return []
    found, counts = np.unique(values[:: len(values) // _MOST_SEARCHED + 1], return_counts=True)
    is_code = np.isin(found, _CODES) & (counts > 1)
    if len(real := found[~is_code]) < 2 or not is_code.any():
        return []
    # A real value is seldom further than a quarter of the whole range beyond the others.
    reach = max(np.ptp(real) / 4, 1.5)
    is_apart = (found > real[-1] + reach) | ((found < 0) & (real[0] >= 0) & (len(real) > 2))
    is_heaped = counts > _HEAP * counts[~is_code & (found != 0)].max(initial=1)
    # Single digits are codes only beside a short scale of whole numbers.
    is_possible = (np.abs(found) > 9) | (found < 0) | (real[-1] <= 5 and not (real % 1).any())
    codes: list[float] = found[is_code & is_possible & (is_apart | is_heaped)].tolist()
    return codes
