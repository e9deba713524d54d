"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. They need the `plots` extra.

Where subgroups or arms need a panel each, the panels share the room of `ax`, which is the first of them.
"""

from matchwork.plots._balance import love
from matchwork.plots._designs import distribution, overlap, usage
from matchwork.plots._over_time import event_study, treatment
from matchwork.plots._results import bootstrap, estimates, simulation
from matchwork.plots._survival import survival

__all__ = [
    "bootstrap",
    "distribution",
    "estimates",
    "event_study",
    "love",
    "overlap",
    "simulation",
    "survival",
    "treatment",
    "usage",
]
