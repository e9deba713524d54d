"""Helpers for authors of components."""

from matchwork._core.arrays import Bools, Floats, Ints, ranks_within, totals
from matchwork._core.cluster import Workers
from matchwork._core.compile import kernel
from matchwork._core.memory import require_memory
from matchwork._core.progress import progress
from matchwork._core.space import placed
from matchwork._core.threads import serial_blas, thread_map
from matchwork._registry.specs import columns_read_by, resolve
from matchwork.toolkit._estimands import average_effect, fit_from_parts
from matchwork.toolkit._options import column_names, flag, indicator, one_of, whole_number
from matchwork.toolkit._verdicts import caveats_or_valid, for_each_comparison, omissions

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "Workers",
    "average_effect",
    "caveats_or_valid",
    "column_names",
    "columns_read_by",
    "fit_from_parts",
    "flag",
    "for_each_comparison",
    "indicator",
    "kernel",
    "omissions",
    "one_of",
    "placed",
    "progress",
    "ranks_within",
    "require_memory",
    "resolve",
    "serial_blas",
    "thread_map",
    "totals",
    "whole_number",
]
