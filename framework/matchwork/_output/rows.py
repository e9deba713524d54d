"""A user's rows, in the format that a file's name asks for."""

import itertools
import os
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from matchwork._errors import DataError, MatchworkError, SpecError, listing
from matchwork._files import replacing
from matchwork._input.files.request import USUAL_MISSING
from matchwork._optional import require_extra
from matchwork._output.labelled import are_days, has_all_rows, write_sas, write_spss, write_stata
from matchwork._output.losses import warn_of
from matchwork._output.r_data import write_r
from matchwork._output.spreadsheets import check_fits_a_sheet, write_csv, write_sheet

_NEEDS = {
    **dict.fromkeys((".csv", ".parquet", ".dta")),
    **dict.fromkeys((".sav", ".xpt"), "pyreadstat"),
    ".rds": "rdata",
    ".xlsx": "openpyxl",
}
_WITH_LABELS = {".dta": write_stata, ".sav": write_spss, ".xpt": write_sas, ".rds": write_r}
_HOLD_SPANS = (".csv", ".parquet", ".sav", ".xpt", ".rds")
_HOLD_ZONES = (".csv", ".parquet", ".rds")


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
    plain = _for_parquet if suffix == ".parquet" else _for_text if suffix == ".csv" else _for_programs
    table = pd.DataFrame({name: plain(column).array for name, column in table.items()})
    _warn_of_losses(table, suffix)
    table = _within_the_format(table, suffix)
    is_whole = partial(has_all_rows, len(table)) if suffix in (".sav", ".xpt") else None
    with replacing(path, is_whole) as scratch:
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
                _WITH_LABELS[suffix](table, about, scratch)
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


def _warn_of_losses(table: pd.DataFrame, suffix: str) -> None:
    def where(holds: Callable[[Any], object]) -> list[Hashable]:
        return [name for name, column in table.items() if holds(column)]

    warn_of(where(_has_numbers_and_gaps_as_text), "hold numbers beside a word such as NA, all as text.")
    if suffix in (".csv", ".xlsx"):
        warn_of(
            where(lambda column: _is_text(column) and column.astype(object).isin(USUAL_MISSING - {""}).any()),
            "hold a word such as NA, which is written as it stands. Most programs read it as missing, unless told "
            "otherwise, as by missing_words=[].",
        )
        warn_of(
            where(lambda column: isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered),
            f"lose the order of their levels in a {suffix} file.",
        )
    if suffix in (".dta", ".xlsx"):
        warn_of(
            where(lambda column: column.dtype.kind == "M" and (column.dt.microsecond % 1000 > 0).any()),
            f"are rounded to milliseconds in a {suffix} file.",
        )
    if suffix in (".dta", ".sav", ".xpt"):
        warn_of(
            where(lambda column: column.dtype.kind == "f" and np.isinf(column).any()),
            f"have infinite values, which are missing in a {suffix} file.",
        )


def _within_the_format(table: pd.DataFrame, suffix: str) -> pd.DataFrame:
    spans = [name for name, column in table.items() if column.dtype.kind == "m" and suffix not in _HOLD_SPANS]
    zoned = [
        name
        for name, column in table.items()
        if isinstance(column.dtype, pd.DatetimeTZDtype) and suffix not in _HOLD_ZONES
    ]
    if suffix == ".rds":
        bare = [
            name for name, x in table.items() if x.dtype.kind == "M" and x.dt.tz is None and not are_days(x)
        ]
        warn_of(bare, "have clock times with no zone, which a .rds file holds as UTC.")
    warn_of(spans, f"are spans of time, which a {suffix} file holds as numbers of days.")
    warn_of(zoned, f"have a time zone, and a {suffix} file holds only their local clock times.")
    changed = {str(name): table[name].dt.total_seconds() / 86_400 for name in spans}
    changed |= {str(name): table[name].dt.tz_localize(None) for name in zoned}
    if suffix in (".dta", ".sav", ".xpt"):
        changed |= {str(name): x.mask(np.isinf(x)) for name, x in table.items() if x.dtype == np.float64}
    return table.assign(**changed)


def _is_text(column: "pd.Series[Any]") -> bool:
    return column.dtype.kind in "OU"


def _has_numbers_and_gaps_as_text(column: "pd.Series[Any]") -> bool:
    if not _is_text(column):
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
    """In NumPy's own types, where it has one. A period becomes its first day."""
    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        column = pyarrow.array(column).to_pandas(integer_object_nulls=True, date_as_object=False)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    kind = types.infer_dtype(column) if column.dtype == object else ""
    if kind == "date":
        return column.astype("datetime64[us]")
    if kind == "integer" and (column.dropna().map(abs) < 2**63).all():
        return column.astype("Int64")
    return column.astype(float) if kind in ("boolean", "floating", "mixed-integer-float") else column
