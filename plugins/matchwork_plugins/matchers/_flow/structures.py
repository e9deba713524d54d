"""The arrays that the compiled solver works on."""

from typing import NamedTuple

from matchwork.toolkit import Floats, Ints

# Above every real price, and low enough that adding one to it stays within 63 bits.
NEVER = 2**62
# A query at this coordinate is at no distance from any donor. Its square is still finite.
EVERYWHERE = 1e150


class Tree(NamedTuple):
    """A k-d tree of donors that also knows the least toll below each node.

    Node n has children 2n and 2n + 1 and holds the donors from `start[n]` to `stop[n]`. The first
    `dimension` rows of `columns` are coordinates, and the rest are caliper columns, scaled so that a gap above 1
    is too far. `low` and `high` (node x row) are the corners of each node's box. A donor's price to a target is
    round(scale * distance) + toll. Tolls only rise, so a stale `least_toll` is still a bound.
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
    """The arcs that carry flow, as a linked list for each donor. The last `head` starts the free slots.

    Attributes:
        head: Each donor's first arc, or -1.
        following: Each arc's next in its list, or -1.
        source: Each arc's.
        amount: Each arc's flow.
        cost: Each arc's, without the toll.
        room: How much more each donor can carry.
        dropped: How much of each source's supply goes unmatched.
    """

    head: Ints
    following: Ints
    source: Ints
    amount: Ints
    cost: Ints
    room: Ints
    dropped: Ints


class Paths(NamedTuple):
    """The state of one shortest-path search. Labels and offsets are NEVER between searches.

    Attributes:
        label: The length of the shortest known path to each donor.
        from_source: The source before each donor on that path.
        from_cost: The cost of the arc between them.
        offset: For each source reached, what to add to a donor's price to get its label by way of that source.
        via_arc: The arc with flow by which each source was reached, backwards.
        via_donor: That arc's donor.
        scans: How many more times each source will scan all donors before it tries the tree. It outlasts a search.
        scratch: Room for a distance to each donor.
    """

    label: Ints
    from_source: Ints
    from_cost: Ints
    offset: Ints
    via_arc: Ints
    via_donor: Ints
    scans: Ints
    scratch: Floats
