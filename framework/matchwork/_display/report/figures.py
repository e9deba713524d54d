"""The report's figures, as images within the page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import attrs
import xarray as xr

from matchwork import plots
from matchwork._core.design import Design
from matchwork._errors import MatchworkError
from matchwork._registry.registry import defaults
from matchwork._registry.specs import resolve

_DISTRIBUTIONS = 4
_MOST_IN_LOVE_PLOT = 40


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


def of_the_estimate(result: xr.Dataset) -> Iterator[Figure]:
    if result.sizes["term"] > 1 and result.sizes["inference"]:
        by_term = {term: result.sel(term=[term]) for term in result["term"].values}
        height = 1.2 + 0.3 * len(by_term) * result.sizes["inference"]
        yield _figure(partial(plots.estimates, by_term), "Each estimate with its interval.", min(height, 9))
    if "curve_time" in result:
        caption = "Kaplan-Meier curves of the matched arms, with pointwise bands."
        yield _figure(partial(plots.survival, result), caption)


def of_balance(design: Design, balance: xr.Dataset) -> Iterator[Figure]:
    sample, sizes = design.sample, abs(balance["normalised_difference"]).max("sample").to_series()
    caption = (
        "How far apart the groups are on each covariate. Left of the dotted line is usually called balanced."
    )
    if len(sizes) > _MOST_IN_LOVE_PLOT:
        caption += f" These are the {_MOST_IN_LOVE_PLOT} least balanced of {len(sizes)}."
    shown = balance.sel(covariate=list(sizes.nlargest(_MOST_IN_LOVE_PLOT).index))
    yield _figure(partial(plots.love, shown), caption, max(3.2, 1.1 + 0.17 * shown.sizes["covariate"]))
    yield from _overlap(design)
    if design.scheme in ("with_replacement", "weighted"):
        yield _figure(partial(plots.usage, design), "A few heavily used units make an estimate noisy.")
    after = balance["ks_distance"].sel(sample="after").to_series()
    distance = {name: max(after[list(sample.encoded([name]))]) for name in sample.covariate_names}
    for name in sorted(distance, key=distance.__getitem__, reverse=True)[:_DISTRIBUTIONS]:
        height = min(max(3.2, 1.2 + 0.35 * len(sample.encoded([name]))), 9)
        caption = f"{name}, with a Kolmogorov-Smirnov distance of {distance[name]:.2f} after matching."
        yield _figure(partial(plots.distribution, design, name), caption, height)


def _overlap(design: Design) -> Iterator[Figure]:
    caption = "Overlap of the score: treated above, controls below."
    if design.space.score is None:
        caption += " This logit score is for the picture alone."
        # Arms that no logit can fit have no such picture.
        with suppress(MatchworkError):
            space = attrs.evolve(
                design.space, score=resolve("metric", defaults().SCORE).place(design.sample).score
            )
            design = attrs.evolve(design, problem=attrs.evolve(design.problem, space=space))
    if design.space.score is not None:
        yield _figure(partial(plots.overlap, design), caption)


def of_draws(result: xr.Dataset) -> Iterator[Figure]:
    for name in (
        result["draws"].dropna("inference", how="all")["inference"].values if "draws" in result else ()
    ):
        yield _figure(
            partial(plots.bootstrap, result, inference=name), f"The draws of {name} against a normal."
        )
