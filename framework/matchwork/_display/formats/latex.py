"""A table as LaTeX that fits an article's page, with no package but booktabs."""

import re
import unicodedata

from matchwork._display.formats.layout import Layout, printable
from matchwork._errors import SpecError

_GREEK = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu pi rho sigma tau phi chi psi omega"
_SPECIAL: dict[str, str | int | None] = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2003": r"\quad{}",
    **{
        sign: rf"$\{name}$"
        for sign, name in zip("\u2264\u2265\u2260\u2248", ("le", "ge", "ne", "approx"), strict=True)
    },
    "\u2212": "$-$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): rf"$\{name}$"
        for name in _GREEK.split()
    },
}
# Each size, with the characters in a line and the lines on a page.
_SIZES = (("", 68, 36), (r"\footnotesize", 86, 45), (r"\scriptsize", 96, 52), (r"\tiny", 112, 66))
_NARROWEST_LABEL = 22


def _escaped(text: str) -> str:
    return printable(text).translate(str.maketrans(_SPECIAL))


def as_latex(table: Layout, label: str | None = None) -> str:
    if label is not None and not re.fullmatch(r"[\w:.-]+", label):
        raise SpecError(f"A LaTeX label has letters, digits and :._- only, not {label!r}.")
    rows = table.indented_rows("\u2003")
    first, *others = (max(map(len, column)) + 2 for column in zip(table.header, *rows, strict=True))
    size, line, page = next(
        (s for s in _SIZES if sum(others) + min(first, _NARROWEST_LABEL) <= s[1]), _SIZES[-1]
    )
    # Letters are wider than the marks among figures.
    first = round(1.25 * first)
    room = max(line - sum(others), _NARROWEST_LABEL)
    columns = ("l" * table.labels).ljust(len(table.header), "r")
    if first > room:
        columns = rf"p{{{0.95 * room / line:.2f}\linewidth}}{columns[1:]}"
    footer = _escaped(" ".join(table.footer))
    pages: list[list[str]] = [[]]
    used = 0
    for at, row in enumerate(rows):
        used += -(-max(len(row[0]), 1) // room)
        if used > page - (len(footer) // 80 if len(rows) - at < 3 else 0) and pages[-1]:
            pages.append([])
            used = -(-max(len(row[0]), 1) // room)
        pages[-1] += [*([r"\midrule"] if at == table.rule_above else []), _line(table, row, first > room)]
    environments = []
    for number, body in enumerate(pages):
        lines = [
            r"\begin{table}[htbp]",
            r"\centering",
            *([r"\addtocounter{table}{-1}"] if number else []),
            rf"\caption{{{_escaped(table.title)}{' (continued)' if number else ''}}}",
            *([rf"\label{{{label}}}"] if label and not number else []),
            *([size + r"\setlength{\tabcolsep}{2pt}"] if size else []),
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *_spans(table),
            _line(table, table.header, False),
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


def _line(table: Layout, row: tuple[str, ...], is_wrapped: bool) -> str:
    cells = [_escaped(cell) for cell in row]
    if is_wrapped and len(cells) > 1:
        cells[0] = rf"\raggedright {cells[0]}"
    numbers = [re.sub(r"(?<!e)-(?=\d)", "$-$", cell) for cell in cells[table.labels :]]
    return " & ".join(cells[: table.labels] + numbers) + r" \\"


def _spans(table: Layout) -> list[str]:
    cells, rules, column = [], "", 1
    for name, width in table.spans:
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_escaped(name)}}}")
        rules += rf"\cmidrule(lr){{{column}-{column + width - 1}}}" if name else ""
        column += width
    return [" & ".join(cells) + r" \\", rules] if cells else []
