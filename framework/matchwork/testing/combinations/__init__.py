"""Random calls on random processes, to find the combinations in which a wrong number is called valid.

specs/combinations.md defines the processes, the truth and the search.
"""

from matchwork.testing.combinations._scenario import Attempt, Scenario
from matchwork.testing.combinations._search import (
    attempts,
    chains,
    choices,
    covering,
    drawn,
    is_faulty,
    shrunk,
)

__all__ = ["Attempt", "Scenario", "attempts", "chains", "choices", "covering", "drawn", "is_faulty", "shrunk"]
