"""A column once it has a type."""

from typing import Any

import attrs


@attrs.frozen(eq=False)
class Typed:
    """`mark` is the decimal mark that the column proves. `is_unproven` says that it needs one and proves none.

    The others go into the table's attrs; see marks.py.
    """

    values: Any
    mark: str | None = None
    is_unproven: bool = False
    doubtful: str | None = None
    missing_words: list[str] = attrs.Factory(list)
    has_commas: bool = False
    has_short_years: bool = False
