"""Work that runs on the caller's Dask client if there is one, and here if not."""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, Generic, TypeVar

from matchwork._core.threads import one_thread, thread_map
from matchwork._errors import MatchworkWarning, PluginError, SpecError

Item = TypeVar("Item")
Value = TypeVar("Value")

_client: ContextVar[Any] = ContextVar("matchwork_client", default=None)


def warn_if_idle(client: Any) -> None:
    """It is no error, since an adaptive cluster starts its workers only once there is work."""
    if not client.nthreads():
        message = "The Dask client has no workers, so this waits for one. Start some, or leave out client."
        warnings.warn(message, MatchworkWarning, stacklevel=2)


@contextmanager
def using(client: Any) -> Iterator[None]:
    if client is not None and not all(hasattr(client, name) for name in ("submit", "gather", "nthreads")):
        raise SpecError(f"client must be a dask.distributed.Client, not a {type(client).__name__}.")
    if client is not None:
        warn_if_idle(client)
    token = _client.set(client)
    try:
        yield
    finally:
        _client.reset(token)


class Workers(Generic[Item, Value]):
    """Applies a function to lists of items, on the Dask client that the user gave or else on this machine.

    The function travels once, with whatever it holds. A task that is lost with its worker runs again, so its value
    must depend on its item alone. `slots` is the cluster's number of threads, and 0 without one.

    Args:
        function: Of one item. For a cluster, cloudpickle must be able to send it.
        threads: Whether to use threads on this machine, which pays only if the function releases the GIL.

    Example:
        >>> import matchwork as mw
        >>> mw.toolkit.Workers(abs).map([-1, 2])
        [1, 2]
    """

    def __init__(self, function: Callable[[Item], Value], threads: bool = True) -> None:
        self._function, self._threads, self._client = function, threads, _client.get()
        self._sent: Any = None
        self.slots = 0 if self._client is None else max(1, sum(self._client.nthreads().values()))

    def map(self, items: Sequence[Item], advance: Callable[[int], None] | None = None) -> list[Value]:
        """The values, in order. `advance` is called with 1 as each is done."""
        count = advance or (lambda done: None)

        def here(item: Item) -> Value:
            value = self._function(item)
            count(1)
            return value

        if self._client is None or not items:
            return thread_map(here, items) if self._threads else list(map(here, items))
        from distributed import as_completed

        with warnings.catch_warnings():
            # Data that the scheduler holds can be sent again after a worker dies. Scattered data cannot.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._sent = self._sent or self._client.submit(bytes, _pickled(self._function), pure=False)
            futures = [
                self._client.submit(partial(_run, item=item), self._sent, pure=False) for item in items
            ]
        try:
            for future in as_completed(futures, loop=self._client.loop):  # type: ignore[no-untyped-call]
                if future.status == "error":
                    future.result()
                count(1)
            return list(self._client.gather(futures))
        finally:
            self._client.cancel(futures)


def _pickled(function: Callable[..., Any]) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(function))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise PluginError(
            f"A component cannot be sent to the cluster: {error}. Leave client= out."
        ) from error


_last_loaded: list[tuple[bytes, Any]] = [(b"", None)]


def _run(payload: bytes, item: Any) -> Any:
    """A worker unpickles a function once for a run of tasks."""
    sent, function = _last_loaded[0]
    if sent is not payload:
        function = pickle.loads(payload)
        _last_loaded[0] = payload, function
    with one_thread(), using(None):
        return function(item)
