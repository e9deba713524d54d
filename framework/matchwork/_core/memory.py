"""Refusing work that would not fit, before anything is allocated."""

import sys

from matchwork._core import cgroups
from matchwork._errors import TooLargeError

_ALWAYS_FITS = 2**27


def require_memory(size: float, what: str, way_out: str) -> None:
    """Raise TooLargeError if `size` bytes are not available.

    Args:
        size: In bytes.
        what: The work, to start the error's sentence.
        way_out: What the user can do.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.require_memory(1e18, "A dense matrix", "Use a caliper.")
        Traceback (most recent call last):
        TooLargeError: A dense matrix needs about 1,000,000,000.0 GB ...
    """
    if size > _ALWAYS_FITS and size > (available := _available()):
        raise TooLargeError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory and {available / 1e9:,.1f} GB is free. "
            + way_out
        )


def _available() -> float:
    import psutil

    free = [psutil.virtual_memory().available, cgroups.memory_left()]
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return float(max(min(free), 0))
