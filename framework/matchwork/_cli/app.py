"""The `matchwork` command: its subcommands, and how errors and warnings reach the user."""

import io
import sys
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Annotated

import typer

from matchwork._cli.balance import balance
from matchwork._cli.check import check
from matchwork._cli.estimate import estimate
from matchwork._cli.new import new
from matchwork._cli.options import REPEATABLE
from matchwork._cli.plugins import plugins
from matchwork._cli.printing import complain
from matchwork._cli.replicate import replicate
from matchwork._cli.starting import start_quickly
from matchwork._errors import MatchworkError, MatchworkWarning, worded_as_flags

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for command in (estimate, balance, plugins, new, check, replicate):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from matchwork._version import __version__

        print(f"matchwork {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Matching estimators of treatment effects, with standard errors that fit the design.

    \b
    Try it on the data that comes with it:
      matchwork balance nsw_psid --treatment treat --covariates age,education,re74,re75
      matchwork estimate nsw_psid --treatment treat --covariates age,education,re74,re75 --outcome re78
    """


def _warn_of_overridden_flags(arguments: Sequence[str]) -> None:
    counts = Counter(word.partition("=")[0] for word in arguments if word.startswith("--"))
    for flag, count in counts.items():
        if count > 1 and flag not in REPEATABLE:
            warnings.warn(f"{flag} is given more than once. Only the last counted.", MatchworkWarning, 1)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        start_quickly(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A label that the terminal cannot encode must not cost the user the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), worded_as_flags():
        warnings.simplefilter("default", MatchworkWarning)
        warnings.showwarning = lambda message, *_, **__: complain("Warning", message)
        try:
            app(arguments, prog_name="matchwork", obj=list(arguments))
        except SystemExit as stop:
            if not stop.code:
                _warn_of_overridden_flags(arguments)
            raise
        except MatchworkError as error:
            complain("Error", error)
            sys.exit(2)
        except MemoryError:
            complain("Error", "Out of memory. Use fewer rows, covariates or matches.")
            sys.exit(2)
