"""A user's table with the roles of its columns, and the Sample drawn from it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.design import Design, origin_of
from matchwork._core.sample import Column, Sample
from matchwork._errors import DataError, SpecError, listing
from matchwork._input import gaps, marks
from matchwork._input.columns import (
    as_categories,
    as_column,
    as_outcome,
    as_treatment,
    check_magnitude,
    exact_key,
    is_missing,
)
from matchwork._input.names import position_of
from matchwork._input.oddities import missing_codes, odd_rows
from matchwork._input.over_time.at_risk import RiskSetLayout
from matchwork._input.over_time.layout import PanelLayout
from matchwork._input.sampling import MOST_SUBGROUPS, Sampling, as_arms, as_levels, treated_arms
from matchwork._input.survey import Survey


@attrs.frozen(eq=False)
class Source:
    """Everything needed to draw the same Sample and match it again."""

    table: pd.DataFrame
    treatment: str
    covariates: tuple[str, ...]
    treated: object
    missing: str
    seed: int
    estimand: Any
    floats: Floats | None = None
    """The table's columns as rows, if `plain_floats` has them at hand."""
    sampling: Sampling = attrs.field(default=Sampling(), kw_only=True)
    other_outcomes: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    """The rest of a list of outcomes. A row must be complete in all of them."""
    layout: PanelLayout | RiskSetLayout | None = attrs.field(default=None, kw_only=True)
    """How the user's table became this one, with a row for each unit at each start."""
    given_treated: object = attrs.field(default=None, kw_only=True)
    """The user's `treated`, which the layout has applied."""
    gaps: Bools | None = attrs.field(default=None, kw_only=True)
    """The rows that a gap in a panel leaves out, whatever `missing` says."""
    survey: Survey | None = attrs.field(default=None, kw_only=True)
    matched_on: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    """The other columns that the matcher reads. Under "indicate" they are filled in, as the covariates are."""
    original: pd.DataFrame | None = attrs.field(default=None, kw_only=True)
    """The table before it was imputed, if that is known."""
    imputed_by: str | None = attrs.field(default=None, kw_only=True)
    """The column that numbered the user's imputations; or "", if they came as a list."""
    imputations: tuple[Design, ...] = attrs.field(default=(), kw_only=True)
    """The design of each imputation, where this is the source of them all."""

    def __attrs_post_init__(self) -> None:
        gaps.imputations_in(self.missing)
        if self.treatment in self.sampling.columns:
            raise SpecError(
                f"The treatment {self.treatment!r} cannot also give the clusters, weights or subgroups."
            )
        if self.treatment in self.covariates:
            raise SpecError(f"The treatment {self.treatment!r} cannot also be a covariate.")

    @property
    def panel(self) -> PanelLayout | None:
        return self.layout if isinstance(self.layout, PanelLayout) else None

    @property
    def risk_sets(self) -> RiskSetLayout | None:
        return self.layout if isinstance(self.layout, RiskSetLayout) else None

    def with_lags(self, names: Iterable[str]) -> "Source":
        """With a column for each of these names that is a lag in a panel."""
        if self.panel is None:
            return self
        columns, in_a_gap = self.panel.lagged(name for name in names if name not in self._labels)
        return attrs.evolve(self, table=self.table.assign(**columns)).without(in_a_gap)

    def without(self, rows: Bools) -> "Source":
        return (
            attrs.evolve(self, gaps=rows if self.gaps is None else rows | self.gaps) if rows.any() else self
        )

    def draw(self, extra: Sequence[str], outcome: str | None = None) -> tuple[Sample, Floats | None]:
        """The rows complete in the treatment, covariates, `extra` and `outcome`."""
        listed = dict.fromkeys([*self.covariates, *extra, *self.sampling.columns])
        names = [name for name in self.in_the_table(listed) if name != self.treatment]
        for name in (outcome, *self.other_outcomes):
            self._check_roles(names, name)
        try:
            return self._draw(names, outcome)
        except DataError as error:
            raise DataError(f"{error}{odd_rows(self.table)}") from None

    def in_the_table(self, names: Iterable[str]) -> list[str]:
        """These names, less the indicators that missing="indicate" adds."""
        return [name for name in names if not gaps.is_indicator(name) or name in self._labels]

    def column(self, name: str) -> Column:
        """A whole column of the table as a quantity. It may have gaps."""
        return as_column(self.table.iloc[:, position_of(name, self._labels)], name)

    def column_of(self, sample: Sample, name: str) -> Column:
        """The same for these units."""
        if name in sample.columns and self.missing != "indicate":
            return sample.column(name)
        return _subset(self.column(name), sample.rows)

    def gaps_in(self, names: Iterable[str]) -> dict[str, Bools]:
        """The rows that lack a value, for each of these columns that has any."""
        found = {}
        for name in dict.fromkeys(self.in_the_table(names)):
            try:
                is_gap = is_missing(self.column(name))
            except DataError:
                # It may be wanted only as a key.
                is_gap = self.table.iloc[:, position_of(name, self._labels)].isna().to_numpy()
            if is_gap.any():
                found[name] = is_gap
        return found

    def outcome_of(self, sample: Sample, name: str) -> Floats:
        """Another outcome of a sample that was drawn with it among `other_outcomes`."""
        check_magnitude(values := self.column_of(sample, name), name)
        return as_outcome(values, name)

    def subgroups(self, sample: Sample) -> dict[str, Ints]:
        """The units of each subgroup, under a label such as "sex=female"."""
        if not (by := self.sampling.by):
            return {}
        if (count := sample.strata(by).max() + 1) > MOST_SUBGROUPS:
            raise DataError(
                f"by={list(by)} makes {count:,} subgroups; the limit is {MOST_SUBGROUPS}. Group the values."
            )
        levels = [as_levels(sample.key(name), self.value_labels(name)) for name in by]
        codes, group = np.unique(
            np.column_stack([level.codes for level in levels]), axis=0, return_inverse=True
        )
        labels = (
            ", ".join(
                f"{name}={level.categories[code]}" for name, level, code in zip(by, levels, row, strict=True)
            )
            for row in codes
        )
        return {label: np.flatnonzero(group == at) for at, label in enumerate(labels)}

    def labels_of(self, sample: Sample) -> pd.Index:
        index = self.table.index
        return index if len(index) == len(sample) else index[sample.rows]

    def notes(self, names: Iterable[str]) -> Iterator[str]:
        """On those of these columns that were found in another case."""
        for name in self.in_the_table(names):
            if (label := self._label(name)) != name:
                yield f"There is no column {name!r}, so {label!r} was used."

    def doubts(self, sample: Sample) -> Iterator[str]:
        """On a treatment whose labels contradict its codes, and covariates that may be codes."""
        label = self.treated_label()
        if self.treated is None and str(label).casefold() in ("no", "false", "control", "untreated"):
            yield f"The treated are those with {self.treatment!r} = 1, labelled {label!r}. If not, give treated=."
        for name in self.in_the_table(sample.covariate_names):
            yield from self.on_codes(name, sample.columns[name])
            why = self._mark(marks.UNCLEAR_CODES, name)
            if why and isinstance(sample.columns[name], np.ndarray):
                yield f"{name!r} is matched as a number, though {why}. {marks.HOW_TO_CHOOSE}"

    def on_codes(self, name: str, values: Column) -> Iterator[str]:
        if codes := missing_codes(values):
            words = [f"{code:.0f}" for code in codes]
            yield (
                f"In {name!r}, {' and '.join(words)} may be a code for a missing value, and was taken as a number. If "
                f"it is one, read the file with missing_words={ {name: words} } (--missing-words {name}={words[0]})."
            )

    def words_read_as_missing(self, names: Iterable[str]) -> str:
        """A sentence, if a word in these columns may have been a real value."""
        words = [
            f"{listing(found)} in {name!r}"
            for name in self.in_the_table(names)
            if (found := self._mark(marks.MISSING_WORDS, name))
        ]
        if not words:
            return ""
        if any(marks.UNCALCULATED in found for found in words):
            return f" Those cells hold formulas that were never calculated. {marks.HOW_TO_CALCULATE}"
        return (
            f" The file has {', and '.join(words)}, read as missing. If that is a real value, list the words that "
            "do mean missing with mw.read(missing_words=[...]) (--missing-words)."
        )

    def title_of(self, name: str) -> str:
        """The file's label for a column, or else its name."""
        return str(self._mark(marks.TITLES, name) or name)

    def first_day(self, name: str) -> float | None:
        """If the column holds dates, the one that they are counted from, in days since 1970."""
        column = self.table.iloc[:, position_of(name, self._labels)]
        column = column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column
        if column.dtype.kind != "M":
            return None
        return float((pd.Timestamp(column.min()).tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(days=1))

    def treated_label(self) -> object:
        """What the user or the file calls the treated arm, if anything."""
        codes = self._mark(marks.VALUE_LABELS, self.treatment) or {}
        if self.treated is not None or self.sampling.reference is not None:
            return self.treated
        return next((label for label, code in codes.items() if code == 1), None)

    def value_labels(self, name: str) -> dict[Any, str]:
        return dict(self._mark(marks.CODES, name) or ())

    @cached_property
    def _labels(self) -> list[str]:
        return [str(label) for label in self.table.columns.tolist()]

    def _label(self, name: str) -> str:
        return self._labels[position_of(name, self._labels)]

    def _mark(self, kind: str, name: str) -> Any:
        return self.table.attrs.get(kind, {}).get(self._label(name))

    def _check_roles(self, names: list[str], outcome: str | None) -> None:
        treatment, *others = labels = [self._label(name) for name in (self.treatment, *names)]
        if outcome is not None and self._label(outcome) in labels:
            raise SpecError(
                f"The outcome {outcome!r} is also used as the treatment, a covariate or in a component. "
                "Matching and adjustment must not see it."
                + f" To match on its earlier values, name them, as in 'lag({outcome}, 1)'."
                * (self.panel is not None)
            )
        covariates = others[: len(self.covariates)]
        if treatment in others or len(set(covariates)) < len(covariates):
            raise SpecError(f"{listing([self.treatment, *names])} name one column twice, in different cases.")

    def _draw(self, names: list[str], outcome: str | None) -> tuple[Sample, Floats | None]:
        quantities = {*self.covariates, self.treatment, outcome}
        columns: dict[str, Column] = {}
        keys: dict[str, Any] = {}
        faults: dict[str, str] = {}
        for name in [self.treatment, *names, *([] if outcome is None else [outcome]), *self.other_outcomes]:
            position = position_of(name, self._labels)
            if self.floats is not None:
                columns[name] = self.floats[position]
                continue
            series = self.table.iloc[:, position]
            try:
                columns[name] = as_column(series, name)
            except DataError as error:
                if name in quantities:
                    raise
                # It may be wanted only as a key, so the fault waits until it is read as a quantity.
                columns[name], faults[name] = as_categories(series, name), str(error)
            if name != outcome and (key := exact_key(series, name, columns[name])) is not None:
                keys[name] = key
        if not len(self.table):
            raise DataError("The table has no rows.")
        added = self._indicate(columns, keys, names) if self.missing == "indicate" else []
        rows = self._complete_rows(columns, outcome is not None)
        if len(rows) < len(self.table):
            columns, keys = ({name: _subset(v, rows) for name, v in part.items()} for part in (columns, keys))
        for name, values in columns.items():
            try:
                check_magnitude(values, name)
            except DataError as error:
                if name in quantities:
                    raise
                faults[name] = str(error)
        labels = self._mark(marks.VALUE_LABELS, self.treatment) or {}
        code = {label.lower(): code for label, code in labels.items()}.get(
            str(self.treated).lower(), self.treated
        )
        values, arms = keys.pop(self.treatment, columns[self.treatment]), None
        if self.sampling.reference is None:
            treated = as_treatment(values, self.treatment, code)
        else:
            arms = as_arms(values, self.treatment, self.sampling.reference, self.value_labels(self.treatment))
            treated = treated_arms(arms, self.treatment, self.treated, self.value_labels(self.treatment))
            arms = arms if len(arms.categories) > 2 else None
        own = {name: columns[name] for name in (*names, *added)}
        sample = Sample(
            treated,
            own,
            (*self.covariates, *added),
            self.treatment,
            rows,
            keys=keys,
            faults=faults,
            labels=self.table.index,
            arms=arms,
        )
        sample = self.sampling.applied(sample)
        sample = sample if self.survey is None else self.survey.applied(sample)
        sample = sample if self.risk_sets is None else self.risk_sets.applied(sample, self.covariates)
        return sample, None if outcome is None else as_outcome(columns[outcome], outcome)

    @property
    def fillable(self) -> tuple[str, ...]:
        """The columns whose gaps missing="indicate" matches on."""
        return (*self.covariates, *self.matched_on, *self.sampling.by)

    def _indicate(self, columns: dict[str, Column], keys: dict[str, Any], names: list[str]) -> list[str]:
        """Fill in those columns, and give the names of the indicators that this adds."""
        found = gaps.indicated(columns, (name for name in names if name in self.fillable))
        for name in found.keys() & {*self.sampling.by, *keys}:
            # As a key, a gap is a value of its own.
            keys[name] = gaps.filled(
                keys[name] if name in keys else as_levels(columns[name], self.value_labels(name))
            )
        added = [name for name in found if name not in columns]
        columns.update(found)
        return added

    def _complete_rows(self, columns: dict[str, Column], has_outcome: bool) -> np.ndarray:
        is_used = np.ones(len(self.table), dtype=bool) if self.gaps is None else ~self.gaps
        if not is_used.any():
            raise DataError("No unit has all the periods that its lags and its outcome need.")
        lacking = {
            name: gap for name, values in columns.items() if (gap := is_missing(values) & is_used).any()
        }
        if not lacking:
            return np.flatnonzero(is_used)
        self.refuse_gaps(lacking, is_used)
        incomplete = np.logical_or.reduce(list(lacking.values()))
        counts = ", ".join(f"{name!r} ({gap.sum():,})" for name, gap in lacking.items())
        words = self.words_read_as_missing(lacking)
        if self.missing == "drop" and incomplete[is_used].all():
            raise DataError(
                f"Every row has a missing or infinite value: {counts}.{words} Use fewer columns, or missing='impute'."
            )
        # What "indicate" has not filled in is part of the outcome, and the pipeline weights for those rows.
        if self.missing != "drop" and not (self.missing == "indicate" and has_outcome):
            options = (
                gaps.OPTIONS if self.missing == "raise" else f"missing={self.missing!r} does not apply here."
            )
            raise DataError(
                f"Missing or infinite values in {counts}.{words} That is {incomplete.sum():,} row(s). {options}"
            )
        return np.flatnonzero(is_used & ~incomplete)

    def refuse_gaps(self, lacking: Mapping[str, Bools], is_used: Bools | bool = True) -> None:
        """Those that nothing can fill in: a whole column, or any in the treatment, the clusters or the weights."""
        for name, gap in lacking.items():
            if (gap | ~np.asarray(is_used)).all():
                raise DataError(
                    f"Every row has a missing or infinite value in {name!r}.{self.words_read_as_missing([name])} "
                    "Leave that column out."
                )
        of_the_design = {self.treatment, *self.sampling.columns} - set(self.sampling.by)
        for name in (
            name for name in lacking if name in of_the_design and self.missing not in ("raise", "drop")
        ):
            raise DataError(
                f"{name!r} is missing in {lacking[name].sum():,} row(s), and a treatment, cluster or weight cannot be "
                f"filled in.{self.words_read_as_missing([name])} Leave those rows out of the table."
            )


def source_of(design: Design) -> Source:
    source = origin_of(design) if isinstance(design, Design) else None
    if not isinstance(source, Source):
        raise SpecError(f"This needs a Design made by matchwork.match, not a {type(design).__name__}.")
    return source


def _subset(values: Column, rows: np.ndarray) -> Column:
    return values[rows].remove_unused_categories() if isinstance(values, pd.Categorical) else values[rows]


def imputations_of(design: Design) -> tuple[Design, ...]:
    """The design of each imputation; or this one alone."""
    source = origin_of(design)
    return (source.imputations if isinstance(source, Source) else ()) or (design,)
