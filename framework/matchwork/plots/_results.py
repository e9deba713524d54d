"""Plots of results and simulations."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import scipy
import xarray as xr

from matchwork._core.comparisons import joined
from matchwork._errors import SpecError
from matchwork._results.compared import by_term
from matchwork._results.dataset import record_of
from matchwork._results.rows import result_rows
from matchwork._results.words import method_in_words, term_in_words
from matchwork._simulation.performance import performance
from matchwork.plots._canvas import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    choice,
    finish,
    height_for,
    labelled_rows,
    panels,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bootstrap(
    result: xr.Dataset, ax: "Axes | None" = None, *, inference: str | None = None, term: str | None = None
) -> "Axes":
    """The bootstrap draws against the normal with their standard error.

    Args:
        result: One with draws.
        ax: The axes to draw on; by default a new figure's.
        inference: Which bootstrap; by default the first.
        term: Which term; by default the first that is not the intercept.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> ax = mw.plots.bootstrap(mw.estimate(design, outcome="re78", inference="weighted_bootstrap"))
    """
    record_of(result)
    if "draws" not in result:
        raise SpecError("This result has no bootstrap draws. Estimate with a bootstrap for inference=.")
    drawn = result["draws"].dropna("inference", how="all")
    inference = choice("bootstrap", inference, list(drawn["inference"].values))
    term = choice("term", term, [*(t for t in result["term"].values if t != "Intercept"), "Intercept"])
    one = result.sel(inference=inference, term=term)
    draws, centre, spread = (
        one["draws"].dropna("draw").values,
        one["estimate"].item(),
        one["std_error"].item(),
    )
    ax, grid = axes(ax), np.linspace(-4, 4, 200)
    ax.hist(
        draws,
        min(40, len(draws) // 15 + 5),
        density=True,
        color=BLUE,
        alpha=0.45,
        label=text(method_in_words(inference, None)),
    )
    if spread > 0:
        ax.plot(centre + spread * grid, scipy.stats.norm.pdf(grid) / spread, color="black", label="Normal")
    ax.axvline(centre, color=ORANGE, label="Estimate")
    return finish(ax, text(term_in_words(term, None)), "Density")


def estimates(
    results: Mapping[str, xr.Dataset] | xr.Dataset,
    ax: "Axes | None" = None,
    *,
    term: str | None = None,
    labels: Mapping[str, str] | None = None,
) -> "Axes":
    """Estimates and intervals across named specifications, with a row for each inference.

    Args:
        results: Results by name. Or one result, to show each of its terms, with a panel for each outcome.
        ax: The axes to draw on; by default a new figure's.
        term: Which to show, if they have several.
        labels: Words for the names of terms and columns.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> result = mw.estimate(mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age")
        >>> ax = mw.plots.estimates({"Nearest": result})
    """
    if isinstance(results, xr.Dataset):
        return _each_term(results, term, labels, ax)
    return _draw_estimates(results, term, labels, ax)


def _each_term(
    result: xr.Dataset, term: str | None, labels: Mapping[str, str] | None, ax: "Axes | None"
) -> "Axes":
    record_of(result)
    names = by_term(result, "term")
    shown = names if term is None else [choice("term", term, names)]
    by_outcome: dict[str, dict[str, xr.Dataset]] = {}
    for name, outcome in zip(names, by_term(result, "outcome_name"), strict=True):
        if name in shown:
            short = name.removesuffix(f" | {outcome}")
            by_outcome.setdefault(outcome, {})[short] = (
                result.sel(term=[name]) if "term" in result.dims else result
            )
    drawings = {}
    for outcome, terms in by_outcome.items():
        measure = _shared_measure(list(terms))
        rows_of = {name.removeprefix(f"{measure} | "): one for name, one in terms.items()}
        drawings[term_in_words(joined(measure, outcome), labels)] = partial(
            _draw_estimates, rows_of, None, labels
        )
    rows = max(map(len, by_outcome.values())) * result.sizes.get("inference", 1)
    return panels(ax, drawings, height_for(rows, 0.35), columns=1)


def _shared_measure(terms: list[str]) -> str:
    """What several terms all begin with, such as "risk_ratio". As a title, it leaves room for the rest of them."""
    firsts = {term.partition(" | ")[0] for term in terms}
    return firsts.pop() if len(terms) > 1 and len(firsts) == 1 else ""


def _draw_estimates(
    results: Mapping[str, xr.Dataset], term: str | None, labels: Mapping[str, str] | None, ax: "Axes | None"
) -> "Axes":
    names, found, nulls = [], [], set[float]()
    for name, result in results.items() if isinstance(results, Mapping) else ():
        rows = list(result_rows(result))
        terms = list(dict.fromkeys(row["term"] for row in rows))
        if term is None and len(terms) > 1:
            raise SpecError(f"{name!r} has the terms {terms}. Choose one with term=.")
        nulls.update(result["null_value"].values.ravel() if "null_value" in result else [0])
        chosen = [
            row
            for row in rows
            if row["term"] == (terms[0] if len(terms) == 1 else choice("term", term, terms))
        ]
        for row in chosen:
            details = [method_in_words(row["inference"], labels)] if len(chosen) > 1 else []
            details += [row["validity"]] if row["validity"] in ("caveat", "invalid") else []
            names.append(term_in_words(name, labels) + (f" ({', '.join(details)})" if details else ""))
            found.append([row["estimate"], row["ci_low"], row["ci_high"]])
    if not found:
        raise SpecError("Give at least one result, as {name: result}.")
    (ax, positions), (centre, low, high) = labelled_rows(ax, names, 0.35), np.transpose(found)
    for null in nulls:
        ax.axvline(null, color=GREY, linestyle=":")
    ax.hlines(positions, low, high, color=BLUE)
    ax.scatter(centre, positions, color=BLUE, zorder=3)
    return finish(ax, "Estimate and confidence interval")


def simulation(runs: xr.Dataset, statistic: str = "coverage", ax: "Axes | None" = None) -> "Axes":
    """One statistic of `matchwork.performance` by estimator and cell, with two Monte Carlo errors either side.

    Args:
        runs: From `simulate`.
        statistic: Which to show.
        ax: The axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> def process(rng):
        ...     x, w = rng.normal(size=100), rng.random(100) < 0.3
        ...     return {"x": x, "w": w, "y": x + w + rng.normal(size=100)}, 1.0
        >>> runs = mw.simulate(process, {"default": {}}, replications=5, workers=1)
        >>> ax = mw.plots.simulation(runs, "rmse")
    """
    figures = performance(runs)[["value", "mc_error"]]
    figures = figures.sel(statistic=choice("statistic", statistic, list(figures["statistic"].values)))
    figures = figures if "estimator" in figures.dims else figures.expand_dims("estimator")
    dims = [str(dim) for dim in figures["value"].dims if dim != "estimator"]
    points = list(np.ndindex(*(figures.sizes[dim] for dim in dims)))
    labels = [
        ", ".join(
            f"{dim}={figures[dim].values[at]}"
            for dim, at in zip(dims, point, strict=True)
            if figures.sizes[dim] > 1
        )
        for point in points
    ]
    names = figures["estimator"].values
    ax, rows = labelled_rows(ax, labels, 0.2 + 0.12 * len(names))
    for number, name in enumerate(names):
        value, error = (
            figures[part].sel(estimator=name).transpose(*dims).values.ravel() for part in figures.data_vars
        )
        offset = 0.7 * ((number + 0.5) / len(names) - 0.5)
        ax.errorbar(value, rows + offset, xerr=2 * error, fmt="os^Dv"[number % 5], label=text(name))
    for ideal in np.ravel(figures["level"]) if statistic == "coverage" else [0] * statistic.endswith("bias"):
        ax.axvline(ideal, color=GREY, linestyle=":")
    return finish(ax, statistic.replace("_", " ").capitalize())
