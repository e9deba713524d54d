"""Hypothesis strategies for samples, designs and fits.

Samples have ties (on grids whose steps floats cannot hold exactly), categories, lopsided arms and
extreme scales.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

from matchwork._core.design import Design, Matcher
from matchwork._core.fit import Estimand, Fit
from matchwork._core.outcome_model import OutcomeModel
from matchwork._core.sample import Sample
from matchwork._core.space import Targets
from matchwork._errors import DataError
from matchwork._pipeline.analysis import Analysis
from matchwork._pipeline.matching import matching_columns
from matchwork._registry.specs import resolve
from matchwork.testing._case import Case

__all__ = ["cases", "designs", "fits", "samples"]

Built = TypeVar("Built")


@st.composite
def cases(
    draw: st.DrawFn,
    *,
    min_arm: int = 1,
    max_arm: int = 30,
    columns: Sequence[str] = (),
    targets: Sequence[Targets] = ("treated", "both", "control"),
) -> Case:
    """Covariates x0, x1, ..., an outcome, and further `columns` with values between 0 and 1.

    The treatment is called "treated".

    Args:
        min_arm: The fewest units in an arm.
        max_arm: The most.
        columns: The names of further columns.
        targets: Those to choose from.

    Returns:
        A hypothesis strategy.

    Example:
        >>> from hypothesis import Phase, find, settings
        >>> from matchwork.testing import strategies
        >>> quick = settings(phases=[Phase.generate], database=None)
        >>> len(find(strategies.cases(min_arm=2), lambda case: True, settings=quick).treated) >= 4
        True
    """
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    arms = st.integers(min_arm, max_arm)
    fewer, more = sorted([draw(arms), draw(arms)])
    more *= draw(st.sampled_from([1, 3]))
    # Most cases leave enough units to match without replacement.
    wanted = draw(st.sampled_from(targets))
    few_are_treated = (wanted != "control") != (draw(st.integers(0, 4)) == 4)
    treated = rng.permutation([int(few_are_treated)] * fewer + [int(not few_are_treated)] * more)

    def levels(*choices: int) -> tuple[np.ndarray, int]:
        count = draw(st.sampled_from(choices))
        return rng.integers(count, size=len(treated)), count

    table: dict[str, list[Any]] = {}
    signal = rng.normal(size=len(treated)) + treated
    for position in range(draw(st.integers(1, 3))):
        steps, count = levels(6, 2, 3, 1000, 10**6)
        signal += 2 * steps / count
        if count == 3 and draw(st.booleans()):
            table[f"x{position}"] = ["abc"[step] for step in steps]
        else:
            exponent = draw(st.sampled_from([-1, -1, -1, -9, 7])) - (len(str(count - 1)) - 1)
            table[f"x{position}"] = [float(f"{step}e{exponent}") for step in steps]
    covariates = tuple(table)
    for name in dict.fromkeys(columns):
        if name != "treated":
            steps, count = levels(3, 2, 9, 999)
            table[name] = ((steps + 1) / (count + 1)).tolist()
    outcome = (signal > np.median(signal)).astype(float) if draw(st.integers(0, 3)) == 3 else signal.round(3)
    return Case(treated.tolist(), outcome.tolist(), table, covariates, wanted, draw(st.integers(0, 1000)))


def samples(*, min_arm: int = 1, max_arm: int = 30, columns: Sequence[str] = ()) -> st.SearchStrategy[Sample]:
    """The samples of `cases`.

    Args:
        min_arm: The fewest units in an arm.
        max_arm: The most.
        columns: The names of further columns.

    Returns:
        A hypothesis strategy.

    Example:
        >>> from hypothesis import Phase, find, settings
        >>> from matchwork.testing import strategies
        >>> quick = settings(phases=[Phase.generate], database=None)
        >>> "p" in find(strategies.samples(columns=["p"]), lambda sample: True, settings=quick).columns
        True
    """
    return cases(min_arm=min_arm, max_arm=max_arm, columns=columns).map(Case.sample)


def designs(
    matcher: str | Matcher = "nearest", *, targets: Targets = "treated", min_arm: int = 1
) -> st.SearchStrategy[Design]:
    """The designs that `matcher` makes of generated samples.

    Args:
        matcher: A spec or an object.
        targets: Who needs matches.
        min_arm: The fewest units in an arm.

    Returns:
        A hypothesis strategy.

    Example:
        >>> from hypothesis import Phase, find, settings
        >>> from matchwork.testing import strategies
        >>> quick = settings(phases=[Phase.generate], database=None)
        >>> find(strategies.designs("nearest"), lambda design: True, settings=quick).scheme
        'with_replacement'
    """
    method = resolve("matcher", matcher)
    drawn = cases(min_arm=min_arm, columns=matching_columns(method), targets=[targets])
    return drawn.map(_unless_refused(lambda case: case.design(method)))


def fits(
    matcher: str | Matcher = "nearest",
    estimand: str | Estimand = "att",
    outcome_model: str | OutcomeModel = "auto",
    *,
    min_arm: int = 2,
) -> st.SearchStrategy[Fit]:
    """The fits of these components to generated samples.

    Args:
        matcher: A spec or an object.
        estimand: Likewise.
        outcome_model: Likewise.
        min_arm: The fewest units in an arm.

    Returns:
        A hypothesis strategy.

    Example:
        >>> from hypothesis import Phase, find, settings
        >>> from matchwork.testing import strategies
        >>> quick = settings(phases=[Phase.generate], database=None)
        >>> find(strategies.fits(estimand="ate"), lambda fit: True, settings=quick).terms
        ('ate',)
    """
    method, analysis = resolve("matcher", matcher), Analysis.of(estimand, outcome_model, (), False)

    def fit(case: Case) -> Fit:
        return analysis.fit(case.design(method), case.sample(), case.outcomes(), case.seed)

    columns = [*matching_columns(method), *analysis.columns]
    return cases(min_arm=min_arm, columns=columns, targets=[analysis.estimand.targets]).map(
        _unless_refused(fit)
    )


def _unless_refused(build: Callable[[Case], Built]) -> Callable[[Case], Built]:
    def built(case: Case) -> Built:
        try:
            return build(case)
        except DataError:
            reject()

    return built
