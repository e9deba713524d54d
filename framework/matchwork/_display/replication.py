"""A study's cells as a table for people."""

from collections import Counter

from matchwork._display.table import Table
from matchwork.studies import Cell


def comparison_table(title: str, cells: list[Cell]) -> Table:
    reasons = list(dict.fromkeys(cell.known for cell in cells if cell.status == "explained"))
    beside = list(dict.fromkeys(name for cell in cells for name in cell.beside))
    is_bounded = any(cell.relation != "equals" for cell in cells)
    rows = []
    for cell in cells:
        digits = cell.decimals + 1
        margin = f"{cell.mc_error:.{digits}f}" if cell.mc_error else ""
        if cell.spread:
            margin = f"{cell.spread[0]:.{digits}f} to {cell.spread[1]:.{digits}f}"
        status = cell.status + (f" [{reasons.index(cell.known) + 1}]" if cell.status == "explained" else "")
        if cell.known and cell.status != "agrees":
            status += _prediction(cell.expected, digits)
        published = cell.published if cell.relation == "equals" else f"{cell.relation} {cell.published}"
        others = (_figure(cell.beside.get(name)) for name in beside)
        rows.append((cell.row, cell.column, published, f"{cell.ours:.{digits}f}", margin, *others, status))
    counts = Counter(cell.status for cell in cells)
    return Table(
        title,
        (
            (
                "Cells",
                f"{counts['agrees']} agree, {counts['explained']} explained, {counts['DIFFERS']} differ",
            ),
        ),
        (
            "Row",
            "Column",
            "Target" if is_bounded else "Published",
            "Ours",
            "MC error or range",
            *map(str.capitalize, beside),
            "Verdict",
        ),
        tuple(rows),
        tuple(f"[{number}] {reason}" for number, reason in enumerate(reasons, 1)),
        labels=2,
    )


def _prediction(expected: tuple[float, float] | None, digits: int) -> str:
    if expected is None:
        return ", with no prediction"
    return ", predicted " + " to ".join(dict.fromkeys(f"{end:.{digits}f}" for end in expected))


def _figure(value: float | None) -> str:
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3f}"
