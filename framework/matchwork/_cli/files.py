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
    """The `used` columns of the file, under the options that a command was `given`."""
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
        table = read(
            file, columns=None if used is None else list(dict.fromkeys(used)), categorical=names, **options
        )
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
        if path in taken:
            raise DataError(f"Cannot write {path}: it is the input file or another output of this command.")
        taken.add(path)


def check_suffix(path: Path | None, suffix: str) -> None:
    """A name that promises another format would not open in the program it suggests."""
    if path and path.suffix.lower() in _FORMATS - {suffix}:
        raise SpecError(f"Cannot write {path}: this output is a {suffix} file. Change the name's ending.")


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return (
            f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
        )

    text = {name: column.map(as_text) for name, column in table.items() if column.dtype.kind not in "iuf"}
    with replacing(path) as scratch:
        table.assign(**{str(name): column for name, column in text.items()}).to_csv(scratch, index=False)


def check_image(path: Path | None) -> None:
    if path is not None and path.suffix.lower() not in _IMAGES:
        raise SpecError(f"--plot needs a file name that ends in one of {', '.join(_IMAGES)}.")


def write_image(ax: Any, path: Path) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=200)
