"""The register of invariants, and the comparisons their checks are written with."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from matchwork._core.capabilities import Capabilities
from matchwork._core.sample import Sample
from matchwork._errors import DataError, PluginError, SpecError, TooLargeError, suggestion
from matchwork._pipeline.matching import matching_columns
from matchwork._registry.kinds import Kind
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case

Option = TypeVar("Option")
Result = TypeVar("Result")
Test: TypeAlias = Callable[[Any, Case], None]
Trials: TypeAlias = Callable[[Any], Sequence[Case]]


REFUSALS = (DataError, SpecError, TooLargeError)


class ViolationError(Exception):
    """A check found that its invariant does not hold. A `script` shows it on one sample."""

    def __init__(self, message: str, script: str = "") -> None:
        super().__init__(message)
        self.script = script


class NotApplicableError(Exception):
    """This case says nothing about the invariant."""


@attrs.frozen
class Invariant:
    """`trait` is the declaration that selects it; None applies it to every component of its kind.

    `trials` lists the cases to try for a component. Without it, hypothesis generates them.
    `varies_options` says whether it is repeated with the component's options changed.
    """

    kind: Kind
    number: int
    title: str
    test: Test
    trait: str | None
    statistical: bool
    trials: Trials | None
    varies_options: bool = True

    @property
    def name(self) -> str:
        return f"{self.kind}.{self.number}"


INVARIANTS: dict[str, Invariant] = {}


def invariant(
    kind: Kind,
    number: int,
    trait: str | None = None,
    statistical: bool = False,
    trials: Trials | None = None,
    varies_options: bool = True,
) -> Callable[[Test], Test]:
    """Register a check; its function's name is the invariant's title."""

    def register(test: Test) -> Test:
        entry = Invariant(
            kind, number, test.__name__.replace("_", " "), test, trait, statistical, trials, varies_options
        )
        INVARIANTS[entry.name] = entry
        return test

    return register


def traits_of(component: object, kind: Kind) -> set[str]:
    traits = set(Capabilities(component).traits)
    known = sorted({entry.trait for entry in INVARIANTS.values() if entry.kind == kind and entry.trait})
    # Every metric is held to this one.
    for trait in sorted(traits.difference(known, ["row_order_invariant"] * (kind == "metric"))):
        raise PluginError(
            f"{type(component).__name__} declares the unknown trait {trait!r}. {suggestion(trait, known)}"
        )
    return traits


def columns_of(kind: Kind, component: Any) -> tuple[str, ...]:
    return matching_columns(component) if kind == "matcher" else columns_read_by(component)


def first_accepted(attempt: Callable[[Option], Result], options: Sequence[Option]) -> Result:
    """The result for the first option that the component does not refuse."""
    for option in options[:-1]:
        with suppress(*REFUSALS):
            return attempt(option)
    return attempt(options[-1])


def require(holds: object, message: str) -> None:
    if not holds:
        raise ViolationError(message)


def require_close(found: ArrayLike, expected: ArrayLike, what: str, scale: float = 0) -> None:
    """Equal to six digits of the largest expected value, or of `scale`."""
    one, other = np.asarray(found, dtype=np.float64), np.asarray(expected, dtype=np.float64)
    size = max(scale, float(np.abs(other[np.isfinite(other)]).max(initial=0)))
    close = one.shape == other.shape and np.allclose(one, other, rtol=0, atol=1e-6 * size, equal_nan=True)
    require(close, f"{what}: found {_short(one)}, expected {_short(other)}")


def require_identical(first: ArrayLike, second: ArrayLike, what: str) -> None:
    one, other = np.asarray(first), np.asarray(second)
    require(np.array_equal(one, other, equal_nan=True), f"{what}: {_short(one)}, then {_short(other)}")


def _short(values: np.ndarray) -> str:
    return np.array2string(values.ravel().squeeze(), precision=6, threshold=12)


@contextmanager
def untouched(sample: Sample, *arrays: np.ndarray) -> Iterator[None]:
    """The block must neither change these inputs nor try to."""
    inputs = [sample.treated, sample.covariates, *sample.columns.values(), *arrays]
    before = copy.deepcopy(inputs)
    try:
        yield
    except ValueError as error:
        require("read-only" not in str(error), "it tried to write to one of its inputs")
        raise
    require(all(map(np.array_equal, inputs, before)), "it changed one of its inputs")
