"""Plots of the units of a design, with a panel for each subgroup."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._core.comparisons import Comparisons, Group, joined
from matchwork._core.design import Design
from matchwork._core.sample import Sample
from matchwork._diagnostics.describe import arms_of
from matchwork._errors import SpecError
from matchwork._pipeline.behind import design_behind
from matchwork._results.words import relabelled
from matchwork.plots._canvas import (
    BLUE,
    ORANGE,
    choice,
    colours,
    finish,
    height_for,
    labelled_rows,
    panels,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def overlap(
    design: Design | xr.Dataset, ax: "Axes | None" = None, *, subgroup: str | None = None, data: Any = None
) -> "Axes":
    """The score's distribution: treated above the axis and controls below, before and after matching.

    Each of several arms has a score of its own, and a panel: the arm above, and the targets outside it below.

    Args:
        design: A Design or a result that was matched on a score.
        ax: The axes to draw on; by default a new figure's.
        subgroup: The one to show, such as "sex=f"; by default each has a panel.
        data: The table, for a result that was loaded from a file.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates="age", matcher="ipw")
        >>> ax = mw.plots.overlap(design)
    """
    drawings = {}
    for group in _groups(design_behind(design, data), subgroup):
        for one in group.comparisons:
            if (score := one.design.space.score) is None:
                raise SpecError(
                    "This design has no score. Match with metric=propensity, or plot a covariate's distribution."
                )
            drawings[joined(one.label, group.label)] = partial(draw_overlap, one.design, score, one.label)
    return panels(ax, drawings)


def draw_overlap(design: Design, score: Floats, arm: str, ax: "Axes") -> None:
    """For one comparison. `arm` names the one of several that gives the matches."""
    treated = design.sample.treated
    if arm:
        above, names = ~design.problem.wanted, ("The arm", "Other targets")
        title = f"Score for being {'in' if treated[above].all() else 'outside'} arm {text(arm)}"
    else:
        above, names = treated, ("Treated", "Control")
        title = "Score"
    edges = np.histogram_bin_edges(score, 30)
    for units, sign, colour, name in ((above, 1, ORANGE, names[0]), (~above, -1, BLUE, names[1])):
        before, after = (
            sign * np.histogram(score[units], edges, weights=w / w.sum())[0]
            for w in (np.ones(units.sum()), design.weight[units])
        )
        ax.stairs(after, edges, fill=True, color=colour, alpha=0.4, label=f"{name}, after")
        ax.stairs(before, edges, color=colour, label=f"{name}, before")
    ax.yaxis.set_major_formatter(lambda share, _: f"{abs(share):.0%}")
    finish(ax, title, "Share of the arm")


def distribution(
    design: Design | xr.Dataset,
    covariate: str,
    ax: "Axes | None" = None,
    *,
    subgroup: str | None = None,
    labels: Mapping[str, str] | None = None,
    data: Any = None,
) -> "Axes":
    """One covariate in each arm before and after matching: its distribution function, or a category's shares.

    Args:
        design: From `match`, or a result of `estimate`.
        covariate: The column to show.
        ax: The axes to draw on; by default a new figure's.
        subgroup: The one to show, such as "sex=f"; by default each has a panel.
        labels: Words for the column, and for its levels, such as "sex=f".
        data: The table, for a result that was loaded from a file.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> ax = mw.plots.distribution(design, "age")
    """
    design, title = design_behind(design, data), relabelled(covariate, labels)
    groups, sample = _groups(design, subgroup), design.sample
    column = sample.column(choice("column", covariate, list(sample.columns)))
    if isinstance(column, pd.Categorical) or len(np.unique(column)) <= 2:
        # The levels are the whole sample's, so that the panels line up.
        values: np.ndarray
        values, levels = pd.factorize(column, sort=True)
        names = [level if isinstance(level, str) else f"{level:g}" for level in levels]
        names = [(labels or {}).get(f"{covariate}={name}", name) for name in names]
        draw = partial(_draw_shares, title, names)
        height = height_for(len(levels), 0.25 * len(arms_of(sample)))
    else:
        values = column
        draw = partial(_draw_cumulative, title)
        height = 3.8
    drawings = {
        group.label: partial(draw, values[group.units], _weightings(group.design)) for group in groups
    }
    return panels(ax, drawings, height + legend_height(sample))


def legend_height(sample: Sample) -> float:
    """The inches that a distribution's legend needs for the arms beyond two."""
    return 0.13 * (len(arms_of(sample)) - 2)


class _Weighting(NamedTuple):
    """One arm, before or after matching. Each unit's share of it is zero in the other arms."""

    label: str
    shares: Floats
    colour: Any
    is_after: bool


def _weightings(design: Design) -> list[_Weighting]:
    sample = design.sample
    arms = {"Treated": sample.treated, "Control": ~sample.treated} if sample.arms is None else arms_of(sample)
    palette = colours(len(arms))
    # The reference comes last, and takes the colour of the controls.
    palette.append(palette.pop(1))
    return [
        _Weighting(f"{text(name)}, {when}", arm * weights / weights[arm].sum(), colour, when == "after")
        for (name, arm), colour in zip(arms.items(), palette, strict=True)
        for when, weights in (("before", np.ones(len(sample))), ("after", design.weight))
    ]


def _draw_shares(
    covariate: str, levels: list[str], codes: Any, weightings: list[_Weighting], ax: "Axes"
) -> None:
    rows = labelled_rows(ax, levels)[1]
    step = 0.8 / len(weightings)
    for at, (label, shares, colour, is_after) in enumerate(weightings):
        offset = step * (at + 0.5) - 0.4
        widths = np.bincount(codes, shares, len(levels))
        face = colour if is_after else "white"
        ax.barh(rows + offset, widths, 0.9 * step, color=face, edgecolor=colour, label=label)
    finish(ax, f"Share of the arm, by {text(covariate)}")


def _draw_cumulative(covariate: str, values: Any, weightings: list[_Weighting], ax: "Axes") -> None:
    order = np.argsort(values)
    kept = np.unique(np.linspace(0, len(order) - 1, 1000).astype(int))
    for label, shares, colour, is_after in weightings:
        heights = np.cumsum(shares[order])[kept]
        ax.step(
            values[order][kept], heights, "-" if is_after else ":", where="post", color=colour, label=label
        )
    finish(ax, text(covariate), "Cumulative share")


def usage(matched: Design | xr.Dataset, ax: "Axes | None" = None, *, subgroup: str | None = None) -> "Axes":
    """How heavily the units that serve as matches are used.

    Each of several arms has a panel.

    Args:
        matched: A Design, or a result.
        ax: The axes to draw on; by default a new figure's.
        subgroup: The one to show, such as "sex=f"; by default each has a panel.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> ax = mw.plots.usage(design)
    """
    is_result = isinstance(matched, xr.Dataset) and "match_usage" in matched
    units = _units_of_result(matched) if is_result else _units_of_design(design_behind(matched))
    if subgroup is not None:
        chosen = choice("subgroup", subgroup, list(filter(None, units["subgroup"].unique())))
        units = units[units["subgroup"] == chosen]
    used = units[units["usage"] != 0]
    drawings = {}
    for (label, arm), own in used.groupby(["subgroup", "arm"]):
        drawings[joined(str(arm), str(label))] = partial(_draw_usage, own["usage"].to_numpy())
    return panels(ax, drawings)


def _units_of_result(result: Any) -> pd.DataFrame:
    units = pd.DataFrame({"usage": result["match_usage"].values})
    units["arm"] = result["arm"].values if "arm" in result else ""
    if "unit_subgroup" in result:
        return units.assign(subgroup=result["unit_subgroup"].values)
    # Release 0.2.0 did not save each unit's subgroup.
    return units.assign(subgroup="All subgroups, pooled" if "subgroup" in result else "")


def _units_of_design(design: Design) -> pd.DataFrame:
    subgroup = np.empty(len(design.sample), dtype=object)
    for group in Comparisons.of(design).groups:
        subgroup[group.units] = group.label
    arm = "" if design.sample.arms is None else np.asarray(design.sample.arms, dtype=object)
    return pd.DataFrame({"usage": design.usage, "arm": arm, "subgroup": subgroup})


def _draw_usage(used: Floats, ax: "Axes") -> None:
    levels, counts = np.unique(used.round(9), return_counts=True)
    if len(levels) <= 30:
        ax.vlines(levels, 0, counts, color=BLUE, linewidth=5)
        ax.set_xlim(min(0, levels[0]), 1.1 * levels[-1])
        ax.set_ylim(bottom=0)
    else:
        ax.hist(used, 30, color=BLUE)
    ax.locator_params(axis="y", integer=True)
    finish(ax, "Usage as a match (1 is one whole target)", f"Units ({len(used):,} used)")


def _groups(design: Design, subgroup: str | None) -> list[Group]:
    groups = {group.label: group for group in Comparisons.of(design).groups}
    if subgroup is None:
        return list(groups.values())
    return [groups[choice("subgroup", subgroup, list(filter(None, groups)))]]
