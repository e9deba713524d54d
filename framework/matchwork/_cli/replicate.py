"""`matchwork replicate`."""

import inspect
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from matchwork._cli import options
from matchwork._cli.printing import as_json
from matchwork._errors import MatchworkWarning, SpecError, suggestion


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"


def replicate(
    study: Annotated[
        str | None, typer.Argument(metavar="[STUDY]", help="Leave it out to list the studies.")
    ] = None,
    table: Annotated[str | None, typer.Option(metavar="N", help="One table.  [default: all]")] = None,
    replications: Annotated[
        int | None, typer.Option(metavar="R", min=2, help="For simulated tables.  [default: the paper's]")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder of data that cannot be shipped.")
    ] = None,
    seed: options.Seed = 0,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes.  [default: all cores]")
    ] = None,
    checkpoints: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Keep progress here, and resume."),
    ] = None,
    style: Annotated[Format, typer.Option("--format", help="How to print the cells.")] = Format.TABLE,
) -> None:
    """Recompute a paper's tables beside the published figures. Exits 1 on an unexplained difference."""
    import attrs

    from matchwork._display.replication import comparison_table
    from matchwork._registry.blame import blaming_plugins
    from matchwork._registry.specs import name_of, resolve
    from matchwork.studies import MissingDataError, Run

    if study is None:
        if (table, replications, data, checkpoints) != (None,) * 4:
            raise SpecError("Name a study for those options. `matchwork replicate` alone lists them.")
        return _list_studies()
    chosen = resolve("study", study)
    if table is not None and table not in chosen.tables:
        raise SpecError(f"{study} has no table {table!r}. {suggestion(table, chosen.tables)}")
    # The papers use some methods against their caveats on purpose. Failed replications still warn.
    warnings.simplefilter("ignore", MatchworkWarning)
    results = {}
    for number in chosen.tables if table is None else [table]:
        checkpoint = checkpoints and checkpoints / f"{name_of(chosen)}-{number}.sqlite"
        try:
            with blaming_plugins(chosen):
                results[number] = list(
                    chosen.replicate(number, Run(replications, data, seed, workers, checkpoint))
                )
        except MissingDataError as error:
            if table is not None:
                raise
            print(f"Warning: Table {number} was skipped. {error}", file=sys.stderr)
            continue
        if style is Format.TABLE:
            print(
                comparison_table(f"Table {number}: {chosen.tables[number]}", results[number]),
                end="\n\n",
                flush=True,
            )
    rows = [
        {"table": number, **attrs.asdict(cell), "status": cell.status}
        for number, cells in results.items()
        for cell in cells
    ]
    if style is Format.JSON:
        print(as_json({"cells": rows}))
    raise typer.Exit(any(row["status"] == "DIFFERS" for row in rows))


def _list_studies() -> None:
    from matchwork._registry.registry import registry

    for entry in registry().of_kind("study"):
        print(f"{entry.name}: {(inspect.getdoc(entry.factory) or '').partition(chr(10))[0]}")
        for number, title in entry.factory().tables.items():
            print(f"  {number:<17}{title}")
