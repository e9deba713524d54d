"""The command line's input and output files."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matchwork._cli.options import split_names
from matchwork._errors import DataError, MatchworkWarning, SpecError, listing
from matchwork._files import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

    from matchwork._core.design import Design

_READING = ("sheet", "encoding", "delimiter", "decimal", "value_labels", "dayfirst")
_IMAGES = (".png", ".pdf", ".svg")
_FORMATS = {
    ".csv",
    ".docx",
    ".dta",
    ".html",
    ".json",
    ".nc",
    ".parquet",
    ".pdf",
    ".sav",
    ".tex",
    ".tsv",
    ".xls",
    ".xlsx",
}


def read_table(given: Mapping[str, Any], used: Iterable[str] | None) -> "pd.DataFrame":
    """The file's `used` columns, or all if they are exported, under the options that a command was `given`."""
    import pandas as pd

    from matchwork import datasets, read
    from matchwork._input.names import position_of

    file, identifier = given["file"], given["identifier"]
    options = {name: given[name] for name in _READING}
    names = list(dict.fromkeys([*split_names(given["categorical"]), *([identifier] if identifier else [])]))
    words = given["missing_words"]
    options["missing_words"] = list(dict.fromkeys(split_names(words))) if words else None
    if file in datasets.NAMES and not Path(file).is_file():
        table = datasets.load(file)
        has_options = not options.pop("value_labels") or any(value is not None for value in options.values())
        if has_options or set(names) - set(table.columns):
            raise SpecError(
                f"{file} is a built-in table with the columns {', '.join(table.columns)}. File options do not apply."
            )
        table = table.astype(dict.fromkeys(names, "category"))
    else:
        columns = None if used is None or given["matched_data"] else list(dict.fromkeys(used))
        table = read(file, columns=columns, categorical=names, **options)
    if not identifier:
        return table.set_axis(range(1, len(table) + 1))
    labels = pd.Index(table.iloc[:, position_of(identifier, list(map(str, table.columns)))].astype(object))
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique())
        warnings.warn(f"Several rows share a label in {identifier!r}: {repeated}.", MatchworkWarning, 1)
    return table.set_axis(labels)


def check_outputs(file: str, *outputs: Path | None) -> None:
    """Refuse before the work, not after it."""
    taken = {Path(file).expanduser().resolve()}
    for path in (path.expanduser().resolve() for path in outputs if path):
        check_writable(path)
        if path in taken or (
            path.exists() and any(other.exists() and path.samefile(other) for other in taken)
        ):
            raise DataError(f"Cannot write {path}: it is the input file or another output of this command.")
        taken.add(path)


def check_suffix(path: Path | None, suffix: str) -> None:
    """A name that promises another format would not open in the program it suggests."""
    if path and path.suffix.lower() in _FORMATS - {suffix}:
        raise SpecError(f"Cannot write {path}: this output is a {suffix} file. Change the name's ending.")


def write_pairs(table: "pd.DataFrame", path: Path) -> None:
    from matchwork._output.spreadsheets import write_csv

    with replacing(path) as scratch:
        write_csv(table, scratch)


def check_tables(matched_data: Path | None, *tables: Path | None) -> None:
    from matchwork._display.table import check_table_name
    from matchwork._output.rows import format_for

    if matched_data:
        format_for(matched_data)
    for path in filter(None, tables):
        check_table_name(path)


def write_design(design: "Design", matched_data: Path | None, table_one: Path | None) -> None:
    import matchwork as mw
    from matchwork._input.source import source_of

    if table_one:
        mw.table_one(design).save(table_one)
    if not matched_data:
        return
    taken, names = {str(name).casefold() for name in source_of(design).table.columns}, {}
    for usual in ("weight", "matched_set"):
        names[usual] = usual
        while names[usual] in taken:
            names[usual] = f"new_{names[usual]}"
        if names[usual] != usual:
            warnings.warn(
                f"The file has its own {usual!r}, so ours is {names[usual]!r}.", MatchworkWarning, 1
            )
    mw.matched_data(design, **names, path=matched_data)


def check_image(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _IMAGES:
        raise SpecError(f"--plot needs a file name that ends in one of {', '.join(_IMAGES)}.")


def write_image(ax: Any, path: Path) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=200)
