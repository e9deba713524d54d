"""A table for a terminal, within its width."""

import itertools
import shutil
import textwrap
from collections.abc import Iterator, Sequence

from matchwork._display.formats.layout import Layout, printable

# Lines of prose are hard to read beyond this. It is also the width where there is no terminal.
_USUAL_WIDTH = 100
_NARROWEST = 60
_GAP = 2
# Labels are wrapped between words to make room for the figures. A word longer than this is broken too.
_LONGEST_WORD = 16


def as_text(table: Layout) -> str:
    width = max(shutil.get_terminal_size((_USUAL_WIDTH, 0)).columns, _NARROWEST)
    prose = min(width, _USUAL_WIDTH)
    indent = max((len(name) for name, _ in table.facts if len(name) < prose // 3), default=0) + _GAP
    facts = [
        _wrapped(f"{printable(name)}  ".ljust(indent), value, prose, indent) for name, value in table.facts
    ]
    notes = [
        _wrapped("    - " if number else "Note: ", line, prose, len("Note: "))
        for note in table.notes
        for number, line in enumerate(note.split("\n"))
    ]
    blocks = ([_wrapped("", table.title, prose, 0)], *_grids(table, width), facts, notes)
    return "\n\n".join("\n".join(block) for block in blocks if any(block))


def _wrapped(lead: str, text: str, width: int, indent: int) -> str:
    return textwrap.fill(
        lead + printable(text), width, subsequent_indent=" " * indent, break_on_hyphens=False
    )


def _grids(table: Layout, width: int) -> Iterator[list[str]]:
    """One; or, if the figures are too wide, several that each repeat the labels."""
    cells = [[printable(cell) for cell in row] for row in (table.header, *table._indented_rows("  "))]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    labels = list(range(min(table.labels, len(widths))))
    # Closer columns read better than wrapped labels, where that is enough.
    gap = 1 if sum(widths) + len(widths) - 1 <= width < sum(widths) + _GAP * (len(widths) - 1) else _GAP
    runs = _runs(table, widths, len(labels), gap)

    def room(columns: Sequence[int]) -> int:
        return sum(widths[at] + gap for at in columns) - gap

    figures = [at for _, columns in runs for at in columns]
    narrowest = {
        at: min(max(_longest_word(row[at]) for row in cells), _LONGEST_WORD, widths[at]) for at in labels
    }
    fits = sum(narrowest.values()) + gap * len(labels) + room(figures) <= width
    # If all the figures cannot stand beside wrapped labels, the widest run of them must.
    needed = room(figures) if fits else max((room(own) for _, own in runs), default=0)
    while room(labels) + gap + needed > width and (
        wide := [at for at in labels if widths[at] > narrowest[at]]
    ):
        widths[max(wide, key=widths.__getitem__)] -= 1
    parts: list[list[tuple[str, list[int]]]] = [[]]
    for name, columns in runs:
        if parts[-1] and room([*labels, *(at for _, own in parts[-1] for at in own), *columns]) > width:
            parts.append([])
        parts[-1].append((name, columns))
    for part in parts:
        shown = [*labels, *(at for _, own in part for at in own)]
        rows = [
            _row([row[at] for at in shown], [widths[at] for at in shown], len(labels), gap) for row in cells
        ]
        for row in (table.rule_above, 0):
            if row is not None:
                rows.insert(row + 1, "-" * room(shown))
        above = (
            (" " * gap).join(name.center(room(own)) for name, own in [("", labels), *part] if own).rstrip()
        )
        yield [above, *rows] if above else rows


def _longest_word(cell: str) -> int:
    """With the space that indents a further line."""
    return 1 + max(map(len, cell.replace("-", "- ").split()), default=0)


def _runs(table: Layout, widths: list[int], labels: int, gap: int) -> list[tuple[str, list[int]]]:
    """The columns of figures that belong together, under their heading. They are widened to hold it."""
    runs, start = [], 0
    for name, count in table.spans or [("", 1)] * len(widths):
        columns, start = [at for at in range(start, start + count) if at >= labels], start + count
        if columns:
            widths[columns[0]] += max(len(name) + gap - sum(widths[at] + gap for at in columns), 0)
            runs.append((printable(name), columns))
    return runs


def _row(cells: list[str], widths: list[int], labels: int, gap: int) -> str:
    pieces = [
        [cell] if len(cell) <= width else textwrap.wrap(cell, width, subsequent_indent=" ")
        for cell, width in zip(cells, widths, strict=True)
    ]
    return "\n".join(
        (" " * gap)
        .join(
            piece.ljust(width) if column < labels else piece.rjust(width)
            for column, (piece, width) in enumerate(zip(line, widths, strict=True))
        )
        .rstrip()
        for line in itertools.zip_longest(*pieces, fillvalue="")
    )
