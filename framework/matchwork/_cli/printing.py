"""Results as the text that a command prints."""

import io
import json
import math
import re
import sys
import unicodedata
from typing import TYPE_CHECKING, Any

from matchwork._cli.options import Format

if TYPE_CHECKING:
    from matchwork._display.table import Table


def as_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [finite(inner) for inner in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(finite(value), indent=2, default=str)


def formatted(table: "Table", style: Format) -> str:
    return (
        table.to_markdown()
        if style is Format.MARKDOWN
        else table.to_latex()
        if style is Format.LATEX
        else str(table)
    )


def show(*parts: str) -> None:
    """Print these. A file or pipe whose encoding lacks one of their letters gets UTF-8 instead."""
    text = "\n\n".join(parts)
    if isinstance(sys.stdout, io.TextIOWrapper):
        try:
            text.encode(sys.stdout.encoding)
        except UnicodeEncodeError:
            if sys.stdout.isatty():
                text = "".join(_nearest(letter, sys.stdout.encoding) for letter in text)
            else:
                sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    print(text)


def _nearest(letter: str, encoding: str) -> str:
    """For a terminal that lacks it: the Latin letter without its accent or stroke, or a question mark."""
    if letter.encode(encoding, "ignore"):
        return letter
    found = re.match(r"LATIN (SMALL|CAPITAL) LETTER (\w) WITH", unicodedata.name(letter, ""))
    return "?" if found is None else found[2].lower() if found[1] == "SMALL" else found[2]
