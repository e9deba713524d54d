"""Stata and SPSS files, with the labels and codes that a table was read with."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from matchwork._errors import MatchworkWarning, listing
from matchwork._input import marks
from matchwork._optional import require_extra

_LONGEST_NAME = 32
_LONGEST_STATA_LABEL = 80
# With those of its matrix language, which pandas would otherwise rename without the labels.
_STATA_RESERVED = """aggregate array boolean break byte case catch class colvector complex const continue default
delegate delete do double else eltypedef end enum explicit export external float for friend function global goto if in
inline int local long NULL pragma protected quad rowvector short strL typedef typename using virtual with"""
_STATA_WORDS = frozenset(_STATA_RESERVED.split())
_SPSS_WORDS = frozenset(["ALL", "AND", "BY", "EQ", "GE", "GT", "LE", "LT", "NE", "NOT", "OR", "TO", "WITH"])


class _Coded(NamedTuple):
    table: pd.DataFrame
    titles: dict[str, str]
    labels: dict[str, dict[Any, str]]
    formats: dict[str, str]


def write_stata(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    coded = _coded(table, about, is_stata=True)
    dates: dict[Any, Any] = {}
    for name, column in coded.table.items():
        if column.dtype.kind == "M":
            unit = re.match(r"%-?(t[wmqhdc])", coded.formats.get(str(name), ""))
            dates[name] = "tc" if not _are_days(column) else unit[1] if unit else "td"
    coded.table.to_stata(
        path,
        version=118,
        write_index=False,
        convert_dates=dates,
        variable_labels={name: title[:_LONGEST_STATA_LABEL] for name, title in coded.titles.items()},
        value_labels={
            name: {int(code): label for code, label in labels.items()}
            for name, labels in coded.labels.items()
        },
    )


def write_spss(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    require_extra("pyreadstat", "files", "Writing .sav")
    import pyreadstat

    coded = _coded(table, about, is_stata=False)
    days = {
        str(name): column.dt.date.where(column.notna(), None)
        for name, column in coded.table.items()
        if column.dtype.kind == "M" and _are_days(column)
    }
    pyreadstat.write_sav(
        coded.table.assign(**days),
        str(path),
        column_labels={**coded.titles},
        variable_value_labels=coded.labels,
    )


def _are_days(column: "pd.Series[Any]") -> bool:
    return bool((column.dropna() == column.dropna().dt.normalize()).all())


def _coded(table: pd.DataFrame, about: Mapping[str, Any], is_stata: bool) -> _Coded:
    names = _legal_names(list(table.columns))
    found, columns = _Coded(table, {}, {}, {}), {}
    for (old, name), (_, column) in zip(names.items(), table.items(), strict=True):
        labels = {code: label for code, label in about.get(marks.CODES, {}).get(old, ())}  # noqa: C416
        columns[name], labels = _with_codes(column, labels, is_stata)
        if labels:
            found.labels[name] = labels
        if title := about.get(marks.TITLES, {}).get(old, old if old != name else ""):
            found.titles[name] = title
        found.formats[name] = about.get(marks.PERIODS, {}).get(old, "")
    return found._replace(table=pd.DataFrame(columns))


def _with_codes(
    column: "pd.Series[Any]", labels: dict[Any, str], is_stata: bool
) -> "tuple[pd.Series[Any], dict[Any, str]]":
    """The column as numbers, dates or text, and its value labels."""
    if is_stata:
        # Stata labels only whole numbers.
        are_whole = all(not isinstance(code, str) and float(code).is_integer() for code in labels)
        labels = labels if are_whole else {}
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels, codes = list(column.cat.categories), {label: code for code, label in labels.items()}
        present = set(column.dropna())
        if present <= codes.keys():
            codes |= {labels[code]: code for code in reversed(labels)}
        elif column.cat.ordered and not present <= labels.keys():
            codes = {level: code for code, level in enumerate(levels, 1)}
            labels = {code: str(level) for level, code in codes.items()}
        else:
            codes = {level: level for level in levels}
        column = column.astype(object).map(codes).infer_objects()
    if column.dtype.kind in "iu" and (column.abs() > 2**53).any():
        column = column.astype(object).map(str, na_action="ignore")
    elif column.dtype.kind in "biuf":
        is_whole = (
            column.dtype.kind != "f" and not column.hasnans and (column.astype(float).abs() < 2**30).all()
        )
        return column.astype("int32" if is_whole else "float64"), labels
    if column.dtype.kind == "M":
        return column, {}
    text = column.astype(object).map(str, na_action="ignore").astype(object).where(column.notna(), "")
    return text, {code: label for code, label in labels.items() if isinstance(code, str)}


def _legal_names(names: list[str]) -> dict[str, str]:
    """Names that both programs accept. A changed one is kept as the variable's label."""

    def legal(name: str) -> str:
        plain = re.sub(r"\W", "_", name, flags=re.ASCII if name.isascii() else 0)
        is_free = plain[:1].isalpha() and plain not in _STATA_WORDS and plain.upper() not in _SPSS_WORDS
        return (plain if is_free else f"v_{plain}").encode()[:_LONGEST_NAME].decode(errors="ignore")

    chosen: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: legal(name) != name):
        candidate, number = legal(name), 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{legal(name)[: _LONGEST_NAME - 6]}_{number}"
        chosen[name] = candidate
        taken.add(candidate.casefold())
    if changed := [f"{old} as {new}" for old, new in chosen.items() if old != new]:
        warnings.warn(f"This format restricts names, so it has {listing(changed)}.", MatchworkWarning, 2)
    return {name: chosen[name] for name in names}
