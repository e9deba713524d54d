"""A table for a terminal."""

import textwrap

from matchwork._display.formats.layout import Layout, printable

_WIDTH = 100


def as_text(table: Layout) -> str:
    cells = [[printable(cell) for cell in row] for row in (table.header, *table._indented_rows("  "))]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        "  ".join(
            cell.ljust(width) if column < table.labels else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]
    for row in (table.rule_above, 0):
        if row is not None:
            lines.insert(row + 1, "-" * (sum(widths) + 2 * len(widths) - 2))
    if table.spans:
        remaining = iter(widths)
        spans = (name.center(sum(next(remaining) + 2 for _ in range(count))) for name, count in table.spans)
        lines.insert(0, "".join(spans).rstrip())
    indent = max((len(name) for name, _ in table.facts), default=0) + 2
    facts = [_wrapped(printable(name).ljust(indent), value) for name, value in table.facts]
    notes = [
        _wrapped("    - " if number else "Note: ", line)
        for note in table.notes
        for number, line in enumerate(note.split("\n"))
    ]
    blocks = ([printable(table.title)], lines, facts, notes)
    return "\n\n".join("\n".join(block) for block in blocks if any(block))


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
