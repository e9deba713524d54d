"""Words that mean missing in one column only, such as 99 for income."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from matchwork._input import marks
from matchwork._input.names import as_names, position_of

EVERY_COLUMN = "*"


def split_words(given: Any) -> tuple[tuple[str, ...] | None, dict[str, tuple[str, ...]]]:
    """Those for all columns, or None for the usual ones; and those for each single column."""
    if not isinstance(given, Mapping):
        return None if given is None else as_names(given), {}
    own = {
        str(name): as_names(words if isinstance(words, Iterable) else [words])
        for name, words in given.items()
    }
    return own.pop(EVERY_COLUMN, None), own


def blank_out(table: pd.DataFrame, words: Mapping[str, tuple[str, ...]], decimal: str | None) -> None:
    """A labelled value goes by its label or its code. Text that only these words kept from being numbers becomes so."""
    labels = [str(label) for label in table.columns]
    for name, own in words.items():
        at = position_of(name, labels)
        column = table.iloc[:, at]
        numbers = pd.to_numeric(pd.Series(own), errors="coerce").dropna().tolist()
        if pd.api.types.is_numeric_dtype(column):
            table.isetitem(at, column.mask(column.isin(numbers)).array)
            continue
        labelled = [
            label for code, label in table.attrs.get(marks.CODES, {}).get(labels[at], ()) if code in numbers
        ]
        left = column.mask(column.astype("str").isin([*own, *labelled]))
        if isinstance(left.dtype, pd.CategoricalDtype):
            left = left.cat.remove_unused_categories()
        elif left.dtype.kind == "O" and len(numbers) < len(own):
            as_numbers = pd.to_numeric(left.str.replace(decimal or ".", "."), errors="coerce")
            left = as_numbers.astype(float) if as_numbers.count() == left.count() else left
        table.isetitem(at, left.array)
