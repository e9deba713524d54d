"""A table of text with lines above and below it, and the formats that a reader may want."""

import os
from collections.abc import Callable
from pathlib import Path

import attrs
import pandas as pd

from matchwork._display.formats import latex, markup, office, plain
from matchwork._display.formats.layout import Layout
from matchwork._errors import SpecError
from matchwork._files import replacing, write_text

_TEXT: dict[str, Callable[[Layout], str]] = {
    ".txt": plain.as_text,
    ".md": markup.as_markdown,
    ".html": markup.as_page,
    ".tex": latex.as_latex,
}
_BINARY = {".csv": office.write_csv, ".xlsx": office.write_excel, ".docx": office.write_word}


def check_table_name(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in (*_TEXT, *_BINARY):
        raise SpecError(f"Cannot write {path}: the name must end in one of {', '.join([*_TEXT, *_BINARY])}.")
    return suffix


@attrs.frozen(repr=False)
class Table(Layout):
    r"""What `summary` and `table_one` return. It prints as text, shows as a table in a notebook, and exports.

    Args:
        title: The caption.
        facts: Pairs of a name and a value, shown below.
        header: A heading for each column.
        rows: The cells, as text.
        notes: Sentences, shown below.
        labels: How many leading columns are aligned as text.
        spans: A heading and a width for each run of columns, if there are two levels of headings.
        indented: The rows that belong to one above them.
        rule_above: The row with a line above it.
        in_words: Other values for some of the facts, for every format but plain text. An empty one is left out.

    Example:
        >>> import matchwork as mw
        >>> result = mw.estimate(mw.datasets.nsw(), outcome="re78", treatment="treat", covariates="age")
        >>> mw.summary(result).save("effect.docx")
        >>> mw.summary(result).to_latex(label="tab:effect").splitlines()[3]
        '\\label{tab:effect}'
    """

    def __repr__(self) -> str:
        return plain.as_text(self)

    def to_html(self) -> str:
        """An HTML fragment."""
        return markup.as_html(self)

    _repr_html_ = to_html

    def to_markdown(self) -> str:
        """A pipe table."""
        return markup.as_markdown(self)

    def to_latex(self, label: str | None = None) -> str:
        """A `table` environment, or several for a long table, with this `label`. It needs the booktabs package."""
        return latex.as_latex(self, label)

    def to_frame(self) -> pd.DataFrame:
        """The cells, as text."""
        return pd.DataFrame(list(self.rows), columns=list(self._flat_header), dtype=object)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .tex, .docx, .xlsx, .csv, .md, .html or .txt file. CSV has the cells alone."""
        suffix = check_table_name(path)
        if suffix in _TEXT:
            write_text(path, _TEXT[suffix](self))
            return
        with replacing(path) as scratch:
            _BINARY[suffix](self, scratch)
