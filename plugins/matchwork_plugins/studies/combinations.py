"""Random calls on random processes, held to what "valid" has to mean."""

import itertools
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np

from matchwork.studies import Cell, Run
from matchwork_plugins.studies._cells import A_RATE
from matchwork_plugins.studies.coverage.study import COVERAGE_WHEN_VALID, FALSE_ASSURANCE, VALID_WHEN_EASY

if TYPE_CHECKING:
    from matchwork.testing.combinations import Attempt, Scenario

# A right interval is this many standard errors off once in 2,000 times, so three in 1,000 leave room for heavy tails.
_FAR = 3.5
_FAR_PER_THOUSAND = 3
_LARGE_SAMPLE = 8000
_SMALL_SAMPLE = 400
_REPEATS = 60
# Shrinking a failure takes hundreds of estimates.
_MOST_SHRUNK = 3
_LONGEST_CHAIN = 3
_CAUTIOUS_COVERAGE = 0.92
_MENDED = 0.5

EASY: dict[str, Sequence[Any]] = {
    "covariates": ["uniform"],
    "shape": ["linear"],
    "signal": ["weak"],
    "overlap": ["good"],
    "outcome": ["normal", "binary", "time"],
    "sampling": ["simple", "covariate"],
    "censoring": ["independent"],
    "clusters": ["none", "mixed", "whole"],
    "size": [1200, 4000],
    "metric": ["default"],
    "constraint": ["none", "several"],
    "model": ["auto"],
    "inference": ["auto"],
}


class CombinationsStudy:
    """Whether any combination of components, table and process calls a wrong number valid."""

    tables: Mapping[str, str] = {
        "random": "Calls and processes at random, one sample each",
        "easy": "Default calls on easy processes",
        "pairs": "Every pair of choices, each in one large sample",
        "repeated": "Calls and processes at random, each in many small samples",
        "remedies": "Calls and processes at random, with each caveat's remedy followed to the end",
    }

    def replicate(self, table: str, run: Run) -> Iterator[Cell]:
        # It brings hypothesis with it, which an estimate has no need of.
        import matchwork.testing.combinations as combinations

        if table == "repeated":
            yield from _repeated(run)
            return
        if table == "remedies":
            yield from _remedies(run)
            return
        if table == "pairs":
            found = itertools.islice(combinations.covering(run.seed, _is_accepted), run.replications)
            scenarios = [attrs.evolve(one, size=_LARGE_SAMPLE) if _is_quick(one) else one for one in found]
            tried = _attempted(scenarios, run)
        elif table == "easy":
            # A comparison with no matching and no model is confounded even there.
            matchers = [name for name in combinations.choices()["matcher"] if name != "none"]
            tried = _that_run(
                combinations.drawn(run.seed, **EASY, matcher=matchers), run.replications or 300, run
            )
        else:
            tried = _that_run(combinations.drawn(run.seed), run.replications or 1000, run)
        yield from _rates(table, [attempt for _, attempt in tried])
        far = (one for one, attempt in tried if attempt.status == "valid" and abs(attempt.errors_off) > _FAR)
        yield from _failures(far)


def _is_accepted(scenario: "Scenario") -> bool:
    return attrs.evolve(scenario, size=_SMALL_SAMPLE).attempt().status != "refused"


def _is_quick(scenario: "Scenario") -> bool:
    """A flow, an integer programme, a refit for each draw or a distance for every pair keeps the size that it drew."""
    if scenario.constraint == "fine_balance" or scenario.inference == "naive_bootstrap":
        return False
    return scenario.matcher not in ("optimal", "full", "cardinality") and scenario.metric not in (
        "distances",
        "gower",
    )


def _attempted(scenarios: Sequence["Scenario"], run: Run) -> list[tuple["Scenario", "Attempt"]]:
    from matchwork.testing.combinations import attempts

    found = attempts([(scenario, 0) for scenario in scenarios], run.workers)
    return [pair for pair in zip(scenarios, found, strict=True) if pair[1].status != "refused"]


def _that_run(scenarios: Iterator["Scenario"], count: int, run: Run) -> list[tuple["Scenario", "Attempt"]]:
    """The first so many that are not refused."""
    tried: list[tuple[Scenario, Attempt]] = []
    while len(tried) < count:
        tried += _attempted(list(itertools.islice(scenarios, count - len(tried))), run)
    return tried


def _rate(
    table: str,
    beside: dict[str, float],
    name: str,
    count: int,
    of: int,
    relation: Literal["at most", "at least"],
    target: float,
) -> Cell:
    error = np.sqrt(target * (1 - target) / of)
    return Cell(
        table, name, f"{target:.3f}", count / of, error, relation=relation, beside=beside, expected=A_RATE
    )


def _remedies(run: Run) -> Iterator[Cell]:
    from matchwork.testing.combinations import chains, drawn

    scenarios, count = drawn(run.seed), run.replications or 1000
    followed: list[tuple[Scenario, list[Attempt]]] = []
    while len(followed) < count:
        some = list(itertools.islice(scenarios, count - len(followed)))
        found = zip(some, chains([(one, 0) for one in some], run.workers), strict=True)
        followed += [(one, chain) for one, chain in found if chain[0].status != "refused"]
    warned = [(one, chain) for one, chain in followed if chain[0].status == "caveat"]
    faults: dict[str, Callable[[list[Attempt]], bool]] = {
        "remedies that are refused": lambda chain: chain[-1].status == "refused",
        "chains that return to a call": lambda chain: len({one.method for one in chain}) < len(chain),
        f"chains of over {_LONGEST_CHAIN} remedies": lambda chain: len(chain) > 1 + _LONGEST_CHAIN,
    }
    for name, is_fault in faults.items():
        number, beside = sum(is_fault(chain) for _, chain in warned), {"caveats": float(len(warned))}
        yield Cell("remedies", name, "0", number, relation="at most", beside=beside, expected=(0, count))
    # A later step is on the same sample as the first, so it is no further trial of the cautious interval.
    shares = {
        "coverage once valid by a remedy": (
            [chain[-1].covers for _, chain in warned if chain[-1].status == "valid"],
            COVERAGE_WHEN_VALID,
        ),
        "caveats that end in valid, given overlap": (
            [chain[-1].status == "valid" for one, chain in warned if one.overlap != "thin"],
            _MENDED,
        ),
        "cautious coverage under a caveat about bias": (
            [chain[0].covers_cautiously for _, chain in warned if "bias" in chain[0].about],
            _CAUTIOUS_COVERAGE,
        ),
    }
    for name, (results, target) in shares.items():
        if results:
            yield _rate(
                "remedies", {"runs": len(results)}, name, sum(results), len(results), "at least", target
            )


def _rates(table: str, tried: Sequence["Attempt"]) -> Iterator[Cell]:
    valid = [attempt for attempt in tried if attempt.status == "valid"]
    beside: dict[str, float] = {"share valid": len(valid) / len(tried), "runs": len(tried)}

    rate = partial(_rate, table, beside)
    misses = sum(not attempt.covers for attempt in valid)
    yield rate("false assurance", misses, len(tried), "at most", FALSE_ASSURANCE)
    if valid:
        yield rate(
            "coverage among valid runs", len(valid) - misses, len(valid), "at least", COVERAGE_WHEN_VALID
        )
    if table == "easy":
        yield rate("share valid", len(valid), len(tried), "at least", VALID_WHEN_EASY)
    far = sum(abs(attempt.errors_off) > _FAR for attempt in valid)
    allowed = str(_FAR_PER_THOUSAND * int(np.ceil(len(tried) / 1000)))
    name = f"valid runs over {_FAR} standard errors off"
    yield Cell(table, name, allowed, far, relation="at most", beside=beside, expected=(0, len(tried)))


def _repeated(run: Run) -> Iterator[Cell]:
    """One sample hides a standard error that is a fifth too small, and sixty show it."""
    from matchwork.testing.combinations import attempts, drawn

    valid_once = (one for one in drawn(run.seed, size=[_SMALL_SAMPLE]) if one.attempt().status == "valid")
    scenarios = list(itertools.islice(valid_once, run.replications or 60))
    # The first sample chose the scenario, so it does not count.
    found = attempts(itertools.product(scenarios, range(1, 1 + _REPEATS)), run.workers)
    yield from _rates("repeated", [attempt for attempt in found if attempt.status != "refused"])
    rates = np.reshape([attempt.is_false_assurance for attempt in found], (-1, _REPEATS)).mean(axis=1)
    yield from _failures(scenarios[at] for at in np.argsort(-rates) if rates[at] > 2 * FALSE_ASSURANCE)


def _failures(suspects: Iterator["Scenario"]) -> Iterator[Cell]:
    """Each suspect that fails again on fresh samples is shrunk, and its script goes to standard error."""
    from matchwork.testing.combinations import is_faulty, shrunk

    faulty = [shrunk(scenario) for scenario in itertools.islice(filter(is_faulty, suspects), _MOST_SHRUNK)]
    for scenario in faulty:
        missing = next(at for at in itertools.count(1) if scenario.attempt(at).is_false_assurance)
        print(f"# This is called valid, and misses too often.\n{scenario.script(missing)}", file=sys.stderr)
    name = "that fail again on fresh samples"
    yield Cell("suspects", name, "0", len(faulty), relation="at most", expected=(0, _MOST_SHRUNK))
