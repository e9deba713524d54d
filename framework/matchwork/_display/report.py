"""One self-contained page that tells a reader what was estimated, how well, and how to repeat it."""

import base64
import html
import io
import os
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from matchwork import plots
from matchwork._core.design import Design
from matchwork._diagnostics.balance import BALANCED, balance
from matchwork._diagnostics.sensitivity import refusal_of, sensitivity
from matchwork._display.summary import summary
from matchwork._errors import DataError, SpecError
from matchwork._files import replacing
from matchwork._optional import require_extra
from matchwork._results.dataset import record_of

_DISTRIBUTIONS = 4
_VERDICTS = {
    "valid": "is valid for this design",
    "caveat": "needs care",
    "invalid": "is not valid for this design",
}
_TERMS = {"att": "among the treated", "atc": "among the controls", "ate": "over all units"}
_SETTINGS = (
    "outcome",
    "treatment",
    "treated",
    "covariates",
    "estimand",
    "matcher",
    "outcome_model",
    "inference",
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1b1b; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.7rem; } h2 { font-size: 1.25rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
h1, p, li { overflow-wrap: anywhere; }
.table { overflow-x: auto; } .table p { font-size: .85rem; color: #444; }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem; }
th, td { padding: .18rem .55rem; } td + td { white-space: nowrap; } th { border-bottom: 1px solid #555; }
tbody tr:nth-child(even) { background: #f4f4f4; }
.valid, .caveat, .invalid { border-left: 4px solid #0072b2; padding-left: .8rem; }
.caveat { border-color: #e69f00; } .invalid { border-color: #c00; }
figure { display: inline-block; vertical-align: top; margin: .6rem 1rem .6rem 0; max-width: min(100%, 28.5rem); }
figure.wide { max-width: 100%; display: block; } img { max-width: 100%; } figcaption { font-size: .85rem; color: #444; }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap; overflow-wrap: anywhere; font-size: .82rem; }
"""


def report(
    design: Design, result: xr.Dataset, path: str | os.PathLike[str], *, command: str | None = None
) -> None:
    """Write an HTML page about `result`, which must come from `design`. `command` is a shell line to show."""
    require_extra("matplotlib", "plots", "A report")
    record = record_of(result)
    if "arm" in result:
        raise SpecError("A report describes two arms. Use summary for a result with several.")
    if not (isinstance(design, Design) and np.array_equal(design.weight, result["weight"].values)):
        raise DataError(
            "This result does not come from this design. If rows were dropped for a missing outcome, drop them "
            "before matching."
        )
    table = summary(result)
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', table.title)}<style>{_STYLE}</style>{_tag('h1', table.title)}",
        *_estimate(result, record),
        *(_balance(design) if design.sample.covariate_names else ()),
        *_uncertainty(result),
        *_repeating(result, record, command),
        "</html>",
    ]
    with replacing(path) as scratch:
        scratch.write_text("\n".join(page), encoding="utf-8", errors="replace")


def _tag(name: str, text: str, style: str = "") -> str:
    return f"""<{name}{f' class="{style}"' if style else ""}>{html.escape(text)}</{name}>"""


def _table(dataset: xr.Dataset) -> str:
    return f'<div class="table">{summary(dataset).to_html()}</div>'


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.3, wide: bool = False) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(8 if wide else 5.2, height), layout="constrained"), io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still legible in the tables.
        warnings.filterwarnings("ignore", "Glyph")
        draw(ax=figure.add_subplot())
        figure.savefig(image, format="svg", metadata={"Date": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return (
        f'<figure class="{"wide" if wide else ""}"><img src="{source}" alt="{html.escape(caption)}">'
        f"{_tag('figcaption', caption)}</figure>"
    )


def _estimate(result: xr.Dataset, record: dict[str, Any]) -> Iterator[str]:
    term, _, estimate, _, interval, *_ = summary(result).rows[0]
    if term in _TERMS:
        matched = " that could be matched" if record["counts"]["unmatched"] else ""
        yield _tag(
            "p",
            f"The estimated average effect of {record['treatment']} on {record['outcome']} {_TERMS[term]}{matched} is "
            f"{estimate}, with a {100 * record['level']:g}% confidence interval of {interval}.",
        )
    yield _table(result)
    if "curve_time" in result:
        yield _figure(
            partial(plots.survival, result), "Kaplan-Meier curves of the matched arms, with pointwise bands."
        )
    yield "<h2>Can it be trusted?</h2>"
    for name, status, reason in zip(
        *(result[v].values for v in ("inference", "validity", "validity_reason")), strict=True
    ):
        yield _tag("p", f"The standard error from {name} {_VERDICTS[status]}. {reason}", status)
    yield _tag(
        "p",
        "The estimate is a causal effect only if the covariates include everything that drives both the treatment "
        "and the outcome, and if the two groups overlap. Matching cannot test the first. The balance below speaks "
        "to the second.",
    )


def _balance(design: Design) -> Iterator[str]:
    sample, figures = design.sample, balance(design)
    after = abs(figures["normalised_difference"].sel(sample="after")).to_series()
    if count := int((after > BALANCED).sum()):
        yield _tag(
            "p",
            f"After matching, the groups still differ by over {BALANCED} standard deviations on {count} of "
            f"{len(after)} measures, most on {after.idxmax()} ({after.max():.2f}).",
            "caveat",
        )
    yield "<h2>Balance</h2>"
    caption = (
        "How far apart the groups are on each covariate. Left of the dotted line is usually called balanced."
    )
    yield _figure(
        partial(plots.love, figures), caption, max(2.4, 1.1 + 0.2 * figures.sizes["covariate"]), wide=True
    )
    yield _table(figures)
    if design.space.score is not None:
        yield _figure(partial(plots.overlap, design), "Overlap of the score: treated above, controls below.")
    if design.scheme in ("with_replacement", "weighted"):
        yield _figure(partial(plots.usage, design), "A few heavily used units make an estimate noisy.")
    after = figures["ks_distance"].sel(sample="after").to_series()
    distance = {name: max(after[list(sample.encoded([name]))]) for name in sample.covariate_names}
    for name in sorted(distance, key=distance.__getitem__, reverse=True)[:_DISTRIBUTIONS]:
        height = max(3.3, 1.2 + 0.35 * len(sample.encoded([name])))
        caption = f"{name}, with a Kolmogorov-Smirnov distance of {distance[name]:.2f} after matching."
        yield _figure(partial(plots.distribution, design, name), caption, height)


def _uncertainty(result: xr.Dataset) -> Iterator[str]:
    if "draws" in result:
        yield "<h2>Bootstrap</h2>"
        for name in result["draws"].dropna("inference", how="all")["inference"].values:
            yield _figure(
                partial(plots.bootstrap, result, inference=name), f"The draws of {name} against a normal."
            )
    if not refusal_of(result):
        yield "<h2>Sensitivity to hidden bias</h2>"
        try:
            yield _table(sensitivity(result))
        except DataError as error:
            yield _tag("p", str(error))


def _repeating(result: xr.Dataset, record: dict[str, Any], command: str | None) -> Iterator[str]:
    yield "<h2>Running it again</h2>"
    if command:
        yield _tag("pre", command)
    names = [*_SETTINGS, "level", "seed", "missing", "allow_invalid"]
    names += [name for name in ("by", "cluster", "weights", "reference", "simultaneous") if name in record]
    arguments = "".join(f"    {name}={record[name]!r},\n" for name in names)
    yield _tag("pre", f"import matchwork as mw\n\nresult = mw.estimate(\n    data,\n{arguments})")
    if record["match_seed"] != record["seed"]:
        yield _tag("p", f"The matching was done first, by mw.match with seed={record['match_seed']}.")
    versions = {"matchwork": result.attrs["matchwork_version"], **record["versions"]}
    yield _tag("p", f"Made with {', '.join(f'{name} {version}' for name, version in versions.items())}.")
    yield "<h2>What to cite</h2><ul>"
    for reference in [*record["references"], f"matchwork {versions['matchwork']}, a Python package."]:
        yield _tag("li", reference)
    yield "</ul>"
