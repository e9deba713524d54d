"""The columns that describe the sample: clusters, weights, subgroups and several arms."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from matchwork._core.arrays import Bools, Floats, Ints
from matchwork._core.sample import Column, Sample
from matchwork._errors import DataError, SpecError, listing
from matchwork._input.names import as_names

MOST_SUBGROUPS = 100
MOST_ARMS = 20


def _optional_name(name: object) -> str | None:
    return None if name is None else str(name)


def _one_or_several(names: object) -> str | tuple[str, ...] | None:
    if not isinstance(names, list | tuple):
        return _optional_name(names)
    if not names:
        raise SpecError("cluster needs at least one column.")
    return str(names[0]) if len(names) == 1 else tuple(map(str, names))


def _optional_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    return () if names is None else as_names(names)


@attrs.frozen
class Sampling:
    """The arguments of the same names."""

    cluster: str | tuple[str, ...] | None = attrs.field(default=None, converter=_one_or_several)
    weights: str | None = attrs.field(default=None, converter=_optional_name)
    by: tuple[str, ...] = attrs.field(default=(), converter=_optional_names)
    reference: Any = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (*_optional_names(self.cluster), *_optional_names(self.weights), *self.by)

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in attrs.asdict(self).items() if value not in (None, (), [])}

    def applied(self, sample: Sample) -> Sample:
        """The sample with its clusters and weights."""
        if self.cluster is not None:
            sample = attrs.evolve(sample, clusters=_clusters(sample, self.cluster))
        return (
            sample if self.weights is None else attrs.evolve(sample, weights=_weights(sample, self.weights))
        )


def _clusters(sample: Sample, name: str | tuple[str, ...]) -> Ints:
    labels = sample.strata(as_names(name))
    for arm, who in ((sample.treated, "treated units"), (~sample.treated, "controls")):
        if arm.any() and np.ptp(labels[arm]) == 0:
            raise DataError(
                f"All the {who} are in a single cluster of {name!r}, so its own noise cannot be told from the effect. "
                "Cluster at a finer level."
            )
    return labels


def _weights(sample: Sample, name: str) -> Floats:
    """With a mean of one, so that their scale cannot matter."""
    weights = sample.numeric(name)
    if (bad := weights <= 0).any():
        kind = "negative" if weights.min() < 0 else "zero"
        raise DataError(
            f"The sampling weights {name!r} are {kind} in {bad.sum():,} row(s), first at position "
            f"{sample.rows[bad.argmax()]:,}. They must be positive: drop those rows, or mend them."
            + " A survey's rows with no weight belong in its design: declare it with mw.survey (--survey)."
            * (kind == "zero")
        )
    scaled = weights / weights.max()
    return np.asarray(scaled / scaled.mean())


def as_levels(values: Column, labels: Mapping[Any, str] | None = None) -> pd.Categorical:
    """The values in their order, or that of their codes in the file, each as text."""
    found, code_of = (
        pd.Categorical(values).remove_unused_categories(),
        {v: k for k, v in (labels or {}).items()},
    )
    if set(found.categories) <= code_of.keys():
        found = found.reorder_categories(sorted(found.categories, key=code_of.__getitem__))
    names = [(labels or {}).get(level, _text(level)) for level in found.categories]
    names = names if len(set(names)) == len(names) else list(map(_text, found.categories))
    return found.rename_categories(dict(zip(found.categories, names, strict=True)))


def _text(level: object) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def as_arms(values: Column, name: str, reference: object, labels: Mapping[Any, str]) -> pd.Categorical:
    """Each unit's arm, with the reference as the first category."""
    arms = as_levels(values, labels)
    if not 2 <= len(arms.categories) <= MOST_ARMS:
        raise DataError(
            f"The treatment {name!r} takes {len(arms.categories):,} value(s); reference= needs 2 to {MOST_ARMS}."
        )
    is_first = _is_arm(arms, name, "reference", reference, labels)
    return arms.reorder_categories([*arms.categories[is_first], *arms.categories[~is_first]])


def treated_arms(arms: pd.Categorical, name: str, treated: object, labels: Mapping[Any, str]) -> Bools:
    """The units of the arm that `treated` names, or else of every arm but the reference."""
    if treated is None:
        return arms.codes > 0
    code = _is_arm(arms, name, "treated", treated, labels).argmax()
    if code == 0:
        raise SpecError(
            "treated= and reference= name the same arm. For the effects among its units, use the ATC."
        )
    return np.asarray(arms.codes == code)


def _is_arm(
    arms: pd.Categorical, name: str, argument: str, value: object, labels: Mapping[Any, str]
) -> Bools:
    """Which of the categories `value` names, by its text or its code in the file."""
    wanted = _text(float(value) if isinstance(value, int | float) else value)
    if wanted not in arms.categories:
        wanted = {_text(code): label for code, label in labels.items()}.get(wanted, wanted)
    is_named = np.asarray(arms.categories == wanted)
    if is_named.sum() != 1:
        raise DataError(
            f"{argument}={value!r} is not a value of {name!r}, which takes {listing(arms.categories)}."
        )
    return is_named
