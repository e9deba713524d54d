"""The min-cost flow network of matching without replacement."""

from typing import TypeAlias

import attrs
import numpy as np

from matchwork import Problem, neighbors
from matchwork.toolkit import Floats, Ints, ranks_within

Pairs: TypeAlias = tuple[Ints, Ints]
Flow: TypeAlias = tuple[Ints, Ints, Ints]
"""The target node, donor node and amount of every arc that carries flow."""

# In steps of cost. It is well above a distance's rounding of half a step, and negligible beside the
# longest distance.
JITTER = 64
# The most nodes for one cell of identical units. More mix tied choices better, and make the network larger.
_PIECES = 8


@attrs.frozen(eq=False)
class Nodes:
    """Groups of interchangeable units, in random order. Node n holds the next `size[n]` of `units`."""

    units: Ints
    size: Ints
    points: Floats
    boxes: Floats

    @classmethod
    def of(cls, units: Ints, cell: Ints, points: Floats, boxes: Floats, rng: np.random.Generator) -> "Nodes":
        units, size = rng.permutation(units), np.ones(len(units), dtype=np.int64)
        first = units
        if cell.max() + 1 < len(cell):
            units = units[np.argsort(rng.permutation(cell.max() + 1)[cell[units]], kind="stable")]
            run = np.diff(np.flatnonzero(np.diff(cell[units], prepend=-1, append=-1)))
            # Several pieces per cell, so that tied choices are mixed instead of all going one way.
            pieces = np.minimum(run, _PIECES)
            size = (np.repeat(run, pieces) + ranks_within(pieces)) // np.repeat(pieces, pieces)
            first = units[np.cumsum(size) - size]
        return cls(units, size, _rows(points, first), _rows(boxes, first))

    @property
    def first(self) -> Ints:
        """One unit of each node."""
        return np.asarray(self.units[np.cumsum(self.size) - self.size])

    def __len__(self) -> int:
        return len(self.size)

    def hand_out(self, node: Ints, mirrored: bool) -> Ints:
        """A unit for each request to a node, taking its units in turn."""
        requests = np.bincount(node, minlength=len(self))
        turn = np.empty(len(node), dtype=np.int64)
        turn[np.argsort(node, kind="stable")] = ranks_within(requests[requests > 0])
        size = self.size[node]
        offset = size - 1 - turn % size if mirrored else turn % size
        units: Ints = self.units[np.cumsum(self.size)[node] - size + offset]
        return units


@attrs.frozen(eq=False)
class Network:
    """Source s sends `supply[s]` units of flow from target node `node[s]` to the sink.

    Flow goes through an admissible donor node j, which carries at most its size, at a cost per unit of
    round(scale * distance) + jitter[j]. Or it goes unmatched, at `penalty[s]`. The penalties exceed any
    saving in distance, and a target's first match has the larger one. So the least-cost flow matches
    the most targets, then makes the most pairs, then has the least total distance.

    Costs are integers so that optimality is exact. The jitter, random and just above rounding error,
    decides between tied optima.
    """

    targets: Nodes
    donors: Nodes
    radius: float
    scale: float
    jitter: Ints
    node: Ints
    supply: Ints
    penalty: Ints
    mirrored: bool = False

    @classmethod
    def of(cls, problem: Problem, m: int, limits: neighbors.Limits, rng: np.random.Generator) -> "Network":
        wanted, coordinates = problem.wanted, problem.space.coordinates
        cell, _ = neighbors.cells(coordinates, wanted, limits)
        points, radius = limits.stacked(coordinates if coordinates.shape[1] else np.zeros((len(cell), 1)))
        boxes = limits.boxes(len(cell))
        targets, donors = (
            Nodes.of(np.flatnonzero(side), cell, points, boxes, rng) for side in (wanted, ~wanted)
        )

        node, supply, rank = np.arange(len(targets)), m * targets.size, np.full(len(targets), 2)
        if m > 1 and not everyone_fits(wanted, m, limits):
            node, rank = np.tile(node, 2), np.repeat([2, 1], len(targets))
            supply = np.concatenate([targets.size, (m - 1) * targets.size])
        # No path visits a source twice, so one penalty outweighs any path, and sums stay within 63 bits.
        largest = min(2**46, 2**58 // (len(node) + 1))
        penalty = rank * (2 * (len(node) + 1) * largest) + rng.integers(JITTER, size=len(node))
        scale = largest / radius if radius > 0 else 1.0
        return cls(
            targets, donors, radius, scale, rng.integers(JITTER, size=len(donors)), node, supply, penalty
        )

    def mirror(self) -> "Network":
        """The same network with every tie decided the opposite way."""
        flip = JITTER - 1
        return attrs.evolve(self, jitter=self.jitter ^ flip, penalty=self.penalty ^ flip, mirrored=True)

    def pairs(self, flow: Flow) -> Pairs:
        """The flow as pairs of units."""
        target, donor, amount = flow
        return (
            self.targets.hand_out(np.repeat(target, amount), self.mirrored),
            self.donors.hand_out(np.repeat(donor, amount), self.mirrored),
        )


def everyone_fits(wanted: np.ndarray, m: int, limits: neighbors.Limits) -> bool:
    """Whether there is no caliper, and each stratum has either m donors for each target or none at all."""
    if limits.radius < np.inf or limits.columns is not None:
        return False
    strata = np.zeros(len(wanted), dtype=np.int64) if limits.strata is None else limits.strata
    targets, donors = np.bincount(strata, wanted), np.bincount(strata, ~wanted)
    return bool(((donors >= m * targets) | (donors == 0)).all())


def _rows(matrix: Floats, chosen: Ints) -> Floats:
    """np.take would first copy a matrix that is stored by columns."""
    return (
        np.take(matrix.T, chosen, axis=1).T if matrix.flags.f_contiguous else np.take(matrix, chosen, axis=0)
    )
