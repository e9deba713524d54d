"""What risk sets know of each row's person after its time zero."""

import attrs

from matchwork._core.arrays import Bools, Floats, Ints

# Times are rounded to this many decimals, so that a difference of two times does not break a tie.
DECIMALS = 9


@attrs.frozen(eq=False)
class FollowUp:
    """The follow-up of each unit of a Sample in risk sets, where the outcome is the time since `time_zero`.

    A person's history is a run of spells, in each of which the covariates are constant. A matcher never sees it.

    Attributes:
        time_zero: The start at which each unit was compared, on the study's own clock.
        is_cut: Whether its time ends because it was treated, whatever its event column says.
        first: The spell that holds its time zero.
        last: The last spell that begins within its time.
        begins: When each spell begins, on the study's clock.
        covariates: Those of each spell as a matrix; or None, if they are the sample's throughout.
        decimals: Round a sum of times to this many, to keep its ties.

    Example:
        >>> import matchwork as mw
        >>> table = {"start": [2, None, 5, None], "end": [9, 4, 8, 7], "age": [50, 52, 61, 60]}
        >>> people = mw.risk_sets(table, treated_at="start", interval="end")
        >>> mw.match(people, covariates="age").sample.follow_up.time_zero.tolist()
        [2.0, 2.0, 2.0, 2.0, 5.0, 5.0]
    """

    time_zero: Floats
    is_cut: Bools
    first: Ints
    last: Ints
    begins: Floats
    covariates: Floats | None = None
    decimals: int = DECIMALS

    def take(self, units: Ints | Bools) -> "FollowUp":
        """That of these units: positions, or a mask."""
        own = {name: getattr(self, name)[units] for name in ("time_zero", "is_cut", "first", "last")}
        return attrs.evolve(self, **own)
