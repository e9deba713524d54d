"""Laying published rows beside computed ones."""

from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from matchwork.studies import Cell

A_RATE = (0.0, 1.0)


def row_of(
    row: str,
    columns: Iterable[object],
    printed: str,
    ours: Iterable[Any],
    errors: Iterable[Any] | None = None,
) -> Iterator[Cell]:
    """`printed` holds the published figures, separated by spaces."""
    figures = printed.split()
    for column, figure, value, error in zip(
        columns, figures, ours, [0] * len(figures) if errors is None else errors, strict=True
    ):
        yield Cell(row, str(column), figure, value, error)


def explained(cell: Cell, reason: str, predicted: Any, reach: float = 0.0) -> Cell:
    """The cell with its excuse, which holds only within `reach` of what it predicts."""
    return attrs.evolve(cell, known=reason, expected=(float(predicted - reach), float(predicted + reach)))
