"""A table as HTML or Markdown."""

import re
from functools import cache
from typing import TYPE_CHECKING, Any

from matchwork._display.formats.layout import Layout, printable

if TYPE_CHECKING:
    import jinja2


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("matchwork._display"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def rendered(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def as_html(table: Layout) -> str:
    return rendered("table.html", table=table)


def as_page(table: Layout) -> str:
    return rendered("table_page.html", table=table, title=table.title)


def as_markdown(table: Layout) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", printable(text))

    rule = [":--" if column < table.labels else "--:" for column in range(len(table.header))]
    rows = [
        map(escaped, table._flat_header),
        rule,
        *(map(escaped, row) for row in table._indented_rows("\u2003")),
    ]
    blocks = [
        f"**{escaped(table.title)}**",
        "\n".join(f"| {' | '.join(row)} |" for row in rows),
        "\n".join(f"- {escaped(name)}: {escaped(value)}" for name, value in table._printed_facts),
        *(f"Note: {escaped(note)}" for note in table._printed_notes),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"
