"""Ctrl-C that acts at once."""

import os
import sys
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")

_LARGE = 500_000
_SHOW_CURSOR = "\x1b[?25h"


def promptly(work: Callable[[], Value], rows: int) -> Value:
    """At Ctrl-C the process ends, and waits for no thread. So `work` must write no file."""
    from matchwork._core.threads import interruptibly

    if rows >= _LARGE and sys.stderr.isatty():
        print(f"Matching {rows:,} rows.", file=sys.stderr)
    try:
        return interruptibly(work)
    except KeyboardInterrupt:
        os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}\n".encode())
        os._exit(130)
