"""Compiling hot loops. numba loads only when a kernel is first needed."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """`function` in machine code that releases the GIL, cached on disk where a folder is writable.

    Args:
        function: One that numba can compile, in a module of its own.

    Returns:
        The same function, compiled on its first call.

    Example:
        >>> import colorsys
        >>> import matchwork as mw
        >>> compiled = mw.toolkit.kernel(colorsys.rgb_to_yiq)
        >>> compiled.__name__
        'rgb_to_yiq'
    """
    return cast(Function, _compiled(function))


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    import numba

    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # With no writable folder there is no cache.
    with suppress(RuntimeError, OSError):
        compiled.enable_caching()
        _forgive(compiled._cache)
    return compiled


def _forgive(store: Any) -> None:
    """numba raises whatever a damaged or unwritable cache file raises. Compiling afresh is always possible."""
    load, save = store.load_overload, store.save_overload

    def load_or_clear(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:
            with suppress(OSError):
                store.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with suppress(Exception):
            save(*arguments)

    store.load_overload, store.save_overload = load_or_clear, save_if_possible
