"""A design as tables of pairs and of matched rows."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from matchwork._core.design import Design
from matchwork._core.links import Links
from matchwork._core.memory import require_memory
from matchwork._errors import DataError, TooLargeError, listing
from matchwork._input import marks
from matchwork._input.source import imputations_of, source_of
from matchwork._output.rows import write_rows
from matchwork._pipeline.behind import design_behind
from matchwork._results.dataset import record_of

if TYPE_CHECKING:
    import xarray as xr

_TITLES = {
    "weight": "Weight after matching",
    "matched_set": "Matched set; empty unless the sets are disjoint",
    "score": "The score that was matched on",
}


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
    if not isinstance(matched, Design) and "imputations" in record_of(matched):
        matched = design_behind(matched)
    if isinstance(matched, Design) and len(designs := imputations_of(matched)) > 1:
        parts = (
            pairs(one, limit=limit // len(designs)).assign(imputation=at) for at, one in enumerate(designs, 1)
        )
        return pd.concat(parts, ignore_index=True)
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
        names = ("cell", "link_source", "link_match", "link_distance", "link_weight")
        links = Links(*(matched[name].values for name in names if name in matched))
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
    design: "Design | xr.Dataset",
    *,
    weight: str = "weight",
    matched_set: str = "matched_set",
    path: str | os.PathLike[str] | None = None,
    all_rows: bool = False,
    score: str = "score",
    data: Any = None,
) -> pd.DataFrame:
    """The input rows that are targets or matches, with their weight and, for disjoint sets, their set.

    Args:
        design: From `match`; or a result of `estimate`, for the rows behind it.
        weight: The name for the column of weights.
        matched_set: The name for the column of sets.
        path: Also write the rows to this .csv, .parquet, .dta, .sav, .rds, .xpt or .xlsx file; see docs/paper.md.
        all_rows: Keep the other rows too, with a weight of 0, and add each row's score if the design has one.
        score: The name for the column of scores.
        data: The table, for a result that was loaded from a file or for columns that it did not have.

    Returns:
        The rows, under their own labels. A weighted difference in means gives the uncorrected estimate. Imputations
        stand one below another, numbered in the column `imputation`.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.matched_data(design, path="matched.dta").groupby("treat")["weight"].sum().round().tolist()
        [185.0, 185.0]
    """
    designs = imputations_of(design_behind(design, data))
    names = {"weight": weight, "matched_set": matched_set, "score": score}
    parts = [_rows_of(one, names, all_rows, has_sets=path is not None) for one in designs]
    rows = parts[0]
    if len(parts) > 1:
        number = _free("imputation", rows)
        rows = pd.concat([part.assign(**{number: at}) for at, part in enumerate(parts, 1)])
        rows.attrs = parts[0].attrs
    if path is not None:
        titles = {names[name]: title for name, title in _TITLES.items()}
        rows.attrs[marks.TITLES] = {**titles, **rows.attrs.get(marks.TITLES, {})}
        write_rows(rows, path)
    return rows


def _free(name: str, table: pd.DataFrame) -> str:
    """For a column that the caller cannot name."""
    return name if name not in table.columns else _free(f"matched_{name}", table)


def _rows_of(design: Design, names: Mapping[str, str], all_rows: bool, has_sets: bool) -> pd.DataFrame:
    source, sample = source_of(design), design.sample
    table = source.table

    def for_each_row(values: np.ndarray, otherwise: float) -> np.ndarray:
        whole = np.full(len(table), otherwise, dtype=np.result_type(values, otherwise))
        whole[sample.rows] = values
        return whole

    added: dict[str, Any] = {names["weight"]: for_each_row(design.weight, 0)}
    kept = np.flatnonzero((added[names["weight"]] != 0) | all_rows)
    if design.scheme in ("disjoint", "partition") and design.sets is not None:
        sets = for_each_row(design.sets, -1)
        added[names["matched_set"]] = (
            pd.array(np.where(sets < 0, np.nan, sets), dtype="Int64") if all_rows else sets
        )
    elif has_sets:
        added[names["matched_set"]] = np.full(len(table), np.nan)
    if all_rows and design.space.score is not None and sample.arms is None:
        added[names["score"]] = for_each_row(design.space.score, np.nan)
    if taken := [name for name in added if name in table.columns]:
        raise DataError(
            f"The table already has {listing(taken)}. Name the new columns with weight=, matched_set= and score=."
        )
    if source.layout is not None:
        starts = table.index.get_level_values(-1)
        added[_free(str(starts.name), table)] = starts.to_numpy()
    if source.risk_sets is not None:
        added[_free("time_followed", table)] = source.risk_sets.time_followed
        added[_free("censored_by_treatment", table)] = source.risk_sets.is_cut
    return table.iloc[kept].assign(**{name: values[kept] for name, values in added.items()})
