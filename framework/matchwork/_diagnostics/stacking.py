"""The figures of several comparisons, along one dimension."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Variables: TypeAlias = dict[str, tuple[Any, Any]]
"""Each variable's dimensions and values, as xarray takes them."""


def stacked(parts: Sequence[Variables]) -> Variables:
    """The variables that each part has, with `comparison` as their leading dimension."""
    variables: Variables = {}
    for name, (dims, first) in parts[0].items():
        kind = object if isinstance(first, str) else None
        variables[name] = (("comparison", *dims), np.array([part[name][1] for part in parts], dtype=kind))
    return variables
