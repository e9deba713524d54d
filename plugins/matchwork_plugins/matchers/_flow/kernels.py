"""The compiled search for cheap donors, and the three algorithms that call it: shortest paths, auction and greedy.

They share a file because numba's disk cache notices a change only in the calling kernel's own file.

A donor's cost to a source is their rounded distance, and its price is that cost plus the donor's toll.
"""

import heapq

import numpy as np

from matchwork.toolkit import Floats, Ints, kernel
from matchwork_plugins.matchers._flow import uncompiled
from matchwork_plugins.matchers._flow.structures import EVERYWHERE, NEVER, Arcs, Paths, Shortlists, Tree

# `kernel` finds these plain forms by their names.
_squared_distances_in_numpy = uncompiled.squared_distances
cheapest_in_numpy = uncompiled.cheapest

# The search's stack holds at most one node for each level of the tree, and a node's number has under 64 bits.
_MOST_PENDING = 64
# Under poor overlap nearly all arcs come close to mattering, and scanning every donor beats searching.
# A source scans once it wants more than one donor in this many.
_SCAN_RATIO = 32
# It is then likely to want as many again, so it scans this many more times before it tries the tree.
_SCAN_STREAK = 16
# Each further search of one source within one path asks for this many times the donors, so that there are few.
_WIDENING = 4


# Searching the tree.


@kernel
def cheapest(tree: Tree, query: Floats, donors: Ints, prices: Ints, tighten: bool) -> int:
    """Fill `donors` and `prices` with the cheapest admissible donors, in order, and return how many.

    It is a depth-first branch and bound. No donor in a node is cheaper than the node's floor, which is the cost of
    reaching its box plus its least toll. `tighten` refreshes `least_toll` on the way, which is not safe beside
    other threads.

    The steps stay in one function, and one repeats `_squared_distances`. As calls, they slow a matching by up to a
    quarter.
    """
    columns, dimension, radius, scale, start, stop, low, high, toll, least_toll = tree
    query = query[: 0 if query[0] == EVERYWHERE else len(query)]
    wanted = len(donors)
    found = 0
    price_to_beat = NEVER
    leaves = len(start) // 2
    squares = np.empty(len(toll) // leaves + 1)
    # A stack of nodes with their floors. It starts with the root, node 1.
    nodes = np.ones(_MOST_PENDING, np.int64)
    floors = np.zeros(_MOST_PENDING, np.int64)
    pending = 1
    while pending:
        pending -= 1
        node = nodes[pending]
        if floors[pending] >= price_to_beat:
            continue

        if node < leaves:
            below = pending
            for child in (2 * node, 2 * node + 1):
                # The distance to the child's box, which is infinite where a caliper column is too far off.
                square = 0.0
                for row in range(len(query)):
                    gap = max(low[child, row] - query[row], query[row] - high[child, row], 0.0)
                    if row < dimension:
                        square += gap * gap
                    elif gap > 1:
                        square = np.inf
                distance = np.sqrt(square)
                if distance <= radius:
                    nodes[pending] = child
                    floors[pending] = int(distance * scale) + least_toll[child]
                    pending += 1
            # The child with the lower floor goes on top, since what it holds may rule out the other.
            above = below + 1
            if pending > above and floors[below] < floors[above]:
                nodes[below], nodes[above] = nodes[above], nodes[below]
                floors[below], floors[above] = floors[above], floors[below]
            continue

        # Measure the leaf's donors. No slices here: each counts a reference, and threads would queue for that.
        # Unsigned indices vectorise.
        first = start[node]
        size = stop[node] - first
        for at in range(size):
            squares[at] = 0.0
        for row in range(len(query)):
            own = query[row]
            if row < dimension:
                for at in range(size):
                    squares[at] += (columns[row, np.uint64(first + at)] - own) ** 2
            else:
                for at in range(size):
                    squares[at] += np.inf if abs(columns[row, first + at] - own) > 1 else 0.0

        # Two tests on the square spare most donors a root: at the leaf's least toll, and then at their own.
        most_square = ((price_to_beat - least_toll[node]) / scale) ** 2
        for at in range(size):
            if squares[at] > most_square:
                continue
            donor = first + at
            allowance = (price_to_beat - toll[donor]) / scale
            if allowance > 0 and squares[at] <= allowance * allowance and np.sqrt(squares[at]) <= radius:
                price = int(np.sqrt(squares[at]) * scale + 0.5) + toll[donor]
                if price < price_to_beat:
                    # Insert it after any of equal price. A full list loses its dearest.
                    found = min(found + 1, wanted)
                    place = found - 1
                    while place and prices[place - 1] > price:
                        donors[place], prices[place] = donors[place - 1], prices[place - 1]
                        place -= 1
                    donors[place], prices[place] = donor, price
                    price_to_beat = prices[wanted - 1] if found == wanted else NEVER
                    most_square = ((price_to_beat - least_toll[node]) / scale) ** 2

        if tighten:
            # Raise the leaf's least toll to that of its donors now, and then its ancestors' as far as they follow.
            least = NEVER
            for at in range(size):
                least = min(least, toll[np.uint64(first + at)])
            while node and least_toll[node] < least:
                least_toll[node] = least
                sibling = node ^ 1
                least = min(least, least_toll[sibling])
                node //= 2
    return found


@kernel
def _squared_distances(columns: Floats, dimension: int, query: Floats, squares: Floats) -> None:
    """Fill `squares` for every donor; infinite where a caliper column is too far off."""
    squares[:] = 0.0
    for row in range(len(query)):
        values = columns[row]
        own = query[row]
        if row < dimension:
            for at in range(len(squares)):
                squares[at] += (values[at] - own) ** 2
        else:
            for at in range(len(squares)):
                squares[at] += np.inf if abs(values[at] - own) > 1 else 0.0


@kernel
def lowest_prices(tree: Tree, queries: Floats) -> Ints:
    """The price of each query's cheapest donor, by a fresh search."""
    lowest = np.full(len(queries), NEVER)
    donor = np.empty(1, np.int64)
    for at in range(len(queries)):
        cheapest(tree, queries[at], donor, lowest[at : at + 1], True)
    return lowest


@kernel
def shortlist_all(tree: Tree, queries: Floats, lists: Shortlists, sources: Ints) -> None:
    """The first search for each of `sources`."""
    donors = np.empty(lists.donor.shape[1] + 1, np.int64)
    prices = np.empty_like(donors)
    for source in sources:
        found = cheapest(tree, queries[source], donors, prices, False)
        _shortlist(tree, lists, source, donors, prices, found)


@kernel
def _shortlist(tree: Tree, lists: Shortlists, source: int, donors: Ints, prices: Ints, found: int) -> None:
    """Keep what a search found. It asks for more donors than a list holds, and the first left out is the bound."""
    width = lists.donor.shape[1]
    lists.length[source] = min(found, width)
    lists.bound[source] = prices[width] if found > width else NEVER
    for at in range(lists.length[source]):
        lists.donor[source, at] = donors[at]
        lists.cost[source, at] = prices[at] - tree.toll[donors[at]]


# Successive shortest paths.


@kernel
def route(
    tree: Tree,
    queries: Floats,
    supply: Ints,
    penalty: Ints,
    lists: Shortlists,
    arcs: Arcs,
    paths: Paths,
    sources: Ints,
) -> None:
    """Send the supply of each of `sources` along successive shortest paths."""
    for origin in sources:
        unsent = supply[origin]
        while unsent:
            last_source, last_donor = _shortest_path(tree, queries, penalty, lists, arcs, paths, origin)

            # The path carries no more than its last donor has room for, or than any rival on it can give up.
            amount = unsent if last_donor < 0 else min(unsent, arcs.room[last_donor])
            source = last_source
            while source != origin:
                amount = min(amount, arcs.amount[paths.via_arc[source]])
                source = paths.from_source[paths.via_donor[source]]
            unsent -= amount

            # From the end backwards, each source takes its new donor and leaves its old one to the source before.
            source, donor = last_source, last_donor
            while True:
                if donor < 0:
                    arcs.dropped[source] += amount
                else:
                    _add_flow(arcs, source, donor, paths.from_cost[donor], amount)
                if source == origin:
                    break
                donor = paths.via_donor[source]
                _add_flow(arcs, source, donor, arcs.cost[paths.via_arc[source]], -amount)
                source = paths.from_source[donor]


@kernel
def _shortest_path(
    tree: Tree, queries: Floats, penalty: Ints, lists: Shortlists, arcs: Arcs, paths: Paths, origin: int
) -> tuple[int, int]:
    """Dijkstra's search from `origin` to a donor with room or to a penalty, then the rise in tolls.

    Returns the last source on the path and its donor, or -1 if it goes unmatched. A source's omitted
    arcs wait in the queue as one entry at their bound, and are searched for only if it comes up.

    The steps stay in one function, because a call counts a reference to every array that it is given.
    """
    toll = tree.toll
    label = paths.label
    offset = paths.offset
    usual_width = lists.donor.shape[1] + 1
    # The shortest complete path so far.
    best = NEVER
    last_source, last_donor = origin, -1
    offset[origin] = 0
    reached = [origin]
    expanded = 0
    # An empty slice of a list tells numba the type of its items.
    labelled = [0][:0]
    # (label, donor, 0), or (label, source, how many donors to search for).
    queue = [(0, 0, 0)][:0]
    while True:
        # Each turn picks a source and some of its arcs. No arc that is left out has a price below `bound`.
        if expanded < len(reached):
            # A newly reached source offers its shortlist, or to go unmatched.
            source = reached[expanded]
            expanded += 1
            donors = lists.donor[source, : lists.length[source]]
            costs = lists.cost[source]
            bound = lists.bound[source]
            next_width = len(toll) + 1 if paths.scans[source] else usual_width
            if offset[source] + penalty[source] < best:
                best = offset[source] + penalty[source]
                last_source, last_donor = source, -1
        elif queue and queue[0][0] < best:
            key, item, width = heapq.heappop(queue)
            if not width:
                # A full donor leads on to the sources that use it, unless its label has fallen since this entry.
                arc = arcs.head[item] if key == label[item] else -1
                while arc >= 0:
                    rival = arcs.source[arc]
                    if offset[rival] == NEVER:
                        offset[rival] = key - arcs.cost[arc] - toll[item]
                        paths.via_arc[rival] = arc
                        paths.via_donor[rival] = item
                        reached.append(rival)
                    arc = arcs.following[arc]
                continue

            # A source's omitted arcs could now matter, so more are fetched: by a scan, or from the tree.
            source = item
            if width * _SCAN_RATIO > len(toll) and width > usual_width:
                donors, costs = _scan(tree, queries[source], offset[source], best, label, paths.scratch)
                bound = NEVER
                paths.scans[source] = paths.scans[source] - 1 if paths.scans[source] else _SCAN_STREAK
            else:
                donors = np.empty(width, np.int64)
                prices = np.empty(width, np.int64)
                found = cheapest(tree, queries[source], donors, prices, True)
                _shortlist(tree, lists, source, donors, prices, found)
                donors = donors[:found]
                costs = prices[:found] - toll[donors]
                bound = prices[-1] if found == width else NEVER
                next_width = _WIDENING * width
        else:
            break

        # Relax those arcs. A donor with room completes a path, and a full one waits in the queue.
        for at in range(len(donors)):
            donor = donors[at]
            key = offset[source] + costs[at] + toll[donor]
            if key < best and key < label[donor]:
                if label[donor] == NEVER:
                    labelled.append(donor)
                label[donor] = key
                paths.from_source[donor] = source
                paths.from_cost[donor] = costs[at]
                if arcs.room[donor]:
                    best = key
                    last_source, last_donor = source, donor
                else:
                    heapq.heappush(queue, (key, donor, 0))
        if bound < NEVER and offset[source] + bound < best:
            heapq.heappush(queue, (offset[source] + bound, source, next_width))

    # With these tolls, every source is at one of its cheapest donors both before and after the path is used.
    for donor in labelled:
        toll[donor] += max(best - label[donor], 0)
        label[donor] = NEVER
    for source in reached:
        offset[source] = NEVER
    return last_source, last_donor


@kernel
def _scan(
    tree: Tree, query: Floats, offset: int, best: int, label: Ints, scratch: Floats
) -> tuple[Ints, Ints]:
    """Of all donors, those that a source at `offset` would label below both `best` and their label; and their costs."""
    query = query[: 0 if query[0] == EVERYWHERE else len(query)]
    count = len(label)
    _squared_distances(tree.columns, tree.dimension, query, scratch)
    # The roots have a loop of their own, because one without branches vectorises.
    distances = scratch
    for donor in range(count):
        distances[donor] = np.sqrt(scratch[donor])

    toll, radius, scale = tree.toll, tree.radius, tree.scale
    donors = np.empty(count, np.int64)
    costs = np.empty(count, np.int64)
    found = 0
    for donor in range(count):
        if distances[donor] <= radius:
            cost = int(distances[donor] * scale + 0.5)
            if cost + toll[donor] < min(best, label[donor]) - offset:
                donors[found] = donor
                costs[found] = cost
                found += 1
    return donors[:found], costs[:found]


@kernel
def _add_flow(arcs: Arcs, source: int, donor: int, cost: int, amount: int) -> None:
    """Change the flow on one arc, linking it in or out as needed."""
    previous = -1
    arc = arcs.head[donor]
    while arc >= 0 and arcs.source[arc] != source:
        previous = arc
        arc = arcs.following[arc]
    if arc < 0:
        # The first free slot moves to the front of the donor's list.
        arc = arcs.head[-1]
        arcs.head[-1] = arcs.following[arc]
        arcs.following[arc] = arcs.head[donor]
        arcs.head[donor] = arc
        arcs.source[arc] = source
        arcs.cost[arc] = cost
    arcs.amount[arc] += amount
    arcs.room[donor] -= amount
    if not arcs.amount[arc]:
        # An empty arc goes back to the free slots.
        if previous < 0:
            arcs.head[donor] = arcs.following[arc]
        else:
            arcs.following[previous] = arcs.following[arc]
        arcs.following[arc] = arcs.head[-1]
        arcs.head[-1] = arc


@kernel
def arc_donors(arcs: Arcs) -> Ints:
    """The donor of every slot of `arcs`, or -1."""
    donors = np.full(len(arcs.source), -1)
    for donor in range(len(arcs.room)):
        arc = arcs.head[donor]
        while arc >= 0:
            donors[arc] = donor
            arc = arcs.following[arc]
    return donors


# The auction.


@kernel
def bid(
    tree: Tree, queries: Floats, lists: Shortlists, owner: Ints, waiting: Ints, step: int, turns: int
) -> Ints:
    """Up to `turns` bids of Bertsekas's auction. Returns who still waits.

    Each waiting source takes its cheapest donor, and raises that toll until it is `step` dearer than the next. The
    donor's former `owner` then waits. A source beyond the queries is a stand-in, to which all donors are free.
    """
    toll = tree.toll
    queue = [source for source in waiting]  # noqa: C416 (numba cannot call list on an array)
    donors, prices = np.empty((2, lists.donor.shape[1] + 1), np.int64)
    # A stand-in wants the lowest toll. Tolls only rise, so an entry of this heap is updated when it comes up.
    has_stand_ins = len(toll) > len(queries)
    by_toll = [(toll[donor], donor) for donor in range(len(toll) if has_stand_ins else 0)]
    heapq.heapify(by_toll)
    served = 0
    while served < min(len(queue), turns):
        source = queue[served]
        if source >= len(queries):
            best, chosen = heapq.heappop(by_toll)
            if best < toll[chosen]:
                heapq.heappush(by_toll, (toll[chosen], chosen))
                continue
            second = by_toll[0][0]
            heapq.heappush(by_toll, (second + step, chosen))
        else:
            # The two lowest prices on the source's shortlist, at the present tolls.
            chosen = 0
            best = second = NEVER
            for at in range(lists.length[source]):
                price = lists.cost[source, at] + toll[lists.donor[source, at]]
                if price < best:
                    best, second = price, best
                    chosen = lists.donor[source, at]
                else:
                    second = min(second, price)
            if best > lists.bound[source]:
                # A donor off the list may now be cheaper, so the source lists afresh and bids again.
                found = cheapest(tree, queries[source], donors, prices, True)
                _shortlist(tree, lists, source, donors, prices, found)
                continue
            second = min(second, lists.bound[source])
        toll[chosen] += second - best + step
        if owner[chosen] >= 0:
            queue.append(owner[chosen])
        owner[chosen] = source
        served += 1
    return np.array(queue[served:])


# Greedy matching.


@kernel
def take_greedily(tree: Tree, queries: Floats, turns: Ints, room: Ints, closest_first: bool) -> Ints:
    """A donor, or -1, for each query in `turns`: in that order, or always the closest remaining pair next."""
    taken = np.full(len(turns), -1)
    donor = np.empty(1, np.int64)
    price = np.empty(1, np.int64)
    # (price, turn, donor). A sorted list is a heap, and donor -1 asks for a search.
    queue = [(-1, turn, -1) for turn in range(len(turns))]
    while queue:
        _, turn, offered = heapq.heappop(queue)
        if offered < 0 or not room[offered]:
            if not cheapest(tree, queries[turns[turn]], donor, price, True):
                continue
            offered = donor[0]
            if closest_first:
                heapq.heappush(queue, (price[0], turn, offered))
                continue
        taken[turn] = offered
        room[offered] -= 1
        if not room[offered]:
            # This toll hides a full donor from later searches.
            tree.toll[offered] = NEVER
    return taken
