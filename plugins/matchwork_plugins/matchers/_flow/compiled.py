"""Solving the network by successive shortest paths, with arcs found only when they could matter."""

import numpy as np

from matchwork.neighbors import spatial_order
from matchwork.toolkit import Floats, Ints, progress, require_memory, thread_map
from matchwork_plugins.matchers._flow import kernels, tree_building
from matchwork_plugins.matchers._flow.network import Flow, Network, Nodes
from matchwork_plugins.matchers._flow.structures import NEVER, Arcs, Paths, Shortlists, Tree

# These change only the time taken, or which of several tied optima is found.
# Larger leaves have more donors to measure, in a loop that vectorises, and fewer boxes to visit.
_LEAF_SIZE = 32
# Ctrl-C gets through only between calls to a kernel. A path can take many searches, so a call makes fewer of those.
_SEARCHES_PER_CALL = 512
_ROUTES_PER_CALL = 32
# In nodes times columns. A smaller tree is not worth starting threads for.
_GROWN_ON_THREADS_FROM = 2048
# With this many donors for each one needed, few tolls rise and most of the time goes to the first search.
_ROOMY = 8
_ROOMY_LEAF_SIZE = 128
# With fewer than this many, tolls soon make a short list stale.
_TIGHT = 4
# A shortlist has this many donors beyond a source's supply. More make each search slower, and repeats rarer.
_SPARE_IF_TIGHT = 24
_SPARE = 4
_SPARE_IF_UNCONTESTED = 1
_WIDEST_LIST = 64
# The share of sources that may lose their first choice to another, for the shortest lists to serve.
_MOST_CONTESTED = 0.2


def donor_tree(network: Network, leaf_size: int = _LEAF_SIZE) -> tuple[Tree, Ints, Floats]:
    """The tree, the donor node at each of its positions, and each target node as a query."""
    tree, order = tree_of(network.donors, network.radius, network.scale, leaf_size)
    set_tolls(tree, network.jitter[order])
    return tree, order, np.ascontiguousarray(np.hstack([network.targets.points, network.targets.boxes]))


def set_tolls(tree: Tree, tolls: Ints) -> None:
    """Set every toll, and then the least of each node, a level at a time from the leaves up."""
    tree.toll[:] = tolls
    level = len(tree.start) // 2
    tree.least_toll[level:] = np.minimum.reduceat(tolls, tree.start[level:])
    while level > 1:
        tree.least_toll[level // 2 : level] = tree.least_toll[level : 2 * level].reshape(-1, 2).min(axis=1)
        level //= 2


def shortlists(tree: Tree, queries: Floats, width: int, skipped: Ints | None = None) -> Shortlists:
    """Each query's `width` cheapest donors."""
    # Neighbouring queries visit the same nodes, which then stay in the processor's cache.
    asking = spatial_order(queries)
    asking = asking if skipped is None else asking[~np.isin(asking, skipped)]
    shapes = [(len(queries), width)] * 2 + [len(queries)] * 2
    lists = Shortlists(*(np.zeros(shape, dtype=np.int64) for shape in shapes))
    thread_map(
        lambda part: kernels.shortlist_all(tree, queries, lists, part),
        _parts(asking, _SEARCHES_PER_CALL),
    )
    return lists


def tree_of(donors: Nodes, radius: float, scale: float, leaf_size: int = _LEAF_SIZE) -> tuple[Tree, Ints]:
    """The tree, with its tolls not yet set, and the donor node at each of its positions."""
    columns = np.ascontiguousarray(np.vstack([donors.points.T, donors.boxes.T]))
    depth = ((len(donors) - 1) // leaf_size).bit_length()
    nodes = 2 * 2**depth
    start, stop, least_toll = np.zeros((3, nodes), dtype=np.int64)
    low, high = np.empty((2, nodes, len(columns)))
    toll = np.empty(len(donors), dtype=np.int64)
    order = np.arange(len(donors))
    tree = Tree(
        columns,
        donors.points.shape[1],
        radius,
        scale,
        start,
        stop,
        low,
        high,
        toll,
        least_toll,
    )
    stop[1] = len(donors)
    if nodes * len(columns) < _GROWN_ON_THREADS_FROM:
        tree_building.grow(tree, order, 1)
    else:
        tree_building.split(tree, order, 1)
        thread_map(lambda half: tree_building.grow(tree, order, half), [2, 3])
    return tree, order


def solve(
    network: Network, cheapest: Ints | None = None, tolls: Ints | None = None, has_ties: bool = True
) -> Flow:
    """`cheapest` spares a first search: it has each source's cheapest donor node, or -1 where that is not known.

    Where every donor will be full, any `tolls` may serve as a start. Without ties, the order of the search cannot
    matter, so it can suit the problem.
    """
    is_roomy = not has_ties and network.donors.size.sum() >= _ROOMY * network.supply.sum()
    tree, order, queries = donor_tree(network, _ROOMY_LEAF_SIZE if is_roomy else _LEAF_SIZE)
    if tolls is not None:
        set_tolls(tree, tolls[order])
    queries = queries[network.node]
    capacity = network.donors.size[order]
    sources = len(queries)
    # Each arc in use carries some flow, and a path links in one arc before it frees another.
    slots = int(min(network.supply.sum(), capacity.sum())) + 1
    is_tight = capacity.sum() < _TIGHT * network.supply.sum()
    spare = _SPARE_IF_TIGHT if is_tight else _SPARE
    width = int(min(np.median(network.supply) + spare, _WIDEST_LIST, len(order)))
    # A place on a list is two 8-byte integers, and an arc is four.
    require_memory(16 * width * sources + 32 * slots, "This optimal matching", "Match within exact strata.")

    known = np.empty(0, dtype=np.int64) if cheapest is None else np.flatnonzero(cheapest >= 0)
    short_width = max(1, width - _SPARE + _SPARE_IF_UNCONTESTED)
    uncontested = _uncontested_shortlists(tree, queries, short_width) if is_roomy else None
    lists = uncontested or shortlists(tree, queries, width, skipped=known)
    if cheapest is not None:
        _start_with(tree, queries, lists, known, np.argsort(order)[cheapest[known]])

    arcs = _empty_arcs(capacity, sources, slots)
    paths = _empty_paths(len(order), sources)
    with progress(sources, "Optimal matching") as advance:
        for part in _parts(np.arange(sources), _SEARCHES_PER_CALL if uncontested else _ROUTES_PER_CALL):
            kernels.route(tree, queries, network.supply, network.penalty, lists, arcs, paths, part)
            advance(len(part))

    donor_of_slot = kernels.arc_donors(arcs)
    live = np.flatnonzero(donor_of_slot >= 0)
    source = arcs.source[live]
    donor = donor_of_slot[live]

    # The certificate: no donor with room has raised its toll, and no source could pay less than it does.
    paid = np.where(arcs.dropped > 0, network.penalty, 0)
    np.maximum.at(paid, source, arcs.cost[live] + tree.toll[donor])
    unsold = (tree.toll > network.jitter[order]) & (arcs.room > 0)
    overpays = paid > np.minimum(_least_price(tree, queries, lists, paid), network.penalty)
    if unsold.any() or overpays.any():
        raise AssertionError("The matching failed its optimality certificate. This is a bug in matchwork.")
    return network.node[source], order[donor], arcs.amount[live]


def _integers(size: int, value: int = 0) -> Ints:
    return np.full(size, value, dtype=np.int64)


def _empty_arcs(capacity: Ints, sources: int, slots: int) -> Arcs:
    """No donor has an arc, and all slots are chained in the free list."""
    return Arcs(
        head=np.append(_integers(len(capacity), -1), 0),
        following=np.arange(1, slots + 1),
        source=_integers(slots),
        amount=_integers(slots),
        cost=_integers(slots),
        room=capacity.copy(),
        dropped=_integers(sources),
    )


def _empty_paths(donors: int, sources: int) -> Paths:
    return Paths(
        label=_integers(donors, NEVER),
        from_source=_integers(donors),
        from_cost=_integers(donors),
        offset=_integers(sources, NEVER),
        via_arc=_integers(sources),
        via_donor=_integers(sources),
        scans=_integers(sources),
        scratch=np.empty(donors),
    )


def _uncontested_shortlists(tree: Tree, queries: Floats, width: int) -> Shortlists | None:
    """Short lists are quicker to find, and enough if few sources want the same donor first."""
    lists = shortlists(tree, queries, width)
    first = lists.donor[lists.length > 0, 0]
    return lists if np.count_nonzero(np.bincount(first)) >= (1 - _MOST_CONTESTED) * len(first) else None


def _start_with(tree: Tree, queries: Floats, lists: Shortlists, sources: Ints, donors: Ints) -> None:
    """Give each of `sources` a shortlist of one donor, which is known to be its cheapest."""
    # Summed in the kernels' order, so that a later search finds the very same cost.
    squares = sum((tree.columns[row, donors] - queries[sources, row]) ** 2 for row in range(tree.dimension))
    cost = (np.sqrt(squares) * tree.scale + 0.5).astype(np.int64)
    lists.donor[sources, 0] = donors
    lists.cost[sources, 0] = cost
    lists.length[sources] = 1
    lists.bound[sources] = cost + tree.toll[donors]


def _least_price(tree: Tree, queries: Floats, lists: Shortlists, paid: Ints) -> Ints:
    """A lower bound on the price of any donor to each source.

    The tolls are dual prices. The flow is optimal for the complete network if no source pays more than
    this bound, and only full donors charge a toll.
    """
    listed = np.arange(lists.donor.shape[1]) < lists.length[:, None]
    least: Ints = np.minimum(
        np.where(listed, lists.cost + tree.toll[lists.donor], NEVER).min(axis=1), lists.bound
    )
    stale = paid > least
    least[stale] = kernels.lowest_prices(tree, queries[stale])
    return least


def _parts(sources: Ints, size: int) -> list[Ints]:
    return [sources[at : at + size] for at in range(0, len(sources), size)]
