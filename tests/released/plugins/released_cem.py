"""Coarsened exact matching (Iacus, King and Porro 2012)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

import matchwork as mw
from matchwork.toolkit import Floats

Bins = int | Sequence[float]


@dataclass(frozen=True)
class CEM:
    """Bin every covariate, then match exactly on the bins.

    `bins` is the number of equal-width bins; by default Sturges's, ceil(log2 N) + 1. `cuts` overrides it
    for some columns, with a number of bins or the cut points. Categories are left as they are.
    """

    bins: int | None = None
    cuts: Mapping[str, Bins] = field(default_factory=dict)
    traits: ClassVar[set[str]] = {"row_order_invariant", "scale_invariant"}

    def __post_init__(self) -> None:
        for bins in [*([] if self.bins is None else [self.bins]), *dict(self.cuts).values()]:
            if not (isinstance(bins, int) and bins >= 1) and not _are_cut_points(bins):
                raise mw.SpecError(f"cem: {bins!r} is neither a number of bins nor increasing cut points.")
        if not isinstance(self.bins, int | None):
            raise mw.SpecError(
                "cem: bins is one number. Give cut points by column, as cuts={'age': [30, 50]}."
            )

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(self.cuts)

    def match(self, problem: mw.Problem, rng: np.random.Generator) -> mw.Design:
        sample = problem.sample
        default = self.bins or int(np.ceil(np.log2(len(sample)))) + 1
        coarse = {}
        for name in dict.fromkeys([*sample.covariate_names, *self.cuts]):
            values = sample.numeric(name) if name in self.cuts else sample.column(name)
            coarse[name] = (
                _coarsen(values, self.cuts.get(name, default)) if isinstance(values, np.ndarray) else values
            )
        strata = mw.Sample(sample.treated, coarse, tuple(coarse)).strata(coarse)
        links = mw.Links.from_groups(strata, sample.treated, problem.wanted)
        return mw.Design(
            problem,
            links,
            "with_replacement",
            unmatched_reason="no unit of the other arm in its bins",
            details={"matched_strata": len(set(strata[links.set_size > 0]))},
        )


def _are_cut_points(bins: object) -> bool:
    numbers = isinstance(bins, list | tuple) and all(isinstance(cut, int | float) for cut in bins)
    return numbers and bool((np.diff(np.array(bins, dtype=float)) > 0).all())


def _coarsen(values: Floats, bins: Bins) -> Floats:
    if not isinstance(bins, int):
        return np.searchsorted(bins, values, side="right").astype(np.float64)
    share = (values - values.min()) / (np.ptp(values) or 1)
    # The nudge keeps a value that sits on an edge in the same bin, whatever its units.
    return np.asarray(np.minimum(np.floor(share * bins + 1e-9), bins - 1))


@mw.hookimpl
def matchwork_matchers() -> dict[str, type]:
    return {"cem": CEM}
