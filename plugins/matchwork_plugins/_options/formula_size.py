"""What a formula would expand to, counted before it is expanded."""

import math
import re
from collections.abc import Mapping
from typing import Any

from matchwork import TooLargeError
from matchwork.toolkit import require_memory

# Of terms or of columns. A regression on this many takes minutes and a gigabyte for its cross products alone.
MOST_COLUMNS = 10_000
# (a + b + ...) ** k goes through every ordered choice of k terms.
_MOST_CHOICES = 10**6
# The matrix, and the copies that building it makes.
_BYTES_PER_ENTRY = 24
_BASIS = re.compile(r"\b(?:poly|bs|cr|cs|cc)\(.*?,\s*(?:(?:df|degree)\s*=\s*)?(\d+)")


def check_terms(formula: str, node: Any) -> int:
    """At most this many terms come from a node of the formula's syntax tree."""
    if not hasattr(node, "operator"):
        return 1
    counts, symbol = [check_terms(formula, part) for part in node.args], node.operator.symbol
    count = sum(counts)
    if symbol in (":", "*"):
        count = math.prod(counts) + (count if symbol == "*" else 0)
    elif symbol in ("**", "^") and str(node.args[1]).isdecimal():
        power = min(int(str(node.args[1])), _MOST_CHOICES)
        is_slow = power * math.log(max(counts[0], 2)) > math.log(_MOST_CHOICES)
        count = _MOST_CHOICES if is_slow else sum(math.comb(counts[0], k) for k in range(1, power + 1))
    elif symbol == "-":
        return counts[0]
    # A sum is as long as it was typed.
    if count > MOST_COLUMNS and symbol != "+":
        raise TooLargeError(
            f"The formula {formula!r} expands to more than the limit of {MOST_COLUMNS:,} terms. For the interactions "
            "of two columns at a time, write (a + b + c) ** 2."
        )
    return count


def check_columns(formula: str, parsed: Any, levels: Mapping[str, int], rows: int) -> None:
    """`levels` counts those of each factor that is a category."""

    def width(factor: str) -> int:
        return levels.get(factor) or max(map(int, _BASIS.findall(factor)), default=1)

    require_room(
        formula, sum(math.prod(width(factor.expr) for factor in term.factors) for term in parsed), rows
    )


def require_room(formula: str, columns: int, rows: int) -> None:
    way_out = "Merge the levels of its categories, or match on them exactly."
    if columns > MOST_COLUMNS:
        raise TooLargeError(
            f"The formula {formula!r} has about {columns:,} columns, and the limit is {MOST_COLUMNS:,}. {way_out}"
        )
    require_memory(
        _BYTES_PER_ENTRY * columns * rows, f"The formula {formula!r}, with {columns:,} columns,", way_out
    )
