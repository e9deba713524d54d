"""A user's table with the roles of its columns, and the Sample drawn from it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Floats
from matchwork._core.design import Design
from matchwork._core.sample import Column, Sample
from matchwork._errors import DataError, SpecError, listing, suggestion
from matchwork._input.columns import (
    VALUE_LABELS,
    as_column,
    as_outcome,
    as_treatment,
    check_magnitude,
    is_missing,
)

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_table(data: Any) -> pd.DataFrame:
    """A pandas DataFrame that later changes to `data` cannot reach."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    if hasattr(data, "to_pandas"):
        try:
            data = data.to_pandas()
        except ImportError:
            # polars needs pyarrow for that, but not for this.
            data = {name: data[name].to_numpy() for name in data.columns}
    if isinstance(data, dict | pd.DataFrame):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise DataError(f"Cannot make a table of these columns: {error}.") from error
    raise DataError(
        f"The data must be a pandas, polars or Arrow table or a dict of columns, not {type(data).__name__}. "
        "matchwork.read makes one from a file."
    )


def plain_floats(data: Any) -> tuple[pd.DataFrame, Floats | None]:
    """`as_table`, and its columns if all are floats or booleans: pandas is slow beside a small estimate."""
    arrays = list(data.values()) if type(data) is dict else []
    are_plain = all(type(a) is np.ndarray and a.ndim == 1 and a.dtype.kind in "bf" for a in arrays)
    if not (are_plain and len(set(map(len, arrays))) == 1):
        return as_table(data), None
    floats = np.array(arrays, dtype=np.float64)
    return pd.DataFrame(floats.T, columns=pd.Index(list(data), dtype=object), copy=False), floats


def as_names(names: str | Iterable[Any]) -> tuple[str, ...]:
    if not isinstance(names, Iterable):
        raise SpecError(f"Expected a column name or a list of them, not {names!r}.")
    listed = [names] if isinstance(names, str) else [str(name) for name in names]
    if repeated := [name for name, count in Counter(listed).items() if count > 1]:
        raise SpecError(f"{listing(repeated)} is listed more than once.")
    return tuple(listed)


@attrs.frozen(eq=False)
class Source:
    """Everything needed to draw the same Sample and match it again."""

    table: pd.DataFrame
    treatment: str
    covariates: tuple[str, ...]
    treated: object
    missing: Literal["raise", "drop"]
    seed: int
    estimand: Any
    floats: Floats | None = None
    """The table's columns as rows, if `plain_floats` has them at hand."""

    def __attrs_post_init__(self) -> None:
        if self.missing not in ("raise", "drop"):
            raise SpecError(f"missing must be 'raise' or 'drop', not {self.missing!r}.")
        if self.treatment in self.covariates:
            raise SpecError(f"The treatment {self.treatment!r} cannot also be a covariate.")

    def draw(self, extra: Sequence[str], outcome: str | None = None) -> tuple[Sample, Floats | None]:
        """The rows complete in the treatment, covariates, `extra` and `outcome`."""
        names = [name for name in dict.fromkeys([*self.covariates, *extra]) if name != self.treatment]
        if outcome is not None and outcome in (*names, self.treatment):
            raise SpecError(
                f"The outcome {outcome!r} is also used as the treatment, a covariate or in a component. "
                "Matching and adjustment must not see it."
            )
        used = [self.treatment, *names, *([] if outcome is None else [outcome])]
        columns = {name: self._column(name) for name in used}
        if not len(self.table):
            raise DataError("The table has no rows.")
        rows = self._complete_rows(columns)
        if len(rows) < len(self.table):
            columns = {name: _subset(values, rows) for name, values in columns.items()}
        for name, values in columns.items():
            check_magnitude(values, name)
        labels = self.table.attrs.get(VALUE_LABELS, {}).get(self.treatment, {})
        code = {label.lower(): code for label, code in labels.items()}.get(
            str(self.treated).lower(), self.treated
        )
        treated = as_treatment(columns[self.treatment], self.treatment, code)
        sample = Sample(
            treated, {name: columns[name] for name in names}, self.covariates, self.treatment, rows
        )
        return sample, None if outcome is None else as_outcome(columns[outcome], outcome)

    def labels_of(self, sample: Sample) -> pd.Index:
        index = self.table.index
        return index if len(index) == len(sample) else index[sample.rows]

    @cached_property
    def _names(self) -> list[str]:
        return [str(label) for label in self.table.columns.tolist()]

    def _column(self, name: str) -> Column:
        labels = self._names
        if name not in labels:
            raise DataError(f"The table has no column {name!r}. {suggestion(name, labels)}")
        if labels.count(name) > 1:
            raise DataError(f"The table has {labels.count(name)} columns named {name!r}. Rename all but one.")
        if self.floats is not None:
            return np.asarray(self.floats[labels.index(name)])
        return as_column(self.table.iloc[:, labels.index(name)], name)

    def _complete_rows(self, columns: dict[str, Column]) -> np.ndarray:
        gaps = {name: gap for name, values in columns.items() if (gap := is_missing(values)).any()}
        if not gaps:
            return np.arange(len(self.table))
        incomplete = np.logical_or.reduce(list(gaps.values()))
        counts = ", ".join(f"{name!r} ({gap.sum():,})" for name, gap in gaps.items())
        if incomplete.all():
            raise DataError(f"Every row has a missing or infinite value: {counts}. Use fewer columns.")
        if self.missing == "raise":
            raise DataError(
                f"Missing or infinite values in {counts}. Fill them in, leave those columns out, or drop "
                f"the {incomplete.sum():,} row(s) with missing='drop' (--missing drop on the command line)."
            )
        return np.flatnonzero(~incomplete)


def source_of(design: Design) -> Source:
    if not isinstance(design, Design) or not isinstance(design._source, Source):
        raise SpecError(f"This needs a Design made by matchwork.match, not a {type(design).__name__}.")
    return design._source


def _subset(values: Column, rows: np.ndarray) -> Column:
    return values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]
