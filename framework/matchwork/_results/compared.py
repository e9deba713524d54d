"""Which arms, in which subgroup, each term of a result compares. A saved result has no design to ask."""

from collections.abc import Mapping
from itertools import permutations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools
from matchwork._core.comparisons import joined

if TYPE_CHECKING:
    import xarray as xr


class Compared(NamedTuple):
    """`arms` is an arm and then the reference. With two arms in all, it and `contrast` are empty."""

    subgroup: str
    contrast: str
    arms: tuple[str, ...]

    @property
    def label(self) -> str:
        """That of the design's Contrast."""
        return joined(self.contrast, self.subgroup)

    def sides(self, result: "xr.Dataset") -> tuple[Bools, Bools]:
        """The units that count as its treated, and as its controls."""
        inside = result["unit_subgroup"].values == self.subgroup if self.subgroup else True
        if not self.arms:
            treated = result["treated"].values
            return inside & treated, inside & ~treated
        arm = result["arm"].values
        return inside & (arm == self.arms[0]), inside & (arm == self.arms[1])


def by_term(result: "xr.Dataset", name: str) -> list[str]:
    """Each term's value of a label, which is empty if the result has no such label."""
    if name not in result:
        return [""] * result["term"].size
    return list(map(str, result[name].values.ravel()))


def compared_by_term(result: "xr.Dataset") -> list[Compared]:
    # An arm's own name may hold " vs ", so a contrast is looked up and not split.
    arms_of = {f"{one} vs {other}": (one, other) for one, other in permutations(arm_sizes(result), 2)}
    contrasts = by_term(result, "contrast")
    if arms_of and "contrast" not in result:
        # Release 0.2.0 began each term with its contrast.
        contrasts = [term.partition(" | ")[0] for term in by_term(result, "term")]
    return [
        Compared(subgroup, contrast, arms_of.get(contrast, ()))
        for subgroup, contrast in zip(by_term(result, "subgroup"), contrasts, strict=True)
    ]


def arm_sizes(result: "xr.Dataset") -> Mapping[str, int]:
    """The number of units in each of several arms. It is empty for two."""
    if "arm" not in result:
        return {}
    counts = pd.Series(np.ravel(result["arm"].values)).value_counts(sort=False)
    return {str(arm): int(count) for arm, count in counts.items()}
