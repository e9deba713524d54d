"""Results as the text that a command prints."""

import io
import json
import math
import re
import shutil
import sys
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Warnings wait until this ends. Those that are then in the list that it gives were printed as notes, and go."""
    printed: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield printed
    finally:
        for one in caught:
            if str(one.message) not in printed:
                warnings.showwarning(one.message, one.category, one.filename, one.lineno)


def complain(kind: str, message: object) -> None:
    """A warning or an error, wrapped to the terminal. A log gets it on one line."""
    text = f"{kind}: {message}"
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns
        text = "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in text.splitlines())
    print(text, file=sys.stderr)
