"""A result as plain rows."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_LABELS = {"subgroup": "subgroup", "outcome_name": "outcome"}
_NUMBERS = ("std_error", "ci_low", "ci_high", "p_value", "cautious_low", "cautious_high")


def result_rows(result: "xr.Dataset") -> Iterator[dict[str, Any]]:
    """One plain dict for each term and inference."""
    labels = {name: result[name].values.ravel().tolist() for name in _LABELS if name in result}
    # A result that release 0.2.0 saved, or a pooled one, has no cautious interval.
    present = [name for name in _NUMBERS if name in result]
    for dimension in ("term", "inference"):
        if dimension not in result.dims:
            names = [*present, "estimate" if dimension == "term" else "validity"]
            result = result[[*present, "estimate", "validity"]].assign(
                {name: result[name].expand_dims(dimension) for name in names}
            )
    for at, term in enumerate(result["term"].values):
        row = {"term": str(term), "inference": None, "estimate": float(result["estimate"].sel(term=term))}
        row |= {_LABELS[name]: values[at] for name, values in labels.items()}
        if not result.sizes["inference"]:
            yield {**row, **dict.fromkeys(present, math.nan), "validity": None}
        for label in result["inference"].values:
            numbers = {name: float(result[name].sel(term=term, inference=label)) for name in present}
            validity = result["validity"].sel(inference=label).item()
            yield {**row, "inference": str(label), **numbers, "validity": validity}
