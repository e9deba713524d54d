"""mw.table_one: the table of baseline characteristics."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.threads import serial_blas
from matchwork._diagnostics.describe import Line, arms_of, dropped_by_arm, over_imputations, weights_of
from matchwork._display.style import Style, decimals_for
from matchwork._display.table import Table
from matchwork._errors import DataError, SpecError, listing
from matchwork._input.names import as_names
from matchwork._input.source import imputations_of, source_of
from matchwork._pipeline.behind import design_behind
from matchwork._results.words import the_no_of

_FORMS = {"mean": "mean (SD)", "median": "median [IQR]", "date": "median [IQR]", "count": "n (%)"}


def table_one(
    design: Design | xr.Dataset,
    *,
    columns: str | Iterable[str] = (),
    medians: str | Iterable[str] | None = None,
    digits: int | None = None,
    caption: str = "Characteristics before and after matching",
    labels: Mapping[str, str] | None = None,
    data: Any = None,
) -> Table:
    """Describe each arm before and after matching.

    Args:
        design: From `match`; or a result of `estimate`, for the rows behind it.
        columns: Further columns to describe. They may have missing values, which are counted.
        medians: The columns to give as median [IQR], in place of mean (SD). By default they are the dates, and
            those with a skewness above 2 and unequal quartiles. Categories and 0/1 columns are n (%).
        digits: The decimals of means and medians. By default they suit each column.
        caption: The title.
        labels: Words for columns, and for levels such as "sex=f". By default they are the file's own labels.
        data: The table, for a result that was loaded from a file or for columns that it did not have.

    Returns:
        A Table, with each arm's figures and their standardised difference. Categories stand under their column.

    Example:
        >>> import matchwork as mw
        >>> design = mw.match(mw.datasets.nsw(), treatment="treat", covariates=["age", "education"])
        >>> mw.table_one(design, labels={"age": "Age"}).rows[2][:4]
        ('Age, mean (SD)', '25.8 (7.2)', '25.1 (7.1)', '0.11')
    """
    design = design_behind(design, data)
    source, style, medians = (
        source_of(design),
        Style(digits, labels),
        None if medians is None else as_names(medians),
    )
    names = dict.fromkeys([*source.covariates, *source.sampling.by, *as_names(columns)])
    if not names:
        raise DataError("This design has no covariates to describe. Name some with columns=.")
    arms = list(map(style.name, arms_of(design.sample)))
    with serial_blas(), np.errstate(divide="ignore", invalid="ignore"):
        each = [weights_of(one) for one in imputations_of(design)]
        as_median = {name: None if medians is None else name in medians for name in names}
        lines = [line for name in names for line in over_imputations(design, name, as_median[name], each)]
    if unused := set(medians or ()) - {line.column for line in lines if line.kind != "count"}:
        raise SpecError(
            f"medians names {listing(sorted(unused))}, which this table does not show as numbers."
        )

    def title_of(name: str) -> str:
        return style.name(name) if name in (labels or {}) else source.title_of(name)

    sizes = np.mean([weights.sum(axis=2) for weights in each], axis=0)
    effective = np.mean([weights.sum(axis=2) ** 2 / (weights**2).sum(axis=2) for weights in each], axis=0)
    rows = [("Units", *(cell for row in sizes for cell in (*(f"{size:,.0f}" for size in row), "")))]
    if is_weighted := not np.allclose(effective, sizes):
        rows.append(
            ("Effective size", *(cell for row in effective for cell in (*(f"{n:,.1f}" for n in row), "")))
        )
    indented = set()
    for name, counts in dropped_by_arm(design, names).items():
        heading = "Dropped for missing values, n" if name is None else f"Lacking {title_of(name)}"
        indented |= set() if name is None else {len(rows)}
        rows.append((heading, *(f"{count:,}" for count in counts), *[""] * (len(arms) + 2)))
    lines = _with_one_row_for_yes(lines)
    for line, earlier in zip(lines, [None, *lines], strict=False):
        heading = f"{title_of(line.column)}, {_FORMS[line.kind]}"
        if line.level is not None:
            if earlier is None or earlier.column != line.column:
                rows.append((heading, *[""] * (2 * len(arms) + 2)))
            indented.add(len(rows))
            heading = (labels or {}).get(f"{line.column}={line.level}", line.level)
        rows.append((heading, *_cells(line, style)))
    notes = [
        "SMD is the standardised difference: that in means or shares, over the pooled standard deviation before "
        "matching."
    ]
    if len(arms) > 2:
        notes.append(f"It is that of the arm which differs most from {arms[-1]}.")
    if by := source.sampling.by:
        notes.append(
            f"This table pools the subgroups of {' and '.join(map(style.name, by))}, whose differences may cancel. "
            "The balance table has each on its own."
        )
    if source.imputations:
        notes.append(f"Each figure is the mean over {len(each)} imputations.")
    if is_weighted:
        notes.append("Figures use the weights. Counts are scaled to each arm's number of units, and rounded.")
    return Table(
        str(caption),
        (),
        ("", *(*arms, "SMD") * 2),
        tuple(rows),
        tuple(notes),
        spans=(("", 1), ("Before matching", len(arms) + 1), ("After matching", len(arms) + 1)),
        indented=frozenset(indented),
    )


def _with_one_row_for_yes(lines: list[Line]) -> list[Line]:
    """A yes/no category reads as a 0/1 column does."""
    found = []
    for _, group in itertools.groupby(lines, lambda line: line.column):
        own = list(group)
        levels = [line for line in own if line.level is not None and not line.level.endswith(", n (%)")]
        no = the_no_of([str(line.level) for line in levels])
        if no is None:
            found += own
        else:
            yes = next(line for line in levels if line.level != no)
            found += [yes._replace(level=None), *own[len(levels) :]]
    return found


def _cells(line: Line, style: Style) -> list[str]:
    figures = line.figures
    spread = figures[0, :, 1].max() if line.kind == "mean" else np.ptp(figures)
    decimals = decimals_for(spread, 2, int(spread < 100)) if style.digits is None else style.digits

    def number(value: float) -> str:
        is_fixed = decimals <= 12 and abs(value) < 1e15
        return "n/a" if np.isnan(value) else f"{value:z,.{decimals}f}" if is_fixed else f"{value:.3g}"

    def cell(own: Floats) -> str:
        if line.kind == "count":
            return f"{own[0]:z,.0f} ({100 * own[1]:z.1f})"
        if line.kind == "date" and np.isfinite(own).all():
            return "{} [{}, {}]".format(*np.floor(own).astype(np.int64).astype("datetime64[D]"))
        return ("{} ({})" if line.kind == "mean" else "{} [{}, {}]").format(*map(number, own))

    return [
        text
        for sample, difference in zip(figures, line.difference, strict=True)
        for text in (
            *map(cell, sample),
            "n/a" if np.isnan(difference) else "infinite" if np.isinf(difference) else f"{difference:z.2f}",
        )
    ]
