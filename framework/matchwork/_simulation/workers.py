"""Running batches of replications here, on local processes, or on a Dask cluster."""

from collections.abc import Generator, Sequence
from typing import Any, TypeAlias

from matchwork._core.cluster import warn_if_idle
from matchwork._simulation.plan import Outcome, Plan

Batch: TypeAlias = tuple[int, Sequence[int]]
Finished: TypeAlias = list[tuple[int, int, list[Outcome]]]


def run_batches(
    plan: Plan, batches: list[Batch], workers: int, client: Any
) -> Generator[Finished, None, None]:
    """Each batch's results, in the order they finish. Closing the generator cancels the rest."""
    if client is not None:
        from distributed import as_completed

        warn_if_idle(client)
        futures = [client.submit(plan.run, *batch, pure=False) for batch in batches]
        try:
            yield from (future.result() for future in as_completed(futures, loop=client.loop))  # type: ignore[no-untyped-call]
        finally:
            client.cancel(futures)
    elif workers == 1 or len(batches) < 2:
        yield from (plan.run(*batch) for batch in batches)
    else:
        from joblib import Parallel, delayed

        # loky pickles functions by value, so one defined in a notebook or a script's top level works.
        parallel = Parallel(
            workers, backend="loky", return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from parallel(delayed(plan.run)(*batch) for batch in batches)
