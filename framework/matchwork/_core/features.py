"""Words for what a standard error may have to account for. specs/verdicts.md lists the known ones."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np

Features: TypeAlias = frozenset[str]


def as_features(words: str | Iterable[str]) -> Features:
    return frozenset([words] if isinstance(words, str) else words)


@attrs.frozen(eq=False)
class Statement:
    """Features, and the arrays that they were stated about.

    `attrs.evolve` hands this on, so a copy with other arrays can tell that it states nothing. Words that a caller
    gives, even if read from another value, make a new statement.
    """

    words: Features
    about: tuple[Any, ...] | None = None

    def applied_to(self, *arrays: Any) -> "Statement | None":
        if self.about is None:
            return Statement(self.words, arrays)
        pairs = zip(self.about, arrays, strict=True)
        return self if all(old is new or np.array_equal(old, new) for old, new in pairs) else None


def stated(words: str | Iterable[str] | Statement | None) -> Statement | None:
    """None stands for "nothing was stated"."""
    return words if words is None or isinstance(words, Statement) else Statement(as_features(words))
