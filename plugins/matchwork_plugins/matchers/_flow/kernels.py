"""Compiled search and augmentation.

They share a file because numba's disk cache notices a change only in the calling kernel's own file.
"""

import heapq

import numpy as np

from matchwork.toolkit import Floats, Ints, kernel
from matchwork_plugins.matchers._flow import uncompiled
from matchwork_plugins.matchers._flow.structures import EVERYWHERE, NEVER, Arcs, Paths, Shortlists, Tree

_squared_distances_in_numpy, cheapest_in_numpy = uncompiled.squared_distances, uncompiled.cheapest
# Under poor overlap nearly all arcs come close to mattering, and scanning every donor beats searching.
# A source that wants one donor in this many scans, and then goes on doing so for a while.
_SCAN_RATIO = 32
_SCAN_STREAK = 16


@kernel
def _select(keys: Floats, order: Ints, low: int, high: int, middle: int) -> None:
    """Permute both arrays between low and high so that keys[middle] is in its sorted place."""
    while low < high:
        pivot, left, right = keys[middle], low, high
        while left <= right:
            while keys[left] < pivot:
                left += 1
            while keys[right] > pivot:
                right -= 1
            if left <= right:
                keys[left], keys[right] = keys[right], keys[left]
                order[left], order[right] = order[right], order[left]
                left += 1
                right -= 1
        if right < middle:
            low = left
        if middle < left:
            high = right


@kernel
def split(tree: Tree, order: Ints, node: int) -> None:
    """Bound a node's donors and, unless it is a leaf, halve them across their widest coordinate."""
    start, stop = tree.start[node], tree.stop[node]
    for row in range(len(tree.columns)):
        low, high = np.inf, -np.inf
        for value in tree.columns[row, start:stop]:
            low, high = min(low, value), max(high, value)
        tree.low[node, row], tree.high[node, row] = low, high
    if 2 * node >= len(tree.start):
        return
    widest = np.argmax(tree.high[node, : tree.dimension] - tree.low[node, : tree.dimension])
    half, moved = (stop - start) // 2, np.arange(stop - start)
    _select(tree.columns[widest, start:stop].copy(), moved, 0, stop - start - 1, half)
    spare = np.empty(stop - start)
    for row in range(len(tree.columns)):
        values = tree.columns[row, start:stop]
        for at in range(len(spare)):
            spare[at] = values[np.uint64(moved[at])]
        for at in range(len(spare)):
            values[at] = spare[at]
    order[start:stop] = order[start:stop][moved]
    tree.start[2 * node], tree.stop[2 * node] = start, start + half
    tree.start[2 * node + 1], tree.stop[2 * node + 1] = start + half, stop


@kernel
def grow(tree: Tree, order: Ints, root: int) -> None:
    """Build the whole subtree of `root`."""
    pending = [root]
    while pending:
        node = pending.pop()
        split(tree, order, node)
        if 2 * node < len(tree.start):
            pending.append(2 * node + 1)
            pending.append(2 * node)


@kernel
def _squared_distances(columns: Floats, dimension: int, query: Floats, squares: Floats) -> None:
    """Fill `squares` for every donor; infinite where a caliper column is too far off."""
    squares[:] = 0.0
    for row in range(len(query)):
        values, own = columns[row], query[row]
        if row < dimension:
            for at in range(len(squares)):
                squares[at] += (values[at] - own) ** 2
        else:
            for at in range(len(squares)):
                squares[at] += np.inf if abs(values[at] - own) > 1 else 0.0


@kernel
def cheapest(tree: Tree, query: Floats, donors: Ints, prices: Ints, tighten: bool) -> int:
    """Fill `donors` and `prices` with the cheapest admissible donors, in order, and return how many.

    `tighten` refreshes `least_toll` on the way, which is not safe beside other threads.
    """
    columns, dimension, radius, scale, start, stop, low, high, toll, least_toll = tree
    wanted, found, worst = len(donors), 0, NEVER
    query = query[: 0 if query[0] == EVERYWHERE else len(query)]
    squares = np.empty(len(toll) // (len(start) // 2) + 1)
    nodes, floors, depth = np.ones(64, np.int64), np.zeros(64, np.int64), 1
    while depth:
        depth -= 1
        node = nodes[depth]
        if floors[depth] >= worst:
            continue
        if 2 * node < len(start):
            for child in (2 * node, 2 * node + 1):
                square = 0.0
                for row in range(len(query)):
                    gap = max(low[child, row] - query[row], query[row] - high[child, row], 0.0)
                    square += gap * gap if row < dimension else np.inf if gap > 1 else 0.0
                if np.sqrt(square) <= radius:
                    nodes[depth], floors[depth] = child, int(np.sqrt(square) * scale) + least_toll[child]
                    if (
                        child % 2
                        and depth
                        and nodes[depth - 1] == child - 1
                        and floors[depth - 1] < floors[depth]
                    ):
                        nodes[depth - 1], nodes[depth] = child, child - 1
                        floors[depth - 1], floors[depth] = floors[depth], floors[depth - 1]
                    depth += 1
            continue
        first, size = start[node], stop[node] - start[node]
        # No slices here: each counts a reference, and threads would queue for that. Unsigned indices vectorise.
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
        least, reach = NEVER, ((worst - least_toll[node]) / scale) ** 2
        for at in range(size if tighten else 0):
            least = min(least, toll[np.uint64(first + at)])
        for at in range(size):
            if squares[at] > reach:
                continue
            allowance = (worst - toll[first + at]) / scale
            if allowance > 0 and squares[at] <= allowance * allowance and np.sqrt(squares[at]) <= radius:
                price = int(np.sqrt(squares[at]) * scale + 0.5) + toll[first + at]
                if price < worst:
                    found = min(found + 1, wanted)
                    place = found - 1
                    while place and prices[place - 1] > price:
                        donors[place], prices[place] = donors[place - 1], prices[place - 1]
                        place -= 1
                    donors[place], prices[place] = first + at, price
                    worst = prices[wanted - 1] if found == wanted else NEVER
                    reach = ((worst - least_toll[node]) / scale) ** 2
        while tighten and node and least_toll[node] < least:
            least_toll[node] = least
            least, node = min(least, least_toll[node ^ 1]), node // 2
    return found


@kernel
def _cheaper_than(
    tree: Tree, query: Floats, allowance: int, label: Ints, offset: int, squares: Floats
) -> tuple[Ints, Ints]:
    """By a scan of all donors: those priced under `allowance` whose label they would lower, and their costs."""
    query = query[: 0 if query[0] == EVERYWHERE else len(query)]
    _squared_distances(tree.columns, tree.dimension, query, squares)
    donors, costs, found = np.empty(len(label), np.int64), np.empty(len(label), np.int64), 0
    toll, radius, scale = tree.toll, tree.radius, tree.scale
    for donor in range(len(label)):
        squares[donor] = np.sqrt(squares[donor])
    for donor in range(len(label)):
        if squares[donor] <= radius:
            cost = int(squares[donor] * scale + 0.5)
            if cost + toll[donor] < min(allowance, label[donor] - offset):
                donors[found], costs[found] = donor, cost
                found += 1
    return donors[:found], costs[:found]


@kernel
def _shortlist(tree: Tree, lists: Shortlists, source: int, donors: Ints, prices: Ints, found: int) -> None:
    width = lists.donor.shape[1]
    lists.length[source] = min(found, width)
    lists.bound[source] = prices[width] if found > width else NEVER
    for at in range(lists.length[source]):
        lists.donor[source, at], lists.cost[source, at] = donors[at], prices[at] - tree.toll[donors[at]]


@kernel
def shortlist_all(tree: Tree, queries: Floats, lists: Shortlists, sources: Ints) -> None:
    """The first search for each of `sources`."""
    donors = np.empty(lists.donor.shape[1] + 1, np.int64)
    prices = np.empty_like(donors)
    for source in sources:
        _shortlist(
            tree, lists, source, donors, prices, cheapest(tree, queries[source], donors, prices, False)
        )


@kernel
def _shortest_path(
    tree: Tree, queries: Floats, penalty: Ints, lists: Shortlists, arcs: Arcs, paths: Paths, origin: int
) -> tuple[int, int]:
    """Dijkstra's search from `origin` to a donor with room or to a penalty, then the rise in tolls.

    Returns the last source on the path and its donor, or -1 if it goes unmatched. A source's omitted
    arcs wait in the queue as one entry at their bound, and are searched for only if it comes up.
    """
    toll, label, offset, room = tree.toll, paths.label, paths.offset, arcs.room
    best, last_source, last_donor = NEVER, origin, -1
    offset[origin] = 0
    reached, labelled, scanned = [origin], [0][:0], 0
    # (label, donor, 0), or (label, source, how many donors to search for).
    queue = [(0, 0, 0)][:0]
    while True:
        if scanned < len(reached):
            source, scanned = reached[scanned], scanned + 1
            donors, costs = lists.donor[source, : lists.length[source]], lists.cost[source]
            bound, wider = (
                lists.bound[source],
                len(toll) + 1 if paths.scans[source] else lists.donor.shape[1] + 1,
            )
            if offset[source] + penalty[source] < best:
                best, last_source, last_donor = offset[source] + penalty[source], source, -1
        elif queue and queue[0][0] < best:
            key, item, width = heapq.heappop(queue)
            if not width:
                arc = arcs.head[item] if key == label[item] else -1
                while arc >= 0:
                    rival = arcs.source[arc]
                    if offset[rival] == NEVER:
                        offset[rival] = key - arcs.cost[arc] - toll[item]
                        paths.via_arc[rival], paths.via_donor[rival] = arc, item
                        reached.append(rival)
                    arc = arcs.following[arc]
                continue
            source = item
            if width * _SCAN_RATIO > len(toll) and width > lists.donor.shape[1] + 1:
                donors, costs = _cheaper_than(
                    tree, queries[source], best - offset[source], label, offset[source], paths.scratch
                )
                bound, paths.scans[source] = (
                    NEVER,
                    paths.scans[source] - 1 if paths.scans[source] else _SCAN_STREAK,
                )
            else:
                donors, costs = np.empty(width, np.int64), np.empty(width, np.int64)
                found = cheapest(tree, queries[source], donors, costs, True)
                _shortlist(tree, lists, source, donors, costs, found)
                donors, bound, wider = donors[:found], costs[-1] if found == width else NEVER, 4 * width
                costs = costs[:found] - toll[donors]
        else:
            break
        for at in range(len(donors)):
            donor = donors[at]
            key = offset[source] + costs[at] + toll[donor]
            if key < best and key < label[donor]:
                if label[donor] == NEVER:
                    labelled.append(donor)
                label[donor], paths.from_source[donor], paths.from_cost[donor] = key, source, costs[at]
                if room[donor]:
                    best, last_source, last_donor = key, source, donor
                else:
                    heapq.heappush(queue, (key, donor, 0))
        if bound < NEVER and offset[source] + bound < best:
            heapq.heappush(queue, (offset[source] + bound, source, wider))
    for donor in labelled:
        toll[donor] += max(best - label[donor], 0)
        label[donor] = NEVER
    for source in reached:
        offset[source] = NEVER
    return last_source, last_donor


@kernel
def _add_flow(arcs: Arcs, source: int, donor: int, cost: int, amount: int) -> None:
    """Change the flow on one arc, linking it in or out as needed."""
    previous, arc = -1, arcs.head[donor]
    while arc >= 0 and arcs.source[arc] != source:
        previous, arc = arc, arcs.following[arc]
    if arc < 0:
        arc = arcs.head[-1]
        arcs.head[-1], arcs.following[arc], arcs.head[donor] = arcs.following[arc], arcs.head[donor], arc
        arcs.source[arc], arcs.cost[arc] = source, cost
    arcs.amount[arc] += amount
    arcs.room[donor] -= amount
    if not arcs.amount[arc]:
        if previous < 0:
            arcs.head[donor] = arcs.following[arc]
        else:
            arcs.following[previous] = arcs.following[arc]
        arcs.following[arc], arcs.head[-1] = arcs.head[-1], arc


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
        left = supply[origin]
        while left:
            last_source, last_donor = _shortest_path(tree, queries, penalty, lists, arcs, paths, origin)
            amount, source = left if last_donor < 0 else min(left, arcs.room[last_donor]), last_source
            while source != origin:
                amount = min(amount, arcs.amount[paths.via_arc[source]])
                source = paths.from_source[paths.via_donor[source]]
            source, donor, left = last_source, last_donor, left - amount
            while True:
                if donor < 0:
                    arcs.dropped[source] += amount
                else:
                    _add_flow(arcs, source, donor, paths.from_cost[donor], amount)
                if source == origin:
                    break
                donor = paths.via_donor[source]
                _add_flow(arcs, source, donor, 0, -amount)
                source = paths.from_source[donor]


@kernel
def bid(
    tree: Tree, queries: Floats, lists: Shortlists, owner: Ints, waiting: Ints, step: int, turns: int
) -> Ints:
    """Bertsekas's auction: each waiting source takes its cheapest donor, and raises that toll until it is `step` dearer
    than the next. A source beyond the queries is a stand-in, to which all donors are free. Returns who still waits.
    """
    toll, queue = tree.toll, [source for source in waiting]  # noqa: C416 (numba cannot call list on an array)
    donors, prices = np.empty((2, lists.donor.shape[1] + 1), np.int64)
    lowest = [(toll[donor], donor) for donor in range(len(toll) if len(toll) > len(queries) else 0)]
    heapq.heapify(lowest)
    head = 0
    while head < min(len(queue), turns):
        source, best, second, chosen = queue[head], NEVER, NEVER, 0
        if source >= len(queries):
            best, chosen = heapq.heappop(lowest)
            if best < toll[chosen]:
                heapq.heappush(lowest, (toll[chosen], chosen))
                continue
            second = lowest[0][0]
            heapq.heappush(lowest, (second + step, chosen))
        else:
            for at in range(lists.length[source]):
                price = lists.cost[source, at] + toll[lists.donor[source, at]]
                if price < best:
                    best, second, chosen = price, best, lists.donor[source, at]
                else:
                    second = min(second, price)
            if best > lists.bound[source]:
                _shortlist(
                    tree, lists, source, donors, prices, cheapest(tree, queries[source], donors, prices, True)
                )
                continue
            second = min(second, lists.bound[source])
        toll[chosen] += second - best + step
        if owner[chosen] >= 0:
            queue.append(owner[chosen])
        owner[chosen], head = source, head + 1
    return np.array(queue[head:])


@kernel
def arc_donors(arcs: Arcs) -> Ints:
    """The donor of every slot of `arcs`, or -1."""
    donors = np.full(len(arcs.source), -1)
    for donor in range(len(arcs.room)):
        arc = arcs.head[donor]
        while arc >= 0:
            donors[arc], arc = donor, arcs.following[arc]
    return donors


@kernel
def lowest_prices(tree: Tree, queries: Floats) -> Ints:
    """The price of each query's cheapest donor, by a fresh search."""
    lowest, donor = np.full(len(queries), NEVER), np.empty(1, np.int64)
    for at in range(len(queries)):
        cheapest(tree, queries[at], donor, lowest[at : at + 1], True)
    return lowest


@kernel
def take_greedily(tree: Tree, queries: Floats, turns: Ints, room: Ints, closest_first: bool) -> Ints:
    """A donor, or -1, for each query in `turns`: in that order, or always the closest remaining pair next."""
    taken = np.full(len(turns), -1)
    donor, price = np.empty(1, np.int64), np.empty(1, np.int64)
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
            tree.toll[offered] = NEVER
    return taken
