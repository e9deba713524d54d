"""Stata, SPSS and SAS files, with the labels, codes and formats that a table was read with."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from matchwork._core.sample import MAX_LEVELS
from matchwork._input import marks
from matchwork._input.files import program_times
from matchwork._output.losses import warn_of
from matchwork._output.names import legal_names


class _Limits(NamedTuple):
    """The longest label of a variable and of a value. Stata counts letters, and the others bytes."""

    title: int
    label: int


_LIMITS = {"Stata": _Limits(80, 32_000), "SPSS": _Limits(255, 120), "SAS": _Limits(255, 0)}
# The usual formats for days, for moments and for spans.
_TIME_FORMATS = {"SPSS": ("DATE11", "DATETIME20", "DTIME12"), "SAS": ("DATE9.", "DATETIME20.", "TIME12.")}
_PLAIN_NUMBER = re.compile(r"0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,5})\.\d{0,8}[1-9]")


class _Coded(NamedTuple):
    table: pd.DataFrame
    titles: dict[str, str]
    labels: dict[str, dict[Any, str]]
    formats: dict[str, str]


def write_stata(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    coded = _coded(table, about, "Stata")
    dates: dict[Any, Any] = {}
    for name, column in coded.table.items():
        if column.dtype.kind == "M":
            unit = re.match(r"%-?(t[wmqhdc])", coded.formats.get(str(name), ""))
            dates[name] = "tc" if not are_days(column) else unit[1] if unit else "td"
    coded.table.to_stata(
        path,
        version=118,
        write_index=False,
        convert_dates=dates,
        variable_labels={**coded.titles},
        value_labels={
            name: {int(code): label for code, label in labels.items()}
            for name, labels in coded.labels.items()
        },
    )


def write_spss(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    import pyreadstat

    coded = _with_counted_times(_coded(table, about, "SPSS"), "SPSS")
    pyreadstat.write_sav(
        coded.table,
        str(path),
        column_labels={**coded.titles},
        variable_value_labels=coded.labels,
        variable_format=coded.formats,
    )


def write_sas(table: pd.DataFrame, about: Mapping[str, Any], path: Path) -> None:
    """A transport file of version 8. SAS's own .sas7bdat is closed, and it refuses those that others write."""
    import pyreadstat

    coded = _with_counted_times(_coded(table, about, "SAS"), "SAS")
    pyreadstat.write_xport(
        coded.table,
        str(path),
        column_labels={**coded.titles},
        table_name="MATCHED",
        variable_format=coded.formats,
    )


def has_all_rows(count: int, path: Path) -> bool:
    """ReadStat does not report a write that failed, so its file is read again."""
    import pyreadstat

    reader: Any = pyreadstat.read_sav if path.suffix.lower() == ".sav" else pyreadstat.read_xport
    with suppress(pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        last = reader(str(path), metadataonly=True)[1].column_names[-1:]
        found = reader(str(path), usecols=last, disable_datetime_conversion=True)[0]
        # A transport file is padded to whole records of 80 bytes.
        return len(found) == count and (reader is pyreadstat.read_sav or not path.stat().st_size % 80)
    return False


def are_days(column: "pd.Series[Any]") -> bool:
    return bool((column.dropna() == column.dropna().dt.normalize()).all())


def _with_counted_times(coded: _Coded, program: str) -> _Coded:
    """Dates and spans as the program's numbers, under the format that they came with if that is one of its own."""
    numbers, formats = {}, {}
    for name, column in coded.table.items():
        if column.dtype.kind not in "mM":
            continue
        form = _TIME_FORMATS[program][2 if column.dtype.kind == "m" else 0 if are_days(column) else 1]
        count = program_times.count_of(program, form)
        assert count is not None
        with suppress(program_times.UnknownFormatError):
            own = coded.formats[str(name)]
            form = own if program_times.count_of(program, own) == count else form
        numbers[str(name)], formats[str(name)] = program_times.as_numbers(column.to_numpy(), count), form
    return coded._replace(table=coded.table.assign(**numbers), formats=formats)


def _coded(table: pd.DataFrame, about: Mapping[str, Any], program: str) -> _Coded:
    names, limits = legal_names(list(table.columns), is_ascii=program == "SAS"), _LIMITS[program]
    found, columns = _Coded(table, {}, {}, {}), {}
    are_cut, are_unlabelled = [], []
    for (old, name), (_, column) in zip(names.items(), table.items(), strict=True):
        given = {code: label for code, label in about.get(marks.CODES, {}).get(old, ())}  # noqa: C416
        columns[name], labels = _with_codes(column, given, program)
        title = about.get(marks.TITLES, {}).get(old, old if old != name else "")
        short = {code: _cut(label, limits.label, program) for code, label in labels.items()}
        if short:
            found.labels[name] = short
        if title:
            found.titles[name] = _cut(title, limits.title, program)
        if short != labels or found.titles.get(name, "") != title:
            are_cut.append(old)
        if not labels and (given or (isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered)):
            are_unlabelled.append(old)
        found.formats[name] = about.get(marks.PERIODS, {}).get(old, "")
    warn_of(are_cut, f"have labels that are too long for {program}, and are cut short.")
    warn_of(
        are_unlabelled,
        f"lose the link between codes and labels, or the order of levels, in a {program} file.",
    )
    return found._replace(table=pd.DataFrame(columns))


def _cut(text: str, limit: int, program: str) -> str:
    return text[:limit] if program == "Stata" else text.encode()[:limit].decode(errors="ignore")


def _with_codes(
    column: "pd.Series[Any]", labels: dict[Any, str], program: str
) -> "tuple[pd.Series[Any], dict[Any, str]]":
    """The column as numbers, times or text, and its value labels."""
    labels = labels if _can_label(labels, program) else {}
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = _codes_of_levels(column, labels, program)
        column = column.astype(object).map(codes).infer_objects()
    if column.dtype.kind in "iu" and (column.abs() > 2**53).any():
        column = column.astype(object).map(str, na_action="ignore")
    elif column.dtype.kind in "biuf":
        is_whole = (
            column.dtype.kind != "f" and not column.hasnans and (column.astype(float).abs() < 2**30).all()
        )
        return column.astype("int32" if is_whole else "float64"), labels
    if column.dtype.kind in "mM":
        return column, {}
    text = column.astype(object).map(str, na_action="ignore").astype(object).where(column.notna(), "")
    return text, {code: label for code, label in labels.items() if isinstance(code, str)}


def _can_label(labels: Mapping[Any, str], program: str) -> bool:
    """Stata labels only whole numbers, and SAS keeps labels outside the file."""
    are_whole = all(not isinstance(code, str) and float(code).is_integer() for code in labels)
    return program == "SPSS" or (program == "Stata" and are_whole)


def _codes_of_levels(
    column: "pd.Series[Any]", labels: dict[Any, str], program: str
) -> tuple[dict[Any, Any], dict[Any, str]]:
    """What to store for each level, and the labels of those codes."""
    levels, present = list(column.cat.categories), set(column.dropna())
    if present <= set(labels.values()):
        return {labels[code]: code for code in reversed(labels)}, labels
    if present <= labels.keys():
        return {level: level for level in levels}, labels
    if column.cat.ordered and program != "SAS":
        codes = {level: code for code, level in enumerate(levels, 1)}
        return codes, {code: str(level) for level, code in codes.items()}
    spelt = {level: str(level).removesuffix(".0" * isinstance(level, float)) for level in levels}
    if not all(map(_PLAIN_NUMBER.fullmatch, spelt.values())):
        return {level: level for level in levels}, labels
    # Numbers that were read as categories. Labels mark them as such, unless they are as many as identifiers.
    numbers = {level: float(text) if "." in text else int(text) for level, text in spelt.items()}
    own = {number: spelt[level] for level, number in numbers.items()} | labels
    return numbers, own if len(levels) <= MAX_LEVELS and _can_label(own, program) else labels
