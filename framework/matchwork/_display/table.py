"""A table of text with lines above and below it, in each format that a reader may want."""

import html
import re
import textwrap

import attrs

_LATEX: dict[str, str | int | None] = {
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
    "\n": " ",
}
_WIDTH = 100


@attrs.frozen(repr=False)
class Table:
    """Prints as text, shows as HTML in a notebook, and exports. The first `labels` columns are text."""

    title: str
    facts: tuple[tuple[str, str], ...]
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()
    labels: int = 1

    def __repr__(self) -> str:
        cells = [[_printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(width) if column < self.labels else cell.rjust(width)
                for column, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
            for row in cells
        ]
        lines.insert(1, "-" * (sum(widths) + 2 * len(widths) - 2))
        indent = max((len(name) for name, _ in self.facts), default=0) + 2
        facts = [_wrapped(name.ljust(indent), value) for name, value in self.facts]
        notes = [
            _wrapped("    - " if number else "Note: ", line)
            for note in self.notes
            for number, line in enumerate(note.split("\n"))
        ]
        blocks = ([_printable(self.title)], lines, facts, notes)
        return "\n\n".join("\n".join(block) for block in blocks if any(block))

    def to_html(self) -> str:
        """An HTML fragment."""

        def line(tag: str, row: tuple[str, ...]) -> str:
            sides = ["left" if column < self.labels else "right" for column in range(len(row))]
            cells = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        facts = (f"<b>{html.escape(name)}:</b> {html.escape(value)}" for name, value in self.facts)
        return "\n".join(
            [
                f"<table><caption>{html.escape(self.title)}</caption>",
                f"<thead>{line('th', self.header)}</thead><tbody>",
                *(line("td", row) for row in self.rows),
                f"</tbody></table><p>{'<br>'.join(facts)}</p>",
                *(f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes),
            ]
        )

    _repr_html_ = to_html

    def to_markdown(self) -> str:
        """A pipe table."""

        def escaped(text: str) -> str:
            return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", _printable(text))

        rule = [":--" if column < self.labels else "--:" for column in range(len(self.header))]
        rows = [map(escaped, self.header), rule, *(map(escaped, row) for row in self.rows)]
        blocks = [
            f"**{escaped(self.title)}**",
            "\n".join(f"| {' | '.join(row)} |" for row in rows),
            "\n".join(f"- {name}: {escaped(value)}" for name, value in self.facts),
            *(f"Note: {escaped(note)}" for note in self.notes),
        ]
        return "\n\n".join(filter(None, blocks)) + "\n"

    def to_latex(self) -> str:
        """A `table` environment; it needs the booktabs package."""

        def escaped(text: str) -> str:
            return text.translate(str.maketrans(_LATEX))

        def line(row: tuple[str, ...]) -> str:
            cells = [escaped(cell) for cell in row]
            numbers = [re.sub(r"-(?=\d)", "$-$", cell) for cell in cells[self.labels :]]
            return " & ".join(cells[: self.labels] + numbers) + r" \\"

        footer = [*(f"{name}: {value}." for name, value in self.facts), *self.notes]
        return "\n".join(
            [
                r"\begin{table}[htbp]",
                r"\centering",
                rf"\caption{{{escaped(self.title)}}}",
                rf"\begin{{tabular}}{{{('l' * self.labels).ljust(len(self.header), 'r')}}}",
                r"\toprule",
                line(self.header),
                r"\midrule",
                *map(line, self.rows),
                r"\bottomrule",
                r"\end{tabular}",
                rf"\par\smallskip{{\footnotesize\raggedright {escaped(' '.join(footer))}\par}}",
                "\\end{table}\n",
            ]
        )


def _printable(text: str) -> str:
    # Control characters in a label could move the cursor or break a row.
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        _printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
