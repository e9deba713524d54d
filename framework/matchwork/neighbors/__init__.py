"""Exact nearest-neighbour search with ties kept, for matchers and variance estimators."""

from matchwork.neighbors._by_distance import admissible_distances, search_space
from matchwork.neighbors._finders import Finder, finder, spatial_order
from matchwork.neighbors._limits import Limits, cells, with_tolerance
from matchwork.neighbors._search import search

__all__ = [
    "Finder",
    "Limits",
    "admissible_distances",
    "cells",
    "finder",
    "search",
    "search_space",
    "spatial_order",
    "with_tolerance",
]
