"""The command line's input and output files."""

import io
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matchwork._cli.options import split_names
from matchwork._errors import DataError, MatchworkWarning, SpecError, listing
from matchwork._files import check_writable, replacing, write_bytes

if TYPE_CHECKING:
    import pandas as pd

    from matchwork._core.design import Design

_READING = ("sheet", "encoding", "delimiter", "decimal", "value_labels", "dayfirst", "century")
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


def _reading_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `read` that the flags change."""
    options = {name: given[name] for name in _READING if given[name] is not None}
    if options["value_labels"]:
        del options["value_labels"]
    identifier = [given["identifier"]] if given["identifier"] else []
    if names := list(dict.fromkeys([*split_names(given["categorical"]), *identifier])):
        options["categorical"] = names
    if given["missing_words"]:
        options["missing_words"] = _missing_words(split_names(given["missing_words"]))
    return options


def _missing_words(entries: list[str]) -> list[str] | dict[str, list[str]]:
    by_column: dict[str, list[str]] = {}
    for entry in dict.fromkeys(entries):
        name, _, word = entry.rpartition("=")
        by_column.setdefault(name or "*", []).append(word if name else entry)
    return by_column if by_column.keys() - {"*"} else by_column.get("*", [])


def _is_built_in(file: str) -> bool:
    from matchwork import datasets

    return file in datasets.NAMES and not Path(file).is_file()


def reading_in_python(given: Mapping[str, Any], table: "pd.DataFrame") -> str:
    """The statement that reads what `read_table` did."""
    file, options = given["file"], _reading_options(given)
    if _is_built_in(file):
        categories = dict.fromkeys(options.get("categorical", ()), "category")
        return f"data = mw.datasets.load({file!r})" + f".astype({categories!r})" * bool(categories)
    arguments = {"columns": list(map(str, table.columns)), **options}
    return "".join(
        [f"data = mw.read(\n    {file!r},\n", *(f"    {k}={v!r},\n" for k, v in arguments.items()), ")"]
    )


def read_table(given: Mapping[str, Any], used: Sequence[str] | None) -> "pd.DataFrame":
    """The file's `used` columns, or all if they are exported, under the options that a command was `given`."""
    import pandas as pd

    from matchwork import datasets, read
    from matchwork._input.names import position_of

    file, identifier, options = given["file"], given["identifier"], _reading_options(given)
    if _is_built_in(file):
        table, names = datasets.load(file), options.pop("categorical", ())
        if options or set(names) - set(table.columns):
            raise SpecError(
                f"{file} is a built-in table with the columns {', '.join(table.columns)}. File options do not apply."
            )
        table = table.astype(dict.fromkeys(names, "category"))
    else:
        # Stacked imputations come with columns of their own, which number the rows.
        needs_all = used is None or given["matched_data"] or given["imputed"]
        table = read(file, columns=None if needs_all else list(dict.fromkeys(used or ())), **options)
        if given["matched_data"] and used is not None and "missing_words" not in options:
            _keep_words_of_unused_text(table, file, used, options)
    if not identifier:
        return table.set_axis(range(1, len(table) + 1))
    labels = pd.Index(table.iloc[:, position_of(identifier, list(map(str, table.columns)))].astype(object))
    if labels.has_duplicates and not given["imputed"]:
        repeated = listing(labels[labels.duplicated()].unique())
        warnings.warn(f"Several rows share a label in {identifier!r}: {repeated}.", MatchworkWarning, 1)
    return table.set_axis(labels)


def _keep_words_of_unused_text(
    table: "pd.DataFrame", file: str, used: Iterable[str], options: dict[str, Any]
) -> None:
    """In a column of text that is only passed on to the matched file, NA may well be a label."""
    from matchwork import read
    from matchwork._input import marks

    own = {name.casefold() for name in used} | {
        str(name).casefold() for name in table.columns[table.columns.duplicated()]
    }
    marked = (name for name in table.attrs.get(marks.MISSING_WORDS, ()) if name.casefold() not in own)
    if names := [name for name in marked if table[name].dtype.kind == "O"]:
        with warnings.catch_warnings():
            # The first reading has said it all.
            warnings.simplefilter("ignore", MatchworkWarning)
            as_written: dict[str, Any] = {"columns": names, "categorical": names, "missing_words": []}
            written = read(file, **options | as_written)
        for name in names if len(written) == len(table) else ():
            table[name] = written[name].astype(object).where(table[name].isna(), table[name]).to_numpy()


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


def check_tables(matched_data: Path | None, all_rows: bool, *tables: Path | None) -> None:
    from matchwork._display.table import check_table_name
    from matchwork._output.rows import format_for

    if matched_data:
        format_for(matched_data)
    elif all_rows:
        raise SpecError("--all-rows is for the file of --matched-data. Give that too.")
    for path in filter(None, tables):
        check_table_name(path)


def write_design(
    design: "Design",
    matched_data: Path | None,
    all_rows: bool,
    table_one: Path | None,
    labels: dict[str, str] | None,
) -> None:
    import matchwork as mw
    from matchwork._input.source import source_of

    if table_one:
        mw.table_one(design, labels=labels).save(table_one)
    if not matched_data:
        return
    taken, names = {str(name).casefold() for name in source_of(design).table.columns}, {}
    for usual in ("weight", "matched_set", *["score"] * all_rows):
        names[usual] = usual
        while names[usual] in taken:
            names[usual] = f"new_{names[usual]}"
        if names[usual] != usual:
            warnings.warn(
                f"The file has its own {usual!r}, so ours is {names[usual]!r}.", MatchworkWarning, 1
            )
    mw.matched_data(design, **names, path=matched_data, all_rows=all_rows)


def check_image(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _IMAGES:
        raise SpecError(f"--plot needs a file name that ends in one of {', '.join(_IMAGES)}.")


def write_image(ax: Any, path: Path) -> None:
    image = io.BytesIO()
    ax.figure.savefig(image, format=path.suffix[1:].lower(), dpi=200)
    write_bytes(path, image.getbuffer())
