"""Pieces of a verdict that most inference methods need."""

from matchwork._core.fit import Fit
from matchwork._core.uncertainty import Verdict


def omissions(fit: Fit) -> list[str]:
    """The caveat, if `fit.influence` leaves out a source of error."""
    return [f"It leaves out {fit.omitted}."] if fit.omitted else []


def caveats_or_valid(caveats: list[str], valid: str) -> Verdict:
    """A "caveat" that joins these sentences; or, if there are none, "valid" with that reason."""
    return Verdict("caveat", " ".join(caveats)) if caveats else Verdict("valid", valid)
