"""Checks of specs/metric.md."""

from contextlib import suppress
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from matchwork._core.arrays import Bools, Floats
from matchwork._core.capabilities import Capabilities
from matchwork._core.sample import Sample
from matchwork._core.space import Metric, ScoreModel, Space, placed
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case, simulated
from matchwork.testing._invariants import (
    REFUSALS,
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)
from matchwork.testing._processes import untidy
from matchwork.testing._variants import options_of
from matchwork.toolkit import likelihood

# Below this, in a standardised space, distances are rounding error.
_NEGLIGIBLE = 1e-6


def distances(space: Space) -> Floats:
    everyone = np.arange(len(space.coordinates))
    return (
        squareform(pdist(space.coordinates))
        if space.distance is None
        else space.distances(everyone, everyone)
    )


@invariant("metric", 1)
def every_unit_gets_a_place(metric: Metric, case: Case) -> None:
    space = placed(metric, case.sample(), case.rng())
    require(isinstance(space, Space), f"place returned a {type(space).__name__}, not a Space")
    require(len(space.coordinates) == len(case.treated), "the coordinates do not have one row per unit")
    if space.score_model is not None:
        require_close(
            space.coordinates, space.score_model.space().coordinates, "the score model's coordinates"
        )


@invariant("metric", 2)
def same_sample_same_space(metric: Metric, case: Case) -> None:
    sample = case.sample()
    with untouched(sample):
        require_identical(
            placed(metric, sample, case.rng()).coordinates,
            placed(metric, sample, case.rng()).coordinates,
            "the coordinates",
        )


@invariant("metric", 3)
def row_order_changes_no_distance(metric: Metric, case: Case) -> None:
    if Capabilities(metric).takes_rng:
        raise NotApplicableError
    order = case.rng().permutation(len(case.treated))
    expected = distances(placed(metric, case.sample(), case.rng()))[order][:, order]
    require_close(
        distances(placed(metric, case.take(order).sample(), case.rng())), expected, "distances", _NEGLIGIBLE
    )


@invariant("metric", 4, "scale_invariant")
def units_change_no_distance(metric: Metric, case: Case) -> None:
    rescaled = case.in_other_units(keep=columns_read_by(metric)).sample()
    require_close(
        distances(placed(metric, rescaled, case.rng())),
        distances(placed(metric, case.sample(), case.rng())),
        "distances",
        1e-3,
    )


def _confounded(metric: Metric) -> list[Case]:
    return [simulated("confounding")]


def _sample(metric: Metric, case: Case, size: int) -> Sample:
    return case._draw(0, columns_read_by(metric), size=size).sample


@invariant("metric", 7, trials=_confounded)
def each_covariate_matters(metric: Metric, case: Case) -> None:
    if columns_read_by(metric):
        raise NotApplicableError
    sample = untidy(_sample(metric, case, 600))
    try:
        before = distances(placed(metric, sample, case.rng()))
    except REFUSALS:
        raise NotApplicableError from None
    for name in sample.covariate_names:
        shuffled = {**sample.columns, name: sample.columns[name][case.rng().permutation(len(sample))]}
        after = distances(placed(metric, attrs.evolve(sample, columns=shuffled), case.rng()))
        kind = "number" if isinstance(sample.columns[name], np.ndarray) else "category"
        require(
            not np.allclose(before, after, rtol=1e-9, atol=0),
            f"shuffling {name}, a {kind}, changes no distance",
        )


@invariant("metric", 8)
def a_distance_does_not_depend_on_its_block(metric: Metric, case: Case) -> None:
    space = placed(metric, case.sample(), case.rng())
    if space.distance is None:
        raise NotApplicableError
    some, others = np.array_split(case.rng().permutation(len(case.treated)), [len(case.treated) // 3 + 1])
    require_close(space.distances(some, others), distances(space)[some][:, others], "a block of distances")


@invariant("metric", 9, trials=_confounded)
def a_score_comes_from_where_it_says(metric: Metric, case: Case) -> None:
    sample = _sample(metric, case, 3000)
    try:
        space = placed(metric, sample, case.rng())
    except REFUSALS:
        raise NotApplicableError from None
    if space.score_model is not None:
        _require_maximum_likelihood(space.score_model, sample.treated)
    elif space.scoring is not None and space.scoring.origin == "known" and not space.features:
        shuffled = attrs.evolve(sample, treated=case.rng().permutation(sample.treated))
        require(
            np.array_equal(placed(metric, shuffled, case.rng()).score, space.score),  # type: ignore[arg-type]
            "it states that its score is known, and the score changes with the treatment",
        )
    else:
        raise NotApplicableError


def _require_maximum_likelihood(model: ScoreModel, treated: Bools) -> None:
    family, z = likelihood.BINARY_FAMILY[model.link], model.regressors
    slope, curvature = likelihood.derivatives(family, model.index, treated.astype(np.float64))
    information, gradient = (z.T * curvature) @ z, slope @ z
    # A light penalty, or the expected information for the observed, stays within these limits.
    step = np.sqrt(gradient @ np.linalg.solve(information, gradient))
    require(step < 0.7, f"its score model is {step:.1f} standard errors from the maximum of its likelihood")
    ratios = np.linalg.eigvals(model.covariance @ information).real
    require(
        np.abs(ratios - 1).max() < 0.1,
        f"its covariance is {ratios.min():.2g} to {ratios.max():.2g} times the inverse information",
    )


@invariant("metric", 10, "affine_invariant", trials=_confounded)
def mixing_the_covariates_changes_no_distance(metric: Metric, case: Case) -> None:
    sample = _sample(metric, case, 200)
    mixed = sample.covariates @ (np.eye(3) + case.rng().uniform(0.2, 0.8, (3, 3)))
    other = attrs.evolve(
        sample, columns={**sample.columns, **dict(zip(sample.covariate_names, mixed.T, strict=True))}
    )
    require_close(
        distances(placed(metric, other, case.rng())),
        distances(placed(metric, sample, case.rng())),
        "distances",
    )


@invariant("metric", 13, trials=_confounded)
def the_order_of_columns_and_of_levels_means_nothing(metric: Metric, case: Case) -> None:
    """Unless an option, such as a weight for each covariate, gives it a meaning."""
    is_positional = any(isinstance(value, list | tuple | np.ndarray) for value in options_of(metric).values())
    if is_positional or columns_read_by(metric) or Capabilities(metric).takes_rng:
        raise NotApplicableError
    sample = _sample(metric, case, 300)
    names, mixed = sample.covariate_names, sample.covariates.cumsum(axis=1)
    sample = attrs.evolve(sample, columns=dict(zip(names, mixed.T, strict=True)))
    space = placed(metric, sample, case.rng())
    backwards = placed(metric, attrs.evolve(sample, covariate_names=names[::-1]), case.rng())
    require_close(distances(backwards), distances(space), "distances with the covariates reversed", 100)
    if space.score is None and space.coordinates.shape[1] > 1:
        level: Any = pd.Categorical.from_codes(np.arange(len(sample)) % 6, pd.Index(list("abcdef")))
        with suppress(*REFUSALS):
            gaps = distances(placed(metric, Sample(sample.treated, {"x0": level}, ("x0",)), case.rng()))
            apart = gaps[np.triu_indices(6, 1)]
            require(
                apart.max() <= 2.5 * apart.min() or apart.max() == np.inf,
                f"six unordered levels, equally common, are from {apart.min():.2g} to {apart.max():.2g} apart",
            )
