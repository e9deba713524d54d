"""A user's rows, in the format that a file's name asks for."""

import itertools
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from matchwork._errors import DataError, MatchworkError, MatchworkWarning, SpecError, listing
from matchwork._files import replacing
from matchwork._input.files.request import USUAL_MISSING
from matchwork._optional import require_extra
from matchwork._output.labelled import write_spss, write_stata
from matchwork._output.spreadsheets import check_fits_a_sheet, write_csv, write_sheet

_NEEDS = {".csv": None, ".parquet": None, ".dta": None, ".sav": "pyreadstat", ".xlsx": "openpyxl"}


def format_for(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in _NEEDS:
        raise SpecError(f"Cannot write {path}: the name must end in one of {', '.join(_NEEDS)}.")
    if package := _NEEDS[suffix]:
        require_extra(package, "files", f"Writing {suffix}")
    return suffix


def write_rows(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    about = {str(name): value for name, value in table.attrs.items()}
    suffix, table = format_for(path), _with_index(table)
    if table.columns.has_duplicates:
        raise DataError(f"Cannot write {path}: {listing(table.columns[table.columns.duplicated()])} repeat.")
    if mixed := [name for name, column in table.items() if _has_numbers_and_gaps_as_text(column)]:
        warnings.warn(
            f"{listing(mixed)} hold numbers beside a word such as NA, all as text.", MatchworkWarning, 3
        )
    plain = _for_parquet if suffix == ".parquet" else _for_text if suffix == ".csv" else _for_programs
    table = pd.DataFrame({name: plain(column).array for name, column in table.items()})
    with replacing(path) as scratch:
        try:
            if suffix == ".csv":
                write_csv(table, scratch)
            elif suffix == ".parquet":
                table.to_parquet(scratch, index=False)
            elif suffix == ".xlsx":
                check_fits_a_sheet(*table.shape)
                write_sheet(
                    itertools.chain([list(table)], table.astype(object).itertuples(False, None)), scratch
                )
            else:
                (write_stata if suffix == ".dta" else write_spss)(table, about, scratch)
        except (MatchworkError, MemoryError, OSError):
            raise
        except Exception as error:
            # The format libraries have no common error type.
            raise DataError(f"Cannot write {path}: {error}") from error


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """An index becomes columns, unless it only numbers the rows or repeats a column."""
    index, table = table.index, table.set_axis([str(name) for name in table.columns], axis=1)
    added = {}
    for at, name in enumerate(index.names):
        values = index.get_level_values(at)
        if str(name) not in table.columns and (name is not None or values.dtype.kind not in "iu"):
            added[f"index_{at}" if name is None else str(name)] = values.array
    table = table.reset_index(drop=True)
    return pd.concat([pd.DataFrame(added), table], axis=1) if added else table


def _has_numbers_and_gaps_as_text(column: "pd.Series[Any]") -> bool:
    if column.dtype.kind != "O":
        return False
    some = column[:2000].dropna().astype(str)
    is_gap = some.isin(USUAL_MISSING - {""})
    return bool(
        is_gap.any() and not is_gap.all() and pd.to_numeric(some[~is_gap], errors="coerce").notna().all()
    )


def _for_parquet(column: "pd.Series[Any]") -> "pd.Series[Any]":
    import pyarrow

    try:
        pyarrow.array(column)
    except (pyarrow.ArrowException, OverflowError):
        return column.astype(object).map(str, na_action="ignore")
    return column


def _for_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Whole numbers with gaps are floats in pandas, and must not gain a decimal point."""
    if column.dtype == np.float64 and (column.dropna() % 1 == 0).all() and not (column.abs() > 2**53).any():
        return column.astype("Int64")
    return column


def _for_programs(column: Any) -> Any:
    """They know no time zones, periods or spans: those become clock times, first days and days."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        column = pyarrow.array(column).to_pandas(integer_object_nulls=True, date_as_object=False)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    kind = types.infer_dtype(column) if column.dtype == object else ""
    if kind == "date":
        return column.astype("datetime64[us]")
    if kind == "integer" and (column.dropna().map(abs) < 2**63).all():
        return column.astype("Int64")
    return column.astype(float) if kind in ("boolean", "floating", "mixed-integer-float") else column
