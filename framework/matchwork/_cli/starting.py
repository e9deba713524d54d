"""A quick start and end for a process that only runs one command. On a small file, those are most of its time."""

import atexit
import gc
import sys
from collections.abc import Sequence

# The libraries make a million objects as they load, and by default the collector looks after every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def start_quickly(arguments: Sequence[str]) -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Otherwise Python's last act is to search all of them for cycles.
    atexit.register(gc.freeze)
    if (
        arguments[:1] in (["estimate"], ["balance"])
        and "--help" not in arguments
        and "dask" not in sys.modules
    ):
        _load_xarray_without_dask()


def _load_xarray_without_dask() -> None:
    """At its first array xarray imports dask, or remembers that it could not. These commands use no cluster."""
    sys.modules["dask"] = None  # type: ignore[assignment]
    try:
        import xarray

        xarray.Dataset({"values": ("row", [0.0])}, {"row": ["first"]}).sel(row="first")["values"].to_numpy()
    finally:
        del sys.modules["dask"]
