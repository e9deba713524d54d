"""Compiling hot loops. numba loads only when a kernel is first needed, and small work does not wait for it."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from matchwork._core.threads import interruptibly

Function = TypeVar("Function", bound=Callable[..., Any])

SMALL_ENTRIES = 80_000
PATIENCE_SECONDS = 5.0
_interpreted_seconds = [0.0]
_unannounced = threading.Lock()


def kernel(function: Function) -> Function:
    """`function` in machine code that releases the GIL, cached on disk where a folder is writable.

    Until it is cached, calls on small arrays run as plain Python, for a few seconds in all. So it must give the same
    result either way. If its module has a function of the same name plus `_in_numpy`, that is its plain form.

    Args:
        function: One that numba can compile. It may call other kernels of its own module.

    Returns:
        The same function.

    Example:
        >>> import colorsys
        >>> import matchwork as mw
        >>> mw.toolkit.kernel(colorsys.rgb_to_yiq)(0.0, 0.0, 0.0)
        (0.0, 0.0, 0.0)
    """
    return cast(Function, _kernel_of(function))


def compiled(function: Function) -> Function:
    """As `kernel`, for a function that has no plain form."""
    return cast(Function, _kernel_of(function)._compiled)


class _Kernel:
    def __init__(self, function: Any) -> None:
        self._function, self._is_ready = function, False
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        if not self._is_ready:
            if not self._is_cached:
                if _interpreted_seconds[0] < PATIENCE_SECONDS and _entries(arguments) <= SMALL_ENTRIES:
                    return self._interpret(arguments)
                announce()
            self._is_ready = True
        if _entries(arguments) <= SMALL_ENTRIES:
            return self._compiled(*arguments)
        return interruptibly(partial(self._compiled, *arguments))

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        start = time.thread_time()
        with np.errstate(all="ignore"):
            found = self.plain(*arguments)
        _interpreted_seconds[0] += time.thread_time() - start
        return found

    @cached_property
    def plain(self) -> Callable[..., Any]:
        """The function itself, calling the plain forms of other kernels."""
        code, names = self._function.__code__, self._function.__globals__
        if f"{code.co_name}_in_numpy" in names:
            return cast(Callable[..., Any], names[f"{code.co_name}_in_numpy"])
        called = {name: names[name].plain for name in code.co_names if isinstance(names.get(name), _Kernel)}
        return FunctionType(
            code, names | called, None, self._function.__defaults__, self._function.__closure__
        )

    @property
    def _numba_type_(self) -> Any:
        """How numba sees it, when another kernel calls it."""
        return self._compiled._numba_type_

    @cached_property
    def _compiled(self) -> Any:
        import numba

        jit: Any = numba.njit(nogil=True, error_model="numpy")
        try:
            compiled = jit(self._function)
            compiled.enable_caching()
            _forgive(compiled._cache)
        except (RuntimeError, OSError, AttributeError):
            # No folder is writable, or this numba keeps its cache in another way. It is safe to do without.
            return jit(self._function)
        return compiled

    @cached_property
    def _is_cached(self) -> bool:
        folder, code = self._compiled.stats.cache_path, self._function.__code__
        pattern = f"{Path(code.co_filename).stem}.{code.co_name}-{code.co_firstlineno}.*.nbi"
        return folder is not None and any(Path(folder).glob(pattern))


_kernel_of = cache(_Kernel)


def _entries(value: Any) -> int:
    return sum(map(_entries, value)) if isinstance(value, tuple) else int(getattr(value, "size", 1))


def announce() -> None:
    if _unannounced.acquire(blocking=False) and sys.stderr is not None:
        print("matchwork is compiling its fast routines. That takes up to a minute, once.", file=sys.stderr)


def _forgive(store: Any) -> None:
    """numba raises whatever a damaged or unwritable cache file raises. Compiling afresh is always possible."""
    load, save = store.load_overload, store.save_overload

    def load_or_clear(*arguments: Any) -> Any:
        try:
            found = load(*arguments)
        except Exception:
            found = None
            with suppress(OSError):
                store.flush()
        if found is None:
            announce()
        return found

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    store.load_overload, store.save_overload = load_or_clear, save_if_possible
