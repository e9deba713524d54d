"""A design as tables of pairs and of matched rows."""

import os
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from matchwork._core.design import Design
from matchwork._core.links import Links
from matchwork._core.memory import require_memory
from matchwork._errors import DataError, TooLargeError, listing
from matchwork._input import marks
from matchwork._input.source import source_of
from matchwork._output.rows import write_rows
from matchwork._results.dataset import record_of

if TYPE_CHECKING:
    import xarray as xr


def pairs(matched: "Design | xr.Dataset", *, limit: int = 10_000_000) -> pd.DataFrame:
    """List who is matched to whom.

    Args:
        matched: A Design, or a whole result.
        limit: The most pairs to list. Ties can make their number quadratic.

    Returns:
        One row for each pair: `unit` and `match`, by the input's index labels, with `weight` and `distance`.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> list(mw.pairs(design))
        ['unit', 'match', 'weight', 'distance']
    """
    if isinstance(matched, Design):
        links, share = matched.links, matched.share
        if matched.smoother is not None:
            _check_count(matched.smoother.pair_count, limit)
            links = matched.smoother.links()
        labels = source_of(matched).table.index[matched.sample.rows]
    else:
        counts = record_of(matched)["counts"]
        if matched.sizes.get("unit") != counts["treated"] + counts["controls"]:
            raise DataError("Pairs need the whole result, not a selection of its units.")
        parts = ("cell", "link_source", "link_match", "link_distance", "link_weight")
        links = Links(*(matched[name].values for name in parts if name in matched))
        if not len(links.source):
            raise TooLargeError(
                "This result was too large to keep its pairs. Ask its design, from matchwork.match."
            )
        share = matched["share"].values if "share" in matched else None
        labels = matched.indexes["unit"]
    _check_count(links.pair_count, limit)
    unit, match, link = links._pairs_by_link()
    weight = links._weights_of(unit, match, link, share)
    labels = labels.to_flat_index()
    return pd.DataFrame(
        {"unit": labels[unit], "match": labels[match], "weight": weight, "distance": links.distance[link]}
    )


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise TooLargeError(
            f"This design has {count:,} pairs and the limit is {limit:,}. Use the units' weights instead, or raise "
            "limit=."
        )
    require_memory(100 * count, f"Listing {count:,} pairs", "Use the units' weights.")


def matched_data(
    design: Design,
    *,
    weight: str = "weight",
    matched_set: str = "matched_set",
    path: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """The input rows that are targets or matches, with their weight and, for disjoint sets, their set.

    Args:
        design: From `match`.
        weight: The name for the column of weights.
        matched_set: The name for the column of sets.
        path: Also write the rows to this .csv, .parquet, .dta, .sav or .xlsx file; see docs/data.md.

    Returns:
        The rows, under their own labels. A weighted difference in means gives the uncorrected estimate.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.matched_data(design, path="matched.dta").groupby("treat")["weight"].sum().round().tolist()
        [185.0, 185.0]
    """
    source = source_of(design)
    table = source.table
    kept = np.flatnonzero(design.weight != 0)
    added: dict[str, np.ndarray] = {weight: design.weight[kept]}
    if design.scheme in ("disjoint", "partition") and design.sets is not None:
        added[matched_set] = design.sets[kept]
    elif path is not None:
        added[matched_set] = np.full(len(kept), np.nan)
    rows_kept = design.sample.rows[kept]
    if source.layout is not None:
        starts = table.index[rows_kept].get_level_values(-1)
        added[f"matched_{starts.name}" if starts.name in table.columns else str(starts.name)] = (
            starts.to_numpy()
        )
    if source.risk_sets is not None:
        added["time_followed"] = source.risk_sets.time_followed[rows_kept]
        added["censored_by_treatment"] = source.risk_sets.is_cut[rows_kept]
    if taken := [name for name in added if name in table.columns]:
        raise DataError(
            f"The table already has {listing(taken)}. Name the new columns with weight= and matched_set=."
        )
    rows = table.iloc[rows_kept].assign(**added)
    if path is not None:
        titles = {
            weight: "Weight after matching",
            matched_set: "Matched set; empty unless the sets are disjoint",
        }
        rows.attrs[marks.TITLES] = {**rows.attrs.get(marks.TITLES, {}), **titles}
        write_rows(rows, path)
    return rows
