"""How many threads matchwork uses, and keeping results independent of that number."""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from matchwork._core import cgroups
from matchwork._errors import SpecError

Item = TypeVar("Item")
Value = TypeVar("Value")

_POLL_SECONDS = 0.2
_alone: ContextVar[bool] = ContextVar("matchwork_one_thread", default=False)
_cpu_quota = cache(cgroups.cpu_quota)


def thread_count() -> int:
    """MATCHWORK_THREADS if it is set, otherwise the cores this process may use, within any quota."""
    if _alone.get():
        return 1
    setting = os.environ.get("MATCHWORK_THREADS")
    if not setting:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return math.ceil(min(cores, _cpu_quota()))
    if not setting.isdecimal() or int(setting) < 1:
        raise SpecError(f"MATCHWORK_THREADS must be a positive whole number, not {setting!r}.")
    return int(setting)


def _awaited(outcome: "Future[Value]") -> Value:
    # On Windows, Ctrl-C cannot end a wait that has no time limit.
    while not outcome.done():
        wait([outcome], _POLL_SECONDS)
    return outcome.result()


def interruptibly(work: Callable[[], Value]) -> Value:
    """Python sees Ctrl-C only between compiled calls. So another thread does the work, and is left behind by it."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return _awaited(outcome)


def thread_map(function: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`function` of each item, in order, on all threads. It pays only if `function` releases the GIL.

    Args:
        function: Of one item.
        items: They must not depend on the number of threads.

    Returns:
        The values.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.thread_map(abs, [-1, 2])
        [1, 2]
    """
    if len(items) < 2 or thread_count() == 1:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(thread_count())
    try:
        context = copy_context()
        return [_awaited(one) for one in [pool.submit(context.copy().run, function, item) for item in items]]
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401 (the controller sees only libraries that are already loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """BLAS has one setting for the whole process. The first caller in sets it, and the last one out restores it."""

    def __init__(self) -> None:
        self._lock, self._holders, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(_blas_controller().limit(limits=1))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()


_one_blas_thread = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Threaded BLAS orders its sums by the number of threads, which would change the last digits.

    Returns:
        A context in which BLAS has one thread.

    Example:
        >>> import numpy as np
        >>> import matchwork as mw
        >>> with mw.toolkit.serial_blas():
        ...     total = np.ones(9) @ np.ones(9)
    """
    with _one_blas_thread:
        yield


@contextmanager
def one_thread() -> Iterator[None]:
    """For work that is already spread over processes."""
    token = _alone.set(True)
    try:
        with serial_blas():
            yield
    finally:
        _alone.reset(token)
