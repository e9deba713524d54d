"""Choosing scenarios, running many, and shrinking those that fail."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np
import scipy

from matchwork._core.progress import progress
from matchwork._core.threads import one_thread, thread_count
from matchwork.testing.combinations._calls import call_choices, conflicts
from matchwork.testing.combinations._process import TRAITS
from matchwork.testing.combinations._scenario import Attempt, Scenario

Found = TypeVar("Found")
Choices: TypeAlias = Mapping[str, Sequence[Any]]
Pair: TypeAlias = tuple[tuple[str, Any], tuple[str, Any]]

# Most users leave these alone, and most other values are refused by most matchers.
_USUALLY_LEFT = {"metric": 0.4, "model": 0.5, "inference": 0.5, "constraint": 0.4, "table": 0.4}
# With every trait uniform, nearly every process is hard in some way, and few results are valid enough to test.
_USUALLY_SIMPLE = dict.fromkeys(TRAITS, 0.3) | {"sampling": 0.45, "clusters": 0.45, "outcome": 0.0}
# A pair that no repair reaches in this many steps has no scenario.
_MOST_REPAIRS = 60
_CANDIDATES = 8
_MOST_REFUSALS = 6

FALSE_ASSURANCE = 0.07
# A sound scenario is called faulty about once in a thousand times.
_FALSE_ALARM = 0.001
_LOOKS = (8, 16, 32, 64)


def choices() -> dict[str, tuple[Any, ...]]:
    """The values of each argument of a Scenario. Components come from the registry.

    Returns:
        A tuple for each argument, with the simplest value first.

    Example:
        >>> from matchwork.testing.combinations import choices
        >>> choices()["overlap"]
        ('good', 'fair', 'thin')
    """
    return {**TRAITS, **call_choices()}


def _value(name: str, among: Choices, rng: np.random.Generator) -> Any:
    values = among[name]
    is_usual = rng.random() < (_USUALLY_LEFT | _USUALLY_SIMPLE).get(name, 0)
    return values[0 if is_usual else int(rng.integers(len(values)))]


def _completed(fixed: Mapping[str, Any], among: Choices, rng: np.random.Generator) -> dict[str, Any] | None:
    """Random choices around the `fixed` ones. A conflict is repaired by drawing again its first free choice."""
    chosen = {name: _value(name, among, rng) for name in among} | dict(fixed)
    for _ in range(_MOST_REPAIRS):
        if (conflict := next(conflicts(chosen), None)) is None:
            return chosen
        if not (free := [name for name in conflict if name not in fixed]):
            return None
        chosen[free[0]] = _value(free[0], among, rng)
    return None


def drawn(seed: int, **only: Sequence[Any]) -> Iterator[Scenario]:
    """Scenarios at random, without end.

    Args:
        seed: The source of all of them.
        **only: For any argument of a Scenario, the values to draw from in place of its `choices`.

    Returns:
        An iterator.

    Example:
        >>> from matchwork.testing.combinations import drawn
        >>> next(drawn(0, matcher=["entropy"], size=[400])).matcher
        'entropy'
    """
    rng, among = np.random.default_rng([seed, 0]), {**choices(), **only}
    fixed = {name: values[0] for name, values in among.items() if len(values) == 1}
    while True:
        if (chosen := _completed(fixed, among, rng)) is not None:
            yield Scenario(**chosen, seed=int(rng.integers(10**9)))


def _pairs(chosen: Mapping[str, Any]) -> set[Pair]:
    return set(itertools.combinations(chosen.items(), 2))


def covering(seed: int, accepts: Callable[[Scenario], bool] | None = None) -> Iterator[Scenario]:
    """Scenarios in which every possible pair of choices occurs together.

    Args:
        seed: The source of all randomness.
        accepts: Whether matchwork runs a scenario. One that it refuses covers nothing, and others are tried.

    Returns:
        An iterator, of some hundreds.

    Example:
        >>> from matchwork.testing.combinations import covering
        >>> type(next(covering(0))).__name__
        'Scenario'
    """
    rng, among = np.random.default_rng([seed, 1]), choices()
    values = [[(name, value) for value in own] for name, own in among.items()]
    pairs = [pair for two in itertools.combinations(values, 2) for pair in itertools.product(*two)]
    missing, calls = set(pairs), list[dict[str, Any]]()
    for at in rng.permutation(len(pairs)):
        for tries in range(_MOST_REFUSALS):
            if pairs[at] not in missing:
                break
            fixed = dict(pairs[at])
            # After a refusal, a call that is known to run is the likelier start.
            known = [
                call for call in calls if all(call.get(name, value) == value for name, value in fixed.items())
            ]
            start = known[rng.integers(len(known))] if tries % 2 and known else {}
            candidates = [
                found for _ in range(_CANDIDATES) if (found := _completed(start | fixed, among, rng))
            ]
            if not candidates:
                continue
            best = max(candidates, key=lambda chosen: len(_pairs(chosen) & missing))
            scenario = Scenario(**best, seed=int(rng.integers(10**9)))
            if accepts is None or accepts(scenario):
                missing -= _pairs(best)
                calls.append({name: value for name, value in best.items() if name not in TRAITS})
                yield scenario


def _attempt(scenario: Scenario, replication: int) -> Attempt:
    with one_thread():
        return scenario.attempt(replication)


def attempts(work: Iterable[tuple[Scenario, int]], workers: int | None = None) -> list[Attempt]:
    """Run many attempts side by side.

    Args:
        work: Each scenario with the number of its sample.
        workers: How many processes; by default one for each core. The results do not depend on it.

    Returns:
        The attempts, in the same order.

    Example:
        >>> from matchwork.testing.combinations import Scenario, attempts
        >>> [one.status for one in attempts([(Scenario(), 0), (Scenario(), 1)], workers=1)]
        ['valid', 'valid']
    """
    return _side_by_side(_attempt, work, workers)


def _chain(scenario: Scenario, replication: int) -> list[Attempt]:
    with one_thread():
        return scenario.chain(replication)


def chains(work: Iterable[tuple[Scenario, int]], workers: int | None = None) -> list[list[Attempt]]:
    """As `attempts`, and follow each one's remedies.

    Args:
        work: Each scenario with the number of its sample.
        workers: How many processes; by default one for each core.

    Returns:
        Each scenario's `chain`, in the same order.

    Example:
        >>> from matchwork.testing.combinations import Scenario, chains
        >>> [one.status for one in chains([(Scenario(matcher="ipw", inference="sandwich"), 0)], workers=1)[0]]
        ['caveat', 'valid']
    """
    return _side_by_side(_chain, work, workers)


def _side_by_side(
    run: Callable[[Scenario, int], Found], work: Iterable[tuple[Scenario, int]], workers: int | None
) -> list[Found]:
    from joblib import Parallel, delayed

    listed, found = list(work), []
    parallel = Parallel(workers or thread_count(), backend="loky", return_as="generator", max_nbytes=None)
    with progress(len(listed), "Combinations") as advance:
        for one in parallel(delayed(run)(*item) for item in listed):
            found.append(one)
            advance(1)
    return found


def is_faulty(scenario: Scenario) -> bool:
    """Whether its false assurance is clearly above 7%, over up to 64 fresh samples.

    It stops as soon as that is clear, or as soon as the rate is no higher than twice that.

    Args:
        scenario: The one to repeat.

    Returns:
        True or False.

    Example:
        >>> from matchwork.testing.combinations import Scenario, is_faulty
        >>> is_faulty(Scenario(size=400))
        False
    """
    misses = 0
    # Sample 0 is left out, since it is the one that raised the suspicion.
    for done, look in itertools.pairwise((0, *_LOOKS)):
        misses += sum(_attempt(scenario, 1 + at).is_false_assurance for at in range(done, look))
        if scipy.stats.binom.sf(misses - 1, look, FALSE_ASSURANCE) < _FALSE_ALARM:
            return True
        if misses <= 2 * FALSE_ASSURANCE * look:
            return False
    return False


def shrunk(scenario: Scenario, fails: Callable[[Scenario], bool] | None = None) -> Scenario:
    """The scenario with each choice at its simplest value, wherever it still fails that way.

    Args:
        scenario: One that fails.
        fails: The test; by default `is_faulty`.

    Returns:
        A scenario from which no single choice can be taken.

    Example:
        >>> from matchwork.testing.combinations import Scenario, shrunk
        >>> shrunk(Scenario(shape="step", overlap="thin", model="spline"), lambda one: one.overlap == "thin")
        Scenario(overlap='thin')
    """
    fails = fails or is_faulty
    simplest = {name: values[0] for name, values in choices().items()}
    # An estimand can go only together with the type of outcome that it needs.
    steps = [
        ("estimand", "targets", "outcome", "censoring", "noise"),
        *((name,) for name in reversed(simplest)),
    ]
    while True:
        before = scenario
        for names in steps:
            simpler = attrs.evolve(scenario, **{name: simplest[name] for name in names})
            is_possible = next(conflicts(attrs.asdict(simpler, recurse=False)), None) is None
            if simpler != scenario and is_possible and fails(simpler):
                scenario = simpler
        if scenario == before:
            return scenario
