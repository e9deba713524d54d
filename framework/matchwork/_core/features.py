"""Words for what a standard error may have to account for. specs/verdicts.md lists the known ones."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

Features: TypeAlias = frozenset[str]


def as_features(words: str | Iterable[str]) -> Features:
    return frozenset([words] if isinstance(words, str) else words)


class _Statement(frozenset[str]):
    about: tuple[Any, ...] | None = None


def stated(words: str | Iterable[str] | None) -> Features | None:
    """None stands for "nothing was stated"."""
    return words if words is None or isinstance(words, _Statement) else _Statement(as_features(words))


def stated_about(features: Features | None, *arrays: Any) -> Features | None:
    """A statement covers the arrays it was first made with, so an altered copy of a value states nothing."""
    if not isinstance(features, _Statement):
        return None
    if features.about is None:
        features.about = arrays
    same = all(
        old is new or np.array_equal(old, new) for old, new in zip(features.about, arrays, strict=False)
    )
    return features if same else None
