"""Finding columns by name."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from matchwork._errors import DataError, SpecError, listing, suggestion

if TYPE_CHECKING:
    import pandas as pd


def as_names(names: str | Iterable[Any]) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise SpecError(f"Expected a column name or a list of them, not {names!r}.")
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise SpecError(f"{listing(repeated)} is listed more than once.")
    return tuple(listed)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def candidates(name: str, labels: Sequence[str]) -> list[int]:
    """The positions of the columns of that name; or, if there is none, of that name in any case."""
    exact = [at for at, label in enumerate(labels) if label == name]
    if found := exact or [at for at, label in enumerate(labels) if _folded(label) == _folded(name)]:
        return found
    raise DataError(f"The table has no column {name!r}. {suggestion(name, labels)}")


def position_of(name: str, labels: Sequence[str]) -> int:
    first, *others = candidates(name, labels)
    if others and name in labels:
        raise DataError(f"The table has {len(others) + 1} columns named {name!r}. Rename all but one.")
    if others:
        options = listing(labels[at] for at in (first, *others))
        raise DataError(
            f"The table has no column {name!r}, and it could mean any of {options}. Name one exactly."
        )
    return first


def label_of(table: "pd.DataFrame", name: str) -> Any:
    return table.columns[position_of(name, [str(label) for label in table.columns])]


def column_named(table: "pd.DataFrame", name: str) -> "pd.Series[Any]":
    return table.iloc[:, position_of(name, [str(label) for label in table.columns])]
