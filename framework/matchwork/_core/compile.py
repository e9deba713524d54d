"""Compiling hot loops. numba loads only when a kernel is first needed, and small work does not wait for it."""

import pickle
import subprocess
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

# The longest axis of a small call's arrays. A table of 10,000 rows has up to two sources for each.
SMALL_ROWS = 20_000
# Up to this length, and for this long in all, plain Python is done before numba could load a cached kernel.
_TINY_ROWS, _TINY_SECONDS = 1500, 0.3
# A kernel that has run plainly for this long is worth a process that compiles it for the next time.
_WORTH_COMPILING_SECONDS = 0.5
# Where no cache can be had, a long job compiles for itself once it has lost as much time as that takes.
PATIENCE_SECONDS = 30.0
_COMPILER = """
import importlib, os, pickle, sys
sys.path[:], module, name, signature = pickle.load(sys.stdin.buffer)
getattr(os, "nice", int)(10)
from matchwork._core.compile import compiled
function = getattr(importlib.import_module(module), name)
compiled(getattr(function, "__wrapped__", function)).compile(pickle.loads(signature))
"""
_interpreted_seconds = [0.0]
_unannounced, _counting = threading.Lock(), threading.Lock()


def kernel(function: Function) -> Function:
    """`function` in machine code that releases the GIL, cached on disk where a folder is writable.

    Until it is cached, calls on small arrays run as plain Python, while another process compiles it. So it must give
    the same result either way. If its module has a function of the same name plus `_in_numpy`, that is its plain form.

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
        self._function, self._is_ready, self._plain_seconds = function, False, 0.0
        self._compiler: subprocess.Popen[bytes] | None = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        rows = _longest_axis(arguments)
        if not self._is_ready:
            if rows <= SMALL_ROWS and self._runs_plainly(rows):
                return self._interpret(arguments)
            if not self._is_cached:
                announce()
            self._is_ready = True
        if rows <= SMALL_ROWS:
            return self._compiled(*arguments)
        return interruptibly(partial(self._compiled, *arguments))

    def _runs_plainly(self, rows: int) -> bool:
        if _interpreted_seconds[0] >= PATIENCE_SECONDS:
            return False
        if rows <= _TINY_ROWS and _interpreted_seconds[0] < _TINY_SECONDS and "numba" not in sys.modules:
            return True
        if self._compiler is not None and self._compiler.poll() == 0:
            self._is_cached = True
        return not self._is_cached

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        start = time.thread_time()
        with np.errstate(all="ignore"):
            found = self.plain(*arguments)
        seconds = time.thread_time() - start
        with _counting:
            _interpreted_seconds[0] += seconds
            self._plain_seconds += seconds
            if self._compiler is None and self._plain_seconds > _WORTH_COMPILING_SECONDS:
                self._compile_meanwhile(arguments)
        return found

    def _compile_meanwhile(self, arguments: tuple[Any, ...]) -> None:
        """The other process may outlive this one, by the seconds that it needs to fill the cache."""
        import numba

        if self._is_cached or self._compiled.stats.cache_path is None:
            return
        with suppress(OSError, pickle.PicklingError):
            signature = pickle.dumps(tuple(map(numba.typeof, arguments)))
            task = pickle.dumps((sys.path, self._function.__module__, self._function.__name__, signature))
            quiet = subprocess.DEVNULL
            self._compiler = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMPILER], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
            )
            assert self._compiler.stdin is not None
            with self._compiler.stdin as stream:
                stream.write(task)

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


def _longest_axis(value: Any) -> int:
    lengths = map(_longest_axis, value) if isinstance(value, tuple) else getattr(value, "shape", ())
    return int(max(lengths, default=0))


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
