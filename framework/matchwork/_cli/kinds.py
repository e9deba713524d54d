"""The flags that declare a special kind of table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from matchwork._errors import SpecError

if TYPE_CHECKING:
    import pandas as pd


def _option(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


Unit = Annotated[str | None, _option("COLUMN", "Labels the units of a panel, or the people in risk sets.")]
Time = Annotated[str | None, _option("COLUMN", "A panel's periods: numbers or dates, a regular step apart.")]
Start = Annotated[str | None, _option("COLUMN", "Each unit's first treated period, in place of --treatment.")]
Controls = Annotated[str | None, _option("WHO", "not_yet or never treated.  [default: not_yet]")]
Lags = Annotated[int | None, _option("N", "Placebo effects before the start.  [default: all]")]
Leads = Annotated[int | None, _option("N", "Periods after the start.  [default: all]")]
History = Annotated[
    int | None, _option("N", "Match on the treatment over this many periods, if it can switch off.")
]
Anticipation = Annotated[int | None, _option("N", "Periods before its start in which a unit may respond.")]
Base = Annotated[
    str | None, _option("KIND", "The placebos' base period: varying or universal.  [default: varying]")
]
Balanced = Annotated[
    bool | None,
    typer.Option("--balanced/--unbalanced", help="Keep only a panel's units that are seen in all leads."),
]

TreatedAt = Annotated[
    str | None, _option("COLUMN", "When each person starts, in place of --treatment: match within risk sets.")
]
Interval = Annotated[
    str | None, _option("START,STOP", "The times between which each row of risk sets holds.")
]
Against = Annotated[str | None, _option("WHAT", "Starting now against never, or not_yet.  [default: never]")]
Candidates = Annotated[int | None, _option("N", "People to draw from a risk set for each one who starts.")]

Survey = Annotated[
    bool | None,
    typer.Option("--survey", help="Treat --weights as a survey's. The next three flags imply it."),
]
Strata = Annotated[str | None, _option("COLUMN", "A survey's strata.")]
Psu = Annotated[
    str | None, _option("COLUMN", "A survey's sampling units, which may be numbered within strata.")
]
Subpopulation = Annotated[
    str | None, _option("COLUMN", "Marks with 1 or yes the rows of a survey to analyse.")
]

Imputed = Annotated[
    str | None,
    _option("COLUMN", "Numbers the imputations in a file that stacks them, as .imp or _mi_m does."),
]

# Each kind of table: its name in a sentence, the flags that it needs, and the others that it takes.
_KINDS = {
    "risk_sets": ("risk sets", ("treated_at",), ("unit", "interval", "against", "candidates")),
    "panel": (
        "a panel",
        ("unit", "time"),
        ("start", "controls", "lags", "leads", "history", "anticipation", "base", "balanced"),
    ),
    "survey": ("a survey", ("weights",), ("survey", "strata", "psu", "subpopulation")),
}
_COLUMNS = ("treatment", "unit", "time", "start", "treated_at", "strata", "psu", "subpopulation")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _kind_of(given: Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """The function that the flags call for, and its arguments."""
    from matchwork._cli.options import split_names

    flags = {kind: (*needed, *others) for kind, (_, needed, others) in _KINDS.items()}
    options = {name: given[name] for own in flags.values() for name in own if given.get(name) is not None}
    if not options.keys() & set(_KINDS["survey"][2]):
        # Any kind of table can have weights.
        options.pop("weights", None)
    found = next((kind for kind, (_, needed, _) in _KINDS.items() if options.keys() >= set(needed)), None)
    for name in sorted(options.keys() - {"weights", *flags.get(found or "", ())}):
        words, needed, _ = _KINDS[next(kind for kind in reversed(flags) if name in flags[kind])]
        if found is not None:
            raise SpecError(f"{_flag(name)} is for {words}, and the other flags declare {_KINDS[found][0]}.")
        raise SpecError(f"{_flag(name)} is for {words}. Give {' and '.join(map(_flag, needed))}.")
    options.pop("survey", None)
    if "interval" in options:
        options["interval"] = split_names([options["interval"]])
    return found, options


def columns_to_read(given: Mapping[str, Any], used: list[str]) -> list[str]:
    """Those that the flags name, and those behind the `used` names. A wrong set of flags is refused first."""
    from matchwork._cli.options import split_names
    from matchwork._input.over_time.lags import columns_behind
    from matchwork._input.over_time.layout import AVERAGES

    kind, options = _kind_of(given)
    if kind == "panel":
        averages = set(split_names(given["by"])) & set(AVERAGES)
        used = columns_behind(name for name in used if name not in averages)
    if all(given.get(name) is None for name in ("treatment", "start", "treated_at")):
        raise SpecError("Missing option '--treatment'.")
    return [
        *(given[name] for name in _COLUMNS if given.get(name) is not None),
        *options.get("interval", ()),
        *used,
    ]


def declared(rows: "pd.DataFrame", given: Mapping[str, Any]) -> Any:
    """What goes where data go."""
    import attrs

    import matchwork as mw

    kind, options = _kind_of(given)
    if given["imputed"] is None:
        return rows if kind is None else getattr(mw, kind)(rows, **options)
    copies = mw.imputed(rows, by=given["imputed"])
    if kind is None:
        return copies
    return attrs.evolve(copies, members=tuple(getattr(mw, kind)(one, **options) for one in copies.members))
