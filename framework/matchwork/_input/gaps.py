"""The values of `missing`, and filling gaps in so that they can be matched on."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from matchwork._core.sample import Column
from matchwork._errors import SpecError
from matchwork._input.columns import is_missing

# The usual advice for up to about 40% of missing information. The result says when it needs more.
USUAL_IMPUTATIONS = 20
MOST_IMPUTATIONS = 1000
LEVEL = "(missing)"
OPTIONS = (
    "Give missing='impute' for multiple imputation, missing='indicate' to match on which values are missing, or "
    "missing='drop' (--missing on the command line)."
)
_IMPUTE = re.compile(r"impute(?:\(\s*(?:m\s*=\s*)?(\d+)\s*\))?")


def imputations_in(missing: object) -> int:
    """How many this value of `missing` asks for; 0 for any other mode. A wrong value is refused."""
    if isinstance(missing, str) and missing in ("raise", "drop", "indicate"):
        return 0
    if not (isinstance(missing, str) and (found := _IMPUTE.fullmatch(missing))):
        raise SpecError(
            f"missing must be 'raise', 'drop', 'indicate', 'impute' or 'impute(50)', not {missing!r}."
        )
    if not 2 <= (count := int(found[1] or USUAL_IMPUTATIONS)) <= MOST_IMPUTATIONS:
        raise SpecError(f"missing={missing!r} needs from 2 to {MOST_IMPUTATIONS:,} imputations.")
    return count


def indicator_of(name: str) -> str:
    return f"{name} {LEVEL}"


def is_indicator(name: str) -> bool:
    return name.endswith(f" {LEVEL}")


def filled(values: Column) -> Column:
    """A category's gaps get a level of their own, and a number's get the mean."""
    is_gap = is_missing(values)
    if isinstance(values, np.ndarray):
        return np.where(is_gap, values[~is_gap].mean(), values)
    with_level = values if LEVEL in values.categories else values.add_categories([LEVEL])
    return pd.Categorical(with_level.fillna(LEVEL))


def indicated(columns: dict[str, Column], names: Iterable[str]) -> dict[str, Column]:
    """Those of these columns that have gaps, filled; and a 0/1 column for the gaps of each number."""
    found: dict[str, Column] = {}
    for name in names:
        if (is_gap := is_missing(columns[name])).any() and not is_gap.all():
            found[name] = filled(columns[name])
            if isinstance(columns[name], np.ndarray):
                found[indicator_of(name)] = is_gap.astype(np.float64)
    return found
