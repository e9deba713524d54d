"""Columns and rows that are in a table but are not data about its units."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from matchwork._core.sample import Column, Sample

_FEWEST_ROWS = 20
_NEARLY_ALL = 0.9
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
