"""The units of a study, without their outcome."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints, bools, floats, ints, optional_floats, optional_ints
from matchwork._core.features import Features, as_features
from matchwork._core.follow_up import FollowUp
from matchwork._core.memory import require_memory
from matchwork._errors import DataError, PluginError

Column: TypeAlias = "Floats | pd.Categorical"

MAX_LEVELS = 200
MAX_DISCRETE_VALUES = 10


def _frozen_columns(columns: Mapping[str, Column]) -> Mapping[str, Column]:
    return MappingProxyType(
        {name: v if isinstance(v, pd.Categorical) else floats(v) for name, v in columns.items()}
    )


@attrs.frozen(eq=False, repr=False)
class Sample:
    """The units of a study, without their outcome. They are addressed by position.

    A column is a quantity to `column`, and a key to `key` and `strata`.

    Args:
        treated: Whether each unit is treated.
        columns: The covariates, and the other columns that components list in `extra_columns`.
        covariate_names: Which of them are covariates.
        treatment_name: The treatment's name in formulas.
        rows: Each unit's position in the input table.
        features: What the sampling asks of a standard error.
        exact_strata: The design's strata, from 0 upwards, in the sample that an estimand and its model are given.
        keys: The exact values of columns in which floats would merge some, such as long identifiers.
        faults: Why a column cannot be a quantity.
        clusters: Labels of the units that are not independent, if the user gave them.
        arms: Each unit's arm, with the reference first, if there are over two.
        labels: The index of the input table.
        weights: Positive sampling weights, if the user gave them.
        follow_up: In risk sets, what is known of each unit after its time zero.
        cluster_strata: In a survey, the stratum of every sampling unit of its design. `clusters` are positions in it.

    Example:
        >>> import matchwork as mw
        >>> mw.Sample([1, 0], {"age": [30, 41]}, ("age",)).covariates.tolist()
        [[30.0], [41.0]]
    """

    treated: Bools = attrs.field(converter=bools)
    columns: Mapping[str, Column] = attrs.field(converter=_frozen_columns)
    covariate_names: tuple[str, ...]
    treatment_name: str = "treated"
    rows: Ints = attrs.field(
        converter=ints, default=attrs.Factory(lambda self: np.arange(len(self.treated)), takes_self=True)
    )
    features: Features = attrs.field(default=frozenset(), converter=as_features, kw_only=True)
    exact_strata: Ints | None = attrs.field(default=None, converter=optional_ints, kw_only=True)
    keys: Mapping[str, pd.Categorical] = attrs.field(factory=dict, kw_only=True)
    faults: Mapping[str, str] = attrs.field(factory=dict, kw_only=True)
    clusters: Ints | None = attrs.field(default=None, converter=optional_ints, kw_only=True)
    arms: pd.Categorical | None = attrs.field(default=None, kw_only=True)
    labels: pd.Index | None = attrs.field(default=None, kw_only=True)
    weights: Floats | None = attrs.field(default=None, converter=optional_floats, kw_only=True)
    follow_up: FollowUp | None = attrs.field(default=None, kw_only=True)
    cluster_strata: Ints | None = attrs.field(default=None, converter=optional_ints, kw_only=True)

    def __len__(self) -> int:
        return len(self.treated)

    def __reduce__(self) -> tuple[Any, ...]:
        # A read-only mapping cannot be pickled.
        return partial(Sample, **{**attrs.asdict(self, recurse=False), "columns": dict(self.columns)}), ()

    def __repr__(self) -> str:
        return f"<Sample: {len(self)} units, {self.treated.sum()} treated, covariates {self.covariate_names}>"

    @cached_property
    def covariates(self) -> Floats:
        """The covariates as a matrix, encoded as by `matrix`."""
        return floats(self.matrix(self.covariate_names))

    @cached_property
    def continuous_covariates(self) -> tuple[str, ...]:
        """Numeric covariates, except those with two values or at most ten often repeated ones."""
        limit = max(2, min(MAX_DISCRETE_VALUES, len(self) // 2))
        return tuple(
            name
            for name in self.covariate_names
            if isinstance(values := self.columns[name], np.ndarray)
            and (len(set(values[:50].tolist())) > limit or len(pd.unique(values)) > limit)
        )

    def column(self, name: str) -> Column:
        """One column as a quantity: floats, or a Categorical for text."""
        if name in self.faults:
            raise DataError(self.faults[name])
        return self._stored(name)

    def key(self, name: str) -> Column:
        """One column in a form whose values are equal just where the table's are."""
        stored = self._stored(name)
        return self.keys.get(name, stored)

    def _stored(self, name: str) -> Column:
        if name == self.treatment_name and name not in self.columns:
            raise DataError(
                f"The treatment {name!r} cannot be matched on or adjusted for. Name another column."
            )
        if name not in self.columns:
            raise PluginError(f"A component read column {name!r} without listing it in `extra_columns`.")
        return self.columns[name]

    def numeric(self, name: str) -> Floats:
        """One column, which must hold numbers."""
        values = self.column(name)
        if isinstance(values, pd.Categorical):
            raise DataError(f"Column {name!r} holds categories, but numbers are needed here.")
        return values

    def encoded(self, names: Iterable[str]) -> dict[str, Floats]:
        """Numeric columns as they are, and an indicator named `column=level` for every level of a category.

        A two-level category gets one indicator, so that it weighs the same as a 0/1 column.
        """
        encoded: dict[str, Floats] = {}
        for name in names:
            values = self.column(name)
            if not isinstance(values, pd.Categorical):
                encoded[name] = values
                continue
            levels = values.categories
            if len(levels) > MAX_LEVELS:
                raise DataError(
                    f"Column {name!r} has {len(levels):,} categories; the limit is {MAX_LEVELS}. "
                    "If it is an identifier, leave it out. Otherwise group them, or match on it with exact=[...]."
                )
            require_memory(24 * len(self) * len(levels), f"Encoding {name!r}", "Match on it with exact.")
            for code in range(1 if len(levels) == 2 else 0, len(levels)):
                encoded[f"{name}={levels[code]}"] = (values.codes == code).astype(np.float64)
        return encoded

    def matrix(self, names: Iterable[str]) -> Floats:
        """The `encoded` columns side by side, one row per unit."""
        columns = list(self.encoded(names).values())
        return np.array(columns).T if columns else np.empty((len(self), 0))

    def strata(self, names: Iterable[str]) -> Ints:
        """A label from 0 upwards for each combination of values in these columns."""
        columns = map(self.key, names)
        return label_rows([c.codes if isinstance(c, pd.Categorical) else c for c in columns], len(self))

    def survey_totals(self, parts: Floats) -> Floats:
        """In a survey, the rows D for which D'D is the design's covariance of the sums of `parts` (unit x term).

        A row is a sampling unit's total less its stratum's mean, times the root of n / (n - 1) for the stratum's n
        units. The only unit of a stratum is measured from the mean of all.
        """
        stratum = self.cluster_strata
        if stratum is None or self.clusters is None:
            raise PluginError("survey_totals needs the sample of a survey, which has cluster_strata.")
        size = np.bincount(stratum)[stratum]
        found = []
        for part in parts.T:
            total = np.bincount(self.clusters, part, len(stratum))
            mean = np.where(size > 1, np.bincount(stratum, total)[stratum] / size, total.mean())
            found.append((total - mean) * np.sqrt(size / np.maximum(size - 1, 1)))
        return np.column_stack(found)

    def frame(self) -> pd.DataFrame:
        """A new DataFrame of all columns, with the treatment as 0/1."""
        return pd.DataFrame({**self.columns, self.treatment_name: self.treated.astype(np.float64)})

    def take(self, units: Ints | Bools) -> "Sample":
        """The sample of these units: positions, possibly repeated, or a mask."""
        columns = {name: values[units] for name, values in self.columns.items()}
        strata, clusters, weights = (
            None if values is None else values[units]
            for values in (self.exact_strata, self.clusters, self.weights)
        )
        keys = {name: values[units] for name, values in self.keys.items()}
        return attrs.evolve(
            self,
            treated=self.treated[units],
            columns=columns,
            rows=self.rows[units],
            exact_strata=strata,
            keys=keys,
            clusters=clusters,
            weights=weights,
            arms=None if self.arms is None else self.arms[units],
            follow_up=self.follow_up and self.follow_up.take(units),
        )


def label_rows(columns: Iterable[np.ndarray], size: int) -> Ints:
    """Labels 0, 1, ... in order of appearance, equal for rows that agree in every column."""
    labels = np.zeros(size, dtype=np.int64)
    count = 1
    for column in columns:
        if count == size:
            break
        # Sorting is several times faster than hashing, and a slice spares it where values repeat.
        if (
            column.dtype == np.float64
            and (size < 1000 or _are_distinct(column[:100]))
            and _are_distinct(column)
        ):
            return np.arange(size)
        codes, values = pd.factorize(column)
        if count > 1:
            codes, values = pd.factorize(labels * len(values) + codes)
        labels, count = codes.astype(np.int64, copy=False), len(values)
    return labels


def _are_distinct(values: Floats) -> bool:
    ordered = np.sort(values)
    return bool((ordered[1:] > ordered[:-1]).all())
