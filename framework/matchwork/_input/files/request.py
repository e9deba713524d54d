"""What the caller asked of a file, and what the readers have to say back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from matchwork._errors import DataError, listing, suggestion
from matchwork._input.names import candidates

WAY_OUT = "Read only the columns you need, or save fewer."
NOT_UTF8 = "it is not UTF-8, so it was read as Windows-1252. If its letters look wrong, give the encoding."
# The memory that reading a file takes, as measured on text.
TIMES_ITS_SIZE = 6
USUAL_MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "\\N"})


@attrs.frozen
class Request:
    """The options of `read`. Readers append to `notes`."""

    columns: tuple[str, ...] | None = None
    categorical: tuple[str, ...] = ()
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    value_labels: bool = True
    dayfirst: bool | None = None
    missing_words: tuple[str, ...] | None = None
    century: int | None = None
    notes: list[str] = attrs.field(factory=list)
    origin: Path | None = None
    """The user's file, which may have been unpacked since."""

    @property
    def missing(self) -> frozenset[str]:
        """The cells that are missing in any column."""
        return USUAL_MISSING if self.missing_words is None else frozenset(["", *self.missing_words])

    def note_short_years(self, name: object, dates: Any) -> None:
        if self.century is None:
            self.notes.append(
                f"{name!r} has two-digit years, which were read as {dates.min().year} to {dates.max().year}. If that "
                "is wrong, give the first of their hundred years, as in century=1930 (--century)."
            )

    def wanted(self, labels: Sequence[str]) -> list[int]:
        """The positions of the columns to read."""
        if self.columns is None:
            return list(range(len(labels)))
        return sorted({at for name in (*self.categorical, *self.columns) for at in candidates(name, labels)})

    def as_text(self, labels: Sequence[str]) -> set[int]:
        return {at for name in self.categorical for at in candidates(name, labels)}

    def one_of(self, parts: dict[str, Any], kind: str) -> Any:
        """The only one of a file's sheets or tables, or the one that `sheet` names."""
        if self.sheet is not None and self.sheet not in parts:
            raise DataError(f"it has no {kind} {self.sheet!r}. {suggestion(self.sheet, parts)}")
        if self.sheet is None and len(parts) != 1:
            several = f"it has several {kind}s: {listing(parts)}. Choose one with sheet= (--sheet)."
            raise DataError(several if parts else f"it is empty: it has no {kind} with data.")
        return next(iter(parts.values())) if self.sheet is None else parts[self.sheet]
