"""mw.read: which reader serves a file, and which options apply to it."""

import os
import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import attrs
import pandas as pd

from matchwork._core.memory import require_memory
from matchwork._errors import DataError, MatchworkError, MatchworkWarning, SpecError, TooLargeError, listing
from matchwork._input import dates, marks
from matchwork._input.files.columnar import read_columnar
from matchwork._input.files.delimited import read_delimited
from matchwork._input.files.formats import COMPRESSED, format_of
from matchwork._input.files.grid import Grid, to_table
from matchwork._input.files.labelled import read_labelled
from matchwork._input.files.r_data import read_r
from matchwork._input.files.request import WAY_OUT, Request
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
    missing_words: str | Iterable[str] | None = None,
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
        missing_words: The words that mean missing, in place of the usual ones. An empty cell always does.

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
    if columns is not None and not (columns := as_names(columns)):
        raise SpecError("columns must name at least one column.")
    words = None if missing_words is None else as_names(missing_words)
    request = Request(
        columns, as_names(categorical), sheet, encoding, delimiter, decimal, value_labels, dayfirst, words
    )
    file = Path(path).expanduser()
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
        with tempfile.TemporaryDirectory(prefix="matchwork-", ignore_cleanup_errors=True) as folder:
            has_chosen = unpack(file, kind, content := Path(folder, file.name), request)
            return _read(content, attrs.evolve(request, sheet=None) if has_chosen else request, layers - 1)
    given = {name for name, value in attrs.asdict(request).items() if value != attrs.asdict(Request())[name]}
    if unusable := sorted(given - {"columns", "categorical", "notes", *_OPTIONS[kind]}):
        raise SpecError(f"{' and '.join(unusable)} cannot apply to {file.name}, which is a {kind} file.")
    if kind == "text":
        return read_delimited(file, request)
    if kind in _WORKBOOKS:
        return to_table(Grid(workbook_rows(file, kind, request)), request)
    reader = read_columnar if kind in _COLUMNAR else read_r if kind in _R else read_labelled
    return _with_dates(reader(file, kind, request), request.dayfirst)


def _check_size(file: Path, kind: str) -> None:
    size = file.stat().st_size
    if size > MAX_BYTES:
        raise TooLargeError(
            f"{file} has {size / 1e9:.1f} GB and the limit is {MAX_BYTES / 1e9:g} GB. Save it as Parquet, or load "
            "it yourself and pass the table."
        )
    require_memory(
        (1 if kind in COMPRESSED else 6) * size, f"Reading {file.name}, of {size / 1e6:,.0f} MB,", WAY_OUT
    )


def _with_dates(table: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Date objects as datetime64. Text stays text, unless `dayfirst` says that some of it is dates."""
    for at, (_, column) in enumerate(table.items()):
        if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype):
            continue
        first = list(column.dropna()[:1])
        is_text = dayfirst is not None and isinstance(next(iter(first), None), str)
        if is_text or dates.from_objects(first) is not None:
            codes, levels = pd.factorize(column)
            times = dates.from_text(list(levels), dayfirst) if is_text else dates.from_objects(list(levels))
            if times is not None:
                table.isetitem(at, dates.spread_over_rows(times, codes).array)
    return table
