"""The report's figures, as images within the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from matchwork import plots
from matchwork._core.arrays import Floats
from matchwork._core.comparisons import Comparisons, joined
from matchwork._core.design import Design
from matchwork._display.style import Style
from matchwork._errors import MatchworkError
from matchwork._input.source import source_of
from matchwork._registry.registry import defaults
from matchwork._registry.specs import resolve
from matchwork._results.compared import by_term
from matchwork.plots._balance import row_height
from matchwork.plots._designs import draw_overlap, legend_height
from matchwork.plots._over_time import has_events

_DISTRIBUTIONS = 4
_MOST_IN_LOVE_PLOT = 40
# More rows than this do not fit on a page.
_MOST_ESTIMATES = 30
# Figures of one kind, where each subgroup, arm or outcome could have one. The tables have them all.
_MOST_ALIKE = 4


class Figure(NamedTuple):
    source: str
    caption: str


def _figure(draw: Callable[..., Any], caption: str, height: float = 3.2) -> Figure:
    from matplotlib import figure, rc_context

    canvas, image = figure.Figure(figsize=(5.2, height), layout="constrained"), io.BytesIO()
    # A fixed salt gives the same page for the same result.
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "matchwork"}):
        # A label in a script that the font lacks is still legible in the tables.
        warnings.filterwarnings("ignore", "Glyph")
        draw(ax=canvas.add_subplot())
        canvas.savefig(image, format="svg", metadata={"Date": None})
    return Figure(f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}", caption)


def _caption(label: str, sentence: str, among: Sequence[object], chosen: str = "the first") -> str:
    """With the comparison that the figure is of, and a word if some of those like it are left out."""
    caption = f"{label}: {sentence}" if label else sentence
    if len(among) > _MOST_ALIKE:
        caption += f" Of {len(among):,} such figures, {chosen} {_MOST_ALIKE} are drawn."
    return caption


def of_the_estimate(result: xr.Dataset, style: Style) -> Iterator[Figure]:
    outcomes = np.array(by_term(result, "outcome_name"))
    names = list(dict.fromkeys(outcomes))
    is_by_event = has_events(result) and len(names) * len(set(by_term(result, "subgroup"))) <= _MOST_ALIKE
    if is_by_event:
        yield _figure(
            partial(plots.event_study, result, labels=style.labels),
            "The effect by time since the start, with its intervals.",
        )
    for name in names[:_MOST_ALIKE] if result.sizes["inference"] and not is_by_event else ():
        terms = np.flatnonzero(outcomes == name)
        if len(terms) > 1:
            yield _estimates(
                result.isel(term=terms),
                _caption(style.name(name), "Each estimate with its interval.", names),
                style,
            )
    if "curve_time" not in result:
        return
    labels = [joined(*parts) for parts in zip(by_term(result, "subgroup"), outcomes, strict=True)]
    curves = set(result["curve_label"].values)
    # In a list of outcomes, some may have no curves.
    drawn = [
        label
        for label in dict.fromkeys(labels)
        if any(curve.endswith(label and f" | {label}") for curve in curves)
    ]
    kind = "Kaplan-Meier curves" if result["curve_value"][0] == 1 else "Cumulative incidence"
    for label in drawn[:_MOST_ALIKE]:
        caption = _caption(style.name(label), f"{kind} of the matched arms, with pointwise bands.", drawn)
        own = result.isel(term=[labels.index(label)])
        yield _figure(partial(plots.survival, own, labels=style.labels), caption, 4)


def _estimates(result: xr.Dataset, caption: str, style: Style) -> Figure:
    if result.sizes["term"] > _MOST_ESTIMATES:
        caption += f" These are the first {_MOST_ESTIMATES} of {result.sizes['term']:,} terms."
    shown = result.isel(term=slice(_MOST_ESTIMATES))
    height = 1.5 + 0.3 * shown.sizes["term"] * shown.sizes["inference"]
    return _figure(partial(plots.estimates, shown, labels=style.labels), caption, min(height, 9))


def of_balance(design: Design, balance: xr.Dataset, style: Style) -> Iterator[Figure]:
    if source_of(design).panel is not None:
        yield _figure(partial(plots.treatment, design), "Who is treated when.")
    yield _love(balance, style)
    yield from _overlap(design)
    if design.scheme in ("with_replacement", "weighted"):
        yield from _usage(design)
    yield from _distributions(design, balance, style)


def _love(balance: xr.Dataset, style: Style) -> Figure:
    differences = abs(balance["normalised_difference"])
    sizes = differences.max([dim for dim in differences.dims if dim != "covariate"]).to_series()
    caption = (
        "How far apart the groups are on each covariate. Left of the dotted line is usually called balanced."
    )
    # Rows that hold several comparisons are taller, so fewer fit.
    stretch = row_height(balance.sizes.get("comparison", 1)) / row_height(1)
    most = round(_MOST_IN_LOVE_PLOT / stretch)
    if len(sizes) > most:
        caption += f" These are the {most} least balanced of {len(sizes)}."
    shown = balance.sel(covariate=list(sizes.nlargest(most).index))
    return _figure(
        partial(plots.love, shown, labels=style.labels),
        caption,
        max(3.2, 1.1 + 0.17 * stretch * shown.sizes["covariate"]),
    )


def _overlap(design: Design) -> Iterator[Figure]:
    found = [(group.label, one) for group in Comparisons.of(design).groups for one in group.comparisons]
    for subgroup, one in found[:_MOST_ALIKE]:
        arm = one.label if design.sample.arms is not None else ""
        sides = "this arm above, the other targets below" if arm else "treated above, controls below"
        sentence = f"Overlap of the score: {sides}."
        if (score := one.design.space.score) is None:
            score = _score_to_show(one.design)
            sentence += " This logit score is for the picture alone."
        if score is not None:
            caption = _caption(joined(f"Arm {arm}" if arm else one.label, subgroup), sentence, found)
            yield _figure(partial(draw_overlap, one.design, score, arm), caption)


def _score_to_show(design: Design) -> Floats | None:
    """None for arms that no logit can fit."""
    try:
        score: Floats | None = resolve("metric", defaults().SCORE).place(design.sample).score
    except MatchworkError:
        return None
    return score


def _usage(design: Design) -> Iterator[Figure]:
    found = sorted(Comparisons.of(design).labelled(), key=lambda entry: -entry[1].usage.max())
    for label, own in found[:_MOST_ALIKE]:
        caption = _caption(
            label, "A few heavily used units make an estimate noisy.", found, "the most extreme"
        )
        yield _figure(partial(plots.usage, own), caption)


def _distributions(design: Design, balance: xr.Dataset, style: Style) -> Iterator[Figure]:
    """The covariates that are furthest apart after matching, each in the subgroup where that is so."""
    sample, contrasts = design.sample, Comparisons.of(design).contrasts()
    after = balance["ks_distance"].sel(sample="after")
    levels = {name: list(sample.encoded([name])) for name in sample.covariate_names}
    distances = {
        name: after.sel(covariate=own).max("covariate").values.ravel() for name, own in levels.items()
    }
    for name in sorted(distances, key=lambda name: -distances[name].max())[:_DISTRIBUTIONS]:
        worst = contrasts[distances[name].argmax()]
        height = min(max(3.2, 1.2 + 0.35 * len(levels[name])) + legend_height(sample), 9)
        largest = distances[name].max()
        caption = f"{style.name(name)}, with a Kolmogorov-Smirnov distance of {largest:.2f} after matching"
        caption += f" for {style.name(worst.label)}, where it is largest." if worst.label else "."
        yield _figure(
            partial(plots.distribution, design, name, subgroup=worst.subgroup or None, labels=style.labels),
            caption,
            height,
        )


def of_draws(result: xr.Dataset) -> Iterator[Figure]:
    for name in (
        result["draws"].dropna("inference", how="all")["inference"].values if "draws" in result else ()
    ):
        yield _figure(
            partial(plots.bootstrap, result, inference=name), "The bootstrap's draws, against a normal."
        )
