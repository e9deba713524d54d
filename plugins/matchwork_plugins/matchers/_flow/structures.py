"""The arrays that the compiled solver works on."""

from typing import NamedTuple

from matchwork.toolkit import Floats, Ints

NEVER = 2**62
# A query at this coordinate is at no distance from any donor.
EVERYWHERE = 1e150


class Tree(NamedTuple):
    """A k-d tree of donors that also knows the least toll below each node.

    Node n has children 2n and 2n + 1 and holds the donors from `start[n]` to `stop[n]`. The first
    `dimension` rows of `columns` are coordinates, and the rest are caliper columns. A donor's price
    to a target is round(scale * distance) + toll. Tolls only rise, so a stale `least_toll` is still a bound.
    """

    columns: Floats
    dimension: int
    radius: float
    scale: float
    start: Ints
    stop: Ints
    low: Floats
    high: Floats
    toll: Ints
    least_toll: Ints


class Shortlists(NamedTuple):
    """Each source's cheapest donors when last searched. No other donor's price is below `bound`."""

    donor: Ints
    cost: Ints
    length: Ints
    bound: Ints


class Arcs(NamedTuple):
    """The arcs that carry flow, as a linked list for each donor. The last `head` starts the free slots."""

    head: Ints
    following: Ints
    source: Ints
    amount: Ints
    cost: Ints
    room: Ints
    dropped: Ints


class Paths(NamedTuple):
    """The state of one shortest-path search. A label is NEVER between searches."""

    label: Ints
    from_source: Ints
    from_cost: Ints
    offset: Ints
    via_arc: Ints
    via_donor: Ints
    scans: Ints
    scratch: Floats
