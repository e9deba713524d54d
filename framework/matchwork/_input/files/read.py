"""mw.read: which reader serves a file, and which options apply to it."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import attrs
import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._errors import DataError, MatchworkError, MatchworkWarning, SpecError, TooLargeError, listing
from matchwork._files import tidying_up
from matchwork._input import dates, marks
from matchwork._input.files.columnar import read_columnar
from matchwork._input.files.delimited import read_delimited
from matchwork._input.files.formats import COMPRESSED, format_of
from matchwork._input.files.grid import Grid, to_table
from matchwork._input.files.labelled import read_labelled
from matchwork._input.files.own_words import blank_out, split_words
from matchwork._input.files.r_data import read_r
from matchwork._input.files.request import TIMES_ITS_SIZE, WAY_OUT, Request
from matchwork._input.files.unpack import unpack
from matchwork._input.files.workbooks import workbook_rows
from matchwork._input.names import as_names, position_of

MAX_BYTES = 2 * 10**9
_MOST_LAYERS = 2
_WORKBOOKS, _COLUMNAR, _R = ("xlsx", "xls", "xlsb", "ods"), ("parquet", "feather"), ("rds", "rdata")
_OF_CELLS = {"decimal", "dayfirst", "missing_words"}
_OPTIONS = {
    "text": {"encoding", "delimiter", *_OF_CELLS},
    **dict.fromkeys(_WORKBOOKS, frozenset({"sheet", *_OF_CELLS})),
    **dict.fromkeys(("dta", "sav", "sas7bdat"), frozenset({"value_labels", "encoding", "dayfirst"})),
    "por": {"value_labels", "dayfirst"},
    "xpt": {"encoding", "dayfirst"},
    **dict.fromkeys(_R, frozenset({"sheet", "value_labels", "encoding", "dayfirst"})),
    **dict.fromkeys(_COLUMNAR, frozenset({"dayfirst"})),
}


def read(
    path: str | os.PathLike[str],
    *,
    categorical: str | Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    value_labels: bool = True,
    columns: str | Iterable[str] | None = None,
    dayfirst: bool | None = None,
    missing_words: str | Iterable[str] | Mapping[str, Any] | None = None,
    century: int | None = None,
) -> pd.DataFrame:
    """Read delimited text, a spreadsheet, or a Stata, SPSS, SAS, R, Parquet or Feather file, compressed or not.

    Args:
        path: The file. Its format is recognised from its content.
        categorical: Columns to keep as categories even if they look like numbers.
        sheet: Which worksheet, file in a zip archive or data frame in .RData, if there are several.
        encoding: The text encoding, if it is not Unicode or Windows-1252.
        delimiter: The character between cells, if it is not a comma, semicolon, tab or bar.
        decimal: The decimal mark, if the file does not settle it.
        value_labels: False gives numeric codes in place of value labels, and of Stata's months and quarters.
        columns: The columns to read; by default, all.
        dayfirst: Whether 01/02/2020 is the first of February, if the file does not settle it.
        missing_words: The words that mean missing, in place of the usual ones. An empty cell always does. Or a dict
            of further words for single columns, as in {"income": [99]}, in which "*" stands for all columns.
        century: The first of the hundred years in which a two-digit year lies. By default it is 1969, with a warning.

    Returns:
        The table. Anything skipped or assumed is a warning.

    Example:
        >>> import matchwork as mw
        >>> mw.datasets.nsw().to_csv("nsw.csv.gz", index=False)
        >>> mw.read("nsw.csv.gz", columns=["treat", "re78"]).shape
        (445, 2)
    """
    if not isinstance(path, str | os.PathLike):
        raise SpecError(f"read needs the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise SpecError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(dayfirst, bool | None):
        raise SpecError(f"dayfirst must be True or False, not {dayfirst!r}.")
    if century is not None and not (type(century) is int and 1000 <= century <= 9900):
        raise SpecError(f"century must be a year such as 1930, not {century!r}.")
    if columns is not None and not (columns := as_names(columns)):
        raise SpecError("columns must name at least one column.")
    words, own_words = split_words(missing_words)
    columns = columns and tuple(dict.fromkeys([*columns, *own_words]))
    file = Path(path).expanduser()
    options = (sheet, encoding, delimiter, decimal, value_labels, dayfirst, words, century)
    request = Request(columns, as_names(categorical), *options, origin=file)
    try:
        if file.stat() and not file.is_file():
            raise DataError("it is not a regular file.")
        table = _read(file, request, _MOST_LAYERS)
    except DataError as error:
        raise DataError(f"Cannot read {path}: {error}") from None
    except MatchworkError:
        raise
    except MemoryError:
        size = file.stat().st_size / 1e6
        raise TooLargeError(
            f"{path} has {size:,.0f} MB, and is too large for the memory allowed. {WAY_OUT}"
        ) from None
    except Exception as error:
        # The format libraries have no common error type for a damaged file.
        cause = getattr(error, "strerror", None) or f"it seems damaged ({type(error).__name__}: {error})"
        raise DataError(f"Cannot read {path}: {cause}.") from error
    blank_out(table, own_words, decimal)
    labels = [str(label) for label in table.columns]
    for at in (position_of(name, labels) for name in request.categorical):
        table.isetitem(at, table.iloc[:, at].astype("category").array)
    # A caller who names the columns is told when one is used.
    if columns is None and (unclear := table.attrs.get(marks.UNCLEAR_CODES)):
        request.notes.append(
            f"{listing(unclear)} stay numbers, as their labels do not name each code once. {marks.HOW_TO_CHOOSE}"
        )
    for note in request.notes:
        warnings.warn(f"{file.name}: {note}", MatchworkWarning, stacklevel=2)
    return table


def _read(file: Path, request: Request, layers: int) -> pd.DataFrame:
    kind = format_of(file)
    if kind not in _COLUMNAR:
        _check_size(file, kind)
    if kind in COMPRESSED:
        if not layers:
            raise DataError("it is compressed several times over. Unpack it first.")
        with (
            tidying_up(),
            tempfile.TemporaryDirectory(prefix="matchwork-", ignore_cleanup_errors=True) as folder,
        ):
            has_chosen = unpack(file, kind, content := Path(folder, file.name), request)
            return _read(content, attrs.evolve(request, sheet=None) if has_chosen else request, layers - 1)
    given = {name for name, value in attrs.asdict(request).items() if value != attrs.asdict(Request())[name]}
    if unusable := sorted(given - {"columns", "categorical", "century", "notes", "origin", *_OPTIONS[kind]}):
        raise SpecError(f"{' and '.join(unusable)} cannot apply to {file.name}, which is a {kind} file.")
    if kind == "text":
        return read_delimited(file, request)
    if kind in _WORKBOOKS:
        return to_table(Grid(workbook_rows(file, kind, request)), request)
    reader = read_columnar if kind in _COLUMNAR else read_r if kind in _R else read_labelled
    return _with_dates(reader(file, kind, request), request)


def _check_size(file: Path, kind: str) -> None:
    size = file.stat().st_size
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{file} has {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB. Save it as Parquet, or load "
            "it yourself and pass the table."
        )
    require_memory(
        (1 if kind in COMPRESSED else TIMES_ITS_SIZE) * size,
        f"Reading {file.name}, of {size / 1e6:,.0f} MB,",
        WAY_OUT,
    )


def _with_dates(table: pd.DataFrame, request: Request) -> pd.DataFrame:
    """Date objects as datetime64. Text stays text, unless an option says that some of it is dates."""
    has_text_dates = request.dayfirst is not None or request.century is not None
    for at, (name, column) in enumerate(table.items()):
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
            continue
        first = list(column.dropna()[:1])
        is_text = has_text_dates and isinstance(next(iter(first), None), str)
        if not is_text and dates.from_objects(first) is None:
            continue
        codes, levels = pd.factorize(column)
        listed = list(levels)
        times = (
            dates.from_text(listed, request.dayfirst, request.century)
            if is_text
            else dates.from_objects(listed)
        )
        if times is not None:
            table.isetitem(at, dates.spread_over_rows(times, codes).array)
            if is_text and dates.has_short_year(listed[0]):
                request.note_short_years(name, times)
    return table
