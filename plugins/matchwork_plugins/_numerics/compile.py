"""Compiling hot loops. numba loads only when a kernel is first needed."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """`function` in machine code that releases the GIL, cached on disk where a folder is writable."""
    return cast(Function, _compiled(function))


@cache
def _compiled(function: Callable[..., Any]) -> Any:
    import numba

    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)
