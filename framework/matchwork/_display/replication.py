"""A study's cells as a table for people."""

from collections import Counter

from matchwork._display.table import Table
from matchwork.studies import Cell


def comparison_table(title: str, cells: list[Cell]) -> Table:
    reasons = list(dict.fromkeys(cell.known for cell in cells if cell.status == "explained"))
    rows = []
    for cell in cells:
        digits = cell.decimals + 1
        margin = f"{cell.mc_error:.{digits}f}" if cell.mc_error else ""
        if cell.spread:
            margin = f"{cell.spread[0]:.{digits}f} to {cell.spread[1]:.{digits}f}"
        status = cell.status + (f" [{reasons.index(cell.known) + 1}]" if cell.status == "explained" else "")
        rows.append((cell.row, cell.column, cell.published, f"{cell.ours:.{digits}f}", margin, status))
    counts = Counter(cell.status for cell in cells)
    return Table(
        title,
        (
            (
                "Cells",
                f"{counts['agrees']} agree, {counts['explained']} explained, {counts['DIFFERS']} differ",
            ),
        ),
        ("Row", "Column", "Published", "Ours", "MC error or range", "Verdict"),
        tuple(rows),
        tuple(f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)),
        labels=2,
    )
