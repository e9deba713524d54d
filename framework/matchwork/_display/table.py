"""A table of text with lines above and below it, and the formats that a reader may want."""

import os
from pathlib import Path

import attrs
import pandas as pd

from matchwork._display.formats import latex, markup, office, plain
from matchwork._display.formats.layout import Layout
from matchwork._errors import SpecError
from matchwork._files import replacing

_TEXT = {".txt": plain.as_text, ".md": markup.as_markdown, ".html": markup.as_page, ".tex": latex.as_latex}
_BINARY = {".csv": office.write_csv, ".xlsx": office.write_excel, ".docx": office.write_word}


def check_table_name(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in (*_TEXT, *_BINARY):
        raise SpecError(f"Cannot write {path}: the name must end in one of {', '.join([*_TEXT, *_BINARY])}.")
    return suffix


@attrs.frozen(repr=False)
class Table(Layout):
    """What `summary` and `table_one` return. It prints as text, shows as a table in a notebook, and exports."""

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
        return pd.DataFrame(list(self.rows), columns=list(self.flat_header), dtype=object)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .tex, .docx, .xlsx, .csv, .md, .html or .txt file. CSV has the cells alone."""
        suffix = check_table_name(path)
        with replacing(path) as scratch:
            if suffix in _TEXT:
                scratch.write_text(_TEXT[suffix](self), encoding="utf-8", errors="replace")  # type: ignore[operator]
            else:
                _BINARY[suffix](self, scratch)
