"""The Love plot."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._diagnostics import balance as _balance
from matchwork._results.words import relabelled
from matchwork.plots._canvas import BLUE, GREY, colours, finish, labelled_rows, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More than this cannot be told apart within one row.
MOST_COLOURED = 6


def love(
    balance: xr.Dataset | Design,
    ax: "Axes | None" = None,
    *,
    threshold: float = _balance.BALANCED,
    labels: Mapping[str, str] | None = None,
    data: Any = None,
) -> "Axes":
    """Each covariate's absolute standardised difference before and after matching, the worst before on top.

    Subgroups and contrasts have a point each, and up to six of them a colour each.

    Args:
        balance: A result of `balance` or of `estimate`, or a Design.
        ax: The axes to draw on; by default a new figure's.
        threshold: Where the dotted line goes.
        labels: Words for the columns.
        data: The table, for a result of `estimate` that was loaded from a file.

    Returns:
        The axes.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.plots.love(design).figure.savefig("love.png")
    """
    if not (isinstance(balance, xr.Dataset) and "normalised_difference" in balance):
        balance = _balance.balance(balance, data=data)
    sizes = abs(balance["normalised_difference"])
    compared = (
        [relabelled(one, labels) for one in sizes["comparison"].values.ravel()]
        if "comparison" in sizes.coords
        else [""]
    )
    sizes = sizes if "comparison" in sizes.dims else sizes.expand_dims("comparison")
    worst = sizes.sel(sample="before").max("comparison")
    sizes = sizes.sortby(worst, ascending=False)
    before, after = sizes.transpose("sample", "comparison", "covariate").values
    names = [
        relabelled(name, labels) + " (infinite)" * bool((gaps == np.inf).any())
        for name, gaps in zip(sizes["covariate"].values, before.T, strict=True)
    ]
    edge = 1.1 * max(1, sizes.where(sizes < np.inf, 0).values.max())
    before, after = np.minimum(before, edge), np.minimum(after, edge)
    ax, rows = labelled_rows(ax, names, row_height(len(compared)))
    # Each comparison has its own line within a covariate's row.
    offsets = 0.7 * ((np.arange(len(compared)) + 0.5) / len(compared) - 0.5)
    _draw(ax, before, after, rows + offsets[:, None], compared)
    ax.axvline(threshold, color=GREY, linestyle=":", zorder=1)
    ax.set_xlim(left=0)
    return finish(ax, "Absolute standardised difference")


def row_height(comparisons: int) -> float:
    """In inches, for one covariate."""
    return 0.22 + 0.08 * (min(comparisons, MOST_COLOURED) - 1)


def _draw(ax: "Axes", before: Floats, after: Floats, heights: Floats, labels: list[str]) -> None:
    """Each array is comparison x covariate."""
    is_coloured = len(labels) <= MOST_COLOURED
    style: dict[str, Any] = {"s": 36 if len(labels) == 1 else 22 if is_coloured else 8, "clip_on": False}
    if is_coloured:
        ax.hlines(heights.ravel(), before.ravel(), after.ravel(), color="#D9D9D9", zorder=1)
    ax.scatter(before, heights, facecolors="white", edgecolors=GREY, label="Before", zorder=3, **style)
    if not is_coloured:
        ax.scatter(
            after,
            heights,
            color=BLUE,
            label=f"After, in each of {len(labels)} comparisons",
            zorder=4,
            **style,
        )
        return
    palette = colours(len(labels)) if len(labels) > 1 else [BLUE]
    for label, colour, sizes, own in zip(labels, palette, after, heights, strict=True):
        ax.scatter(
            sizes, own, color=colour, label=f"After, {text(label)}" if label else "After", zorder=4, **style
        )
