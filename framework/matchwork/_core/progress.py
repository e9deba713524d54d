"""A progress bar that appears only on a terminal or in a notebook, and only when the work is slow."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from importlib import import_module

DELAY_SECONDS = 1.0
_REFRESH_SECONDS = 0.2
_nested: ContextVar[bool] = ContextVar("matchwork_progress_nested", default=False)


@contextmanager
def progress(total: int, description: str) -> Iterator[Callable[[int], None]]:
    """A progress bar, on a terminal or in a notebook, once the work has taken a second. Only the outermost is shown.

    Args:
        total: The amount of work.
        description: What to call it.

    Returns:
        A context that gives a function to call with each amount done.

    Example:
        >>> import matchwork as mw
        >>> with mw.toolkit.progress(10, "Drawing") as advance:
        ...     advance(10)
    """
    bar = _in_notebook if _has_kernel() else _on_terminal if sys.stderr and sys.stderr.isatty() else None
    if _nested.get() or bar is None:
        yield lambda amount: None
        return
    done, show_at, lock = 0, time.monotonic() + DELAY_SECONDS, threading.Lock()
    show: Callable[[int], None] | None = None

    with ExitStack() as stack:
        stack.callback(_nested.reset, _nested.set(True))

        def advance(amount: int) -> None:
            nonlocal done, show, show_at
            with lock:
                done += amount
                if time.monotonic() >= show_at:
                    show = show or stack.enter_context(bar(total, description))
                    show(done)
                    show_at = time.monotonic() + _REFRESH_SECONDS

        yield advance


def _has_kernel() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _on_terminal(total: int, description: str) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(escape(description), total=total)
    with bar:
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def _in_notebook(total: int, description: str) -> Iterator[Callable[[int], None]]:
    """Plain HTML, which needs no widgets."""
    handle = import_module("IPython.display").display({"text/html": ""}, raw=True, display_id=True)
    form = f'{html.escape(description)} <progress max="{total}" value="{{}}"></progress>'
    try:
        yield lambda done: handle.update({"text/html": form.replace('"{}"', f'"{done}"')}, raw=True)
    finally:
        handle.update({"text/html": ""}, raw=True)
