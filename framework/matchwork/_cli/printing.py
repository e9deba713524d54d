"""Results as the text that a command prints."""

import json
import math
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
