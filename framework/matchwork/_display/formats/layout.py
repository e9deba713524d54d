"""The parts of a table."""

import re

import attrs

_ROW_LABELS = re.compile(
    r"(?:(?<=have no match)|(?<=infinite values)|(?<=lack the outcome)): .*?\.(?= The | Those |$)"
)
_ADVICE = re.compile(r"\sRemedy: .*", re.DOTALL)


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
    in_words: tuple[tuple[str, str], ...] = attrs.field(default=(), kw_only=True)

    @property
    def _printed_facts(self) -> list[tuple[str, str]]:
        """As a page or a file has them. A terminal has the specs, which can be typed again."""
        words = dict(self.in_words)
        return [(name, words.get(name, value)) for name, value in self.facts if words.get(name, value)]

    @property
    def _printed_notes(self) -> list[str]:
        """Without the labels of rows, and the advice, which are for the analyst and not for a reader."""
        return [" ".join(_ROW_LABELS.sub(".", _ADVICE.sub("", note)).split()) for note in self.notes]

    @property
    def _flat_header(self) -> tuple[str, ...]:
        above = [name for name, width in self.spans for _ in range(width)] or [""] * len(self.header)
        return tuple(
            f"{span}: {name}" if span else name for span, name in zip(above, self.header, strict=True)
        )

    @property
    def _footer(self) -> list[str]:
        return [*(f"{name}: {value}." for name, value in self._printed_facts), *self._printed_notes]

    def _indented_rows(self, indent: str) -> list[tuple[str, ...]]:
        return [
            (indent * (at in self.indented) + first, *rest) for at, (first, *rest) in enumerate(self.rows)
        ]


def printable(text: str) -> str:
    # Control characters in a label could move the cursor or break a row.
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
