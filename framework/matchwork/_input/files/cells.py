"""From a column of cells to numbers, dates or text, one distinct cell at a time."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.threads import thread_map
from matchwork._input import dates, marks
from matchwork._input.files.numbers import (
    MISSING_NUMBER,
    are_codes,
    as_number,
    is_bare,
    whole_or_not,
    with_gaps,
)
from matchwork._input.files.quick_cells import quickly_typed
from matchwork._input.files.request import Request
from matchwork._input.files.typed import Typed
from matchwork._input.frames import EXACT_IN_A_FLOAT


def as_strings(cells: Sequence[str | None]) -> Any:
    import pyarrow

    return pyarrow.chunked_array([pyarrow.array(cells, pyarrow.string()).fill_null("")])


def typed_columns(
    columns: Mapping[int, Any], as_text: set[int], request: Request, point_is_usual: bool
) -> dict[int, Typed]:
    """Columns are Arrow strings or arrays of objects. "1,234" is read with the mark that the rest of them prove."""

    def parse(at: int) -> "Typed | _Column":
        cells = columns[at]
        is_quick = at not in as_text and not isinstance(cells, np.ndarray)
        return (is_quick and quickly_typed(cells, request)) or _Column.of(cells, at in as_text, request)

    parsed = dict(zip(columns, thread_map(parse, list(columns)), strict=True))
    proven = {column.mark for column in parsed.values() if column.mark}
    mark = next(iter(proven)) if len(proven) == 1 else None
    return {
        at: column if isinstance(column, Typed) else column.typed(mark, point_is_usual)
        for at, column in parsed.items()
    }


@attrs.frozen(eq=False)
class _Column:
    """Cell i is `levels[codes[i]]`, or missing for the code -1.

    `readings` has each level's number, or NaN, under each decimal mark. `blanks` are the words read as missing.
    """

    codes: np.ndarray
    levels: np.ndarray
    blanks: list[str]
    request: Request
    is_text: bool = False
    readings: dict[str, np.ndarray] = attrs.Factory(dict)
    mark: str | None = None

    @classmethod
    def of(cls, cells: Any, is_text: bool, request: Request) -> "_Column":
        if isinstance(cells, np.ndarray):
            codes, raw = pd.factorize(cells)
        else:
            encoded = cells.combine_chunks().cast("string").dictionary_encode()
            codes, raw = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
        cleaned, missing = [_cleaned(level) for level in raw], request.missing | {marks.UNCALCULATED}
        blanks = sorted({str(level) for level in cleaned if level != "" and str(level) in missing})
        kept = [None if str(x) in missing else str(x) if is_text else x for x in cleaned]
        position, levels = pd.factorize(np.fromiter(kept, object, len(kept)))
        column = cls(np.append(position, -1)[codes], np.asarray(levels), blanks, request, is_text)
        if is_text or not len(levels):
            return column
        numbers, units = zip(*map(as_number, levels), strict=True)
        # Dollars beside euros, or 5% beside 5, are not one scale.
        if len(set(units) - {None}) > 1 and (set(units) & {"%"} or len(set(units) - {None, ""}) > 1):
            return column
        readings = dict(zip(".,", np.array(numbers, dtype=np.float64).T, strict=True))
        point, comma = ((~np.isnan(reading)).sum() for reading in readings.values())
        return attrs.evolve(
            column, readings=readings, mark="." if point > comma else "," if comma > point else None
        )

    def typed(self, proven: str | None, point_is_usual: bool) -> Typed:
        own = self.request.decimal or self.mark
        doubtful = None if own else self._doubtful()
        mark = own or proven or ("." if point_is_usual and "," not in (doubtful or "") else None)
        if doubtful and mark is None:
            return Typed(self._by_row(self.levels), None, True, doubtful, self.blanks)
        return attrs.evolve(self._under(mark or "."), mark=self.mark, is_unproven=bool(doubtful))

    def _doubtful(self) -> str | None:
        """A level that is a different number under each mark."""
        if not self.readings:
            return None
        point, comma = self.readings.values()
        return next(map(str, self.levels[(point < comma) | (point > comma)]), None)

    def _by_row(self, by_level: np.ndarray, missing: Any = None) -> np.ndarray:
        return np.asarray(np.append(by_level, np.array([missing], dtype=by_level.dtype))[self.codes])

    def _under(self, mark: str) -> Typed:
        if not (self.is_text or len(self.levels)):
            return Typed(np.full(len(self.codes), np.nan), missing_words=self.blanks)
        if (numbers := self.readings.get(mark)) is None:
            return Typed(self._by_row(self.levels), missing_words=self.blanks)
        is_unread = np.isnan(numbers)
        is_blank = is_unread & (self.request.missing_words is None)
        is_blank[is_blank] = [bool(MISSING_NUMBER.fullmatch(str(level))) for level in self.levels[is_blank]]
        is_word = is_unread & ~is_blank
        if self._by_row(is_word, False).sum() > self._by_row(np.isfinite(numbers), False).sum():
            values = self._dates_or_text()
            is_short = values.dtype.kind == "M" and dates.has_short_year(str(self.levels[0]))
            return Typed(values, missing_words=self.blanks, has_short_years=is_short)
        blanks, written = sorted([*self.blanks, *map(str, self.levels[is_blank])]), self.levels.copy()
        written[is_blank] = None
        if is_word.any():
            # Left mixed, so that using it as a quantity names the row at fault, and any other use costs nothing.
            is_dressed = ~is_unread & [
                isinstance(level, str) and not is_bare(level, ".") for level in self.levels
            ]
            written[is_dressed | ~is_unread & (mark == ",")] = numbers[
                is_dressed | ~is_unread & (mark == ",")
            ]
            return Typed(self._by_row(written), missing_words=blanks)
        cells, known = self.levels[~is_unread], numbers[~is_unread]
        if len(cells) and np.abs(known).max() >= EXACT_IN_A_FLOAT and all(map(_is_integer, cells)):
            return Typed(self._long_integers(written), missing_words=blanks)
        texts = [cell for cell in cells if isinstance(cell, str)]
        if texts and all(is_bare(text, mark) for text in texts):
            as_text = np.array([None if cell is None else str(cell) for cell in written], dtype=object)
            spelt = dict(zip(as_text[~is_unread], known, strict=True))
            if are_codes(list(spelt), np.array(list(spelt.values()))):
                return Typed(
                    self._by_row(as_text), missing_words=blanks, has_commas=any("," in text for text in texts)
                )
        return Typed(whole_or_not(self._by_row(numbers, np.nan)), missing_words=blanks)

    def _long_integers(self, written: np.ndarray) -> Any:
        """Integers if they fit and are written in the one usual way, and otherwise text."""
        texts = np.array([None if cell is None else str(cell) for cell in written], dtype=object)
        with suppress(OverflowError):
            integers = np.array([int(text or 0) for text in texts], dtype=np.int64)
            if all(text in (None, str(integer)) for text, integer in zip(texts, integers, strict=True)):
                return with_gaps(self._by_row(integers, 0), self._by_row(pd.isna(texts), True))
        return self._by_row(texts)

    def _dates_or_text(self) -> Any:
        levels = list(self.levels)
        if all(isinstance(level, str) for level in levels):
            times = dates.from_text(levels, self.request.dayfirst, self.request.century)
        else:
            times = dates.from_objects(levels)
        return self._by_row(self.levels) if times is None else dates.spread_over_rows(times, self.codes)


def _is_integer(cell: object) -> bool:
    return isinstance(cell, int) or (isinstance(cell, str) and bool(re.fullmatch(r"[-+]?[0-9]+", cell)))


def _cleaned(level: Any) -> Any:
    if not isinstance(level, str):
        return level
    text = unicodedata.normalize("NFC", level.strip().strip("\u200b\ufeff"))
    # Spreadsheet exports protect a value as ="007" or '007.
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and text[1:].isdecimal() else text
