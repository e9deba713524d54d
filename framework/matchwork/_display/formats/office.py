"""A table as CSV, Excel or Word."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from matchwork._display.formats.layout import Layout, printable
from matchwork._optional import require_extra
from matchwork._output.spreadsheets import defused, write_sheet

_PLAIN_NUMBER = re.compile(r"-?\d{1,12}(\.\d+)?")


def write_csv(table: Layout, path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as stream:
        csv.writer(stream).writerows(map(defused, row) for row in (table._flat_header, *table.rows))


def write_excel(table: Layout, path: Path) -> None:
    cells = [list(map(printable, row)) for row in (table._flat_header, *table._indented_rows("   "))]
    body = [
        [
            float(cell) if at >= table.labels and _PLAIN_NUMBER.fullmatch(cell) else cell
            for at, cell in enumerate(row)
        ]
        for row in cells[1:]
    ]
    rows: list[Any] = [
        [printable(table.title)],
        cells[0],
        *body,
        [],
        *([printable(line)] for line in table._footer),
    ]
    write_sheet(rows, path, [min(max(map(len, column)) + 2, 60) for column in zip(*cells, strict=True)])


def write_word(table: Layout, path: Path) -> None:
    require_extra("docx", "files", "Writing .docx")
    import docx
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.shared import Inches, Pt

    document, rows = docx.Document(), [table.header, *table._indented_rows("\u2003")]
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(0.9)
    document.add_paragraph(printable(table.title), "Caption")
    grid = document.add_table(0, len(table.header), "Table Grid")
    sizes = [min(max(map(len, column)), 34) + 3 for column in zip(*rows, strict=True)]
    for column, size in zip(grid.columns, sizes, strict=True):
        column.width = Inches(6.7 * size / sum(sizes))

    def fill(cell: Any, text: str, side: Any, is_bold: bool) -> None:
        cell.paragraphs[0].alignment = side
        run = cell.paragraphs[0].add_run(printable(text))
        run.bold, run.font.size = is_bold, Pt(9 if sum(sizes) < 110 else 8)

    if table.spans:
        cells, start = grid.add_row().cells, 0
        for name, width in table.spans:
            fill(cells[start].merge(cells[start + width - 1]), name, Align.CENTER, True)
            start += width
    for number, row in enumerate(rows):
        for at, (cell, text) in enumerate(zip(grid.add_row().cells, row, strict=True)):
            fill(cell, text, Align.LEFT if at < table.labels else Align.RIGHT, not number)
    for line in table._footer:
        document.add_paragraph().add_run(printable(line)).font.size = Pt(8)
    document.save(content := io.BytesIO())
    path.write_bytes(content.getbuffer())
