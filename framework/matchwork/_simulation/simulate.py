"""mw.simulate."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import xarray as xr

from matchwork._core.memory import require_memory
from matchwork._core.threads import thread_count
from matchwork._errors import DataError, MatchworkWarning, SpecError
from matchwork._pipeline.arguments import check_level, check_whole
from matchwork._results.dataset import stamp
from matchwork._simulation.checkpoint import open_checkpoint
from matchwork._simulation.plan import Estimator, Plan, Process
from matchwork._simulation.workers import Batch, Finished, run_batches
from matchwork.toolkit import progress

_LARGEST_BATCH = 50
_BATCHES_WANTED = 100
_RESERVED = {"process", "estimator", "replication", "term", "level", "statistic", "truth", "estimate"}
_RESERVED |= {"std_error", "ci_low", "ci_high", "failure", "value", "mc_error", "failures", "undefined"}


def simulate(
    process: Process | Mapping[str, Process],
    estimators: Mapping[str, Mapping[str, Any]],
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    replications: int = 1000,
    outcome: str = "y",
    treatment: str = "w",
    covariates: Iterable[str] | None = None,
    level: float | Sequence[float] = 0.95,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run every estimator on every replication of every process, at every point of the grid.

    Args:
        process: A function `(rng, **grid point)` that returns a table and the true effect (a number,
            or a dict by term); or several such functions by name.
        estimators: By label, options of `estimate`: estimand, matcher, outcome_model, inference (one,
            or [] for none), covariates, allow_invalid, preset, treated, reference, by, cluster and weights.
        grid: For each argument of the process, the numbers or strings to try.
        replications: How many samples to draw at each point.
        outcome: The table's outcome column.
        treatment: The table's treatment column.
        covariates: By default, all other columns.
        level: One confidence level, or several, which adds a `level` dimension.
        seed: With the labels of the process and grid point, it fixes each replication.
        workers: How many local processes to use; by default, all cores.
        client: A `distributed.Client` to run on instead.
        checkpoint: A file that keeps finished replications, and from which a run resumes.

    Returns:
        The truth, estimates, intervals and verdicts, as docs/simulation.md describes.

    Example:
        >>> import matchwork as mw
        >>> def process(rng):
        ...     x, w = rng.normal(size=100), rng.random(100) < 0.3
        ...     return {"x": x, "w": w, "y": x + w + rng.normal(size=100)}, 1.0
        >>> runs = mw.simulate(process, {"default": {}}, replications=5, workers=1)
        >>> runs["estimate"].dims
        ('process', 'estimator', 'replication', 'term')
    """
    check_whole("replications", replications, 1)
    check_whole("seed", seed, 0)
    if workers is not None:
        check_whole("workers", workers, 1)
        if client is not None:
            raise SpecError("Give workers= or client=, not both.")
    processes = (
        dict(process) if isinstance(process, Mapping) else {getattr(process, "__name__", "process"): process}
    )
    if not (
        processes
        and all(map(callable, processes.values()))
        and isinstance(estimators, Mapping)
        and estimators
    ):
        raise SpecError(
            "simulate needs a process function, and a dict of estimators with at least one entry."
        )
    levels = tuple(map(check_level, level if isinstance(level, Sequence) else [level]))
    built = {label: Estimator.of(label, options, covariates) for label, options in estimators.items()}
    plan = Plan(processes, built, _checked_grid(grid or {}), outcome, treatment, levels, int(seed))
    total = len(plan.cells) * replications
    require_memory(
        1000 * total * len(built), "Holding this simulation", "Use fewer replications or a smaller grid."
    )

    with ExitStack() as stack:
        store = None if checkpoint is None else stack.enter_context(open_checkpoint(checkpoint, plan))
        finished = [row for row in store.finished() if row[1] < replications] if store else []
        advance = stack.enter_context(progress(total, "Simulating"))
        advance(len(finished))
        batches = _batches(len(plan.cells), replications, finished)
        for batch in stack.enter_context(
            closing(run_batches(store.plan if store else plan, batches, workers or thread_count(), client))
        ):
            finished.extend(batch)
            if store:
                store.add(batch)
            advance(len(batch))
    _report_failures(finished)
    simulation = _assemble(plan, replications, finished)
    return simulation if isinstance(level, Sequence) else simulation.squeeze("level")


def _checked_grid(grid: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    checked = {}
    for name, given in grid.items():
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        values = [value.item() if isinstance(value, np.generic) else value for value in listed]
        if name in _RESERVED:
            raise SpecError(
                f"The grid cannot have a parameter named {name!r}, which the result uses. Rename it."
            )
        is_uniform = any(all(isinstance(value, kind) for value in values) for kind in (str, int | float))
        if not (values and is_uniform and len(set(values)) == len(values)):
            raise SpecError(
                f"The grid's {name!r} must list distinct numbers or distinct strings, not {listed!r}."
            )
        checked[name] = values
    return checked


def _batches(cells: int, replications: int, finished: Finished) -> list[Batch]:
    done = {(cell, number) for cell, number, _ in finished}
    size = min(_LARGEST_BATCH, (cells * replications - len(done)) // _BATCHES_WANTED + 1)
    left = [[number for number in range(replications) if (cell, number) not in done] for cell in range(cells)]
    # Cells take turns, so that a fault in any of them shows early.
    return [
        (cell, numbers[start : start + size])
        for start in range(0, replications, size)
        for cell, numbers in enumerate(left)
        if start < len(numbers)
    ]


def _report_failures(finished: Finished) -> None:
    outcomes = [outcome for _, _, row in sorted(finished) for outcome in row]
    failures = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    if not failures:
        return
    commonest = failures.most_common(1)[0][0]
    if failures.total() == len(outcomes):
        raise DataError(f"Every replication failed. The commonest cause: {commonest}")
    warnings.warn(
        f"{failures.total():,} of {len(outcomes):,} estimates failed; the result's `failure` says why. "
        f"The commonest cause: {commonest}",
        MatchworkWarning,
        stacklevel=3,
    )


def _assemble(plan: Plan, replications: int, finished: Finished) -> xr.Dataset:
    rows = sorted(finished)
    terms = list(
        dict.fromkeys(t for _, _, row in rows for one in row if not isinstance(one, str) for t in one.numbers)
    )
    shape = (len(plan.cells), len(plan.estimators), replications)
    numbers = np.full((*shape, len(terms), 3 + 2 * len(plan.levels)), np.nan)
    texts = {name: np.full(shape, "", dtype=object) for name in ("failure", "validity", "failed_checks")}
    for cell, number, row in rows:
        for estimator, outcome in enumerate(row):
            if isinstance(outcome, str):
                texts["failure"][cell, estimator, number] = outcome
            else:
                texts["validity"][cell, estimator, number] = outcome.validity
                texts["failed_checks"][cell, estimator, number] = outcome.failed_checks
                for term, values in outcome.numbers.items():
                    numbers[cell, estimator, number, terms.index(term)] = values
    coords: dict[str, Any] = {
        "process": list(plan.processes),
        **plan.grid,
        "estimator": list(plan.estimators),
        "replication": np.arange(replications),
    }
    dims, sizes = list(coords), [len(labels) for labels in coords.values()]
    numbers = numbers.reshape(*sizes, len(terms), -1)
    return xr.Dataset(
        {
            **{
                name: ([*dims, "term"], numbers[..., at])
                for at, name in enumerate(["truth", "estimate", "std_error"])
            },
            "ci_low": ([*dims, "term", "level"], numbers[..., 3::2]),
            "ci_high": ([*dims, "term", "level"], numbers[..., 4::2]),
            # A grid parameter from before verdicts were kept may have taken one of their names.
            **{
                f"{name}_" if name in plan.grid else name: (dims, v.reshape(sizes))
                for name, v in texts.items()
            },
        },
        coords={**coords, "term": terms, "level": list(plan.levels)},
        attrs=stamp(plan.describe()),
    )
