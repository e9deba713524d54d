"""Checks of specs/metric.md."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from matchwork._core.arrays import Floats
from matchwork._core.space import Metric, Space, placed
from matchwork._registry.specs import columns_read_by
from matchwork.testing._case import Case
from matchwork.testing._invariants import (
    NotApplicableError,
    invariant,
    require,
    require_close,
    require_identical,
    untouched,
)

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
    if getattr(metric, "takes_rng", False):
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
