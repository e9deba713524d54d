"""Axes, panels, colours and labels, for every plot."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from matchwork._core.arrays import Floats
from matchwork._errors import SpecError, TooLargeError, suggestion
from matchwork._optional import require_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#8C8C8C"
_PALETTE = (ORANGE, BLUE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LONGEST_LABEL = 42
# In characters. A wider legend would squeeze the axes.
_LEGEND_WIDTH = 66
# As many as there can be subgroups. A figure of more takes minutes to lay out.
_MOST_PANELS = 100


def colours(count: int) -> list[Any]:
    """A different one for each. The second is blue, for the controls or the reference."""
    if count <= len(_PALETTE):
        return list(_PALETTE[:count])
    from matplotlib import colormaps

    return list(colormaps["turbo"](np.linspace(0, 1, count)))


def panels(
    ax: "Axes | None",
    drawings: Mapping[str, Callable[["Axes"], object]],
    height: float = 3.8,
    columns: int = 2,
) -> "Axes":
    """Each drawing on a panel under its label, with one legend above them all. `height` is that of a lone one."""
    if list(drawings) == [""]:
        ax = axes(ax, height)
        drawings[""](ax)
        return ax
    if len(drawings) > _MOST_PANELS:
        raise TooLargeError(
            f"This plot would have {len(drawings):,} panels; the limit is {_MOST_PANELS}. Choose one subgroup."
        )
    columns = min(columns, len(drawings))
    rows = math.ceil(len(drawings) / columns)
    ax = axes(ax, 0.7 + 0.7 * height * rows)
    if (room := ax.get_subplotspec()) is None:
        raise SpecError("This plot has panels, so ax must come from subplots or add_subplot.")
    # The top row holds only the legend, and the layout makes room for that.
    grid = room.subgridspec(rows + 1, columns, height_ratios=[0.01] + [1] * rows)
    ax.set_subplotspec(grid[1, 0])
    handles: dict[str, Any] = {}
    for at, (label, draw) in enumerate(drawings.items()):
        panel = ax.figure.add_subplot(grid[1 + at // columns, at % columns]) if at else ax
        draw(panel)
        panel.set_title(text(label), loc="left", fontsize="medium", fontweight="bold")
        if (legend := panel.get_legend()) is not None:
            handles |= {name: handle for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)}
            legend.remove()
    top = ax.figure.add_subplot(grid[0, :])
    top.set_axis_off()
    _legend(top, list(handles.values()), list(handles))
    return ax


def _legend(ax: "Axes", handles: list[Any], labels: list[str]) -> None:
    if labels:
        columns = min(2 if len(labels) == 4 else 3, max(1, _LEGEND_WIDTH // max(map(len, labels))))
        ax.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
        )


def axes(ax: "Axes | None", height: float = 3.8) -> "Axes":
    if ax is not None:
        return ax
    require_extra("matplotlib", "plots", "Plotting")
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7, height), layout="constrained")[1]


def height_for(rows: int, row_height: float) -> float:
    """In inches, with room for the axis and a legend."""
    return max(2.2, 1.2 + row_height * rows)


def labelled_rows(ax: "Axes | None", labels: Any, row_height: float = 0.22) -> tuple["Axes", Floats]:
    """Axes with one labelled row for each of `labels`, from the top."""
    ax = axes(ax, height_for(len(labels), row_height))
    rows = np.arange(len(labels), dtype=np.float64)
    ax.set_yticks(rows, [text(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    return ax, rows


def finish(ax: "Axes", x_label: str, y_label: str = "") -> "Axes":
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax, *ax.get_legend_handles_labels())
    return ax


def text(label: object) -> str:
    """A user's text, shortened in the middle, and safe from being read as mathematics or hidden by a legend."""
    words, half = " ".join(str(label).split()), _LONGEST_LABEL // 2
    words = words if len(words) <= _LONGEST_LABEL else f"{words[:half]}\u2026{words[1 - half :]}"
    return " " * words.startswith("_") + words.replace("$", r"\$")


def choice(what: str, given: str | None, choices: list[str]) -> str:
    if given is not None and given not in choices:
        raise SpecError(f"There is no {what} {given!r}. {suggestion(given, map(str, choices))}")
    return choices[0] if given is None else given
