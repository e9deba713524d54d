"""A table as LaTeX that fits an article's page, with no package but booktabs."""

import re

from matchwork._display.formats.latex_text import escaped
from matchwork._display.formats.layout import Layout
from matchwork._errors import SpecError

# Each size, with the characters in a line and the lines on a page.
_SIZES = (("", 68, 36), (r"\footnotesize", 83, 45), (r"\scriptsize", 92, 52), (r"\tiny", 112, 66))
_NARROWEST_LABEL = 22
_BREAKS = re.compile(r" (?=\[)|(?<=-\d\d,) ")


def as_latex(table: Layout, label: str | None = None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.-]+", label):
        raise SpecError(f"A LaTeX label has letters, digits and :._- only, not {label!r}.")
    rows = table._indented_rows("\u2003")
    stacks = (
        sum(max(map(len, column)) + 2 for column in list(zip(*rows, strict=True))[1:])
        > _SIZES[-2][1] - _NARROWEST_LABEL
    )
    # Where a row is too long, a range goes under its figure.
    pieces = {
        cell: _BREAKS.split(cell) if stacks else [cell] for row in (table.header, *rows) for cell in row[1:]
    }
    first = max(len(row[0]) for row in (table.header, *rows)) + 2
    others = [
        max(len(piece) for cell in column for piece in pieces[cell]) + 2
        for column in list(zip(table.header, *rows, strict=True))[1:]
    ]
    size, line, page = next(
        (s for s in _SIZES if sum(others) + min(first, _NARROWEST_LABEL) <= s[1]), _SIZES[-1]
    )
    # Letters are wider than the marks among figures.
    first = round(1.25 * first)
    room = max(line - sum(others), _NARROWEST_LABEL)
    columns = ("l" * table.labels).ljust(len(table.header), "r")
    if first > room:
        columns = rf"p{{{0.9 * room / line:.2f}\linewidth}}{columns[1:]}"
    footer = escaped(" ".join(table._footer))
    pages: list[list[str]] = [[]]
    used = 0
    for at, row in enumerate(rows):
        height = max([-(-len(row[0]) // room), *(len(pieces[cell]) for cell in row[1:])])
        used += height
        if used > page - (len(footer) // 80 if len(rows) - at < 3 else 0) and pages[-1]:
            pages.append([])
            used = height
        pages[-1] += [
            *([r"\midrule"] if at == table.rule_above else []),
            _line(table, row, first > room, stacks),
        ]
    environments = []
    for number, body in enumerate(pages):
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            *([r"\addtocounter{table}{-1}"] if number else []),
            rf"\caption{{{escaped(table.title)}{' (continued)' if number else ''}}}",
            *([rf"\label{{{label}}}"] if label and not number else []),
            *([size + r"\setlength{\tabcolsep}{2pt}"] if size else []),
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *_spans(table),
            _line(table, table.header, False, False),
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}",
            *(
                [rf"\par\smallskip{{\footnotesize\raggedright {footer}\par}}"]
                if number == len(pages) - 1
                else []
            ),
            "\\end{table}\n",
        ]
        environments.append("\n".join(lines))
    return "".join(environments)


def _line(table: Layout, row: tuple[str, ...], is_wrapped: bool, stacks: bool) -> str:
    cells = [escaped(cell) for cell in row]
    if is_wrapped and len(cells) > 1:
        cells[0] = rf"\raggedright {cells[0]}"
    numbers = []
    for cell in row[table.labels :]:
        lines = [
            re.sub(r"(?<!\w)-(?=\d)", "$-$", escaped(x)) for x in (_BREAKS.split(cell) if stacks else [cell])
        ]
        numbers.append(r"\shortstack[r]{" + r"\\".join(lines) + "}" if len(lines) > 1 else lines[0])
    return " & ".join(cells[: table.labels] + numbers) + r" \\"


def _spans(table: Layout) -> list[str]:
    cells, rules, column = [], "", 1
    for name, width in table.spans:
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escaped(name)}}}")
        rules += rf"\cmidrule(lr){{{column}-{column + width - 1}}}" if name else ""
        column += width
    return [" & ".join(cells) + r" \\", rules] if cells else []
