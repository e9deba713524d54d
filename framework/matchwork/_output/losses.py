"""Saying what a format cannot hold."""

import warnings
from collections.abc import Sequence

from matchwork._errors import MatchworkWarning, listing


def warn_of(columns: Sequence[object], predicate: str) -> None:
    if columns:
        warnings.warn(f"The column(s) {listing(columns)} {predicate}", MatchworkWarning, 4)
