"""Ctrl-C that acts at once."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from typing import TypeVar

Value = TypeVar("Value")

_LARGE = 500_000
_SHOW_CURSOR = "\x1b[?25h"


def promptly(work: Callable[[], Value], rows: int) -> Value:
    """Python sees Ctrl-C only between compiled calls, which on a large table take seconds. So another thread works.

    `work` must write no file, since it is stopped with no chance to tidy up.
    """
    if rows < _LARGE:
        return work()
    if sys.stderr.isatty():
        print(f"Matching {rows:,} rows.", file=sys.stderr)
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
        return outcome.result()
    except KeyboardInterrupt:
        os.write(2, f"{_SHOW_CURSOR * os.isatty(2)}\n".encode())
        os._exit(130)
