"""The parts of a table."""

import re

import attrs


@attrs.frozen(repr=False)
class Layout:
    """The first `labels` columns are text. `spans` heads runs of columns, and `indented` rows belong to one above."""

    title: str
    facts: tuple[tuple[str, str], ...]
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    notes: tuple[str, ...] = ()
    labels: int = 1
    spans: tuple[tuple[str, int], ...] = ()
    indented: frozenset[int] = frozenset()
    rule_above: int | None = None

    @property
    def _flat_header(self) -> tuple[str, ...]:
        above = [name for name, width in self.spans for _ in range(width)] or [""] * len(self.header)
        return tuple(
            f"{span}: {name}" if span else name for span, name in zip(above, self.header, strict=True)
        )

    @property
    def _footer(self) -> list[str]:
        return [*(f"{name}: {value}." for name, value in self.facts), *self.notes]

    def _indented_rows(self, indent: str) -> list[tuple[str, ...]]:
        return [
            (indent * (at in self.indented) + first, *rest) for at, (first, *rest) in enumerate(self.rows)
        ]


def printable(text: str) -> str:
    # Control characters in a label could move the cursor or break a row.
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
