"""Arguments that several commands share."""

import csv
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from matchwork._errors import SpecError


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    MARKDOWN = "markdown"
    LATEX = "latex"


File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="Delimited text, a spreadsheet, or a Stata, SPSS, SAS, R, Parquet or Feather file; or a data set: nsw, "
        "nsw_psid, nsw_cps.",
    ),
]
Treatment = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN", help="The column that holds the two arms. Needed, unless a date gives it."
    ),
]
Covariates = Annotated[
    list[str],
    typer.Option(metavar="A,B,C", help="The columns to match on. Double-quote a name with a comma in it."),
]
Treated = Annotated[
    str | None,
    typer.Option(metavar="LABEL", help="The value that means treated, unless it is 1, yes or true."),
]
_ESTIMANDS = "Such as att, ate, risk_ratio, 'quantile(0.5)' or 'hazard_ratio(died)'."
EstimandSpec = Annotated[str | None, typer.Option(metavar="SPEC", help=f"{_ESTIMANDS}  [default: att]")]
EstimandSpecs = Annotated[
    list[str] | None,
    typer.Option(
        metavar="SPEC", help=f"{_ESTIMANDS} Repeat it to give each outcome its own.  [default: att]"
    ),
]
Preset = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="thorough, the most accurate; robust, a quicker one; or pairs, one-to-one caliper matching on a score. "
        "Each takes constraints, as in 'robust(exact=[year])'.",
    ),
]
MatcherSpec = Annotated[
    str | None,
    typer.Option(
        metavar="SPEC",
        help="Such as 'nearest(m=4)', 'nearest(metric=propensity, caliper=standard)', 'optimal(exact=[sex])' or ipw. "
        "`matchwork plugins` lists every spec.  [default: nearest]",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The source of all randomness.")]
MissingRows = Annotated[
    str,
    typer.Option(
        metavar="HOW", help="What to do about missing values: raise, impute, 'impute(50)', indicate or drop."
    ),
]
Style = Annotated[Format, typer.Option("--format", help="How to print the result.")]

Identifier = Annotated[
    str | None,
    typer.Option(
        "--id", metavar="COLUMN", help="The column that labels units.  [default: row numbers from 1]"
    ),
]
Categorical = Annotated[
    list[str] | None, typer.Option(metavar="A,B,C", help="Columns whose numbers are codes of categories.")
]
Sheet = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The worksheet, archived file or R data frame, if there are several."),
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text file's encoding.  [default: detected]")
]
Delimiter = Annotated[
    str | None, typer.Option(metavar="CHARACTER", help="Between cells, or 'tab'.  [default: detected]")
]
Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark, '.' or ','.  [default: detected]")
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 01/02/2020.  [default: detected]"),
]
Century = Annotated[
    int | None,
    typer.Option(metavar="YEAR", help="The first of the hundred years that a two-digit year lies in."),
]
MissingWords = Annotated[
    list[str] | None,
    typer.Option(
        metavar="A,B,C",
        help="The words that mean missing; '' for none. As income=99, a further one for that column.  "
        "[default: NA and its like]",
    ),
]
ValueLabels = Annotated[
    bool,
    typer.Option("--value-labels/--codes", help="Read labelled variables as categories, or as numbers."),
]


REPEATABLE = ("--by", "--covariates", "--categorical", "--inference", "--labels", "--missing-words")


def split_names(lists: list[str] | None) -> list[str]:
    rows = csv.reader("\n".join(lists or ()).splitlines(), skipinitialspace=True)
    names: list[str] = []
    for name in (name.strip() for row in rows for name in row if name.strip()):
        # The comma of lag(sales, 2) does not end a name.
        is_open = bool(names) and names[-1].startswith("lag(") and not names[-1].endswith(")")
        names.append(f"{names.pop()}, {name}" if is_open else name)
    return names


def labels_in(lists: list[str] | None) -> dict[str, str] | None:
    """The last equals sign ends the name, so that a level such as sex=f can have words too."""
    parts = [entry.rpartition("=") for entry in split_names(lists)]
    if bare := [words for name, _, words in parts if not name]:
        raise SpecError(
            f"--labels needs NAME=WORDS, not {bare[0]!r}. Double-quote an entry with a comma in it."
        )
    return {name.strip(): words.strip() for name, _, words in parts} or None


Labels = Annotated[
    list[str] | None,
    typer.Option(metavar="A=WORDS,B=WORDS", help="Words for names, in the tables, the plots and the report."),
]
By = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Columns that make subgroups, each matched on its own."),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN",
        help="Labels the units that are not independent, such as one school's. Or several, as A,B.",
    ),
]
Weights = Annotated[str | None, typer.Option(metavar="COLUMN", help="Sampling weights.")]
MatchedData = Annotated[
    Path | None,
    typer.Option(
        help="Write the matched rows, with their weights, to this .csv, .parquet, .dta, .sav, .rds, .xpt or .xlsx file."
    ),
]
AllRows = Annotated[
    bool, typer.Option("--all-rows", help="Put the unmatched rows in --matched-data too, and add the score.")
]
TableFile = Annotated[
    Path | None,
    typer.Option(help="Write the printed table to this .tex, .docx, .xlsx, .csv, .md or .html file."),
]
TableOne = Annotated[Path | None, typer.Option(help="Write Table 1 to such a file.")]
Reference = Annotated[
    str | None,
    typer.Option(metavar="LABEL", help="With several arms, the one that the others are compared with."),
]
